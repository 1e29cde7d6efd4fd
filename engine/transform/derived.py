"""New variables that depend on a row's group, or on several of its variables."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Array, Bools, Floats, divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.codes import counting
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups, first_rows, nest
from sharestat.engine.data.missing import plain
from sharestat.engine.data.storage import holds
from sharestat.engine.data.values import blank
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.transform.arranging import positions

_ROWS_AT_ONCE = 50_000


def centred(
    values: Floats, groups: Groups, weights: Weights | None = None, *, standardise: bool = False
) -> tuple[Floats, Floats]:
    """The values less their group's mean, if asked over its standard deviation; and that mean."""
    statistics = Statistics(values, groups, weights)
    mean = groups.spread(statistics["mean"])
    return divide(plain(values) - mean, groups.spread(statistics["sd"]) if standardise else 1.0), mean


def modes(column: Column, groups: Groups, which: int = 0, *, missing: bool = False) -> tuple[Array, int]:
    """Each row's group's commonest value, and the number of groups that have several.

    Of several, ``which`` takes the lowest (1), the next (2) or the highest (-1); 0 gives a missing value.
    """
    rows = np.flatnonzero((groups.codes < groups.size) & (missing | ~column.missing))
    codes, levels = column.factor
    cells, size = nest(groups.codes[rows], groups.size + 1, codes[rows], len(levels))
    counts, first = np.bincount(cells, minlength=size), rows[first_rows(cells, size)]
    owner, most = groups.codes[first], np.zeros(groups.size + 1, dtype=np.intp)
    np.maximum.at(most, owner, counts)
    first = first[counts == most[owner]]
    owner = groups.codes[first]
    several = np.bincount(owner, minlength=groups.size + 1)
    taken = (
        several[owner] == 1
        if not which
        else counting(several) == (several[owner] if which < 0 else which) - 1
    )
    result = blank(groups.size + 1, text=column.is_string)
    result[owner[taken]] = column.values[first[taken]]
    return result[groups.codes], int((several > 1).sum())


def group_labels(groups: Groups, longest: int | None = None) -> dict[Level, str]:
    """For groups numbered from 1, their levels in words."""
    words = [map(groups.data[name].describe, levels) for name, levels in groups.levels.items()]
    return {
        number + 1.0: " ".join(part[:longest] for part in parts)
        for number, parts in enumerate(zip(*words, strict=True))
    }


def sequence(groups: Groups, first: int = 1, last: int | None = None, block: int = 1) -> Floats:
    """Whole numbers from ``first`` to ``last`` and over again in each group, each ``block`` times."""
    if block < 1:
        raise ShareError(f"the block size is {block}", "Give a positive number.", "block")
    place = positions(groups)
    step = place // block
    if last is not None:
        step = step % (abs(last - first) + 1) * (1 if last >= first else -1)
    return np.where(place >= 0, first + step, np.nan)


