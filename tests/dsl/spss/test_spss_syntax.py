"""Reading syntax as people write it, checking it, and refusing it cleanly."""

import contextlib
import io
import random
import re
from pathlib import Path

import pytest

from sharestat.dsl.runtime.interpreter import run_file, run_source
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss import check_syntax, translate_syntax
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import Source

DATA = "DATA LIST LIST /a b (F4) s (A4).\nBEGIN DATA\n1 2 x\n3 . y\n3 5 y\nEND DATA.\n"


def test_terminators_comments_and_abbreviations(syntax):
    run = syntax(f"""{DATA}* A comment with no period ends at a blank line, doesn't it

comp C = a /* the first */
   + 1.5.
+  do if (A eq 3).
+    compute d = 'it''s' + " so" = "it's so".
+  end if
.
VAR LAB c 'Costs in US$x, `quoted'' and "so on" // {{'.
* This comment swallows the next line
COMPUTE c = 0.
COMPUTE filter_$ = 1.
EXE""")
    assert run.frame.C.tolist() == [2.5, 4.5, 4.5]
    assert run.frame.d.tolist()[1:] == [1, 1]
    assert run.session.data["C"].meta.label == """Costs in US$x, `quoted' and "so on" // {"""
    assert "has no closing period" in run.output


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_windows_files(run, encoding):
    Path("out").mkdir()
    text = f"{DATA}VALUE LABELS a 1 'Österreich'.\nFILE HANDLE o /NAME='out\\'.\nSAVE OUTFILE='o\\d.sav'.\n"
    Path("w.sps").write_bytes(f"{text}CD 'out'.\nGET FILE='d.sav'.".replace("\n", "\r\n").encode(encoding))
    run_file(run.session, Path("w.sps"))
    assert run.session.data["a"].meta.value_labels == {1: "Österreich"}


def test_include_shares_macros_and_follows_batch_rules(syntax):
    Path("part.inc").write_text("DEFINE !two () 2 !ENDDEFINE.\nCOMPUTE c = a\n  * !two\nCOMPUTE d = 1\n")
    assert syntax(f"{DATA}INCLUDE 'part.inc'.\nCOMPUTE e = c + d + !two.").frame.e.tolist() == [5, 9, 9]


def test_variables_made_under_temporary_stay(syntax):
    frame = syntax(f"""{DATA}TEMPORARY.
SELECT IF b > 2.
COMPUTE twice = 2 * b.
AGGREGATE /BREAK=s /total = SUM(twice).
TEMPORARY.
SELECT IF b > 2.
AUTORECODE s /INTO n.""").frame
    assert frame.fillna(-1)[["total", "n"]].to_numpy().tolist() == [[-1, -1], [-1, 1], [10, 1]]
    assert "twice" not in frame


def test_stand_ins_may_be_named_like_keywords(syntax):
    frame = syntax(f"""{DATA}DO REPEAT lo = 0 2 / max = 1 3 / label = x y.
RECODE a (lo THRU max = 1) (LOWEST THRU HI = SYSMISS) INTO label.
VARIABLE LABELS label 'In range' nothing 'Absent'.
END REPEAT.
COMPUTE z = $SYSMIS.
MISSING VALUES ALL (5).""").frame
    assert frame.fillna(0)[["x", "y", "b"]].to_numpy().tolist() == [[1, 0, 2], [0, 1, 0], [0, 1, 0]]


def test_dotted_names_and_backslashes(syntax):
    run = syntax(f"""{DATA}DO REPEAT v.1 = a b.
COMPUTE v.1 = v.1 * 2.
END REPEAT.
COMPUTE f1.1 = a.
VARIABLE LABELS F1.1 'a\\$b'.""")
    assert run.frame.f1_1.tolist() == [2, 6, 6]
    assert run.session.data["f1_1"].meta.label == "a\\$b"


def test_alter_type(syntax):
    data = syntax(
        f"{DATA}VALUE LABELS a 3 'Three'.\nALTER TYPE a (A2).\nCOMPUTE n = a = ' 3'.\nALTER TYPE a (F2)."
    )
    assert data.frame[["a", "n"]].to_numpy().tolist() == [[1, 0], [3, 1], [3, 1]]
    assert data.session.data["a"].meta.value_labels == {3: "Three"}


