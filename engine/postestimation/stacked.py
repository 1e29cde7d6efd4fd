"""Several models' coefficients with one covariance matrix: seemingly unrelated estimation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import level_text
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Stage
from sharestat.engine.design.sample import select
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.generalised import LeastSquares
from sharestat.engine.postestimation.predictions import required_fit
from sharestat.engine.result.names import Coefficient, in_equation
from sharestat.engine.result.pooling import pool_results
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Joint, Result
from sharestat.engine.result.wald import label_column, tested_layout, tested_rows

EQUATION = "equation"


@recorded
def suest(
    results: Mapping[str, Result], *, cluster: str | None = None, eform: bool = False, level: float = 95
) -> Result:
    """The models in ``results``, by name, under one sandwich of their stacked scores, for tests across them.

    They are fitted to the same data, in rows that may overlap in any way. A survey design is theirs; without
    one, rows are independent, or those of each ``cluster`` are. An equation is named after its model and
    outcome, as in ``a_poor``; that of a linear model is ``a_mean``. ``eform`` exponentiates the coefficients,
    and ``level`` is the confidence level in percent.
    """
    from scipy.linalg import block_diag

    if not isinstance(results, Mapping) or not results:
        raise ShareError("suest needs named models", 'Pass, for example, {"men": first, "women": second}.')
    if len(counts := {len(own.imputations) for own in results.values()}) > 1:
        raise ShareError("the models differ in their imputations", "Fit all of them to the same data.")
    if counts != {0}:
        each = [suest(own, cluster=cluster, eform=eform, level=level) for own in by_imputation(results)]
        first = required_fit(next(iter(results.values())), "suest")
        return pool_results(each, stata=first.problem.sample.design.conventions.pools_as_stata)
    fits = [required_fit(own, "suest") for own in results.values()]
    sample = select(shared_design(fits, cluster), ())
    to_coefficients = block_diag(*(fit.to_coefficients for fit in fits))
    statistic = Statistic(
        np.concatenate([fit.estimate for fit in fits]),
        [block for fit in fits for block in fit.statistic.blocks],
        block_diag(*(fit.statistic.jacobian for fit in fits)) @ to_coefficients.T,
        evaluate=lambda weights: to_coefficients @ np.concatenate([fit.refit(weights) for fit in fits]),
    )
    variance, df = Variance(sample, statistic), sample.df if sample.design.conventions.survey else np.inf
    covariance, rows = (
        variance.matrix(),
        [(n, f, c) for n, f in zip(results, fits, strict=True) for c in f.coefficients],
    )
    terms, equations = [c.term for *_, c in rows], [_equation(*row) for row in rows]
    logged = np.array([eform if c.column else c.logged for *_, c in rows])
    values: dict[str, Any] = label_column(
        terms, [c.column.label(f.problem.data) if c.column else c.term for _, f, c in rows]
    )
    values |= tested_rows(statistic.estimate, np.sqrt(covariance.diagonal()), df, level, logged)
    names = [in_equation(equation, term) for equation, term in zip(equations, terms, strict=True)]
    return Result(
        f"Simultaneous results of {', '.join(results)}",
        terms,
        values,
        levels={EQUATION: equations},
        stats={name: value for name, value in sample.stats.items() if name != "df" or np.isfinite(df)},
        notes=tuple(variance.notes),
        design=sample.design.describe(),
        layout=replace(tested_layout(values, "exp(b)" if eform else "Coef.", df, level), terms_last=True),
        scale=["log" if own else "linear" for own in logged],
        joint=Joint(names, statistic.estimate, df, lambda: covariance, used=lambda: sample.rows),
    )


def by_imputation(results: Mapping[str, Result]) -> list[dict[str, Result]]:
    each = zip(*(own.imputations for own in results.values()), strict=True)
    return [dict(zip(results, own, strict=True)) for own in each]


def shared_design(fits: Sequence[Fit], cluster: str | None) -> Design:
    """The design of the rows that any of the models uses."""
    designs = [fit.problem.sample.design for fit in fits]
    first, plan, rules = designs[0], designs[0].plan, designs[0].conventions
    for fit in fits:
        if not all(_same_values(fit, design) for design in designs):
            raise ShareError(
                "the data changed between the fits", "Fit all the models again, one after another."
            )
    if any(design.plan != plan or design.conventions.survey != rules.survey for design in designs):
        raise ShareError(
            "the models differ in their weights or design", "Fit all of them with the same ones."
        )
    if cluster and rules.survey:
        raise ShareError("the design already sets the clusters", "Leave out the cluster.", cluster)
    data, used = first.data, np.any([fit.problem.sample.rows for fit in fits], axis=0)
    if cluster:
        data = next((design.data for design in reversed(designs) if cluster in design.data), data)
        if (data[cluster].missing & used).any():
            raise ShareError(
                f"{cluster} is missing in some rows of the models", "Leave them out of the fits.", cluster
            )
        plan = replace(plan, stages=(Stage(cluster=(cluster,)),))
    inside = np.any([design.inside for design in designs], axis=0)
    design = Design.of(data, plan, replace(rules, variance="design")).restrict(inside)
    return design if (used == inside).all() else design.where(used)


def _same_values(fit: Fit, design: Design) -> bool:
    own, other = fit.problem.data, design.data
    pairs = ((own[name], other[name]) for name in fit.problem.model.variables if name in other)
    return len(own) == len(other) and all(
        a is b or np.array_equal(a.factor[0], b.factor[0]) for a, b in pairs
    )


def _equation(name: str, fit: Fit, coefficient: Coefficient) -> str:
    if coefficient.equation is not None:
        return f"{name}_{level_text(coefficient.equation)}"
    return f"{name}_mean" if isinstance(fit, LeastSquares) else f"{name}_{fit.outcome}"
