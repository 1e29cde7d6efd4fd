"""A loop over models must not pile up their matrices."""

import gc
import weakref

import pytest

from sharestat.engine import Design, logit, ologit, regress


@pytest.mark.parametrize(("model", "outcome"), [(regress, "y"), (logit, "poor"), (ologit, "educ")])
def test_a_fit_goes_with_its_result(survey, model, outcome):
    design = Design(survey, weight="w", strata="stratum", cluster="psu")
    alive = weakref.ref(design)
    gc.disable()
    try:
        model(design, outcome, "x i.sex")
        del design
        assert alive() is None
    finally:
        gc.enable()
