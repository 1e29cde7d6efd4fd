"""The one variance routine: strata, stages, fpc, single units, domains, calibration and replicates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import RESOLUTION, Bools, Floats, Ints, Matrix, dense, divide
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.notes import Note
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.sample import Sample
from sharestat.engine.design.variance.noise import fixed_estimates
from sharestat.engine.design.variance.residuals import Scores
from sharestat.engine.design.variance.scores import Statistic, matrix_of, product
from sharestat.engine.design.variance.simple_random import Classical, SimpleRandom
from sharestat.engine.design.variance.unequal import Squares, phase_terms, unequal_term
from sharestat.engine.design.variance.unit_totals import Coefficients, UnitTotals, combined

_FULL_MATRIX_ESTIMATES = 15_000


class Variance:
    """The design variance of a statistic.

    By linearisation it is the sum, over stages and their strata, of
    ``reach · (1 − f) · n/(n − 1) · Σ (t − t̄)²``, where t are the unit totals of the scores, f is the
    stratum's sampling rate and ``reach`` the product of the rates above it.

    ``group_of`` gives each estimate's group among ``groups``, which default to the sample's.
    ``classical`` names the estimator's textbook variance, for conventions that ask for that.
    ``scores`` are those of the statistic's blocks, if it shares them with others.
    """

    def __init__(
        self,
        sample: Sample,
        statistic: Statistic,
        group_of: Ints | None = None,
        groups: Groups | None = None,
        *,
        classical: Classical = None,
        scores: Scores | None = None,
    ) -> None:
        self.sample, self.statistic = sample, statistic
        self.groups = sample.groups if groups is None else groups
        self.group_of = np.zeros(len(statistic.estimate), dtype=np.intp) if group_of is None else group_of
        self.notes: list[str] = []
        self._unknown = np.isnan(statistic.estimate)
        self._terms: list[_Strata | _Deviations | SimpleRandom | Squares] = []
        design = sample.design
        if design.replicates:
            deviations, notes = design.replicates.deviations(statistic)
            self._terms.append(_Deviations(deviations))
            self.notes += notes
            return
        rules = design.conventions
        if classical and rules.variance == "model":
            self._terms.append(
                SimpleRandom(design, statistic, self.groups, self.group_of, binomial=classical == "binomial")
            )
            return
        if rules.frequencies and not design.plan.stages[0].cluster:
            self._terms.append(SimpleRandom(design, statistic, None, self.group_of))
            return
        scores = scores or Scores(design, statistic.blocks)
        coefficients = scores.coefficients(statistic.jacobian)
        for number, totals in scores.by_stage.items():
            if totals.stage.pps:
                self._terms.append(
                    unequal_term(totals.stage, design.plan.singleunit, totals.parts, coefficients)
                )
            else:
                self._terms.append(_Strata(totals, coefficients))
            if totals.stage.lonely.any():
                self._add_lonely(number, totals.parts, coefficients)
        if design.second_phase:
            self._terms += phase_terms(design, design.second_phase, scores, coefficients)
            self._withhold_negative()

    def _withhold_negative(self) -> None:
        """The two-phase estimator is unbiased, but can fall below zero in a small sample."""
        terms = np.array([term.diagonal() for term in self._terms])
        if (negative := (terms.sum(axis=0) < -1e-9 * np.abs(terms).sum(axis=0)) & ~self._unknown).any():
            self._unknown = self._unknown | negative
            text = f"No standard error for {counted(negative.sum(), 'estimate')} with a negative variance."
            self.notes.append(Note(text, "negative variance"))

    @cached_property
    def diagonal(self) -> Floats:
        """Each estimate's variance; exactly zero where it is only rounding noise."""
        return np.where(self.fixed, 0.0, self._resolved(self._computed))

    @property
    def fixed(self) -> Bools:
        """The estimates that the design or the calibration leaves no room to vary."""
        return self._noise[0]

    @property
    def estimate(self) -> Floats:
        """The estimates, with an exact zero for one that is fixed at zero."""
        return np.where(self._noise[1], 0.0, self.statistic.estimate)

    @cached_property
    def _computed(self) -> Floats:
        total = sum(term.diagonal() for term in self._terms)
        return np.where(self._unknown, np.nan, np.maximum(total, 0.0))

    @cached_property
    def _noise(self) -> tuple[Bools, Bools]:
        return fixed_estimates(self.sample.design, self.statistic, np.sqrt(self._computed))

    def _resolved(self, variance: Floats) -> Floats:
        return np.where(np.sqrt(variance) <= RESOLUTION * np.abs(self.statistic.estimate), 0.0, variance)

    def matrix(self) -> Floats:
        """The covariance matrix. An estimate without variance has no covariances."""
        matrix, constant = self.matrix_with_noise(), self.diagonal == 0
        return np.where((constant | constant[:, None]) & ~np.isnan(matrix), 0.0, matrix)

    def matrix_with_noise(self) -> Floats:
        """The covariance matrix as computed, for a caller with its own yardstick of rounding."""
        if (size := len(self._unknown)) > _FULL_MATRIX_ESTIMATES:
            cause = (
                f"a covariance matrix of {size:,} estimates is beyond the limit of {_FULL_MATRIX_ESTIMATES:,}"
            )
            raise ShareError(cause, "Estimate only the groups that you want to compare.")
        total = sum(term.matrix() for term in self._terms)
        return np.where(self._unknown | self._unknown[:, None], np.nan, total)

    def simple_random(self) -> Floats:
        """Each estimate's variance in the simple random sample that design effects compare with."""
        return self._resolved(self._simple_random.diagonal())

    def simple_random_notes(self) -> list[str]:
        """What a reader of the design effects must know."""
        design, notes = self.sample.design, []
        if self._relative_weights:
            outcome = (
                "so design effects compare with sampling with replacement"
                if design.conventions.deff_reference == "group"
                else "yet design effects take it for the population size: rescale the weights"
            )
            notes.append(f"The sum of the weights is far below the population that the fpc gives, {outcome}.")
        simple, constant = self._simple_random, (self.simple_random() == 0) & (self.diagonal > 0)
        reasons = {
            "negative weights make the variance of a simple random sample negative": simple.negative,
            "they would not vary in a simple random sample": constant,
            "the weights add up to no more than the number of rows, so a simple random sample without "
            "replacement would be a census": simple.census,
        }
        for reason, estimates in reasons.items():
            if count := int(np.count_nonzero(estimates & ~self._unknown)):
                text = f"No design effect for {counted(count, 'estimate')}: {reason}."
                notes.append(Note(text, "no design effect", reason))
        return notes

    @cached_property
    def _simple_random(self) -> SimpleRandom:
        design, rules = self.sample.design, self.sample.design.conventions
        own = rules.deff_reference == "group"
        if (replacement := rules.srs_replacement) is None:
            replacement = design.plan.stages[0].fpc is None or (own and self._relative_weights)
        groups = self.groups if own else None
        drawn = self.sample.valid if rules.deff_reference == "valid" else None
        return SimpleRandom(
            design, self.statistic, groups, self.group_of, replacement=replacement, drawn=drawn
        )

    @cached_property
    def _relative_weights(self) -> bool:
        """Whether the weights add up to less than half the population of first-stage units."""
        design = self.sample.design
        first = design.plan.stages[0]
        if first.fpc is None or first.pps or design.conventions.srs_replacement:
            return False
        stage = design.stages[0]
        return bool(design.weights.sum() < np.nansum(divide(stage.sampled, stage.rate)) / 2)

    def _add_lonely(self, number: int, parts: Sequence[Matrix], mix: Coefficients) -> None:
        """Apply the rule for the strata that have one unit."""
        design = self.sample.design
        stage, rule = design.stages[number], design.plan.singleunit
        lonely = np.flatnonzero(stage.lonely)
        own = combined([part[np.cumsum(stage.sampled)[lonely] - 1] for part in parts], mix)
        reached = np.bincount(stage.stratum[self.sample.rows], minlength=stage.strata)[lonely] > 0
        reached |= abs(own).sum(axis=1) > 0
        if rule == "scaled":
            self._unknown = self._unknown | (number == 0 and np.count_nonzero(stage.reach) == len(lonely))
        elif rule == "centered":
            weight = (stage.reach * (1 - stage.rate))[lonely, None]
            self._terms.append(
                _Deviations((own - self._centres(number, lonely, parts, mix)) * np.sqrt(weight))
            )
        self._report_lonely(number, lonely if rule == "scaled" else lonely[reached])

    def _centres(self, number: int, lonely: Ints, parts: Sequence[Matrix], mix: Coefficients) -> Matrix:
        """The mean unit total that each single unit is compared with."""
        design = self.sample.design
        stage = design.stages[number]
        if number:
            above = design.stages[number - 1]
            parent = np.zeros(stage.units, dtype=np.intp)
            parent[stage.unit[design.inside]] = above.unit[design.inside]
            share = 1 / np.bincount(parent)[parent]
            means = matrix_of(share, parent, np.arange(stage.units), (above.units, stage.units))
            means = means[parent[np.cumsum(stage.sampled)[lonely] - 1]]
            return combined([product(means, part) for part in parts], mix)
        total = dense(combined([part.sum(axis=0)[None, :] for part in parts], mix))[0]
        if design.projections or design.conventions.strata != "group":
            return np.tile(total / stage.units, (len(lonely), 1))
        strata, group = self.sample.touched(self.groups)
        units = np.bincount(group, stage.sampled[strata], self.groups.size)
        touches = matrix_of(np.ones(len(group)), strata, group, (stage.strata, self.groups.size))
        return dense(touches[lonely])[:, self.group_of] * np.nan_to_num(divide(total, units[self.group_of]))

    def _report_lonely(self, number: int, strata: Ints) -> None:
        if not len(strata):
            return
        design = self.sample.design
        unit = f"unit at stage {number + 1}" if number else "PSU"
        has = f"{counted(len(strata), 'stratum has', 'strata have')} a single {unit}"
        rule: str = design.plan.singleunit
        rule = design.conventions.single_unit if rule == "fail" else rule
        if rule in ("error", "missing"):
            has += f" ({design.stages[number].describe(strata)})"
        remedy = (
            "Merge each with a similar stratum, or declare a rule: singleunit(centered) is conservative, "
            "singleunit(certainty) adds no variance, singleunit(scaled) adds that of an average stratum."
        )
        if rule == "error":
            raise ShareError(f"{has}, so the variance cannot be estimated", remedy)
        if rule == "missing":
            self._unknown = np.ones_like(self._unknown)
        text = {
            "missing": f"Standard errors are missing because {has}. {remedy}",
            "certainty": f"{has}, treated as certain.",
            "centered": f"{has}, centred at the mean of all units.",
            "scaled": f"{has}, given the variance of an average stratum.",
        }[rule]
        self.notes.append(Note(text, "single units", unit))


@dataclass(frozen=True, eq=False)
class _Deviations:
    """A term D'D."""

    rows: Matrix

    def diagonal(self) -> Floats:
        return np.asarray((self.rows * self.rows).sum(axis=0))

    def matrix(self) -> Floats:
        return dense(self.rows.T @ self.rows)


@dataclass(frozen=True, eq=False)
class _Strata:
    """One stage's term."""

    totals: UnitTotals
    coefficients: Coefficients

    def diagonal(self) -> Floats:
        return self.totals.diagonal(self.coefficients)

    def matrix(self) -> Floats:
        return self.totals.matrix(self.coefficients)
