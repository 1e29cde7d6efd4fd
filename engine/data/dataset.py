"""The table that every part of sharestat works on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.deferred import selected

HIDDEN = "§"
"""A column whose name starts with this follows its rows about, but is never listed or saved.

Designs keep the inputs of a calibration in such columns, safe from later changes to the variables.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Named columns of one length. It is immutable, so a changed copy shares the untouched columns."""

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

    @classmethod
    def of(cls, data: Dataset | pd.DataFrame | Mapping[str, Any]) -> Dataset:
        """A dataset from a DataFrame, or from a mapping of names to columns or sequences."""
        if isinstance(data, Dataset):
            return data
        if isinstance(data, pd.DataFrame):
            return _from_frame(data)
        if not isinstance(data, Mapping):
            raise ShareError(f"the data are a {type(data).__name__}", "Pass a pandas DataFrame.")
        return cls(rows=len(next(iter(data.values()), ()))).assign(data)

    def to_pandas(self, *, labels: bool = False) -> pd.DataFrame:
        """A DataFrame, with labels in place of codes if asked. `of` reads its ``attrs`` back."""
        series: dict[str, Any] = {}
        for name in self.names:
            column = self[name]
            series[name] = column.values
            if labels and column.meta.value_labels:
                codes, levels = column.factor
                texts = np.array([column.describe(key) for key in column.keys(levels)], dtype=object)
                words = np.where(column.missing, None, texts[codes])  # type: ignore[call-overload]
                series[name] = pd.Categorical(words, pd.unique(texts[np.unique(codes[~column.missing])]))
        frame = pd.DataFrame(series, index=self.index if self.index is not None else range(self.rows))
        if not labels:
            frame.attrs["sharestat"] = _Metas({name: self[name].meta for name in self.names})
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
        if self[name].is_string:
            remedy = "Convert it with `destring`, or make codes of it with `encode`."
            raise ShareError(
                f"{name} holds text, and a number is needed here", remedy, name, kind="type mismatch"
            )
        return self[name].values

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
        return replace(self, columns=columns, sorted_by=tuple(names.get(n, n) for n in self.sorted_by))

    def take(self, rows: Ints | Bools) -> Dataset:
        """The rows in a mask, or at given positions in that order."""
        is_mask = rows.dtype == bool
        positions = np.flatnonzero(rows) if is_mask else rows
        columns, order = selected(self.columns, positions), self.sorted_by if is_mask else ()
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


class _Metas(dict[str, Meta]):
    """Labels that travel in ``DataFrame.attrs``, which pandas deep-copies at every step."""

    def __deepcopy__(self, _memo: object) -> _Metas:
        return self


def _from_frame(frame: pd.DataFrame) -> Dataset:
    if not frame.columns.is_unique:
        twice = listing(frame.columns[frame.columns.duplicated()].unique())
        raise ShareError(f"more than one column is named {twice}", "Give each column its own name.")
    metas = frame.attrs.get("sharestat", {})
    columns = {str(name): _FrameColumn(series, metas.get(name)) for name, series in frame.items()}
    return Dataset(columns, len(frame), index=frame.index)


class _FrameColumn(Column):
    """A pandas column, converted when it is first used. Copy-on-write keeps it from changing."""

    def __init__(self, series: pd.Series, meta: Meta | None) -> None:
        self._source = series, meta or Meta()

    def __getattr__(self, name: str) -> Any:
        if name not in ("_raw", "meta", "is_string"):
            raise AttributeError(name)
        super().__init__(*_convert(*self._source))
        return self.__dict__[name]


def _beyond_doubles(series: pd.Series) -> bool:
    """Whether a double would lose digits of these whole numbers, which are then ids."""
    numbers = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.dropna().to_numpy()
    return max(-int(numbers.min(initial=0)), int(numbers.max(initial=0))) > 2**53


def _convert(series: pd.Series, meta: Meta) -> tuple[Any, Meta]:
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.ordered and not pd.api.types.is_numeric_dtype(dtype.categories):
            labels: dict[Level, str] = {i + 1.0: str(name) for i, name in enumerate(dtype.categories)}
            return np.where(series.isna(), np.nan, series.cat.codes + 1.0), replace(meta, value_labels=labels)
        kinds, meta = _convert(pd.Series(dtype.categories, dtype=object), meta)
        codes = series.cat.codes.to_numpy()
        return pd.api.extensions.take(kinds, codes, allow_fill=True), meta
    if dtype.kind == "M":
        since = series.dt.tz_localize(None) - pd.Timestamp("1960-01-01")
        return (since / pd.Timedelta(milliseconds=1)).to_numpy(), replace(meta, format="%tc")
    if dtype.kind in "iu" and _beyond_doubles(series):
        return series.astype("str").array, meta
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        return series.to_numpy(), meta
    kind = "floating" if dtype.kind in "biuf" else pd.api.types.infer_dtype(series, skipna=True)
    if kind in ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty"):
        values = series.to_numpy() if dtype == np.float64 else series.to_numpy(np.float64, na_value=np.nan)
        infinite = np.isinf(values)
        return (np.where(infinite, np.nan, values) if infinite.any() else values), meta
    return series.astype("str").array, meta
