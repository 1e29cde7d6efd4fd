"""Which cases a procedure sees, and with what weight: FILTER, WEIGHT, SPLIT FILE and TEMPORARY.

The first three are characteristics of the data, so they follow a dataset wherever it goes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.arrays import Bools, Ints
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Level
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.spss_dates import in_seconds, with_codes_as_values
from sharestat.engine.data.user_missing import coded_values
from sharestat.engine.design.sample import EmptySampleError
from sharestat.engine.io.spss.layout import WEIGHT
from sharestat.engine.result.result import Result

FILTER, SPLIT, ROW = HIDDEN + "filter", HIDDEN + "split", HIDDEN + "case"
_SETTINGS = (FILTER, WEIGHT, SPLIT)


def setting(data: Dataset, key: str) -> list[str]:
    """The variables of a setting. It ends when one of them is dropped."""
    names = data.characteristics.get(key, "").split()
    return names if all(name in data for name in names) else []


def with_setting(data: Dataset, key: str, names: Sequence[str]) -> Dataset:
    others = {name: text for name, text in data.characteristics.items() if name != key}
    return replace(data, characteristics=others | ({key: " ".join(names)} if names else {}))


def rearranged(data: Dataset, names: Mapping[str, str]) -> Dataset:
    """Only these variables, in this order and under their new names. The settings follow them."""
    changed = data.select(list(names)).rename(names)
    for key in _SETTINGS:
        old = setting(data, key)
        changed = with_setting(changed, key, [names[n] for n in old] if set(old) <= set(names) else [])
    return changed


def unfiltered(data: Dataset) -> Bools:
    names = setting(data, FILTER)
    return np.nan_to_num(data.numeric(names[0])) != 0 if names else np.ones(len(data), dtype=bool)


def chosen(session: Session, *, weighted: bool = True) -> tuple[Bools, str | None]:
    """The cases that a procedure uses, and the variable that weights them."""
    data = session.data
    if session.imputations:
        raise ShareError("SPSS's procedures do not pool stacked imputations", "Use `mean` or `tabulate`.")
    rows, weight = unfiltered(data), next(iter(setting(data, WEIGHT)), None) if weighted else None
    if not rows.all():
        session.say(f"(filter {setting(data, FILTER)[0]}: {rows.sum():,} of {counted(len(data), 'case')})")
    if weight:
        if (words := f"(weighted by {weight})") not in session.entry.printed:
            session.say(words)
        if idle := int((rows & ~(data.numeric(weight) > 0)).sum()):
            session.note(f"{counted(idle, 'case')} left out for a missing, zero or negative weight.")
        rows = rows & (data.numeric(weight) > 0)
    return rows, weight


def with_codes(data: Dataset, names: Iterable[str]) -> Dataset:
    """The data with some variables' user-missing values as ordinary ones."""
    return data.assign({name: with_codes_as_values(data[name]) for name in names})


def with_seconds(data: Dataset, names: Iterable[str]) -> Dataset:
    """The data with some variables' dates as the numbers that SPSS analyses."""
    return data.assign({name: in_seconds(data[name]) for name in names})


def sort_keys(columns: Iterable[Column], descending: Iterable[bool] = ()) -> Dataset:
    """Columns that sort as SPSS sorts these: system-missing first, and user-missing codes by value."""
    keys, signs = {}, iter(descending)
    for number, column in enumerate(columns):
        values = coded_values(in_seconds(column))
        plain = (
            column if column.is_string else Column(np.where(np.isnan(values), -np.finfo(float).max, values))
        )
        codes = plain.factor[0] if column.is_string else np.unique(plain.values, return_inverse=True)[1]
        keys[str(number)] = -codes if next(signs, False) else codes
    return Dataset.of(keys)


def groups_of(data: Dataset, names: Sequence[str], rows: Bools, descending: Iterable[bool] = ()) -> Groups:
    """Groups in SPSS's order."""
    if not names:
        return Groups.of(data, (), rows)
    keys = sort_keys((data[name] for name in names), descending)
    groups = Groups.of(keys, keys.names, rows)
    return Groups(data, tuple(names), groups.codes, groups.size)


def in_splits(session: Session, rows: Bools, run: Callable[[Bools], Iterable[Result]]) -> Iterator[Result]:
    """A procedure's results, in each group of SPLIT FILE."""
    names = setting(session.data, SPLIT)
    if not rows.any():
        session.note("No case is left for this procedure.")
        return
    if not names:
        yield from run(rows)
        return
    groups = groups_of(with_codes(session.data, names), names, rows)
    if np.count_nonzero(np.diff(groups.codes[rows])) >= groups.size:
        session.note("The cases are not sorted by the SPLIT FILE variables; each group is still taken whole.")
    for group in range(groups.size):
        within: dict[str, Level] = {name: levels[group] for name, levels in groups.levels.items()}
        try:
            for result in run(groups.codes == group):
                yield replace(
                    result,
                    within=within | dict(result.within),
                    title=f"{result.title} ({groups.describe(group)})",
                )
        except ShareError as error:
            if not isinstance(error, EmptySampleError) and error.kind != "no rows":
                raise
            session.note(f"No estimate, for lack of usable cases: {groups.describe(group)}.")


@dataclass
class Temporary:
    """The data as they were before TEMPORARY. The working data number their cases in the column `ROW`."""

    permanent: Dataset | None = None
    added: dict[str, Column] = field(default_factory=dict)


def spread(column: Column, rows: Ints, size: int) -> Column:
    """A column's values at some of ``size`` rows, and missing values at the others."""
    positions = np.full(size, -1)
    positions[rows] = np.arange(len(rows))
    return column.take_or_missing(positions)


def add_variables(session: Session, columns: Mapping[str, Column]) -> None:
    """Variables that a procedure makes, which outlast TEMPORARY."""
    data, temporary = session.data, session.state(Temporary)
    session.data = data.assign(columns)
    if temporary.permanent is not None and ROW in data:
        rows = data.numeric(ROW).astype(np.intp)
        temporary.added |= {name: spread(c, rows, len(temporary.permanent)) for name, c in columns.items()}


def as_categories(data: Dataset, names: Iterable[str], *, include: bool = False) -> Dataset:
    """The data with empty text as a category, as in SPSS; with ``include``, user-missing values too."""
    columns = {name: with_codes_as_values(data[name]) if include else data[name] for name in names}
    for name, column in columns.items():
        if column.is_string and ("", "") not in column.meta.missing_ranges and "" in column.factor[1][:1]:
            columns[name] = column.with_values(np.where(column.values == "", " ", column.values))
    return data.assign(columns)
