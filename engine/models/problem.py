"""From a specification and a design to the rows, columns and likelihood that are fitted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.categories import position_notes
from sharestat.engine.data.codes import compact
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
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
from sharestat.engine.models.separation import predicted_perfectly
from sharestat.engine.models.specification import Specification
from sharestat.engine.result.names import Coefficient
from sharestat.engine.terms.encoding import Encoding, Rows, Values, chosen_level, levels_in

MOST_OUTCOMES = 100
MOST_PARAMETERS = 3_000
_UNUSED = f"{HIDDEN}unused"


@dataclass(frozen=True, eq=False)
class Problem:
    model: Specification
    sample: Sample
    rows: Rows
    """The rows of the sample that have a weight."""
    encoding: Encoding
    basis: Basis
    likelihood: Likelihood
    """What is maximised, unless the fit has its own way; and always what predicts."""
    seen: Observations
    trials: Any
    """What multiplies each row's weight: 1, or a binomial outcome's number of trials."""
    outcomes: tuple[Level, ...]
    notes: tuple[str, ...]
    ancillary: tuple[Coefficient, ...] = ()
    """The parameters that follow the coefficients in θ."""
    swept: bool = False
    """Whether fixed effects were taken out of the columns, so that one which they explain counts as zero."""

    @classmethod
    def of(
        cls,
        design: Design,
        model: Specification,
        *,
        sample: Sample | None = None,
        sweep: Callable[[Floats], None] | None = None,
    ) -> Problem:
        """``sample`` is a smaller one than the model's variables allow, from `without_rows`.

        ``sweep`` changes the model matrix in place before collinear columns are looked for, as taking out
        fixed effects does.
        """
        data, sample = design.data, sample or select(design, model.variables)
        rows, size = weighted_rows(sample)
        encoding = Encoding.of(model.terms, data, rows, model.constant)
        x, notes = encoding.matrix(Values(data, rows, size)), _odd_levels(encoding)
        _require_moderate(x, encoding)
        trials = trials_of(model, Values(data, rows, size))
        y, outcomes, likelihood = _outcome(model, data, rows, sample.design.weights[rows], trials, notes)
        explained: list[int] = []
        if (certain := predicted_perfectly(model, encoding, x, y, explained, notes)).any():
            sample = without_rows(design, model, sample, np.arange(len(data))[rows][certain])
            (rows, size), x, y = weighted_rows(sample), x.compress(~certain, axis=1), y[~certain]
        if sweep:
            sweep(x)
        basis, z = Basis.of(x, model.constant)
        notes += _omissions(encoding, basis, explained)
        if not len(z):
            raise ShareError("every predictor is zero in the sample", "Add a constant, or another predictor.")
        equations = len(outcomes) - 1 if isinstance(likelihood, Multinomial) else 1
        if (parameters := len(z) * equations) > MOST_PARAMETERS:
            cause = f"the model has {parameters:,} coefficients; the limit is {MOST_PARAMETERS:,}"
            raise ShareError(cause, "Use fewer terms, or group the outcome's levels.")
        values = Values(data, rows, size)
        seen = Observations(z[:-1] if model.absorbed else z, y, offset_of(model, values))
        if model.exposure and not np.isfinite(seen.offset).all():  # type: ignore[arg-type]
            remedy = "Leave out the other rows with `if`."
            raise ShareError(f"the exposure {model.exposure} must be positive", remedy, model.exposure)
        notes += position_notes(data, [*encoding.continuous, *([] if outcomes else [model.outcome])])
        cuts = range(1, len(outcomes)) if isinstance(likelihood, Ordinal) else ()
        return cls(
            model,
            sample,
            rows,
            encoding,
            basis,
            likelihood,
            seen,
            trials_of(model, values),
            outcomes,
            tuple(notes),
            tuple(Coefficient(f"/cut{number}") for number in cuts),
            sweep is not None,
        )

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

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        columns = [self.encoding.columns[i] for i in self.basis.kept[: len(self.seen.z)]]
        return [
            *(Coefficient(c.name, c, equation) for equation in self.equations for c in columns),
            *self.ancillary,
        ]

    @property
    def to_coefficients(self) -> Floats:
        """The matrix that turns θ into the coefficients."""
        matrix, size = self.basis.to_coefficients, len(self.seen.z)
        whole, slopes = np.eye(len(self.coefficients)), size * len(self.equations)
        whole[:slopes, :slopes] = np.kron(np.eye(len(self.equations)), matrix[:size, :size])
        if self.cuts:  # they take up the constant that centring brings in
            whole[size:, :size] = -matrix[-1, :-1]
        return whole

    def weights(self, of_all_rows: Floats) -> Floats:
        return of_all_rows[self.rows] * self.trials

    def noting(self, *notes: str) -> Problem:
        return replace(self, notes=(*self.notes, *notes))

    def predictable(self, data: Dataset) -> Bools:
        """The rows of any data that have every predictor, at levels that the fit saw."""
        rows = data.complete(self.encoding.variables)
        for name, known in self.encoding.levels.items():
            codes, levels = data[name].factor
            rows &= np.array([key in known for key in data[name].keys(levels)], dtype=bool)[codes]
        return rows

    def z_on(self, data: Dataset) -> Floats:
        """z for the rows of any data, missing where they are not `predictable`."""
        x = self.encoding.matrix(Values(data, slice(None), len(data)))
        return np.where(self.predictable(data), self.basis.apply(x)[: len(self.seen.z)], np.nan)


def weighted_rows(sample: Sample) -> tuple[Rows, int]:
    """The rows of a sample that have a weight, and their number."""
    used = sample.rows & (sample.design.weights != 0)
    return slice(None) if used.all() else np.flatnonzero(used), int(used.sum())


def without_rows(design: Design, model: Specification, sample: Sample, rows: Ints) -> Sample:
    """The sample less some rows, which the conventions treat as they do rows with missing values."""
    earlier = sample.design.data
    marker = earlier.numeric(_UNUSED).copy() if _UNUSED in earlier else np.zeros(len(earlier))
    marker[rows] = np.nan
    smaller = select(design.with_data(design.data.assign({_UNUSED: marker})), [*model.variables, _UNUSED])
    return replace(smaller, notes=sample.notes)


def group_codes(data: Dataset, names: Sequence[str], rows: Rows) -> tuple[Ints, int]:
    """Codes without gaps for the combinations of some variables in some rows, and their number."""
    groups = Groups.of(data, names)
    codes, used = compact(groups.codes[rows], groups.size)
    return codes, len(used)


def offset_of(model: Specification, values: Values) -> Floats | None:
    if not (name := model.offset or model.exposure):
        return None
    column = np.broadcast_to(values.of(name, None), values.size)
    return column if model.offset else np.log(np.where(column > 0, column, np.nan))


def trials_of(model: Specification, values: Values) -> Any:
    return values.of(model.trials, None) if isinstance(model.trials, str) else model.trials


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
            raise EmptySampleError(f"the outcome {name} does not vary", remedy, name, kind="no rows")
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
        remedy = "It needs two levels or more."
        raise EmptySampleError(f"the outcome {name} does not vary", remedy, name, kind="no rows")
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