def pattern(start: Sequence[float], groups: Groups) -> Floats:
    """Continue numbers whose steps repeat, such as 1 2, 1 1 2 2 or 1 2 3 1 2 3."""
    steps, place = np.diff(start), positions(groups)
    for period in range(1, len(start) // 2 + 1):
        if np.allclose(steps[period:], steps[:-period], rtol=1e-12, atol=0):
            return np.asarray(start)[place % period] + place // period * (start[period] - start[0])
    raise ShareError("these numbers show no pattern", "Write the pattern twice, as in fill(1 1 2 2).", "fill")


def quantile_groups(
    values: Floats,
    groups: Groups,
    classes: int | Sequence[float],
    weights: Weights | None = None,
    *,
    interpolate: bool = False,
    ties_up: bool = False,
) -> Floats:
    """Codes from 1 for so many ``classes`` of equal weight, or for those between given percentiles.

    A value on a boundary goes down, as in xtile.
    """
    percents = 100 * np.arange(1, classes) / classes if isinstance(classes, int) else np.array(classes)
    cuts = Statistics(values, groups, weights).percentiles(percents, interpolate=interpolate)
    known = np.append(~np.isnan(cuts).any(axis=1), False)[groups.codes] & ~np.isnan(values)
    keys = (np.arange(groups.size)[:, None] + 1j * np.nan_to_num(cuts)).ravel()
    place = np.searchsorted(keys, groups.codes + 1j * np.nan_to_num(values), "right" if ties_up else "left")
    return np.where(known, place - groups.codes * len(percents) + 1, np.nan)


def intervals(values: Floats, cuts: Sequence[float]) -> Floats:
    """The number from 0 of each value's interval [cut, next cut); missing outside them all."""
    if len(cuts) < 2 or not (np.diff(cuts) > 0).all():
        raise ShareError(
            "the cut points must be two or more rising numbers", "Write, say, at(0 18 65 120).", "at"
        )
    return np.where(
        (values >= cuts[0]) & (values < cuts[-1]), np.searchsorted(cuts, values, "right") - 1, np.nan
    )


def count_present(data: Dataset, names: Sequence[str]) -> Floats:
    """How many of the variables are not missing in each row."""
    absent = np.zeros(len(data), dtype=np.min_scalar_type(len(names)))
    for name in names:
        narrow = data[name].narrow
        absent += data[name].missing if narrow is None else narrow.per_row(np.isnan(narrow.table))
    return len(names) - absent.astype(np.float64)


def row_statistic(data: Dataset, names: Sequence[str], statistic: str) -> Floats:
    """The sum, mean, sd, min or max of each row's values that are not missing. The sum of none is 0."""
    columns = (data.numeric(name) for name in names)
    result = np.full(len(data), np.nan)
    if statistic in ("min", "max"):
        for values in columns:
            result = (np.fmin if statistic == "min" else np.fmax)(result, values)
        return result
    total = _row_total(data, names)
    if statistic == "sum":
        return total
    n = count_present(data, names)
    mean = divide(total, n)
    if statistic == "mean":
        return mean
    squares = sum(np.where(np.isnan(values), 0, values - mean) ** 2 for values in columns)
    return np.sqrt(divide(squares, np.maximum(n - 1, 0)))


def _row_total(data: Dataset, names: Sequence[str]) -> Floats:
    """Small whole numbers are added up as such, which is exact and several times as fast."""
    total, whole = np.zeros(len(data)), np.zeros(len(data), dtype=np.int32)
    for name in names:
        narrow = data[name].narrow
        if narrow is not None and holds("byte", table := _or_zero(narrow.table) * (narrow.counts > 0)):
            whole += narrow.per_row(table.astype(np.int8))
        else:
            total += _or_zero(data.numeric(name))
    return total + whole


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


def row_percentile(data: Dataset, names: Sequence[str], percent: float) -> Floats:
    """A percentile of each row's values, defined as in `Statistics.percentiles`."""
    result = np.empty(len(data))
    for start in range(0, len(data), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        table = np.column_stack([data.numeric(name)[part] for name in names])
        rows = Groups(data, (), np.repeat(np.arange(len(table)), len(names)), len(table))
        result[part] = Statistics(table.ravel(), rows).percentiles([percent])[:, 0]
    return result


def first_present(data: Dataset, names: Sequence[str]) -> Array:
    """Each row's first value that is not missing."""
    require_one_type(data, names)
    result = blank(len(data), text=data[names[0]].is_string)
    for name in reversed(names):
        result = np.where(data[name].missing, result, data[name].values)
    return result


def require_one_type(data: Dataset, names: Sequence[str]) -> None:
    for name in names:
        if data[name].is_string != data[names[0]].is_string:
            cause = f"type mismatch: of {names[0]} and {name}, one holds text and the other numbers"
            raise ShareError(cause, "Convert one with `destring` or `tostring`.", name, kind="type mismatch")


def marks_first(groups: Groups) -> Bools:
    """True in the first row of each group."""
    marks = np.zeros(len(groups.codes), dtype=bool)
    marks[groups.first[groups.counts > 0]] = True
    return marks
