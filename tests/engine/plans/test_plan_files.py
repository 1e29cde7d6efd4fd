"""Plan files keep a design whole, and a damaged one is refused cleanly."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sharestat.engine import Design, ShareError, Stage, mean
from sharestat.engine.design.replicates.resampling import replicate, write_replicates
from sharestat.engine.design.replicates.supplied import ReplicateWeights
from sharestat.engine.plans.files import load_design, read_plan, save_design
from sharestat.engine.weights.calibration.calibrate import calibrate

JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "w", "sex", "brr", "§", "\0", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["fpc", "method", "x"]), inner)
    ),
    max_leaves=4,
)


@pytest.fixture
def designs(survey):
    plain = Design(
        survey, weight="w", strata="stratum", cluster="psu", fpc="psus", stages=[Stage(cluster="ssu")]
    )
    written = write_replicates(replicate(plain, reps=5))
    stata = ReplicateWeights.as_in_stata(written.plan.replicates.variables, "bootstrap")
    margins = pd.DataFrame({"sex": [1, 2], "total": [15000, 14000]})
    return [
        plain,
        replicate(plain, "brr", fay=0.5, seed=np.int64(3)),
        write_replicates(replicate(plain, "jackknife")),
        written.with_plan(replicates=stata, df=None),
        replicate(calibrate(plain, "sex", margins, method="linear"), reps=8),
    ]


def test_round_trips(designs, tmp_path):
    for design in designs:
        save_design(design, tmp_path / "plan.json", replace=True)
        again = load_design(design.to_pandas(), tmp_path / "plan.json")
        pd.testing.assert_frame_equal(mean(again, "y").table, mean(design, "y").table)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_by_windows_editors(designs, tmp_path, encoding):
    save_design(designs[0], path := tmp_path / "plan.json")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_plan(path) == designs[0].plan


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ('"format": 3', "Upgrade"),
        ('"format": 1, "wieght": "w"', "Did you mean weight"),
        ('"format": 1, "weight": "w", "weight": "v"', "twice"),
        ('"format": 1, "df": true', "not a number"),
        ('"format": 1, "resampling": {"reps": 5}', "lacks the field method"),
    ],
)
def test_refusals(tmp_path, fields, words):
    (path := tmp_path / "plan.json").write_text('{"kind": "sharestat plan", ' + fields + "}")
    with pytest.raises(ShareError, match=words):
        read_plan(path)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(choices=st.data(), value=JSON)
def test_any_change_is_read_or_refused(designs, tmp_path, choices, value):
    design = choices.draw(st.sampled_from(designs))
    save_design(design, path := tmp_path / "plan.json", replace=True)
    place = content = json.loads(path.read_text())
    while True:
        key = choices.draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
        if not (isinstance(place[key], dict | list) and place[key] and choices.draw(st.integers(0, 4))):
            break
        place = place[key]
    place[key] = value
    path.write_text(json.dumps(content))
    with suppress(ShareError):
        assert np.isfinite(mean(load_design(design.data, path), "x").values["estimate"]).all()
