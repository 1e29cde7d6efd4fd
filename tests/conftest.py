"""Fixtures for all tests: generated survey data, a script runner, and R."""

import io
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from sharestat.dsl.runtime.interpreter import run_source
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.tools.json_results import json_results
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.syntax.source import Source

os.environ["SHARESTAT_DEBUG"] = "1"  # a fault in sharestat must not pass for a clean refusal
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    lacking = pytest.fail if os.environ.get("CI") else pytest.skip
    if item.get_closest_marker("pspp") and not shutil.which("pspp"):
        lacking("GNU PSPP is not installed")
    if item.get_closest_marker("r"):
        from sharestat.validation.rsession import NoRError, require_r

        try:
            require_r()
        except NoRError as error:
            lacking(str(error))


def pytest_collection_modifyitems(items):
    for item in items:
        if "agrees" in item.fixturenames:
            item.add_marker(pytest.mark.r)


@pytest.fixture
def survey():
    """A two-stage sample with unequal weights, PSU ids that repeat across strata, and missing values."""
    rng = np.random.default_rng(2)
    n = 600
    stratum, psu = rng.integers(1, 7, n), rng.integers(1, 7, n)
    effect = rng.normal(size=(7, 7))[stratum, psu]
    frame = pd.DataFrame(
        {
            "stratum": stratum,
            "psu": psu,
            "ssu": rng.integers(1, 4, n),
            "psus": 10 + 4 * stratum,
            "ssus": 5 + psu,
            "w": rng.uniform(5, 40, n) * (1 + stratum / 3),
            "country": np.where(stratum <= 3, "AT", "BE"),
            "sex": rng.integers(1, 3, n),
            "age": rng.integers(18, 90, n),
            "educ": np.digitize(effect + rng.normal(size=n), [-0.7, 0.7]) + 1.0,
            "x": rng.gamma(4, 2, n),
        }
    )
    frame["y"] = 20 + 3 * effect + frame.x + rng.normal(0, 3, n)
    frame["poor"] = (rng.random(n) < 1 / (1 + np.exp(0.2 * (frame.y - 25)))).astype(float)
    frame.loc[rng.random(n) < 0.06, "y"] = np.nan
    frame.loc[rng.random(n) < 0.04, "educ"] = np.nan
    return frame


class Runner:
    """Runs script text in one session, in a scratch folder."""

    def __init__(self):
        self.session = Session(io.StringIO())

    def __call__(self, script, data=None, suffix="share"):
        if data is not None:
            self.session.load(Dataset.of(data))
        run_source(self.session, Source(f"test.{suffix}", script))
        return self

    def refusal(self, script, data=None, suffix="share"):
        """The message with which a script is refused."""
        with pytest.raises(ShareError) as caught:
            self(script, data, suffix)
        return str(caught.value)

    @property
    def output(self):
        return self.session.out.getvalue()

    @property
    def frame(self):
        return self.session.data.to_pandas()

    @property
    def results(self):
        return [result for entry in self.session.entries for result in entry.results]

    @property
    def last(self):
        return self.results[-1]

    @property
    def json(self):
        return json.loads(json_results(self.session.entries))["results"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Runner()


@pytest.fixture
def agrees():
    """Asserts that a live R gives every number of some results."""
    from sharestat.validation.harness import Validation

    def check(*results):
        assert results
        for result, verdict in zip(results, Validation(results).verdicts(), strict=True):
            assert verdict.verdict == "agrees", (result.title, verdict.differences, verdict.unchecked)

    return check
