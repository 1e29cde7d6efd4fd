"""What the last weighting step did, group by group."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import ShareError, counted, require_design
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.weights.calibration.calibrate import weight_limits
from sharestat.engine.weights.calibration.step import Calibration, last_calibration
from sharestat.engine.weights.nonresponse import Nonresponse
from sharestat.engine.weights.second_phase import SecondPhase
from sharestat.engine.weights.weighting_step import WeightingStep, steps_of

HEADINGS = {
    "scale": "Scale", "lower": "Lower bound", "upper": "Upper bound", "feasible": "Pairs feasible",
    "ratio_min": "Minimum ratio", "ratio_max": "Maximum ratio", "estimate": "SD of weights",
    "sampled": "Sampled", "rate": "Response rate", "raised": "At lower limit", "cut": "At upper limit",
    "min": "Minimum weight", "max": "Maximum weight", "deff_before": "Deff before", "deff": "Kish deff",
    "persons": "Persons", "ineligible": "Not eligible", "no_weight": "No starting weight",
    "incomplete": "Missing a variable",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Spread:
    """Figures about weights in each group. A row may stand for a cell: some ``units`` with that mean weight,
    and the sum of squares ``within`` about it."""

    groups: Groups
    weights: Floats
    units: Floats | float = 1.0
    within: Floats | float = 0.0

    @cached_property
    def n(self) -> Floats:
        return self.groups.sum(np.broadcast_to(self.units, len(self.weights))).astype(int)

    @cached_property
    def total(self) -> Floats:
        return self.groups.sum(self.weights * self.units)

    @cached_property
    def squares(self) -> Floats:
        """The sum of squares about the mean."""
        deviations = self.weights - self.groups.spread(divide(self.total, self.n))
        return self.groups.sum(deviations**2 * self.units + self.within)

    @property
    def sd(self) -> Floats:
        sd = np.sqrt(divide(self.squares, self.n - 1))
        return np.where(sd < 1e-6 * divide(self.total, self.n), 0.0, sd)

    @property
    def deff(self) -> Floats:
        """Kish's ``n·Σw² / (Σw)²``."""
        return 1 + divide(self.n * self.squares, self.total**2)

    def extreme(self, which: np.ufunc) -> Floats:
        """``np.minimum`` or ``np.maximum`` of each group."""
        values = np.full(self.groups.size + 1, np.inf if which is np.minimum else -np.inf)
        with np.errstate(invalid="ignore"):
            which.at(values, self.groups.codes, self.weights)
        return np.where(np.isfinite(values), values, np.nan)[:-1]


@recorded
def weighting_report(design: Design) -> Result:
    """The outcome of the design's last `calibrate`, `trim` or `nonresponse`, with a row for each group.

    ``estimate`` is the standard deviation of the new weights. Ratios are of the new to the starting weight,
    after any scaling. After a calibration of households, each household counts once.
    """
    require_design(design, "weighting_report")
    steps = [step for step in steps_of(design.plan) if not isinstance(step, SecondPhase)]
    if not steps or (isinstance(steps[-1], Calibration) and steps[-1].settings.kind == "declared"):
        raise ShareError(
            "no weights were computed for this design", "Use calibrate, trim or nonresponse first."
        )
    step = steps[-1]
    if isinstance(step, Nonresponse):
        return _response_report(step, design)
    assert isinstance(step, Calibration)
    settings = step.settings
    spread = _of_cells(step, np.concatenate([fit.scale * fit.ratios for fit in step.fits]))
    values = _trimming(step, spread) if settings.kind == "trim" else _calibration(step)
    what = "household weights" if settings.household else "weights"
    title = f"Trimmed {what}" if settings.kind == "trim" else f"Calibrated {what} ({settings.method})"
    stats = {"persons": int(step.cells.rows.sum())} if settings.household else {}
    return _result(title, step, design, spread, values, stats | step.reasons, _calibration_notes(step))


