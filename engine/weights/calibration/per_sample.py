"""Calibrations that Stata repeats on the rows of each estimate, so that these always meet the totals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.weights.calibration.calibrate import calibrate


@dataclass(frozen=True)
class Poststrata:
    """Each level of ``variable`` is scaled to its population size, which the variable ``sizes`` holds."""

    variable: str
    sizes: str

    @property
    def columns(self) -> tuple[str, ...]:
        return self.variable, self.sizes

    def describe(self) -> str:
        return f"poststrata {self.variable}"

    def apply(self, design: Design) -> Design:
        groups = Groups.of(design.data, [self.variable], design.weights != 0)
        sizes = design.data.numeric(self.sizes)
        if (uneven := groups.sum(np.not_equal(sizes, groups.spread(sizes[groups.first])))).any():
            cause = f"{self.sizes} is not constant in {groups.describe(np.flatnonzero(uneven)[0])}"
            raise ShareError(cause, "Give every row its poststratum's population size.")
        levels = [level_text(level) for level in groups.levels[self.variable]]
        return _calibrated(
            design, [self.variable], {self.variable: levels, "total": sizes[groups.first]}, method="linear"
        )


@dataclass(frozen=True, kw_only=True)
class SampleTotals:
    """Totals of ``cells`` (pairs of variable and level), of numeric variables (``sums``) and the ``size``."""

    terms: tuple[str, ...]
    cells: tuple[tuple[tuple[tuple[str, float], ...], float], ...]
    sums: tuple[tuple[str, float], ...]
    size: float | None
    method: str
    bounds: tuple[float, float] | None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for term in self.terms for name in term.removeprefix("c.").split("#"))

    def describe(self) -> str:
        return f"{self.method} calibration on {' '.join(self.terms)}"

    def apply(self, design: Design) -> Design:
        records: list[dict[str, Any]] = [{"of": name, "total": total} for name, total in self.sums]
        factors = [term for term in self.terms if not term.startswith("c.")]
        for term in factors:
            names = term.split("#")
            given = {tuple(v for _, v in cell): t for cell, t in self.cells if [n for n, _ in cell] == names}
            seen = set(zip(*Groups.of(design.data, names, design.weights != 0).levels.values(), strict=True))
            if self.size is not None and len(base := seen - given.keys()) == 1:
                given[base.pop()] = self.size - sum(given.values())  # a base level takes what is left
            records += [dict(zip(names, key, strict=True)) | {"total": total} for key, total in given.items()]
        size = [] if self.size is None else ["_cons"]
        records += [{"total": self.size}] * len(size)
        return _calibrated(design, [*self.terms, *size], records, method=self.method, bounds=self.bounds)


def _calibrated(design: Design, terms: list[str], margins: Any, **options: Any) -> Design:
    """Calibrate on the whole design, whatever its domain."""
    whole = Design.of(design.data, design.plan, design.conventions).restrict(design.inside)
    name = f"{HIDDEN}{design.plan.weight or 1}, calibrated"
    return calibrate(whole, terms, pd.DataFrame(margins), generate=name, match="codes", **options).where(
        design.domain
    )
