"""Design effects, coefficients of variation and standard deviations of earlier estimates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.sample import select
from sharestat.engine.postestimation.inference import design_of, postestimation
from sharestat.engine.postestimation.names import as_estimated, joint_of
from sharestat.engine.result.result import Layout, Result

SIZED = ("mean", "total", "ratio", "proportion")


@postestimation
def design_effects(result: Result, *, srssubpop: bool = False) -> Result:
    """Each estimate's ``deff``, and its ``deft``: the root of its deff against sampling with replacement.

    With ``srssubpop`` the simple random sample is drawn within each group, whatever the conventions say.
    """
    design = design_of(result)
    if design is not None and not design.conventions.survey:
        raise ShareError("design effects need a survey design", "Estimate after csplan, or with svy:.")
    rules: dict[str, Any] = {"deff_reference": "group"} if srssubpop else {}
    variance = _variance(result)
    deff = divide(variance, _simple(result, **rules))
    deft = np.sqrt(divide(variance, _simple(result, **rules, srs_replacement=True)))
    return _beside("Design effects", result, se=np.sqrt(variance), deff=deff, deft=deft)


@postestimation
def variation(result: Result) -> Result:
    """Each estimate's coefficient of variation: its standard error in percent of its size."""
    se = np.sqrt(_variance(result))
    table = _beside("Coefficients of variation (percent)", result, se=se)
    return replace(
        table, values={**table.values, "cv_percent": 100 * divide(se, np.abs(table.values["estimate"]))}
    ).shown(show=(*table.layout.show, "cv_percent"))


@postestimation
def standard_deviations(result: Result) -> Result:
    """After `mean`, each group's standard deviation: ``√(n/(n − 1) · Σ w (y − ȳ)² / Σ w)``."""
    if (call := as_estimated(result).call) is None or call.kind != "mean":
        raise ShareError("standard deviations follow only `mean`", "Run mean first.")
    sd = np.sqrt(_simple(result, deff_reference="group", srs_replacement=True) * result.values["n"])
    return _beside("Standard deviations", result, sd=sd)


@postestimation
def group_sizes(result: Result) -> Result:
    """After means, totals, ratios or proportions, the rows and the population behind each estimate."""
    result = as_estimated(result)
    if result.call is None or result.call.kind not in SIZED:
        raise ShareError("sizes follow mean, total, ratio or proportion", "Run one of them first.")
    given = result.call.arguments
    names = [name for key in ("variables", "numerator", "denominator") for name in names_of(given.get(key))]
    missing = given.get("missing", False)
    sample = select(given["design"], () if missing else names, names_of(given["over"]), missing=missing)
    groups = sample.groups
    each = np.arange(len(result)) % groups.size
    return _beside("Sizes", result, n=groups.counts[each], size=groups.sum(sample.design.weights)[each])


def _variance(result: Result) -> Floats:
    joint = joint_of(result)
    if "se" in result.values and np.array_equal(result.values["estimate"], joint.estimate, equal_nan=True):
        return np.asarray(result.values["se"]) ** 2  # spares a large table its covariance matrix
    return joint.covariance.diagonal()


def _simple(result: Result, **rules: Any) -> Floats:
    """The variance under simple random sampling, with some conventions changed."""
    result = as_estimated(result)
    design, compute = design_of(result), joint_of(result).compute_srs_variance
    if compute is None or design is None or result.call is None:
        raise ShareError(
            "these estimates have no design effects", "Means, tables and coefficients have them."
        )
    now = design.conventions
    if now.srs_replacement is None and design.plan.stages[0].fpc is None:
        now = replace(now, srs_replacement=True)
    return (
        compute()
        if replace(now, **rules) == now
        else _simple(result.call.repeat(design=design.with_conventions(**rules)))
    )


def _beside(title: str, result: Result, **columns: Floats) -> Result:
    """The estimates of a result with other columns."""
    values = {"label": result.values["label"]} if "label" in result.values else {}
    values |= {"estimate": joint_of(result).estimate, **columns}
    headers = {"label": " ", "size": "Population", "deft": "Deft", "sd": "Std. dev.", "cv_percent": "CV (%)"}
    return Result(
        f"{title} after: {result.title}",
        result.terms,
        values,
        levels=result.levels,
        labels=result.labels,
        stats={"df": df} if np.isfinite(df := joint_of(result).df) else {},
        design=result.design,
        layout=Layout(show=tuple(values), headers=headers, terms=result.layout.terms),
    )