def grid_outcomes(design: Design) -> pd.DataFrame:
    """Every pair of bounds that the last calibration tried in each group: ``lower``, ``upper``, ``feasible``,
    ``sd`` (of the weights) and ``chosen``."""
    require_design(design, "grid_outcomes")
    step = last_calibration(design, "Use calibrate first.", solved=True)
    count, levels = len(step.settings.pairs), step.grouping.levels
    sds = np.concatenate([fit.sds for fit in step.fits if fit.sds is not None])
    columns: dict[str, Any] = {
        name: np.repeat([step.inputs[name].describe(key) for key in keys], count)
        for name, keys in levels.items()
    }
    columns["lower"], columns["upper"] = np.tile(step.settings.pairs.T, len(step.fits))
    chosen = np.concatenate([np.arange(count) == fit.pair for fit in step.fits])
    return pd.DataFrame(columns | {"feasible": ~np.isnan(sds), "sd": sds, "chosen": chosen})


def _of_cells(step: Calibration, factors: Floats | float) -> Spread:
    groups, moments = Groups.named(step.inputs, step.cells.group, step.grouping.levels), step.moments
    return Spread(groups, factors * moments.start / moments.units, moments.units, factors**2 * moments.within)


def _calibration(step: Calibration) -> dict[str, Floats]:
    settings, fits = step.settings, step.fits
    scale = np.array([fit.scale for fit in fits])
    values = {"scale": scale} if settings.scale else {}
    if settings.bounded:
        values["lower"], values["upper"] = settings.pairs[[fit.pair for fit in fits]].T
    if len(settings.pairs) > 1:
        values["feasible"] = np.array([np.isfinite(fit.sds).sum() for fit in fits if fit.sds is not None])
    unscaled = 1.0 if settings.scale else scale
    values["ratio_min"] = np.array([fit.ratios.min() for fit in fits]) * unscaled
    values["ratio_max"] = np.array([fit.ratios.max() for fit in fits]) * unscaled
    return values


def _calibration_notes(step: Calibration) -> list[str]:
    notes = []
    if step.settings.scale:
        notes.append("The starting weights were first scaled to the population size.")
    if len(step.settings.pairs) > 1:
        pairs = counted(len(step.settings.pairs), "pair")
        notes.append(f"Of {pairs} of bounds, the one that gives the smallest SD was kept.")
    return notes


def _trimming(step: Calibration, spread: Spread) -> dict[str, Floats]:
    groups, values = spread.groups, {}
    limits = np.array([weight_limits(step.settings, step.moments[system.cells]) for system in step.systems]).T
    for name, given, limit in zip(("raised", "cut"), step.settings.limits or (), limits, strict=True):
        if given is not None:
            values[name] = groups.sum(
                spread.units * (np.abs(spread.weights - groups.spread(limit)) <= 1e-7 * spread.weights)
            )
    ends = {"min": spread.extreme(np.minimum), "max": spread.extreme(np.maximum)}
    return values | ends | {"deff_before": _of_cells(step, 1.0).deff}


def _response_report(step: Nonresponse, design: Design) -> Result:
    everyone, start = step.grouping, step.before.values
    groups = everyone.only(~step.after.missing)
    ratios = Spread(groups, divide(step.after.values, start))
    values = {"sampled": everyone.counts, "rate": divide(groups.sum(start), everyone.sum(start))}
    values |= {"ratio_min": ratios.extreme(np.minimum), "ratio_max": ratios.extreme(np.maximum)}
    reasons = {"ineligible": ~step.asked, "no_weight": step.asked & ~(start > 0)}
    stats = {name: int(rows.sum()) for name, rows in reasons.items()}
    how = "weighting classes" if step.method == "classes" else "propensity" + " classes" * bool(step.classes)
    title = f"Weights adjusted for non-response ({how})"
    return _result(title, step, design, Spread(groups, step.after.values), values, stats, [])


def _result(
    title: str,
    step: WeightingStep,
    design: Design,
    spread: Spread,
    values: dict[str, Floats],
    stats: dict[str, int],
    notes: list[str],
) -> Result:
    groups = spread.groups
    values = {"n": spread.n, **values, "estimate": spread.sd, "deff": spread.deff}
    return Result(
        title,
        [step.name.lstrip(HIDDEN)] * groups.size,
        values,
        levels=groups.levels,
        labels=labels_of(step.inputs, groups.names),
        stats={"n": int(spread.n.sum()), "population": float(spread.total.sum())}
        | {name: count for name, count in stats.items() if count},
        notes=(*notes, *step.notes),
        design=design.plan.describe(),
        layout=Layout(headers=HEADINGS, terms=False),
        per_row={"weight": step.after.values},
    )
