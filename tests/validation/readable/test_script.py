"""`sharestat translate FILE -o OUT.R`, and the options of `validate`."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from sharestat.engine.io.files import write
from sharestat.scripts.cli import EXAMPLES, main
from sharestat.validation.rsession import RSession

PLAN = "use data\ncsplan, weight(w) strata(stratum) cluster(psu)\n"


@pytest.fixture
def sharestat(survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(survey, "data.dta")

    def command(line, script):
        Path("s.share").write_text(script, encoding="utf-8")
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    return command


def printed_by_r():
    sourced = f'source("{Path("s.R").resolve()}", new.env(), print.eval = TRUE, chdir = TRUE)'
    code = f'options(survey.lonely.psu = "fail"); out <- capture.output({sourced})'
    return " ".join(RSession().run(f"{code}; options(echo = FALSE); out"))


def test_the_quickstart_is_at_most_60_lines(sharestat):
    outcome = sharestat(
        "translate s.share -o s.R", (EXAMPLES / "quickstart.share").read_text(encoding="utf-8")
    )
    code = Path("s.R").read_text(encoding="utf-8")
    assert code.count("\n") <= 60 and "not in R" not in outcome.output
    assert "# Declare how the sample was drawn." in code and Path("s_data/share.dta").is_file()


@pytest.mark.r
def test_the_r_prints_the_scripts_numbers_and_holds_no_data(sharestat):
    script = PLAN + "// Each in turn\nforeach v in `1' x {\n  mean `v' if age >= 50\n}"
    sharestat("run s.share y --json out.json", script)
    assert sharestat("translate s.share y -o s.R", script).exit_code == 0
    code, printed = Path("s.R").read_text(encoding="utf-8"), printed_by_r()
    assert "# Each in turn" in code and len(code) < 2500 and not Path("s_data").exists()
    for result in json.loads(Path("out.json").read_text(encoding="utf-8"))["results"]:
        assert (
            f"{result['rows'][0]['estimate']:.7g}" in printed and f"{result['rows'][0]['se']:.7g}" in printed
        )


@pytest.mark.r
def test_r_goes_on_from_a_saved_file(sharestat):
    script = PLAN + "generate u = runiform()\nmean u"
    said = sharestat("translate s.share -o s.R", script).output
    assert "line 3: generate (for the function runiform())" in said and "--run" in said
    assert not Path("s_data").exists()
    sharestat("translate s.share -o s.R --run", script)
    assert Path("s_data/after_line_3.dta").is_file() and "estimate" in printed_by_r()


@pytest.mark.parametrize(
    "line", ["local m = r(mean)", "levelsof sex, local(m)", "if _N > 5 local m 1", "count if x > `r(N)'0"]
)
def test_a_macro_that_depends_on_the_data_needs_a_run(sharestat, line):
    script = f"use data\nsummarize x\n{line}\ncount"
    refused = sharestat("translate s.share -o s.R", script)
    assert refused.exit_code == 1 and "s.share:3" in refused.output and "--run" in refused.output
    assert sharestat("translate s.share -o s.R --run", script).exit_code == 0


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("poverty x", "sharestat their mean"),
        ("csplan, strata(stratum) cluster(psu) singleunit(centered)\ntotal x", "centres it at zero"),
        (
            "csplan, strata(stratum) cluster(psu) singleunit(scaled)\nmean x, over(sex)",
            "strata of each domain",
        ),
        ("destring country, replace", 'warning("Some text in country is no number'),
    ],
)
def test_the_r_says_where_it_has_another_rule(sharestat, lines, words):
    sharestat("translate s.share -o s.R", PLAN + lines)
    assert words in Path("s.R").read_text(encoding="utf-8")


def test_a_script_translates_without_its_data(sharestat):
    script = 'use absent\nkeep if cntry == "AT"\nsvyset psu [pw = w]\nsvy: regress y i.sex age'
    assert sharestat("translate s.share -o s.R", script).exit_code == 0
    code = Path("s.R").read_text(encoding="utf-8")
    assert 'subset(d, cntry == "AT")' in code and "svyglm(y ~ sex + age, domain)" in code


@pytest.mark.r
def test_strict_fails_on_what_was_taken_as_given(sharestat):
    script = PLAN + "generate u = `1'\nmean u"
    assert sharestat("validate s.share x --strict", script).exit_code == 0
    assert sharestat("validate s.share runiform()", script).exit_code == 0
    strict = sharestat("validate s.share runiform() --strict --json out.json", script)
    assert strict.exit_code == 1 and "1 taken as given" in strict.output
    written = json.loads(Path("out.json").read_text(encoding="utf-8"))
    assert written["steps"][-1]["verdict"] == "given"
    assert written["results"][0]["validation"]["given"] == ["line 3"]


def test_a_strict_run_fails_if_a_file_was_not_written(sharestat):
    script = "use data\nregress y x\nputexcel set lost.xlsx, replace\ntwoway scatter y x, saving(lost.gph)"
    assert sharestat("run s.share", script).exit_code == 0
    strict = sharestat("run s.share --strict", script)
    assert strict.exit_code == 1 and "not written" in strict.output


def test_a_quote_in_a_comment_hides_no_helper(sharestat):
    sharestat("translate s.share -o s.R", PLAN + '// 5" of rain\nregress y x\n// and 6"\ncount')
    assert "tested <- function" in Path("s.R").read_text(encoding="utf-8")
