"""The items of a scale: their rows, weights and moments, averaged over any imputations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, require_design
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.classical import pair_moments
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.summaries import Names, Rows
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.design.design import Design
from sharestat.engine.design.imputations import each_imputation


@dataclass(frozen=True, eq=False)
class Items:
    design: Design
    names: tuple[str, ...]
    pairwise: bool = False
    """Whether each pair of items has its own rows, and not only those that have all items."""

    @classmethod
    def of(cls, design: Design, variables: Names, *, pairwise: bool = False) -> Items:
        require_design(design, "a scale")
        if len(names := tuple(dict.fromkeys(names_of(variables)))) < 2:
            raise ShareError("at least two variables are needed", "Name the items of the scale.")
        return cls(design, names, pairwise)

    @cached_property
    def designs(self) -> list[Design]:
        return list(each_imputation(self.design).values()) if self.design.plan.imputations else [self.design]

    @cached_property
    def samples(self) -> list[Rows]:
        """The rows of each imputation, with their weights."""
        samples = []
        for design in self.designs:
            rows = _asked(design) & design.data.complete(() if self.pairwise else self.names)
            weights = np.where(rows, design.weights, 0.0)
            samples.append(
                Rows(
                    design.data,
                    rows & (weights != 0),
                    Weights(weights, "cases" if design.conventions.frequencies else "aweight"),
                    None,
                )
            )
        return samples

    @property
    def are_independent(self) -> bool:
        """Whether tests that take the rows as a simple random sample apply."""
        rules = self.design.conventions
        return not rules.survey and rules.variance == "model" and not self.design.plan.imputations

    def average(self, figures: Callable[[Rows], Floats]) -> Floats:
        return np.mean([figures(rows) for rows in self.samples], axis=0)

    @cached_property
    def _moments(self) -> Floats:
        def of_sample(rows: Rows) -> Floats:
            n, products, spread = pair_moments(rows, self.names)
            covariances = np.where(spread * spread.T > 0, products, 0.0) * divide(n, n - 1)
            return np.array([n, covariances, divide(products, np.sqrt(spread * spread.T))])

        return self.average(of_sample)

    @property
    def counts(self) -> Floats:
        """For each pair, the number of rows, or of cases where weights are frequencies."""
        return self._moments[0]

    @property
    def covariances(self) -> Floats:
        return self._moments[1]

    @property
    def correlations(self) -> Floats:
        return self._moments[2]

    @property
    def sds(self) -> Floats:
        return np.sqrt(self.covariances.diagonal())

    @cached_property
    def means(self) -> Floats:
        def of_sample(rows: Rows) -> Floats:
            everyone = Groups.of(rows.data, [], rows.mask)
            return np.array(
                [Statistics(rows.data.numeric(n), everyone, rows.weights).mean[0] for n in self.names]
            )

        return self.average(of_sample)

    def varying(self) -> Items:
        """Without the items that have one value only."""
        names = tuple(name for name, sd in zip(self.names, self.sds, strict=True) if sd > 0)
        if len(names) < 2:
            remedy = "Check the list, and the missing values."
            raise ShareError("fewer than two of the variables vary", remedy, kind="no rows")
        if len(names) == len(self.names):
            return self
        kept = replace(self, names=names)
        kept.__dict__["samples"] = self.samples
        return kept

    def require_correlations(self) -> None:
        if np.isnan(self.correlations).any():
            name = self.names[int(np.isnan(self.correlations).sum(axis=0).argmax())]
            raise ShareError(
                f"{name} has no correlation with some variable", "Leave it out, or use complete rows.", name
            )

    def notes(self, kept: Items) -> list[str]:
        """What was left out or averaged, where only some items were ``kept``."""
        notes = [f"{name} does not vary, and was left out." for name in self.names if name not in kept.names]
        if lost := int((_asked(self.designs[0]) & ~self.samples[0].mask).sum()):
            notes.append(f"{counted(lost, 'row')} left out for a missing value or no weight.")
        if len(self.designs) > 1:
            notes.append(f"The moments are the averages of those in {len(self.designs)} imputations.")
        return notes


def _asked(design: Design) -> Bools:
    return design.inside if design.domain is None else design.inside & design.domain


def matrix_of(data: Dataset, names: Sequence[str]) -> Floats:
    return np.column_stack([data.numeric(name) for name in names])
