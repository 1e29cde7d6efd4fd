"""The jobs in svy, from a polars frame. `timing.serve` says what is timed.

Strata lie within countries, so whatever can be is done country by country. That is several times as fast
as ``by=``, and after a calibration by country it is the way to standard errors that allow for it.
"""

from collections.abc import Iterable
from typing import Any

import polars as pl
import svy

from sharestat.scripts.benchmark.columns import PREDICTORS, TERMS
from sharestat.scripts.benchmark.timing import Answer, Work, serve

_DESIGN = ("country", "stratum", "psu", "weight")


def means(frame: pl.DataFrame) -> Work:
    return lambda: _estimates(own.estimation.mean("income") for own in _by_country(frame, "income"))


shuffled = means


def table(frame: pl.DataFrame) -> Work:
    sample = _sample(frame.select(*_DESIGN, "educ"))

    def work() -> Answer:
        result = sample.categorical.tabulate("country", "educ", share_of="row")
        return {**_estimates([result], "country", "educ"), "F": [result.stats.f.value]}

    return work


def calibrated(frame: pl.DataFrame) -> Work:
    samples = _calibrated(frame, "income")
    return lambda: _estimates(own.estimation.mean("income") for own in samples)


def logistic(frame: pl.DataFrame) -> Work:
    sample = _sample(frame.select(*_DESIGN, "arope", *PREDICTORS))
    return lambda: _coefficients(sample.glm.fit(y="arope", x=list(PREDICTORS), family="binomial"))


def medians(frame: pl.DataFrame) -> Work:
    samples = _by_country(frame, "income")
    return lambda: _estimates(own.estimation.median("income") for own in samples)


def bootstrap(frame: pl.DataFrame) -> Work:
    samples = _by_country(frame, "income")
    replicated = (own.weighting.create_bs_wgts(200, rstate=1) for own in samples)
    return lambda: _estimates(own.estimation.mean("income", method="replication") for own in replicated)


def margins(frame: pl.DataFrame) -> Work:
    numbers = ["age", "health", "bmi", "hours", "hhsize", "employed", "urban", "owner"]
    sample = _sample(frame.select(*_DESIGN, "arope", "educ", *numbers))
    fit = sample.glm.fit(y="arope", x=[*numbers, svy.Cat("country"), svy.Cat("educ")], family="binomial")

    def work() -> Answer:
        rows = fit.margins(variables=[*numbers, "country", "educ"]).to_polars()[:5]
        return {"estimate": rows["margin"], "se": rows["se"]}

    return work


def replicated_regress(frame: pl.DataFrame, outcome: str = "health", family: str = "gaussian") -> Work:
    predictors = ["age", "sex", "hours" if outcome == "health" else "health", "bmi"]
    sample = _sample(frame.select(*_DESIGN, outcome, *predictors)).weighting.create_bs_wgts(200, rstate=1)
    return lambda: _coefficients(sample.glm.fit(y=outcome, x=predictors, family=family, method="replication"))


def replicated_logit(frame: pl.DataFrame) -> Work:
    return replicated_regress(frame, "arope", "binomial")


def _coefficients(fit: Any) -> Answer:
    rows = fit.to_polars()
    rows = pl.concat([rows[1:], rows[:1]])  # the constant comes last
    return {"estimate": rows["estimate"], "se": rows["std_err"]}


def areas(frame: pl.DataFrame) -> Work:
    return _in_domains(_by_country(frame, "income", "area"), "area")


def domains(frame: pl.DataFrame) -> Work:
    return _in_domains(_by_country(frame, "income", "job"), "job")


def calibrated_domains(frame: pl.DataFrame) -> Work:
    return _in_domains(_calibrated(frame, "income", "job"), "job")


def pipeline(frame: pl.DataFrame) -> Work:
    band = 1 + (pl.col("income") > 15000).cast(int) + (pl.col("income") > 30000).cast(int)
    samples = _calibrated(frame.with_columns(pl.col(*TERMS, "stratum", "psu").cast(int), band=band), "band")
    return lambda: _estimates((own.estimation.prop("band") for own in samples), "band")


csv = dta = sav = pipeline


def wide(frame: pl.DataFrame) -> Work:
    items = [f"q{number}" for number in range(1, 21)]
    sample = _sample(frame.filter(pl.col("age") >= 25).sort("country", "age").select(*_DESIGN, *items))
    return lambda: _estimates(sample.estimation.mean(items))


def small(frame: pl.DataFrame) -> Work:
    sample = _sample(frame)
    sample.estimation.mean("income")
    return lambda: _estimates([sample.categorical.tabulate("educ")], "educ")


def load(source: str) -> pl.DataFrame:
    readers: dict[str, Any] = {"csv": pl.read_csv, "dta": svy.read_dta, "sav": svy.read_sav}
    kind = source.partition(".")[2]
    return readers[kind](source) if kind else pl.read_parquet(f"{source}.parquet")


def _sample(frame: pl.DataFrame) -> Any:
    return svy.Sample(frame, svy.Design(stratum="stratum", psu="psu", wgt="weight"))


def _by_country(frame: pl.DataFrame, *used: str) -> list[Any]:
    parts = frame.select(*_DESIGN, *used).partition_by("country", as_dict=True)
    return [_sample(parts[country]) for country in sorted(parts)]


def _calibrated(frame: pl.DataFrame, *used: str) -> list[Any]:
    """Each country calibrated by the linear method, as svy has no bounded one."""
    margins = pl.read_csv("margins.csv", infer_schema_length=None).sort("country").partition_by("country")
    return [
        sample.weighting.calibrate(controls=dict(_control(own, name) for name in TERMS))
        for sample, own in zip(_by_country(frame, *TERMS, *used), margins, strict=True)
    ]


def _control(margins: pl.DataFrame, name: str) -> tuple[Any, dict[int, float]]:
    """Each term but the first leaves out a level: with redundant ones, svy's standard errors can differ."""
    totals = margins.select(name, "total").drop_nulls().rows()
    if name == TERMS[0]:
        return svy.Cat(name), dict(totals)
    return svy.Cat(name, ref=totals[0][0]), dict(totals[1:])


def _in_domains(samples: list[Any], by: str) -> Work:
    return lambda: _estimates((own.estimation.mean("income", by=by) for own in samples), by)


def _estimates(results: Iterable[Any], *by: str) -> Answer:
    keys = [pl.col(name) if name == "country" else pl.col(name).cast(float) for name in by]
    tables = (result.to_polars() for result in results)
    rows = pl.concat((table.sort(keys) if keys else table).select("est", "se") for table in tables)
    return {"estimate": rows["est"], "se": rows["se"]}


if __name__ == "__main__":
    serve(globals(), load)
