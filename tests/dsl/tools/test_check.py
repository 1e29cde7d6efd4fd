from pathlib import Path

import pytest

from sharestat.dsl.tools.check import check_file, check_source
from sharestat.engine.syntax.source import Source


def faults(script):
    return [(error.place.line, error.cause) for error in check_source(Source("a.do", script))[0]]


def test_everything_is_listed_at_once():
    script = """use nowhere.dta
        heckman age
        foreach v of varlist a b {
            mean `v' if foo(`v'), `options' bad1 bad2
            if r(N) psmatch2 `v'
        }
        program p
            capture shell rm x
        end
        mata
          x = J(1, 1, 2)
        end
        generate x = (1
        by g: use other
        local n : nonsense x
        }
        p"""
    assert faults(script) == [
        (2, "heckman is not supported"),
        (4, "unknown function foo"),
        (4, "mean has no option bad1"),
        (4, "mean has no option bad2"),
        (5, "psmatch2 is not supported"),
        (8, "shell is not supported"),
        (10, "mata is not supported"),
        (13, "the generate command ends too early"),
        (14, "use cannot be combined with by"),
        (15, "unknown extended macro function: nonsense x"),
        (16, "this } closes no block"),
    ]


def test_known_macros_are_followed():
    script = "local o bad\nglobal c heckman\nmean x, `o'\n$c x\nforeach m in mean sem {\n`m' x\n}"
    assert [line for line, _ in faults(script)] == [3, 4, 6]


@pytest.mark.parametrize(
    "script",
    [
        "`command' x\nmean $outcomes `if' [`weight'], `options' level(`level')",
        "forvalues i = 1/`=_N' {\ngenerate v`i' = `i' `operator' 2\n}",
        "local o bad\nif $flag local o deff\nmean x, `o'",
        "local l bad\nlevelsof x, local(l)\nmean x, level(`l')",
        'foreach v in a 1 {\nif "`v\'" == "a" generate `v\' = 1\n}',
        "program a\nb\nend\nprogram b\nend\na",
        "display `: word `i' of `list'' `r(N)'\nmatrix M[`i', `j'] = `x'",
        "global o bad\ndo elsewhere\nmean x, $o",
        "svy`how': mean x\nlabel `what' x\nset `setting' off\ndisplay %`w'.2f `f'(1)",
        "exit\nAny notes may follow. {",
    ],
)
def test_no_false_alarms(script):
    assert faults(script) == []


def test_other_scripts_are_checked_and_nothing_is_touched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.do").write_text('set more off\nlog using a\nmkdir d\nerase b.do\ndo "$root/b"\nmine\ndo a')
    Path("b.do").write_text("program mine\nend\nnosuch")
    problems, notes = check_file(Path("a.do"))
    assert [(Path(p.place.source.name).name, p.place.line) for p in problems] == [("b.do", 3)]
    assert notes == ["a.do:1: note: `set more` is skipped: it only affects Stata's screen or memory."]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.do", "b.do"]
