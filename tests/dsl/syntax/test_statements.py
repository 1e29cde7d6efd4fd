import subprocess
import sys

import pytest

from sharestat.dsl.declarations.command_parser import parse_command
from sharestat.dsl.runtime.interpreter import Exit, run_file, run_text
from sharestat.dsl.syntax.blocks import is_incomplete
from sharestat.dsl.syntax.lists import Varlist, new_names, numlist
from sharestat.dsl.syntax.parsing import _file, parse
from sharestat.dsl.syntax.statements import statements
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.syntax import parsing
from sharestat.engine.syntax.source import Source, Text


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("a // b\n* c\n  * d\ne", ["a", "e"]),
        ("a ///  more\n b", ["a b"]),
        ("a /* x /* nested */ \n y */ b", ["a b"]),
        ("* comment ///\nstill comment\nb", ["b"]),
        ('a "// kept /* too */" http://x', ['a "// kept /* too */" http://x']),
        ('a `"say "hi" // kept"\'', ['a `"say "hi" // kept"\'']),
        ('#delimit ;\na\n b; c ";";\n* skipped\n too;\n#delimit cr\nd; e', ["a b", 'c ";"', "d; e"]),
        ("a “pasted” ‘x’\n\u00a0* comment", ['a "pasted" `x\'']),
    ],
)
def test_comments_and_delimiters(script, expected):
    assert [" ".join(text.value.split()) for text in statements(Source("s", script))] == expected


@pytest.mark.parametrize(
    ("script", "place", "words"),
    [
        ("\nmean  agee", "2:7", "Did you mean age?"),
        ("mean age, ///\n  ovr(sex)", "2:3", "Did you mean over?"),
        ("maen age", "1:1", "Did you mean mean?"),
        ("display 1 + sqrtt(2)", "1:13", "Did you mean sqrt?"),
        ("mean age if sex = 1", "1:17", "write =="),
        ("local v nosuch\nmean age `v'", "2:10", "unknown variable nosuch"),
        ("foreach v in age zz {\n    mean `v'\n}", "2:10", "unknown variable zz"),
        ("mean age if (sex == 1", "1:22", "Close the bracket"),
        ("display 1\n/* open", "2:1", "never ends"),
        ("forvalues i = 1/2 {\ndisplay 1", "1:1", "never ends"),
        ("display 1\n}", "2:1", "closes no block"),
        ("else display 1", "1:1", "follows no if"),
        ("mean age, over(sex) over(educ)", "1:21", "twice"),
        ("!ls", "1:1", "cannot run a shell"),
        ("mata\nx = 1\nend", "1:1", "Mata"),
        ("set rng kiss32", "1:1", "never skipped"),
    ],
)
def test_errors_have_line_and_column(run, survey, script, place, words):
    message = run.refusal(script, survey)
    assert message.startswith(f"test.share:{place}: error:")
    assert words in message


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("a1-b", "a1 a2 b"),
        ("a?", "a1 a2"),
        ("inc", "income"),
        ("i~e b b", "income b"),
        ("_all", "a1 a2 b income"),
    ],
)
def test_varlists(text, names):
    data = Dataset.of({name: [1.0] for name in ("a1", "a2", "b", "income")})
    assert Varlist.parse(Text.of(text)).expand(data) == names.split()


def test_abbreviations_can_be_ambiguous_or_forbidden(run, survey):
    assert "ambiguous" in run.refusal("mean ps", survey)
    assert "unknown variable edu" in run.refusal("mean edu\nset varabbrev off\nmean edu")
    assert len(run.results) == 1


def test_lists_of_numbers_and_new_names():
    assert numlist(Text.of("1 3/5, 0(.1).3 10 20 to 40 2/1")) == [
        1,
        3,
        4,
        5,
        0,
        0.1,
        0.2,
        0.3,
        10,
        20,
        30,
        40,
        2,
        1,
    ]
    assert new_names(Text.of("a x9-x11")) == ["a", "x9", "x10", "x11"]
    for bad in ("1(0)5", "1/1e9", "1e99999999999999999999", "to 5", "97-99", "1.2.3"):
        with pytest.raises(ShareError):
            numlist(Text.of(bad))


def test_clauses_come_in_any_order():
    cmd = parse_command(Text.of('mean y [pw = 2 * w] in -5/l if s == "a, in b", l(90) over (g)'))
    assert (cmd.weight.kind, cmd.range, cmd.condition.text.value) == ("pweight", (-5, -1), 's == "a, in b"')
    assert set(cmd.keywords) == {"level", "over"}


def test_keywords_are_plain_words_inside_parentheses():
    text = Text.of("(a if b in 1/2 using c [pw=d]), subpop(old if sex == 1)")
    assert len(parse("share", "statement", text, "it").children) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_scripts(run, tmp_path, encoding):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "b.do").write_bytes('display "Größe `1\'" ///\r\n  "!"\r\n'.encode(encoding))
    (tmp_path / "a.do").write_text("do sub\\b `\"`2'\"'")
    run_file(run.session, tmp_path / "a.do", ["x", "y z"])
    assert run.output.endswith("Größe y z!\n")
    assert ("is not in UTF-8" in run.output) == (encoding == "cp1252")


def test_the_prompt_knows_unfinished_input_and_keeps_locals(run):
    unfinished = ["if 1 {", "mean a ///", "program p\ndisplay 1", "/* a", "input a\n1"]
    assert all(map(is_incomplete, unfinished))
    assert not any(map(is_incomplete, ["if 1 {\n}", "}", "mean a // b", "", 'display "{"']))
    run_text(run.session, "local a 4")
    with pytest.raises(Exit):
        run_text(run.session, "display `a'\nexit")
    assert run.output == "4\n"


def test_the_grammar_cache_survives_damage_and_other_processes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    code = "from sharestat.dsl.syntax.lists import Text, numlist; numlist(Text.of('1/3'))"
    assert [child.wait() for child in [subprocess.Popen([sys.executable, "-c", code]) for _ in range(3)]] == [
        0
    ] * 3
    (stored,) = (tmp_path / "sharestat").iterdir()
    good = stored.read_bytes()
    for damaged in (good, good[:200], good[:-50] + b"x" * 50, b""):
        stored.write_bytes(damaged)
        assert parsing._parser.__wrapped__(_file("lists"), "numlist").parse("1/3").children[0].data == "run"
        assert len(stored.read_bytes()) > 1000
