"""The jobs in polars, pyfixest and pyreadstat. `timing.serve` says what is timed."""

from typing import Any

import polars as pl

from sharestat.scripts.benchmark.columns import ITEMS, MODEL_TERMS
from sharestat.scripts.benchmark.timing import Answer, Work, serve


def cleaning(frame: pl.DataFrame) -> Work:
    def work() -> Answer:
        data = frame.with_columns(pl.when(pl.col(item) >= 0).then(pl.col(item)) for item in ITEMS)
        for item in ITEMS[:100]:
            data = data.with_columns((pl.col(item) >= 2).cast(pl.Int8).alias(f"r{item}"))
            young = (pl.col("age") < 30) & (pl.col(item) == 3)
            data = data.with_columns(pl.when(young).then(0).otherwise(pl.col(f"r{item}")).alias(f"r{item}"))
        gaps = pl.sum_horizontal(pl.col(ITEMS).is_null())
        data = data.with_columns(score=pl.sum_horizontal("^rv.*$"), gaps=gaps).sort("hh", "age")
        for item in ITEMS[:20]:
            most, filled = pl.col(item).max().over("hh"), pl.col(item).forward_fill().over("hh")
            data = data.with_columns(most.alias(f"m{item}"), filled)
        home = pl.col("hh").cast(str).str.zfill(6)
        data = data.with_columns(id=pl.format("{}-{}-{}", "country", home, pl.int_range(pl.len())))
        parts = {"code": pl.col("id").str.slice(0, 2), "home": pl.col("id").str.extract("-([0-9]+)-")}
        data = data.with_columns(**parts).sort("id")
        data.describe(percentiles=None)
        return {"estimate": [data["score"].mean(), data["gaps"].mean()]}

    return work


def fixed_effects(frame: pl.DataFrame) -> Work:
    import pyfixest

    data = frame.to_pandas()

    def work() -> Answer:
        fit = pyfixest.feols(f"y ~ {'+'.join(MODEL_TERMS)} | id", data, vcov={"CRV1": "id"}, fixef_rm="none")
        return {"estimate": fit.coef(), "se": fit.se()}

    return work


def read_csv(_frame: pl.DataFrame) -> Work:
    return lambda: _totals(pl.read_csv("persons.csv", infer_schema_length=10_000))


def read_parquet(_frame: pl.DataFrame) -> Work:
    return lambda: _totals(pl.read_parquet("persons.parquet"))


def read_dta(_frame: pl.DataFrame) -> Work:
    import pyreadstat

    return lambda: _totals(pyreadstat.read_dta("persons.dta")[0])


def read_sav(_frame: pl.DataFrame) -> Work:
    import pyreadstat

    return lambda: _totals(pyreadstat.read_sav("persons.sav")[0])


def write_dta(frame: pl.DataFrame) -> Work:
    import pyreadstat

    data = frame.to_pandas()

    def work() -> Answer:
        pyreadstat.write_dta(data, "written.dta")
        return {"size": data.shape}

    return work


def _totals(frame: Any) -> Answer:
    return {"totals": [frame[name].sum() for name in frame.columns if name != "country"]}


if __name__ == "__main__":
    serve(globals(), lambda source: pl.read_parquet(f"{source}.parquet"))
