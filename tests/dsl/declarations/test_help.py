from pathlib import Path

import pytest

from sharestat.dsl.declarations.help_topics import function_help, topics
from sharestat.dsl.tools.completion import completions
from sharestat.engine.expressions.functions import FUNCTIONS


def test_every_function_has_help():
    explained = {name for own in function_help() for name in (*own.names, *own.other_names)}
    assert explained == set(filter(str.isidentifier, FUNCTIONS))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        *((f"help {topic.name}", topic.summary) for topic in topics()),
        ("help if", "Run a command or block if"),
        ("help strtrim()", "trim(s)"),
        ("help max", "minimum or maximum"),
        ("help functions", "Random numbers"),
        ("help spss", "Its translation uses"),
        ("help heckman", "is not supported"),
        ("help calibrat", "Did you mean calibrate"),
        ("search median", "quantile"),
        ("search calibration weights", "calibrate"),
        ("search leap", "isleapyear"),
        ("search zzyzx, all", "Nothing in the help has zzyzx"),
    ],
)
def test_help_and_search(run, line, words):
    assert words in run(line).output


def test_tab_completes_files(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("data/wave 9.dta", "data/wave8.dta", "draft.do", ".hidden"):
        (tmp_path / name).touch()

    def complete(line):
        return completions(line, ["dw"], Path(tmp_path))

    assert complete("use ") == ("", ["data/", "draft.do"])
    assert complete("quietly do dr") == ("dr", ["draft.do"])
    assert complete("merge 1:1 id using data/w") == ("data/w", ['"data/wave 9.dta"', "data/wave8.dta"])
    assert complete('use "data/wave ') == ("data/wave ", ['data/wave 9.dta"'])
    assert complete("use absent/") == ("absent/", [])
    assert complete("mean d") == ("d", ["dw"])
    assert complete("use draft.do, cl") == ("cl", ["clear"])
    assert complete("help varl") == ("varl", ["varlist"])
