"""The jobs in sharestat's Python API, from a pandas frame. `timing.serve` says what is timed."""

import io
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sharestat.dsl.runtime.interpreter import run_text
from sharestat.dsl.runtime.session import Session
from sharestat.engine import Dataset, Design, Result, draw, mean, tabulate, write
from sharestat.engine.design.replicates.resampling import replicate
from sharestat.engine.estimate.quantiles import quantile
from sharestat.engine.impute import Model, impute
from sharestat.engine.io.files import read_data
from sharestat.engine.models.regression import logit
from sharestat.engine.weights.calibration.calibrate import calibrate
from sharestat.scripts.allocator import keep_freed_memory
from sharestat.scripts.benchmark.columns import ANSWERS, INCOMPLETE, PREDICTORS, TERMS
from sharestat.scripts.benchmark.study import COMPARED, LINES
from sharestat.scripts.benchmark.timing import Answer, Work, serve


def means(frame: pd.DataFrame) -> Work:
    return lambda: _estimates(mean(_design(frame), "income", over="country"))


shuffled = means


def table(frame: pd.DataFrame) -> Work:
    design = _design(frame)

    def work() -> Answer:
        result = tabulate(design, "country", "educ", share="row")
        return {**_estimates(result), "F": [float(result.stats["F"])]}

    return work


def calibration(frame: pd.DataFrame, household: str | None = None) -> Work:
    design, margins = _design(frame), pd.read_csv("margins.csv")
    return lambda: _weights(
        calibrate(design, TERMS, margins, by="country", household=household, bounds=(0.3, 3))
    )


weights = calibration


def households(frame: pd.DataFrame) -> Work:
    return calibration(frame, "hh")


def calibrated(frame: pd.DataFrame, over: tuple[str, ...] = ("country",)) -> Work:
    design = calibrate(_design(frame), TERMS, "margins.csv", by="country", method="linear")
    return lambda: _estimates(mean(design, "income", over=over))


def grid(frame: pd.DataFrame) -> Work:
    design, margins = _design(frame), pd.read_csv("pooled_margins.csv")
    lower, upper = [step / 20 for step in range(20)], [step / 10 for step in range(11, 31)]
    return lambda: _weights(calibrate(design, TERMS, margins, lower=lower, upper=upper))


def logistic(frame: pd.DataFrame) -> Work:
    design = _design(frame)
    return lambda: _estimates(logit(design, "arope", PREDICTORS))


def medians(frame: pd.DataFrame) -> Work:
    design = _design(frame)
    return lambda: _estimates(quantile(design, "income", over="country"))


def bootstrap(frame: pd.DataFrame) -> Work:
    design = _design(frame)
    return lambda: _estimates(mean(replicate(design, "bootstrap", reps=200), "income", over="country"))


def chained(frame: pd.DataFrame, method: str | None = None) -> Work:
    models = [Model(method or own, name) for name, own in INCOMPLETE.items()]

    def work() -> Answer:
        stacked = impute(frame, models, add=5, iterations=10, seed=1).to_pandas()[list(INCOMPLETE)].dropna()
        positive = stacked.assign(health=stacked["health"] + 5)
        return {"estimate": positive.mean(), "sd": positive.std()}

    return work


def matching(frame: pd.DataFrame) -> Work:
    return chained(frame, "pmm")


def areas(frame: pd.DataFrame, over: tuple[str, ...] = ("area",)) -> Work:
    design = _design(frame)
    return lambda: _estimates(mean(design, "income", over=over))


def domains(frame: pd.DataFrame) -> Work:
    return areas(frame, ("country", "job"))


def calibrated_domains(frame: pd.DataFrame) -> Work:
    return calibrated(frame, ("country", "job"))


def scripted(name: str, frame: pd.DataFrame) -> Work:
    """One of the jobs that are lines of a script."""
    (before, timed), session = LINES[name], Session(io.StringIO(), keep_inputs=False)
    session.load(Dataset.of(frame))
    run_text(session, before)

    def work() -> Answer:
        run_text(session, timed)
        last = [result for entry in session.entries for result in entry.results][-1]
        return {
            key: last.values[key][COMPARED.get(name, slice(None))]
            for key in ("estimate", "se")[: 1 if name == "cleaning" else 2]
        }

    return work


def large_imputation(frame: pd.DataFrame) -> Work:
    models = [Model(method, name) for name, method in ANSWERS.items()]
    options: dict[str, Any] = {"by": "country", "add": 5, "iterations": 15, "seed": 1}
    return lambda: {
        "estimate": impute(frame, models, ["age", "sex"], **options).to_pandas()[list(ANSWERS)].mean()
    }


def reading(kind: str, _frame: pd.DataFrame) -> Work:
    def work() -> Answer:
        data = read_data(f"persons.{kind}")[0]
        return {"totals": [data.numeric(name).sum() for name in data.names if name != "country"]}

    return work


def write_dta(frame: pd.DataFrame) -> Work:
    def work() -> Answer:
        write(frame, "written.dta", replace=True)
        return {"size": frame.shape}

    return work


def draw_random(frame: pd.DataFrame, **options: Any) -> Work:
    def work() -> Answer:
        drawn = draw(frame, n=5, strata="stratum", seed=1, **options).data
        return {"size": [len(drawn), drawn.numeric("stratum").sum()]}

    return work


def draw_pps(frame: pd.DataFrame) -> Work:
    return draw_random(frame, method="pps", size="age")


def job_named(name: str) -> Callable[[pd.DataFrame], Work]:
    if name in LINES:
        return partial(scripted, name)
    return partial(reading, name.removeprefix("read_")) if name.startswith("read_") else globals()[name]


def load(source: str) -> pd.DataFrame:
    return pd.read_parquet(f"{source}.parquet")


def _design(frame: pd.DataFrame) -> Design:
    return Design(frame, weight="weight", strata="stratum", cluster="psu")


def _estimates(result: Result) -> Answer:
    return {name: result.values[name] for name in ("estimate", "se")}


def _weights(design: Design) -> Answer:
    return {"weights": np.array(design.weights[::97])}


if __name__ == "__main__":
    if sys.argv[1] in LINES:  # as the command line does
        keep_freed_memory()
    serve({sys.argv[1]: job_named(sys.argv[1])}, load)
