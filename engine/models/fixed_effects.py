"""Linear regression with absorbed fixed effects: `areg` and `reghdfe`, and the within fit behind `xtreg`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sharestat.engine.base.arrays import Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import nest
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, Sample, select
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.likelihood.likelihoods import Observations
from sharestat.engine.likelihood.newton import maximise
from sharestat.engine.models.absorbing import Absorber, Effect, is_nested, parameters_of, singletons
from sharestat.engine.models.fit import Fit
from sharestat.engine.models.generalised import LeastSquares
from sharestat.engine.models.grouped import fitted_rows_like, without_survey
from sharestat.engine.models.model import model
from sharestat.engine.models.problem import Problem, group_codes, weighted_rows, without_rows
from sharestat.engine.models.specification import ModelKind, Specification
from sharestat.engine.models.summary import summary
from sharestat.engine.result.result import Result
from sharestat.engine.terms.encoding import Values
from sharestat.engine.terms.grammar import Predictors, terms_of

AREG = ModelKind("areg", "Fixed-effects regression", predicts="linear prediction")
REGHDFE = ModelKind("reghdfe", "Fixed-effects regression", predicts="linear prediction")
Absorbed = Sequence[tuple[str, ...]]
"""Each effect as the variables whose combinations are its levels."""
IN_SAMPLE_ONLY = ("u", "d", "xbu", "xbd", "e", "residuals")
_HEADINGS = {"r2_within": "Within R²", "df_a": "Absorbed parameters"}


@model
def areg(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    absorb: str,
    level: float = 95,
    deff: bool = False,
) -> Result:
    """Least squares with an effect for each level of ``absorb``. The constant is the effects' mean.

    The results are those of `regress` with indicators: the effects count in every small-sample factor.
    """
    absorbed = absorbed_of(absorb, design.data)
    asked = AREG.specified(design.data, outcome, predictors, needs=_variables(absorbed))
    return summary(Within.absorbing(design, asked, absorbed), level, deff=deff, headings=_HEADINGS)


@model
def reghdfe(
    design: Design,
    outcome: str,
    predictors: Predictors = (),
    *,
    absorb: str | Sequence[str],
    second_cluster: str | None = None,
    keep_singletons: bool = False,
    level: float = 95,
    deff: bool = False,
) -> Result:
    """Least squares with the effects in ``absorb``, such as ``"id country#wave"``, as Correia's reghdfe.

    Rows that are alone in a level leave, unless ``keep_singletons``. Effects that are nested in a cluster do
    not count in the small-sample factor. ``second_cluster`` crosses the design's cluster: the variance is
    then ``V₁ + V₂ − V₁₂`` (Cameron, Gelbach and Miller 2011).
    """
    absorbed = absorbed_of(absorb, design.data)
    if second_cluster:
        design = two_way_design(design)
    needs = (*_variables(absorbed), *names_of(second_cluster))
    asked = REGHDFE.specified(design.data, outcome, predictors, needs=needs)
    sample, notes = select(design, asked.variables), []
    rows, size = weighted_rows(sample)
    counts = sample.design.weights[rows] if design.conventions.frequencies else np.ones(size)
    alone = singletons([group_codes(design.data, names, rows) for names in absorbed], counts)
    if alone.any() and not keep_singletons:
        if alone.all():
            raise EmptySampleError(
                "every row is alone in a level of the fixed effects", "Absorb fewer.", "absorb"
            )
        sample = without_rows(design, asked, sample, np.arange(len(design.data))[rows][alone])
        notes.append(Note(f"{counted(alone.sum(), 'singleton row')} left out.", "singletons"))
    fit = Within.absorbing(
        design, asked, absorbed, sample, counts_nested=False, second_cluster=second_cluster
    )
    return summary(fit, level, deff=deff, headings=_HEADINGS).noting(*notes)


def absorbed_of(absorb: str | Sequence[str], data: Dataset) -> Absorbed:
    terms = [term for term in terms_of(absorb, data, bare="factor") if term]
    if not terms or any(not part.factor or part.only for term in terms for part in term):
        remedy = "Name variables or crossings, such as id country#wave. Give slopes as predictors."
        raise ShareError("only whole factors can be absorbed", remedy, "absorb")
    return [tuple(part.variable for part in term) for term in terms]


def two_way_design(design: Design) -> Design:
    """A design of weights and clusters alone, under the conventions of a model without a survey design."""
    plan, stage = design.plan, design.plan.stages[0]
    if not stage.cluster or stage.strata or stage.fpc or plan.replicates or plan.adjustments:
        remedy = "Declare the first cluster, with no strata, fpc, calibration or replicates."
        raise ShareError("two-way clustering needs a design of weights and one cluster", remedy, "cluster")
    return without_survey(design)


def _variables(absorbed: Absorbed) -> tuple[str, ...]:
    return tuple(name for names in absorbed for name in names)


@dataclass(frozen=True, eq=False)
class Within(LeastSquares):
    """Least squares on variables less their fixed effects, plus their grand means."""

    absorbed: Absorbed
    effects: Sequence[Effect]
    counts_nested: bool = True
    """Whether effects that are nested in the clusters count in the sandwich's small-sample factor."""
    second_cluster: str | None = None

    @classmethod
    def absorbing(
        cls,
        design: Design,
        asked: Specification,
        absorbed: Absorbed,
        sample: Sample | None = None,
        **rules: Any,
    ) -> Self:
        sample = sample or select(design, asked.variables)
        rows = weighted_rows(sample)[0]
        effects = [group_codes(design.data, names, rows) for names in absorbed]
        absorber = Absorber(effects, sample.design.weights[rows])
        problem = Problem.of(design, asked, sample=sample, sweep=lambda x: absorber.sweep(x[:-1]))
        y = problem.seen.y[None].copy()
        absorber.sweep(y)
        problem = replace(problem, seen=problem.seen._replace(y=y[0]))
        return cls(problem, LeastSquares.of(problem).maximum, absorbed, effects, **rules)

    @cached_property
    def absorbed_parameters(self) -> int:
        return parameters_of(self.effects)

    @cached_property
    def crossing_parameters(self) -> int:
        """Those of the effects that are not nested in a cluster."""
        return parameters_of([e for e in self.effects if not any(is_nested(e, c[0]) for c in self._clusters)])

    @cached_property
    def _clusters(self) -> list[Effect]:
        problem, design = self.problem, self.problem.sample.design
        first = [(design.stages[0].unit[problem.rows], design.stages[0].units)]
        second = [group_codes(problem.data, [name], problem.rows) for name in names_of(self.second_cluster)]
        return first + second if design.plan.stages[0].cluster else []

    @property
    def residual_df(self) -> float:
        return self.observations - len(self.theta) - self.absorbed_parameters

    @cached_property
    def df(self) -> float:
        return min(size for _, size in self._clusters) - 1.0 if self.second_cluster else super().df

    @property
    def small_sample_factor(self) -> float:
        if self.counts_nested or self.problem.sample.design.conventions.survey:
            return super().small_sample_factor
        return float(
            divide(self.observations - 1, self.observations - len(self.theta) - self.crossing_parameters)
        )

    @cached_property
    def observed(self) -> tuple[Floats, Floats]:
        """y and x'β, with their effects still in them."""
        values = Values(self.problem.data, self.problem.rows, len(self.weights))
        terms = (
            b * values.product(c.column)
            for b, c in zip(self.estimate, self.coefficients, strict=True)
            if c.column
        )
        return values.of(self.outcome, None), sum(terms, np.zeros(values.size))

    @cached_property
    def fitted_effects(self) -> Floats:
        """The sum of each row's effects, measured from the constant."""
        return self.observed[0] - self.observed[1] - self.residuals

    @cached_property
    def statistic(self) -> Statistic:
        """Under a survey design the effects are sampled too, so their mean adds to the constant's
        variance."""
        if not self.problem.sample.design.conventions.survey:
            return Statistic(self.theta, self.blocks, self.bread)
        centre = self.problem.seen.z @ self.weights / self.weights.sum()
        blocks = [*self.blocks, self.score_block(self.fitted_effects[None])]
        return Statistic(
            self.theta, blocks, np.vstack([self.bread, centre @ self.bread]), evaluate=self.twin().refit
        )

    def refit(self, weights: Floats) -> Floats:
        problem, weights = self.problem, self.problem.weights(weights)
        both = np.vstack([self.unswept, self.observed[0]])
        absorber = Absorber(self.effects, weights)
        absorber.sweep(both[:-2])
        absorber.sweep(both[-1:])
        found = maximise(problem.likelihood, Observations(both[:-1], both[-1]), weights, self.theta)
        return np.full(len(self.theta), np.nan) if found.failure else found.theta

    @cached_property
    def unswept(self) -> Floats:
        return self.problem.z_on(self.problem.data)[:, self.problem.rows]

    @cached_property
    def covariance(self) -> Floats:
        if not self.second_cluster or self.df <= 0 or np.isnan(self.dispersion):
            return super().covariance
        # The slopes' negative eigenvalues become zero. The constant, which comes last, then follows them.
        values, axes = np.linalg.eigh(self._two_way[:-1, :-1])
        values, axes = values[values > 0], axes[:, values > 0]
        root = np.vstack([axes * np.sqrt(values), self._two_way[-1, :-1] @ axes / np.sqrt(values)])
        covariance = root @ root.T
        covariance[-1, -1] = max(covariance[-1, -1], self._two_way[-1, -1])
        return covariance

    @cached_property
    def _two_way(self) -> Floats:
        """With one factor ``G/(G − 1)``, from the smaller number of clusters."""
        problem, (one, other) = self.problem, self._clusters
        scores = problem.seen.z * (problem.weights(problem.sample.design.weights) * self.residuals)

        def meat(codes: Ints, size: int) -> Floats:
            totals = np.array([np.bincount(codes, row, size) for row in scores])
            return totals @ totals.T

        both = meat(*one) + meat(*other) - meat(*nest(*one, *other))
        return self.bread @ both @ self.bread * self.small_sample_factor * (self.df + 1) / self.df

    def figures(self) -> dict[str, Any]:
        (residual, within), n, y = self.squares, self.observations, self.observed[0]
        total = n * np.average((y - np.average(y, weights=self.weights)) ** 2, weights=self.weights)
        stats = self.model_test() | {"r2": float(1 - divide(residual, total))}
        stats |= {"r2_within": float(1 - divide(residual, within)), "df_a": self.absorbed_parameters}
        if self.problem.sample.design.conventions.survey:
            return stats
        stats["r2_a"] = float(1 - (1 - stats["r2"]) * divide(n - 1, self.residual_df))
        return stats | {"rmse": float(np.sqrt(divide(residual, self.residual_df))), "rss": residual}

    def require_comparable_likelihood(self, other: Fit) -> None:
        if not isinstance(other, Within) or set(other.absorbed) != set(self.absorbed):
            raise ShareError("the models absorb different effects", "Give the effects to test as factors.")

    def remarks(self) -> list[str]:
        levels = (
            f"{'#'.join(names)} ({e[1]:,} levels)"
            for names, e in zip(self.absorbed, self.effects, strict=True)
        )
        notes, survey = [f"Absorbed: {listing(levels)}."], self.problem.sample.design.conventions.survey
        if self.second_cluster:
            notes.append(f"Clustered on {self.second_cluster} too ({self._clusters[1][1]:,} clusters).")
            if self.df > 0 and (np.linalg.eigvalsh(self._two_way[:-1, :-1]) < 0).any():
                notes.append("The two-way variance had negative eigenvalues, which were set to zero.")
        if survey and self.crossing_parameters > 0.05 * self.observations:
            notes.append(
                "Many effects span several sampling units, so standard errors are too small. Declare the "
                "units that the effects belong to, such as persons, as the cluster."
            )
        return notes

    def stored(self) -> dict[str, float | str]:
        stored = super().stored() | {"absvar": " ".join("#".join(names) for names in self.absorbed)}
        return {name: value for name, value in stored.items() if name != "ll_0"}

    @property
    def in_sample_only(self) -> tuple[str, ...]:
        return IN_SAMPLE_ONLY

    @property
    def own_predictions(self) -> Mapping[str, Callable[[Dataset], Any]]:
        return effect_predictions(self, _variables(self.absorbed), lambda: self.fitted_effects)


def effect_predictions(
    fit: LeastSquares, names: Sequence[str], effects: Callable[[], Floats]
) -> dict[str, Callable[[Dataset], Floats]]:
    """Predictions with each row's effect u, under the names that xtreg and areg have for them.

    Other rows get the effect of the fitted rows with the same values of ``names``, if there are any.
    """
    problem = fit.problem

    def u(data: Dataset) -> Floats:
        return np.append(effects(), np.nan)[fitted_rows_like(problem, names, data)]

    def ue(data: Dataset) -> Floats:
        return data.numeric(fit.outcome) - fit.theta @ problem.z_on(data)

    def xbu(data: Dataset) -> Floats:
        return fit.theta @ problem.z_on(data) + u(data)

    def e(data: Dataset) -> Floats:
        return ue(data) - u(data)

    return {"u": u, "d": u, "ue": ue, "dresiduals": ue, "xbu": xbu, "xbd": xbu, "e": e, "residuals": e}
