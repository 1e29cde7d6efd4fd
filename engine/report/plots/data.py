"""Marks for graphs of data: histograms, densities and fitted lines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.intervals import t_interval
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe import shapes
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.design.conventions import ORDINARY
from sharestat.engine.design.design import Design
from sharestat.engine.design.imputations import each_imputation
from sharestat.engine.design.plan import Plan
from sharestat.engine.design.sample import select
from sharestat.engine.models.regression import regress
from sharestat.engine.report.columns import Wording
from sharestat.engine.report.plots.charts import Mark
from sharestat.engine.report.plots.figures import MOST_PANELS, limit


@dataclass(frozen=True, eq=False)
class Shown:
    """The rows that a graph is about, with their weights."""

    data: Dataset
    rows: Bools
    weights: Weights | None = None

    @classmethod
    def of(cls, source: Any) -> Shown:
        """A design's domain with its weights, or all the rows of a data frame."""
        if not isinstance(source, Design):
            data = Dataset.of(source)
            return cls(data, np.ones(len(data), dtype=bool))
        design = next(iter(each_imputation(source).values())) if source.plan.imputations else source
        weights = Weights(design.weights, "pweight", design.plan.weight or "weight")
        return cls(design.data, select(design, (), ()).rows, weights)

    @property
    def wording(self) -> Wording:
        return Wording({name: self.data[name].meta for name in self.data.names})

    def only(self, rows: Bools) -> Shown:
        return replace(self, rows=self.rows & rows)

    def having(self, names: Sequence[str]) -> Bools:
        rows = self.rows & self.data.complete(names)
        return rows & self.weights.usable if self.weights else rows

    def values(self, *names: str) -> tuple[list[Floats], Weights | None]:
        """Some variables on the rows that have them all, and those rows' weights."""
        rows = self.having(names)
        weights = self.weights and replace(self.weights, values=self.weights.values[rows])
        return [self.data.numeric(name)[rows] for name in names], weights

    def panels(
        self, by: Sequence[str], *, missing: bool = False, total: bool = False
    ) -> list[tuple[str, Shown]]:
        """Each group with its title."""
        rows = self.having(() if missing else by)
        groups, wording = Groups.of(self.data, by, rows), self.wording
        limit(groups.size if rows.any() else 0, MOST_PANELS, "panels")
        titles = [
            ", ".join(wording.explicit_level(name, keys[i]) for name, keys in groups.levels.items())
            for i in range(groups.size)
        ]
        each = [(title, self.only(groups.codes == i)) for i, title in enumerate(titles)]
        return [*each, ("Total", self.only(rows))] if total and by else each


def edges_of(shown: Shown, name: str, **choices: Any) -> Floats:
    (x,), weights = shown.values(name)
    limit(len(x), len(x), "rows")
    return shapes.bin_edges(x, shapes.statistics_of(x, weights)["n"][0], **choices)


def histogram(shown: Shown, name: str, edges: Floats, scale: shapes.Scale) -> Mark:
    (x,), weights = shown.values(name)
    heights = (
        shapes.bin_heights(x, weights.values if weights else None, edges, scale)
        if len(x)
        else edges[1:] * np.nan
    )
    return Mark("bars", (edges[:-1] + edges[1:]) / 2, heights, width=edges[1] - edges[0])


def density(shown: Shown, name: str, **choices: Any) -> tuple[Mark, float]:
    """The curve, and its bandwidth. Values that do not differ have none."""
    (x,), weights = shown.values(name)
    if not len(x) or not (np.ptp(x) or choices.get("bandwidth")):
        return Mark("line", x[:0], x[:0]), np.nan
    places, heights, bandwidth = shapes.kernel_density(x, weights, **choices)
    return Mark("line", places, heights), bandwidth


def normal_curve(shown: Shown, name: str, places: Floats) -> Floats:
    """The normal density with the variable's mean and standard deviation."""
    (x,), weights = shown.values(name)
    own = shapes.statistics_of(x, weights)
    return divide(np.exp(-(divide(places - own["mean"], own["sd"]) ** 2) / 2), own["sd"] * np.sqrt(2 * np.pi))


def fitted(
    shown: Shown, y: str, x: str, degree: int, level: float, over: tuple[float, float] | None = None
) -> tuple[Mark, Mark]:
    """A least-squares line or parabola, and the band of its mean: robust under sampling weights."""
    (ys, xs), weights = shown.values(y, x)
    if len(np.unique(xs)) <= degree:
        return Mark("line", xs[:0], xs[:0]), Mark("band", xs[:0], xs[:0])
    first, last = over or (xs.min(), xs.max())
    places, centre = np.linspace(first, last, 100), xs.mean()
    powers = {f"x{power}": (xs - centre) ** power for power in range(1, degree + 1)}
    data = Dataset.of({"y": ys, **powers} | ({"w": weights.values} if weights else {}))
    kind: Any = weights.kind if weights else "pweight"
    rules = replace(ORDINARY, weights=kind, variance="design" if weights and kind == "pweight" else "model")
    joint = regress(Design.of(data, Plan(weight="w" if weights else None), rules), "y", list(powers)).joint
    assert joint is not None
    at = (places - centre)[:, None] ** np.array([*range(1, degree + 1), 0])
    line = at @ joint.estimate
    low, high = t_interval(line, np.sqrt(((at @ joint.covariance) * at).sum(axis=1)), joint.df, level)
    return Mark("line", places, line), Mark("band", places, high, low)
