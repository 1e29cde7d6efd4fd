"""What every step after an estimate needs: its vector and covariance, pooling, and a table of results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import listing
from sharestat.engine.design.design import Design
from sharestat.engine.postestimation.names import fit_of, joint_of
from sharestat.engine.result.recording import call_of
from sharestat.engine.result.result import Joint, Result
from sharestat.engine.result.wald import label_column, tested_layout, tested_rows, wald

P = ParamSpec("P")
Constraints = Callable[[Result], tuple[Floats, Floats]]
"""For one result, the values of some functions of its estimates, and their derivatives, a row each."""


def postestimation(function: Callable[P, Result]) -> Callable[P, Result]:
    """Record a step on the argument ``result``. If that is pooled, take it on each imputation, and pool."""

    @wraps(function)
    def step(*args: P.args, **kwargs: P.kwargs) -> Result:
        call = call_of(step, *args, **kwargs)
        result = call.arguments["result"]
        joint_of(result)
        if not result.imputations:
            return replace(function(*args, **kwargs), call=call)
        from sharestat.engine.result.pooling import pool_results

        each = [call.repeat(result=own) for own in result.imputations]
        return replace(pool_results(each, stata=follows_stata(result)), call=call)

    return step


def design_of(result: Result) -> Design | None:
    """The design behind a result, through any steps that were taken since."""
    arguments: Mapping[str, Any] = result.call.arguments if result.call else {}
    return design_of(arguments["result"]) if "result" in arguments else arguments.get("design")


def follows_stata(result: Result) -> bool:
    return (design := design_of(result)) is not None and design.conventions.pools_as_stata


def is_adjusted(result: Result) -> bool:
    """Whether its joint tests get the survey adjustment."""
    return (design := design_of(result)) is None or design.conventions.survey


def working(result: Result, slopes: Floats) -> tuple[Floats, Floats]:
    """The slopes and the covariance in the terms that keep their product accurate and free of gaps."""
    if fit := fit_of(result):
        return slopes @ fit.to_coefficients, fit.covariance
    used = np.flatnonzero(slopes.any(axis=0))
    return slopes[:, used], joint_of(result).covariance[np.ix_(used, used)]


def covariance_of(result: Result, slopes: Floats) -> Floats:
    """``G·V·G'``. A missing variance spoils only the rows that use it."""
    slopes, covariance = working(result, slopes)
    if fit := fit_of(result):
        return fit.covariance_of(slopes)
    unknown: Any = slopes[:, np.isnan(covariance.diagonal())].any(axis=1)
    known = np.nan_to_num(covariance)
    product = slopes @ known @ slopes.T
    constant = product.diagonal() <= 1e-14 * (slopes**2 @ known.diagonal())  # such as a sum of proportions
    return np.where(unknown | unknown[:, None], np.nan, np.where(constant | constant[:, None], 0.0, product))


def joint_test(result: Result, constraints: Constraints, adjust: bool = True) -> dict[str, float]:
    """The Wald test that some functions of the estimates are zero; over imputations, the pooled one."""
    df, adjust = joint_of(result).df, adjust and is_adjusted(result)
    each = [(own, *constraints(own)) for own in result.imputations or (result,)]
    if len(each) == 1:
        own, gaps, slopes = each[0]
        return wald(gaps, *working(own, slopes), df, adjust)
    from sharestat.engine.result.rubin import pooled_wald

    covariances = [covariance_of(own, slopes) for own, _, slopes in each]
    adjust = adjust and not follows_stata(result)
    return pooled_wald([gaps for _, gaps, _ in each], covariances, df, adjusted=adjust)


def derived(
    title: str,
    source: Result,
    terms: Sequence[str],
    estimate: Floats,
    covariance: Floats,
    *,
    level: float,
    heading: str = "Estimate",
    logged: bool = False,
    names: Sequence[str] | None = None,
    labels: Sequence[str] = (),
) -> Result:
    """A table of estimates that were computed from those of ``source``, with t tests."""
    df, se = joint_of(source).df, np.sqrt(np.maximum(covariance.diagonal(), 0))
    values: dict[str, Any] = label_column(terms, labels)
    values |= tested_rows(estimate, np.where(np.isnan(estimate), np.nan, se), df, level, logged)
    fixed = [term for term, error in zip(terms, values["se"], strict=True) if error == 0]
    return Result(
        title,
        terms,
        values,
        stats={"df": df} if np.isfinite(df) else {},
        notes=(f"No test, for lack of any sampling variance: {listing(fixed, 5)}.",) if fixed else (),
        design=source.design,
        layout=tested_layout(values, heading, df, level),
        scale="log" if logged else "linear",
        joint=Joint(names or terms, estimate, df, lambda: covariance),
    )
