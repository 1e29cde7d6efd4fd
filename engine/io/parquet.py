"""Parquet files. Labels go in the schema's metadata, and ``.a`` to ``.z`` are NaNs with their payload."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data import calendar
from sharestat.engine.data.by_value import per_row, values_in, whole_numbers
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.dictionary import meta_fields, with_meta_fields
from sharestat.engine.data.missing import plain, tags
from sharestat.engine.io import extras
from sharestat.engine.io.names import named
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.text.cells import text_column

_TYPES = {calendar.DATE: pa.date32(), calendar.DATETIME: pa.timestamp("ms")}


def read(path: Path, _options: ReadOptions) -> tuple[Dataset, list[str]]:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        table = file.read()
    table.validate(full=True)
    ours = extras.loads((table.schema.metadata or {}).get(extras.KEY.encode()))
    columns, losses = [], extras.Losses()
    for name, values in zip(table.column_names, table.columns, strict=True):
        described = ours.get("columns", {}).get(name)
        whole = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
        column = _column(name, whole, losses, has_tags=described is not None)
        if described and described["text"] == column.is_string:
            column = column.with_meta(**vars(with_meta_fields(column.meta, described)))
        columns.append(column)
    notes = losses.notes()
    data = Dataset(named(table.column_names, columns, notes), table.num_rows)
    return extras.with_data_fields(data, ours), notes


def _column(name: str, values: Any, losses: extras.Losses, *, has_tags: bool) -> Column:
    kind = values.type
    if pa.types.is_dictionary(kind) and kind.ordered:
        return Dataset.of(pa.table({name: values}).to_pandas())[name]
    if pa.types.is_dictionary(kind):
        return _column(name, values.dictionary_decode(), losses, has_tags=has_tags)
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        if getattr(kind, "tz", None):
            values = values.to_pandas().dt.tz_localize(None).to_numpy()
        shown = calendar.DATE if pa.types.is_date(kind) else calendar.DATETIME
        return Column(calendar.from_moments(np.asarray(values), shown), Meta(format=shown))
    if pa.types.is_time(kind) or pa.types.is_duration(kind):
        ticks = values.view(pa.int32() if kind.bit_width == 32 else pa.int64()).to_numpy(zero_copy_only=False)
        return Column(
            ticks / {"s": 1e-3, "ms": 1, "us": 1e3, "ns": 1e6}[kind.unit], Meta(format=calendar.TIME)
        )
    if pa.types.is_nested(kind):
        raise ShareError(f"column {name} holds lists or records", "Save the file with plain columns only.")
    if (
        pa.types.is_string(kind)
        or pa.types.is_large_string(kind)
        or not (pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind))
    ):
        return text_column(values.cast(pa.string()))
    if pa.types.is_signed_integer(kind):
        whole = (values.fill_null(0) if values.null_count else values).to_numpy()
        if -(2**53) < int(whole.min(initial=0)) <= int(whole.max(initial=0)) < 2**53:
            return whole_numbers(
                whole, values.is_null().to_numpy(zero_copy_only=False) if values.null_count else None
            )
    exact = values.cast(pa.string()) if pa.types.is_decimal(kind) else values
    numbers = exact.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if not pa.types.is_floating(kind) and (np.abs(numbers) >= 2**53).any():
        losses.add("Kept as text, to keep all digits: {}.", name)
        return text_column(values.cast(pa.string()))
    if np.isinf(numbers).any():
        losses.add("Infinite values are missing in {}.", name)
    as_they_are = not np.isinf(numbers).any() if has_tags else np.isfinite(numbers).all()
    return Column(numbers if as_they_are else plain(numbers))


def write(data: Dataset, path: Path) -> list[str]:
    arrays = {name: _array(data[name]) for name in data.names}
    columns = {name: {"text": data[name].is_string, **meta_fields(data[name].meta)} for name in data.names}
    metadata = {extras.KEY: extras.dumps({"columns": columns, **extras.data_fields(data)})}
    coded = [name for name, array in arrays.items() if array.type != pa.float64()]
    pq.write_table(pa.table(arrays, metadata=metadata), path, use_dictionary=coded, write_page_checksum=True)
    return []


def _array(column: Column) -> Any:
    if column.is_string:
        codes, levels = column.factor
        return pa.array(levels, pa.string()).take(codes)
    values = values_in(column)
    absent = np.isnan(values)
    empty = absent.copy()
    empty[absent] = tags(values[absent]) == 0
    numbers, mask = values[~absent], per_row(column, empty) if empty.any() else None
    if (absent != empty).any() or (numbers != np.rint(numbers)).any() or (np.abs(numbers) >= 2**53).any():
        return pa.array(column.values, mask=mask)
    kind = calendar.date_kind(column.meta.format)
    if kind in _TYPES and (moments := calendar.to_moments(column)) is not None:
        return pa.array(moments, mask=mask).cast(_TYPES[kind])
    narrowest = np.min_scalar_type(-int(np.abs(numbers).max(initial=0)) - 1)
    return pa.array(per_row(column, np.where(absent, 0, values).astype(narrowest)), mask=mask)
