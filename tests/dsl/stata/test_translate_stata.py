from pathlib import Path

import pytest

from sharestat.dsl.tools.translate import translate_file
from sharestat.engine import ShareError

SIMPLE = """\
* Poverty by education
set more off
use "data.csv", clear   // the survey
g old = age > 60
svyset psu [pw=w], strata(stratum) fpc(psus) /* two stages */ ///
    singleunit(centered) || ssu, fpc(ssus)
qui su y
foreach v of varlist y x {
    svy: mean `v' if age > 30, over(sex)
    mean `v'
}
svy, subpop(old): prop educ
#delimit ;
svy : tab sex educ,
    row se ;
#delimit cr
ta sex poor, chi2
"""
HIDDEN_DESIGN = (
    SIMPLE + "local command mean\n`command' y\nsave copy.dta, replace\nuse copy.dta\nsvy: total y\n"
)


def numbers(entries):
    return [(entry["rows"], entry["stats"]) for entry in entries]


@pytest.mark.parametrize("script", [SIMPLE, HIDDEN_DESIGN], ids=["csplan", "svyset stays"])
def test_a_translation_gives_the_same_results(run, survey, script):
    survey.to_csv("data.csv", index=False)
    Path("old.do").write_text(script)
    translated = translate_file(Path("old.do"))
    expected = numbers(run(script, suffix="do").json)
    assert numbers(run(translated).json)[len(expected) :] == expected
    assert ("svyset" in translated) == (script == HIDDEN_DESIGN)
    for kept in (
        "* Poverty by education",
        "// the survey",
        "two stages",
        "generate old",
        "quietly summarize y",
        "// not needed: set more",
    ):
        assert kept in translated


def test_a_file_that_would_not_run_is_refused(tmp_path):
    (tmp_path / "old.do").write_text("use a\nheckman x\nsem id\n")
    with pytest.raises(ShareError, match=r"(?s)old.do:2:1.*2 problems"):
        translate_file(tmp_path / "old.do")