def test_dates_of_a_file_are_seconds_in_expressions(syntax):
    text = "DATA LIST LIST /d (EDATE10).\nBEGIN DATA\n02.01.1960\nEND DATA.\nCOMPUTE y = XDATE.YEAR(d).\n"
    frame = syntax(text + "COMPUTE d = d + TIME.DAYS(2).").frame
    assert (frame.d[0], frame.y[0]) == (3, 1960)


def test_samples_have_their_size(syntax, saved):
    assert len(syntax(f"{saved}SET SEED=1.\nSAMPLE 25 FROM 600.").frame) == 25
    assert len(syntax(f"{saved}N OF CASES 7.\nSELECT IF sex = 1.").frame) == 7


def test_a_long_recurrence(syntax, saved, survey):
    run = syntax(f"{saved}COMPUTE total = SUM(LAG(total), age).")
    assert run.frame.total.tolist() == survey.age.cumsum().tolist()


def test_check_lists_every_problem_and_skips_only_display():
    text = """GET FILE='none.sav'.
FORMATS a (F2).
COMPUT x = FOO(a).
DO IF (a = ).
END IF.
TREE a BY b.
CSTABULATE /PLAN FILE='p' /TABLES VARIABLES=a /CELS POPSIZE.
BEGIN PROGRAM.
print(1)
END PROGRAM.
GRAPH /BAR=a.
DO IF a.
"""
    found, notes = check_syntax(Source("t.sps", text))
    assert [error.place.line for error in found] == [3, 4, 6, 7, 8, 12]
    assert "Did you mean CELLS?" in found[3].remedy
    assert [note.split(" is ")[0] for note in notes] == ["t.sps:11: note: GRAPH"]


@pytest.mark.parametrize(
    ("command", "place", "words"),
    [
        ("COMPUTE c = a +\n  Nope.", "8:3", "unknown variable Nope"),
        ("DO IF a = 1.\nCOMPUTE c = s.\nEND IF.", "8:9", "STRING name"),
        ("IF (s = 1) c = 1.", "7:7", "cannot take text, a number"),
        ("RECODE a (1 = 'x').", "7:8", "does not fit"),
        ("STRING s (A2).", "7:8", "already exists"),
        ("COMPUTE a.b = 1.\nCOMPUTE a_b = 2.", "8:9", "both be called"),
        ("COMPUTE #x = a.\nTEMPORARY.\nSELECT IF #x = 1.", "9:11", "lost its value"),
        ("DO REPEAT x = 1 TO 999.\nDO REPEAT y = 1 TO 999.\nEND REPEAT.\nEND REPEAT.", "8:", "100,000"),
        ("LEAVE a.", "7:7", "already has values"),
        ("FREQUENCIES b TO a.", "7:13", "b comes after a"),
        ("DEFINE !x () !x !ENDDEFINE.\n!x.", "8:1", "calls itself"),
        ("MATCH FILES /FILE=* /TABLE=* /BY a.", "7:34", "not uniquely identify"),
        ("CSGLM a WITH b /PLAN FILE='none.csaplan'.", "7:", "none.csaplan"),
        ("SAVE TRANSLATE OUTFILE='a.csv'.\nSAVE TRANSLATE OUTFILE='a.csv'.", "8:", "/REPLACE"),
        ("DATASET NAME one.\nDATASET ACTIVATE two.", "8:18", "unknown dataset two"),
    ],
)
def test_errors_point_into_the_syntax(run, command, place, words):
    message = run.refusal(DATA + command, suffix="sps")
    assert message.startswith(f"test.sps:{place}")
    assert words in message


def test_the_translation_keeps_comments_and_uses_our_commands():
    text = "* Why.\nIF (a EQ 1 AND NOT b) c = 2 ** a. /* how */\nCSDESCRIPTIVES /PLAN FILE='d\\p.csaplan'\n"
    assert translate_syntax(Source("t.sps", text + " /SUMMARY VARIABLES=c /MEAN.")).splitlines() == [
        "// Why.",
        "// how",
        "compute c = 2 ^ a if a == 1 & !b",
        'procedure using "d/p.csaplan" {',
        "    mean c",
        "}",
    ]


def test_the_example_runs_and_r_agrees(syntax, agrees):
    from sharestat import scripts

    agrees(*syntax((Path(scripts.__file__).parent / "examples/silc_design.sps").read_text()).results)


