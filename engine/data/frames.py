"""The one bridge from pandas, polars and Arrow to columns, and from columns to pandas."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.attributes import Attributes
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.series import as_dates, as_dtype, from_series, with_labels


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from itself, or from a table that speaks Arrow, such as one of polars or pyarrow."""
    if isinstance(data, pd.DataFrame):
        return data
    import pyarrow as pa

    try:
        table = pa.table(data) if hasattr(data, "__arrow_c_stream__") else None
    except (pa.ArrowException, TypeError):
        table = None
    if table is None:
        remedy = "Pass a pandas or polars DataFrame, or an Arrow table."
        if hasattr(data, "collect_schema"):
            remedy = "Call collect() on it first."
        elif hasattr(data, "plan"):
            remedy = "This function uses no design. If that is what you want, pass design.to_pandas()."
        raise ShareError(f"the data are a {type(data).__name__}", remedy, kind="type mismatch")
    for place, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and str(field.type.value_type) == "string_view":
            plain = pa.dictionary(pa.int32(), pa.string(), field.type.ordered)
            table = table.set_column(place, field.name, table.column(place).cast(plain))
    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # ids keep their digits beside nulls
    return table.to_pandas(date_as_object=False, types_mapper=exact.get)


def columns_of(frame: pd.DataFrame, attributes: Attributes) -> dict[str, Column]:
    """A frame's columns, each converted when it is first used. Copy-on-write keeps them from changing."""
    if not frame.columns.is_unique:
        twice = listing(frame.columns[frame.columns.duplicated()].unique())
        raise ShareError(f"more than one column is named {twice}", "Give each column its own name.")
    frozen = frame.copy(deep=False)
    return {str(name): _FrameColumn(frozen, name, attributes) for name in frame.columns}


def frame_of(
    columns: Mapping[str, Column],
    index: pd.Index,
    dtypes: Mapping[str, Any],
    *,
    labels: bool = False,
    dates: bool = False,
) -> pd.DataFrame:
    """A frame of the columns. Those that came from pandas, in ``dtypes``, get their type back."""

    def values_of(name: str, column: Column) -> Any:
        if labels and column.meta.value_labels and not column.meta.by_position:
            return with_labels(column)
        if isinstance(column, _FrameColumn):
            return column.series
        if name in dtypes:
            return as_dtype(column, dtypes[name])
        if labels and column.meta.value_labels:
            return with_labels(column)
        return as_dates(column) if dates else column.values

    parts = {name: values_of(name, column) for name, column in columns.items()}
    aligned = {name: v.set_axis(index) if isinstance(v, pd.Series) else v for name, v in parts.items()}
    return pd.DataFrame(aligned, index=index)


class _FrameColumn(Column):
    def __init__(self, frame: pd.DataFrame, name: Any, attributes: Attributes) -> None:
        self._source = frame, name, attributes

    def __reduce__(self) -> tuple[Any, ...]:
        return Column, (self._raw, self.meta)

    def __len__(self) -> int:
        return len(self._source[0])

    @property
    def series(self) -> pd.Series:
        return self._source[0][self._source[1]]

    def __getattr__(self, wanted: str) -> Any:
        if wanted not in ("_raw", "meta", "is_string"):
            raise AttributeError(wanted)
        frame, name, attributes = self._source
        meta = attributes.meta_of(name, frame) if name in attributes.metas else Meta()
        super().__init__(*from_series(self.series, meta))
        return self.__dict__[wanted]
