"""Running a script from Python."""

import pytest

from sharestat import dsl
from sharestat.engine import Design, ShareError, mean


def test_a_script_on_a_frame(survey):
    before = survey.copy()
    done = dsl.run("generate old = age > 60\ncsplan, weight(w) cluster(psu)\nmean y, over(old)", survey)
    assert survey.equals(before)
    assert done.to_pandas().old.sum() == (survey.age > 60).sum()
    assert done.results[-1].table.equals(mean(done.design, "y", over="old").table)
    assert "Estimate" in repr(done)


def test_a_file_on_a_design(survey, tmp_path):
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    (tmp_path / "one.share").write_text("mean `1'\n")
    done = dsl.run(tmp_path / "one.share", design, arguments=["x"])
    assert done.results[0].table.equals(mean(design, "x").table)
    for script, data, words in [
        ("one.share", survey, "Path"),
        ("mean x", design.where(survey.age > 60), "domain"),
    ]:
        with pytest.raises(ShareError, match=words):
            dsl.run(script, data)
