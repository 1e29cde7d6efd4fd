"""What a Design makes of frames that lost something on the way."""

import pickle

import pandas as pd
import pytest

from sharestat import engine
from sharestat.engine import Design, ShareError


@pytest.mark.parametrize("blank", ["", " ", "   "])
def test_an_id_of_spaces_is_single(run, blank):
    frame = pd.DataFrame({"hh": ["a", "a", blank, blank], "p": [0.5, 0.5, 0.2, 0.4]})
    run("inclprob p, household(hh) weight(dw)", frame)
    assert list(run.frame.dw[2:]) == pytest.approx([5, 2.5])


def test_spaces_are_no_cluster_where_blanks_give_way(survey):
    def error(blank):
        frame = survey.assign(unit=survey.psu.astype(str).where(survey.stratum > 2, blank))
        design = Design(frame, weight="w", strata="stratum", cluster="unit", blank=True)
        return engine.mean(design, "x").table.se.item()

    assert error("  ") == error("")


def test_a_stack_without_its_mark_or_ids_gets_a_warning():
    frame = pd.DataFrame({"implicat": [1, 1, 2, 2], "y": [1.0, 2, 1, 3]})
    with pytest.warns(UserWarning, match="stacked imputations"):
        Design(frame)


@pytest.mark.parametrize("name", ["mean", "cronbach", "deff", "trim"])
def test_a_frame_in_place_of_a_design_gets_a_remedy(survey, name):
    with pytest.raises(ShareError) as caught:
        getattr(engine, name)(survey, **({"upper": 30} if name == "trim" else {"variables": "x y"}))
    assert isinstance(caught.value, TypeError)
    assert "Design(frame" in pickle.loads(pickle.dumps(caught.value)).remedy