SEEDS = [
    "COMPUTE c = MEAN.2(a TO b, 3) + LAG(a, 2) * (s = 'x') / NUMBER(s, F2.1).",
    "STRING t (A3).\nCOMPUTE t = CONCAT(CHAR.SUBSTR(s, 1, 2), STRING(a, F3.1), LPAD(s, 5, '0')).",
    "RECODE a b (1 THRU HI = 2) (ELSE = COPY) INTO c d / s ('x' = 'z').\nCOUNT n = a b (1, MISSING).",
    "DO REPEAT x = a b / k = 1 TO 2.\nDO IF x > k.\nCOMPUTE x = k.\nELSE.\nEND IF.\nEND REPEAT.",
    "VECTOR v (2) / w = a TO b.\nLOOP #i = 1 TO 2.\nCOMPUTE v(#i) = w(#i).\nEND LOOP IF a > 1.",
    "MISSING VALUES a (1 THRU 2) s ('x').\nVALUE LABELS a 1 'One' / s 'x' 'Ex'.\nALTER TYPE a (A3) s (F2).",
    "SORT CASES BY a (D).\nAGGREGATE OUTFILE=* /BREAK=s /m 'Mean' = MEAN(a) /p = PIN(b, 1, 2) /n = N.",
    "WEIGHT BY a.\nFILTER BY b.\nSPLIT FILE BY s.\nFREQUENCIES a /STATISTICS=ALL /NTILES=2.\nRANK a BY s.",
    "CROSSTABS a BY b BY s /CELLS=ROW /STATISTICS=CHISQ.\nMEANS a BY s.\nDESCRIPTIVES a (z) b (y).",
    "DATASET COPY d.\nMATCH FILES /FILE=* /FILE=d /RENAME=(b = c) /IN=i /BY a /KEEP=a c.\nLIST a.",
    "DEFINE !m (!POS !TOKENS(1) / n = !CMDEND)\n!DO !i = 1 !TO !n\n!IF (!i > 1) !THEN\n"
    "COMPUTE !CONCAT(!1, !i) = 1.\n!IFEND\n!DOEND\n!ENDDEFINE.\n!m x n = 2.",
    "CSPLAN ANALYSIS /PLAN FILE='p' /PLANVARS ANALYSISWEIGHT=a /DESIGN STRATA=s /ESTIMATOR TYPE=EQUAL_WOR\n"
    " /POPSIZE MATRIX=s; 'x' 5; 'y' 9.\nCSTABULATE /PLAN FILE='p' /TABLES VARIABLES=a BY s /CELLS ROWPCT.\n"
    "CSGLM b WITH a /PLAN FILE='p' /MODEL a /DOMAIN VARIABLE=s('y') /SAVE PRED.",
    "CSPLAN SAMPLE /PLAN FILE='q' /DESIGN STRATA=s /METHOD TYPE=PPS_WOR /MOS VARIABLE=a /SIZE VALUE=1.\n"
    "CSSELECT /PLAN FILE='q' /CRITERIA SEED=1.\nAUTORECODE s a /INTO n m.",
    "CTABLES /TABLE s > a [COUNT F4.0] + b [S][MEAN] BY s.\nREGRESSION /DEPENDENT a /ENTER b /SAVE RESID.",
    "DATA LIST FIXED /x 1-2 y z 3-4 (A).\nBEGIN DATA\n12ab\nEND DATA.\n"
    "SAVE TRANSLATE OUTFILE='o.csv' /REPLACE.\n"
    "GET DATA /TYPE=TXT /FILE='o.csv' /DELIMITERS=',' /VARIABLES=x F2 y A1.",
]
_TOKEN = re.compile(r"'[^']*'|[!#]?\w+|\s+|.")


def mutated(rng):
    tokens = _TOKEN.findall(rng.choice(SEEDS))
    spare = [
        *_TOKEN.findall(rng.choice(SEEDS)),
        "0",
        "-1",
        "1e308",
        "ALL",
        "TO",
        "''",
        '"',
        "$",
        "`",
        "{",
        "é",
    ]
    for _ in range(rng.randint(1, 3)):
        at = rng.choice([at for at, token in enumerate(tokens) if token.strip()])
        tokens[at : at + rng.randrange(3)] = rng.choices(spare, k=rng.randrange(2))
    return DATA + "".join(tokens)


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("seed", range(4))
def test_damaged_syntax_is_run_or_refused_cleanly(seed):
    rng = random.Random(seed)
    for _ in range(75):
        source = Source("t.sps", mutated(rng))
        if not check_syntax(source)[0]:
            assert translate_syntax(source)
        with contextlib.suppress(ShareError):
            run_source(Session(io.StringIO()), source)
