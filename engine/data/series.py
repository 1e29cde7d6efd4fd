"""One pandas column to a `Column`, and back to the type that it had."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.data import calendar
from sharestat.engine.data.column import Column, Level, Meta, read_only

_EPOCH = pd.Timestamp("1960-01-01")
_NUMBERS = ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty")


def from_series(series: pd.Series, meta: Meta) -> tuple[Any, Meta]:
    """The values for a `Column`, and ``meta`` with what the type of the series adds to it."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.ordered and not pd.api.types.is_numeric_dtype(dtype.categories):
            positions = np.where(series.isna(), np.nan, series.cat.codes + 1.0)
            return positions, replace(meta, value_labels=_position_labels(dtype), by_position=True)
        kinds, meta = from_series(pd.Series(dtype.categories, dtype=object), meta)
        return pd.api.extensions.take(kinds, series.cat.codes.to_numpy(), allow_fill=True), meta
    if dtype.kind == "M":
        since = pd.to_datetime(series).dt.tz_localize(None).dt.as_unit("us") - _EPOCH
        unit = pd.Timedelta(days=1) if _in_days(meta) else pd.Timedelta(milliseconds=1)
        shown = meta.format if calendar.date_kind(meta.format) else calendar.DATETIME
        return (since / unit).to_numpy(), replace(meta, format=shown)
    if dtype.kind in "iu" and _beyond_doubles(series):
        return series.astype("str").array, meta
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        numbers = series.to_numpy()
        return read_only(numbers.view(np.int8)) if dtype.kind == "b" else numbers, meta
    kind = "floating" if dtype.kind in "biuf" else pd.api.types.infer_dtype(series, skipna=True)
    if kind in _NUMBERS:
        values = series.to_numpy() if dtype == np.float64 else series.to_numpy(np.float64, na_value=np.nan)
        infinite = np.isinf(values)
        return (np.where(infinite, np.nan, values) if infinite.any() else values), meta
    return series.astype("str").array, meta


def with_labels(column: Column) -> pd.Categorical:
    """The labels in place of the codes, in the order of the codes."""
    codes, levels = column.factor
    texts = np.array([column.describe(key) for key in column.keys(levels)], dtype=object)
    words = np.where(column.missing, None, texts[codes])  # type: ignore[call-overload]
    return pd.Categorical(words, pd.unique(texts[np.unique(codes[~column.missing])]))


def as_dates(column: Column) -> Any:
    """Datetimes for a column with the format of a date; else its values."""
    is_date = calendar.date_kind(column.meta.format) in (calendar.DATE, calendar.DATETIME)
    moments = calendar.to_moments(column) if is_date else None
    return column.values if moments is None else moments


def as_dtype(column: Column, dtype: Any) -> Any:
    """The values in the pandas type that they came in, if that still holds them; else as they are."""
    values, absent = column.values, column.missing
    if isinstance(dtype, pd.CategoricalDtype):
        if column.meta.by_position:
            fits = column.meta.value_labels == _position_labels(dtype)
            known: Any = np.arange(1.0, len(dtype.categories) + 1)
        else:
            fits, known = True, Column(*from_series(pd.Series(dtype.categories, dtype=object), Meta())).values
        if not fits or not (index := pd.Index(known)).is_unique:
            return values
        codes = index.get_indexer(values)
        return pd.Categorical.from_codes(codes, dtype=dtype) if ((codes >= 0) | absent).all() else values
    if column.is_string:
        texts = pd.Series(np.where(values == "", None, values), dtype=object)  # type: ignore[call-overload]
        if dtype.kind in "iu":
            whole = texts.str.fullmatch(r"-?\d{1,19}", na=not isinstance(dtype, np.dtype)).all()
            return pd.array([text and int(text) for text in texts], dtype=dtype) if whole else values
        return texts.astype(dtype) if pd.api.types.is_string_dtype(dtype) else values
    if dtype.kind == "M":
        if (moments := as_dates(column)).dtype.kind != "M":
            return values
        zone = getattr(dtype, "tz", None)
        local = pd.Series(moments).dt.tz_localize(zone, ambiguous=np.ones(len(values), dtype=bool))
        return local.astype(dtype)
    if dtype.kind not in "biuf" or dtype == np.float64:
        return values
    if isinstance(dtype, np.dtype) and dtype.kind != "f" and absent.any():
        return values
    present = values[~absent]
    with np.errstate(invalid="ignore", over="ignore"):
        exact = (present.astype(getattr(dtype, "numpy_dtype", dtype)) == present).all()
        return pd.Series(values).astype(dtype) if exact else values


def _position_labels(dtype: pd.CategoricalDtype) -> dict[Level, str]:
    return {position + 1.0: str(name) for position, name in enumerate(dtype.categories)}


def _in_days(meta: Meta) -> bool:
    return calendar.date_kind(meta.format) == calendar.DATE


def _beyond_doubles(series: pd.Series) -> bool:
    """Whether a double would lose digits of these whole numbers, which are then ids."""
    numbers = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.dropna().to_numpy()
    return max(-int(numbers.min(initial=0)), int(numbers.max(initial=0))) > 2**53
