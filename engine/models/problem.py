"""From a specification and a design to the rows, columns and likelihood that are fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.design import Design
from sharestat.engine.design.sample import EmptySampleError, Sample, select
from sharestat.engine.likelihood.basis import Basis
from sharestat.engine.likelihood.likelihoods import (
    Generalised,
    Likelihood,
    Multinomial,
    Observations,
    Ordinal,
)
from sharestat.engine.models.specification import Specification
from sharestat.engine.terms.encoding import Encoding, Rows, Values, chosen_level, levels_in

MOST_OUTCOMES = 100
MOST_PARAMETERS = 3_000


@dataclass(frozen=True, eq=False)
class Problem:
    model: Specification
    sample: Sample
    rows: Rows
    """The rows of the sample that have a weight."""
    encoding: Encoding
    basis: Basis
    likelihood: Likelihood
    seen: Observations
    trials: Any
    """What multiplies each row's weight: 1, or a binomial outcome's number of trials."""
    outcomes: tuple[Level, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, design: Design, model: Specification) -> Problem:
        data, sample = design.data, select(design, model.variables)
        rows, size = _weighted_rows(sample)
        ordinal = model.family.name == "ordinal"
        encoding = Encoding.of(model.terms, data, rows, model.constant)
        x, notes = encoding.matrix(Values(data, rows, size)), _odd_levels(encoding)
        _require_moderate(x, encoding)
        trials = trials_of(model, Values(data, rows, size))
        y, outcomes, likelihood = _outcome(model, data, rows, sample.design.weights[rows], trials, notes)
        explained: list[int] = []
        if (certain := _predicted_perfectly(model, encoding, x, y, explained, notes)).any():
            sample = _without(design, model, sample, np.arange(len(data))[rows][certain])
            (rows, size), x, y = _weighted_rows(sample), x.compress(~certain, axis=1), y[~certain]
        basis, z = Basis.of(x, model.constant)
        notes += _omissions(encoding, basis, explained)
        if not len(z):
            raise ShareError("every predictor is zero in the sample", "Add a constant, or another predictor.")
        if (parameters := len(z) * (1 if ordinal else max(len(outcomes) - 1, 1))) > MOST_PARAMETERS:
            cause = f"the model has {parameters:,} coefficients; the limit is {MOST_PARAMETERS:,}"
            raise ShareError(cause, "Use fewer terms, or group the outcome's levels.")
        values = Values(data, rows, size)
        seen = Observations(z[:-1] if ordinal else z, y, offset_of(model, values))
        if model.exposure and not np.isfinite(seen.offset).all():  # type: ignore[arg-type]
            remedy = "Leave out the other rows with `if`."
            raise ShareError(f"the exposure {model.exposure} must be positive", remedy, model.exposure)
        trials = trials_of(model, values)
        return cls(model, sample, rows, encoding, basis, likelihood, seen, trials, outcomes, tuple(notes))

    @property
    def data(self) -> Dataset:
        return self.sample.design.data

    @property
    def equations(self) -> list[Level | None]:
        """The outcomes that have coefficients of their own; a model of one equation has None."""
        if not isinstance(self.likelihood, Multinomial):
            return [None]
        return [level for position, level in enumerate(self.outcomes) if position != self.likelihood.base]

    @property
    def cuts(self) -> int:
        return len(self.outcomes) - 1 if isinstance(self.likelihood, Ordinal) else 0

    def weights(self, of_all_rows: Floats) -> Floats:
        return of_all_rows[self.rows] * self.trials


def offset_of(model: Specification, values: Values) -> Floats | None:
    if not (name := model.offset or model.exposure):
        return None
    column = np.broadcast_to(values.of(name, None), values.size)
    return column if model.offset else np.log(np.where(column > 0, column, np.nan))


def trials_of(model: Specification, values: Values) -> Any:
    return values.of(model.trials, None) if isinstance(model.trials, str) else model.trials


def _weighted_rows(sample: Sample) -> tuple[Rows, int]:
    used = sample.rows & (sample.design.weights != 0)
    return slice(None) if used.all() else np.flatnonzero(used), int(used.sum())


def _outcome(
    model: Specification, data: Dataset, rows: Rows, weights: Floats, trials: Any, notes: list[str]
) -> tuple[Any, tuple[Level, ...], Likelihood]:
    name, family = model.outcome, model.family.name
    if model.categorical:
        return _categories(model, data, rows, weights)
    y = data.numeric(name)[rows]
    if np.abs(y).max() > 1e100:
        raise ShareError(f"{name} has values beyond 1e100", "Rescale it, or set them to missing.", name)
    if model.binary and not ((y == 0) | (y == 1)).all():
        notes.append(f"{name} has values besides 0 and 1. As in Stata, every value but 0 counts as 1.")
        y = (y != 0).astype(float)
    if family == "binomial":
        if np.any(trials <= 0) or (y < 0).any() or (y > trials).any():
            cause = f"{name} must lie between 0 and a positive number of trials, here {model.trials}"
            raise ShareError(cause, "Recode it, or give the trials as in family(binomial n).", name)
        y = y / trials
        if not y.any() or (y == 1).all():
            remedy = "Code it 0 for no and 1 for yes: every value but 0 counts as yes."
            raise EmptySampleError(f"the outcome {name} does not vary", remedy, name)
    elif family != "gaussian":
        counts = family in ("poisson", "nbinomial")
        if y.min() < 0 or not (y.any() if counts else y.all()):
            need = "zero or more, and not always zero" if counts else "positive"
            remedy = "If there are missing-value codes, use `mvdecode`; or choose another family."
            raise ShareError(f"in the {family} family, {name} must be {need}", remedy, name)
    return y, (), Generalised(model.family, model.link, model.constant)


def _categories(
    model: Specification, data: Dataset, rows: Rows, weights: Floats
) -> tuple[Any, tuple[Level, ...], Likelihood]:
    name = model.outcome
    if model.family.name == "ordinal":
        data.numeric(name)  # text has no order
    outcomes = levels_in(data, name, rows)[0]
    if len(outcomes) < 2:
        raise EmptySampleError(f"the outcome {name} does not vary", "It needs two levels or more.", name)
    if len(outcomes) > MOST_OUTCOMES:
        cause = f"{name} has {len(outcomes):,} values; the limit is {MOST_OUTCOMES}"
        raise ShareError(cause, "Group them with `recode`, or use `regress`.", name)
    codes = data[name].factor[0][rows]
    y = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    if model.family.name == "ordinal":
        return y, outcomes, Ordinal(model.link, len(outcomes))
    base = chosen_level(model.base, name, outcomes, np.bincount(y, weights))
    if base is None:
        raise ShareError("a multinomial model needs a base outcome", "Name one of the levels.", "none")
    return y, outcomes, Multinomial(len(outcomes), outcomes.index(base))


def _predicted_perfectly(
    model: Specification, encoding: Encoding, x: Floats, y: Floats, explained: list[int], notes: list[str]
) -> Bools:
    """The rows whose outcome one column or base level settles alone, so that its coefficient is infinite.

    As in Stata, the model is fitted without them.
    """
    certain = np.zeros(len(y), dtype=bool)
    unbounded = model.link.power is None if model.family.name == "binomial" else False
    zeros = model.link.power == 0 and model.family.name in ("binomial", "poisson", "nbinomial")
    if not (unbounded or zeros):
        return certain
    ends = {"failure" if model.family.name == "binomial" else "zero": y != 0}
    ends |= {"success": y != 1} if unbounded else {}
    candidates = [
        (column.name, [position]) for position, column in enumerate(encoding.columns) if column.parts
    ]
    for base in (r for r in encoding.references if len(r.parts) == 1 and encoding.constant):
        factor = base.parts[0][0]
        own = [i for i, c in enumerate(encoding.columns) if len(c.parts) == 1 and factor in c.levels]
        candidates += [(base.name, [*own, -1])] if len(own) == len(encoding.levels[factor]) - 1 > 0 else []
    # A few rows of each outcome clear most columns, without a pass over the data.
    probes = {end: np.flatnonzero(others[:20_000]) for end, others in ends.items()}
    found = True
    while found:
        found = False
        for name, positions in candidates:
            for end, others in ends.items():
                if _column(x, positions, probes[end][~certain[probes[end]]]).any():
                    continue
                column = np.where(certain, 0.0, _column(x, positions, slice(None)))
                marked = column != 0
                one_sign = column.min() >= 0 or column.max() <= 0
                if marked.any() and one_sign and not (marked & others).any():
                    certain, found = certain | marked, True
                    explained += positions if len(positions) == 1 else []
                    notes.append(
                        f"Separation: {name} != 0 predicts {end} perfectly, so it is omitted and "
                        f"{counted(marked.sum(), 'row')} not used."
                    )
                    if any(not (rest & ~certain).any() for rest in ends.values()):
                        cause = f"separation: {name} predicts {model.outcome} perfectly"
                        remedy = "Its coefficient would be infinite. Leave it out, or merge its levels."
                        raise EmptySampleError(cause, remedy, name.rpartition(".")[2])
    return certain


def _column(x: Floats, positions: list[int], rows: Rows) -> Floats:
    """One column, or the indicator of a base level: the last of the columns less the others."""
    return x[positions[-1], rows] - sum(x[position, rows] for position in positions[:-1])


def _without(design: Design, model: Specification, sample: Sample, rows: Any) -> Sample:
    """The sample less some rows, which the conventions treat as they do rows with missing values."""
    marker, name = np.zeros(len(design.data)), f"{HIDDEN}uncertain"
    marker[rows] = np.nan
    smaller = select(design.with_data(design.data.assign({name: marker})), [*model.variables, name])
    return replace(smaller, notes=sample.notes)


def _omissions(encoding: Encoding, basis: Basis, explained: list[int]) -> list[str]:
    dropped = sorted(set(range(len(encoding.columns))) - {*basis.kept.tolist(), *explained})
    empty = [i for i in dropped if not (basis.spread[i] or basis.centre[i]) and encoding.columns[i].levels]
    reasons = {"Omitted, as no row has it": empty, "Omitted because of collinearity": set(dropped) - {*empty}}
    return [
        f"{reason}: {listing([encoding.columns[i].name for i in sorted(columns)], 20)}."
        for reason, columns in reasons.items()
        if columns
    ]


def _odd_levels(encoding: Encoding) -> list[str]:
    notes = []
    for name, levels in encoding.levels.items():
        if len(levels) == 1:
            notes.append(f"{name} has a single level in the sample, so it has no coefficient.")
        elif isinstance(levels[0], float) and levels[0] < 0:
            notes.append(f"{name} has negative levels. If they are missing-value codes, use `mvdecode`.")
    return notes


def _require_moderate(x: Floats, encoding: Encoding) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        for row, column in zip(x, encoding.columns, strict=True):
            if column.continuous and not row @ row < 1e200:
                remedy = "Rescale it, or set those values to missing."
                raise ShareError(f"{column.name} has values beyond 1e100", remedy, column.continuous[0])
