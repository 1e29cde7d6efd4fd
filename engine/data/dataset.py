"""The table that every part of sharestat works on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.attributes import Attributes
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.deferred import selected
from sharestat.engine.data.frames import as_frame, columns_of, frame_of

HIDDEN = "§"
"""A column whose name starts with this follows its rows about, but is never listed or saved.

Designs keep the inputs of a calibration in such columns, safe from later changes to the variables.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Named columns of one length. It is immutable, so a changed copy shares the untouched columns.

    Make one with `of`. It has ``columns``, a number of ``rows``, the file's ``label``, Stata's ``label_sets``
    and ``characteristics``, the names that it is ``sorted_by``, and its frame's ``index`` and ``dtypes``.
    """

    columns: Mapping[str, Column] = field(default_factory=dict)
    rows: int = 0
    label: str = ""
    label_sets: Mapping[str, Mapping[Level, str]] = field(default_factory=dict)
    """Stata's named value labels. A column's own ``meta.value_labels`` are the ones in force."""
    characteristics: Mapping[str, str] = field(default_factory=dict)
    """Stata's characteristics, such as ``_dta[_svy_wvar]``."""
    sorted_by: tuple[str, ...] = ()
    index: pd.Index | None = None
    """The row labels of the DataFrame that the data came from."""
    dtypes: Mapping[str, Any] = field(default_factory=dict)
    """The types of that DataFrame's columns, which `to_pandas` gives back."""

    @classmethod
    def of(cls, data: Any) -> Dataset:
        """From ``data``: a pandas or polars frame, an Arrow table, or a mapping of names to values."""
        if isinstance(data, Dataset):
            return data
        if isinstance(data, Mapping):
            return cls(rows=len(next(iter(data.values()), ()))).assign(data)
        frame = as_frame(data)
        about = Attributes.of(frame)
        return cls(
            columns_of(frame, about),
            len(frame),
            about.label,
            about.label_sets,
            about.characteristics,
            index=frame.index,
            dtypes={str(name): dtype for name, dtype in frame.dtypes.items()},
        )

    def to_pandas(self, *, labels: bool = False, dates: bool = False) -> pd.DataFrame:
        """A DataFrame, whose ``attrs`` carry labels and the mark of imputations back to `of`.

        Columns that came from pandas have their types again. ``labels`` puts value labels in place of codes,
        and ``dates`` gives datetimes in place of Stata's numbers for variables with the format of a date.
        """
        columns = {name: self[name] for name in self.names}
        index = pd.RangeIndex(self.rows) if self.index is None else self.index
        frame = frame_of(columns, index, self.dtypes, labels=labels, dates=dates)
        metas = {name: column.meta for name, column in columns.items()}
        for name, dtype in zip(columns, frame.dtypes, strict=True):
            if isinstance(dtype, pd.CategoricalDtype) and (labels or metas[name].by_position):
                metas[name] = Meta(metas[name].label)  # the categories are now the labels
        Attributes(metas, self.label, self.label_sets, self.characteristics).attach(frame, columns)
        return frame

    @property
    def names(self) -> list[str]:
        """The variables, in order."""
        return [name for name in self.columns if not name.startswith(HIDDEN)]

    def __len__(self) -> int:
        return self.rows

    def __repr__(self) -> str:
        return f"<Dataset of {self.rows:,} rows: {listing(self.names)}>"

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Column:
        if name not in self.columns:
            hint = "`describe` lists the variables." if self.columns else "No data are loaded: `use` a file."
            raise unknown("variable", str(name), self.names, hint, kind="unknown name")
        return self.columns[name]

    def numeric(self, name: str) -> Floats:
        """The values of a variable that must be numeric."""
        return self.numeric_column(name).values

    def numeric_column(self, name: str) -> Column:
        """A variable that must be numeric."""
        if self[name].is_string:
            remedy = "Convert it with `destring`, or make codes of it with `encode`."
            raise ShareError(
                f"{name} holds text, and a number is needed here", remedy, name, kind="type mismatch"
            )
        return self[name]

    def complete(self, names: Iterable[str]) -> Bools:
        """The rows where none of the variables is missing."""
        absent = np.zeros(self.rows, dtype=bool)
        for name in names:
            absent |= self[name].missing
        return ~absent

    def require_new(self, name: str) -> None:
        """Refuse a name that is taken."""
        if name in self.columns:
            raise ShareError(
                f"variable {name} already exists",
                "Choose another name, or `drop` it.",
                name,
                kind="name exists",
            )

    def assign(self, values: Mapping[str, Any]) -> Dataset:
        """Add or replace columns. Bare arrays get no labels; `Column.with_values` keeps them."""
        added = {name: v if isinstance(v, Column) else Column(v) for name, v in values.items()}
        for name, column in added.items():
            if len(column) != self.rows:
                cause = f"{name} has {len(column):,} values for {self.rows:,} rows"
                raise ShareError(cause, "Give one value per row.", name)
        return replace(self, columns={**self.columns, **added}, sorted_by=self._sorted_without(added))

    def select(self, names: Sequence[str]) -> Dataset:
        """Only these variables, in this order."""
        hidden = {name: column for name, column in self.columns.items() if name.startswith(HIDDEN)}
        columns = {name: self[name] for name in names} | hidden
        return replace(self, columns=columns, sorted_by=self._sorted_without(self.columns.keys() - columns))

    def drop(self, names: Iterable[str]) -> Dataset:
        """Without these columns."""
        gone = {name: self[name] for name in names}
        columns = {name: column for name, column in self.columns.items() if name not in gone}
        return replace(self, columns=columns, sorted_by=self._sorted_without(gone))

    def rename(self, names: Mapping[str, str]) -> Dataset:
        """With variables renamed, old name to new."""
        columns = {names.get(name, name): column for name, column in self.columns.items()}
        if len(columns) < len(self.columns):
            for new in names.values():
                if new not in names:
                    self.require_new(new)
            raise ShareError("two variables would get the same name", "Give each its own name.")
        order = tuple(names.get(name, name) for name in self.sorted_by)
        dtypes = {names.get(name, name): dtype for name, dtype in self.dtypes.items() if name in self.columns}
        return replace(self, columns=columns, sorted_by=order, dtypes=dtypes)

    def take(self, rows: Ints | Bools, *, reordering: bool = False) -> Dataset:
        """The rows in a mask, or at given positions in that order; with ``reordering``, each row once."""
        is_mask = rows.dtype == bool
        positions = np.flatnonzero(rows) if is_mask else rows
        columns = selected(self.columns, positions, reordering=reordering)
        order = self.sorted_by if is_mask else ()
        index = None if self.index is None else self.index[positions]
        return replace(self, columns=columns, rows=len(positions), sorted_by=order, index=index)

    def map_columns(self, change: Callable[[Column], Column], rows: int) -> Dataset:
        """Apply one change of rows to every column, hidden ones too."""
        columns = {name: change(column) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=rows, sorted_by=(), index=None)

    def _sorted_without(self, changed: Iterable[str]) -> tuple[str, ...]:
        stale = set(changed)
        stop = next((i for i, name in enumerate(self.sorted_by) if name in stale), len(self.sorted_by))
        return self.sorted_by[:stop]


def names_of(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """One name, several or none, as a tuple."""
    return () if names is None else (names,) if isinstance(names, str) else tuple(names)
