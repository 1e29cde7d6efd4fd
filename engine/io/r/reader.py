"""Reading a data frame that R saved, with its factors, dates and haven's labels. It needs no R."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObjectType, parse_data

from sharestat.engine.base.arrays import Array
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data import calendar
from sharestat.engine.data.by_value import whole_numbers
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.user_missing import declare_missing
from sharestat.engine.io import extras
from sharestat.engine.io.binary import Decoder
from sharestat.engine.io.decoding import read_bytes
from sharestat.engine.io.names import named
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.r.layout import DAYS_TO_1970, from_r
from sharestat.engine.io.spss.layout import parsed_format, with_format

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    with warnings.catch_warnings(action="ignore"):
        content = parse_data(read_bytes(path), extension=path.suffix.lower())
    file = _Reader(Decoder(options.encoding))
    data = file.dataset(file.frame_in(content.object, path.name))
    return data, file.decode.notes(path.name) + file.notes + file.losses.notes()


def _itself(node: Any) -> Any:
    return node.referenced_object if node.info.type == RObjectType.REF else node


class _Reader:
    def __init__(self, decode: Decoder) -> None:
        self.decode, self.losses, self.notes = decode, extras.Losses(), list[str]()

    def pairs(self, node: Any) -> dict[str, Any]:
        """The members of a pair list, such as an object's attributes."""
        found = {}
        while node is not None and node.info.type == RObjectType.LIST:
            found[self.text(_itself(node.tag).value) if node.tag else ""], node = (
                _itself(node.value[0]),
                node.value[1],
            )
        return found

    def text(self, node: Any) -> str:
        if node.value is None:
            return ""
        return node.value.decode("latin-1") if node.info.gp & CharFlags.LATIN1 else self.decode(node.value)

    def vector(self, node: Any) -> Array:
        """Text, or numbers with R's kinds of missing value; nothing for no ``node``."""
        if node is None or node.info.type not in _VECTORS:
            return np.array([], dtype=object)
        if node.info.type == RObjectType.STR:
            return np.array([self.text(one) for one in node.value], dtype=object)
        return from_r(np.ma.filled(node.value.astype(np.float64), np.nan))

    def word(self, node: Any) -> str:
        return str(next(iter(self.vector(node)), ""))

    def is_frame(self, node: Any) -> bool:
        return "data.frame" in self.vector(self.pairs(node.attributes).get("class")).tolist()

    def frame_in(self, node: Any, name: str) -> Any:
        """The object of an .rds file, or the one data frame among those of an .RData file."""
        objects = self.pairs(node) if node.info.type == RObjectType.LIST else {"": node}
        frames = [key for key, value in objects.items() if self.is_frame(value)]
        if len(frames) != 1:
            cause = f"{name} holds {f'several data frames: {listing(frames)}' if frames else 'no data frame'}"
            raise ShareError(cause, 'Save one from R, as in: saveRDS(as.data.frame(x), "x.rds")')
        if others := [key for key in objects if key != frames[0]]:
            self.notes.append(f"Read the data frame {frames[0]}, and not {listing(others, 5)}.")
        return objects[frames[0]]

    def dataset(self, frame: Any) -> Dataset:
        attributes = self.pairs(frame.attributes)
        names, rows = self.vector(attributes.get("names")).tolist(), self.vector(attributes.get("row.names"))
        columns = [self.column(name, _itself(node)) for name, node in zip(names, frame.value, strict=True)]
        if rows.dtype == object and not all(text.isdecimal() for text in rows):
            self.notes.append("The names of the rows are in the variable rowname.")
            names, columns = ["rowname", *names], [Column(rows), *columns]
        valid = named(names, columns, self.notes)
        data = Dataset(
            rows=len(columns[0]) if columns else 0, label=self.word(attributes.get("label"))
        ).assign(valid)
        return extras.with_data_fields(data, extras.loads(self.word(attributes.get(extras.KEY))))

    def column(self, name: str, node: Any) -> Column:
        attributes = self.pairs(node.attributes)
        if node.info.type not in _VECTORS or np.prod(self.vector(attributes.get("dim"))[1:]) != 1:
            remedy = "In R, leave it out or make plain columns of it, and save the data again."
            raise ShareError(
                f"the column {name} is a list or a matrix, or holds no real numbers or text", remedy, name
            )
        classes, meta = (
            self.vector(attributes.get("class")).tolist(),
            Meta(self.word(attributes.get("label"))),
        )
        if "integer64" in classes:
            return self._long_integers(name, np.asarray(node.value, np.float64).view(np.int64), meta)
        if node.info.type == RObjectType.REAL and np.isinf(node.value).any():
            self.losses.add("Infinite values are missing in {}.", name)
        if node.info.type in (RObjectType.LGL, RObjectType.INT):
            column = whole_numbers(
                np.ma.getdata(node.value).astype(np.int32), np.ma.getmaskarray(node.value), meta
            )
        else:
            column = Column(self.vector(node), meta)
        if "factor" in classes:
            levels: dict[Level, str] = {
                i + 1.0: text for i, text in enumerate(self.vector(attributes["levels"]))
            }
            measure = "ordinal" if "ordered" in classes else "nominal"
            return column.with_meta(value_labels=levels, measure=measure, by_position=True)
        if "Date" in classes or "POSIXct" in classes or "hms" in classes:
            return self._dates(name, column, classes, self.word(attributes.get("tzone")))
        if "difftime" in classes:
            self.losses.add(f"The unit of {{}} is {self.word(attributes.get('units'))}.", name)
        return self._labelled(column, attributes)

    def _long_integers(self, name: str, numbers: Array, meta: Meta) -> Column:
        absent = numbers == np.iinfo(np.int64).min
        if (np.abs(numbers[~absent]) < 2**53).all():
            return whole_numbers(numbers, absent, meta)
        self.losses.add("Kept as text, to keep all digits: {}.", name)
        return Column(np.where(absent, "", numbers.astype(str)).astype(object), meta)

    def _dates(self, name: str, column: Column, classes: list[str], zone: str) -> Column:
        """A moment is given by the clock of its time zone, and by UTC if it has none."""
        values, kind = column.values, calendar.DATE if "Date" in classes else calendar.DATETIME
        if "hms" in classes:
            return calendar.from_seconds(column, calendar.TIME)
        if kind == calendar.DATE:
            return Column(
                np.where(column.missing, values, values + DAYS_TO_1970), replace(column.meta, format=kind)
            )
        if not zone:
            self.losses.add("The times in {} state no time zone, and are given in UTC.", name)
        moments = pd.to_datetime(np.rint(values * 1000), unit="ms", utc=True).tz_convert(zone or "UTC")
        return Column(
            calendar.from_moments(moments.tz_localize(None).to_numpy(), kind),
            replace(column.meta, format=kind),
        )

    def _labelled(self, column: Column, attributes: dict[str, Any]) -> Column:
        if (node := attributes.get("labels")) is not None and (
            node.info.type == RObjectType.STR
        ) == column.is_string:
            texts = self.vector(self.pairs(node.attributes).get("names"))
            column = column.with_meta(
                value_labels=dict(zip(column.keys(self.vector(node)), texts, strict=False))
            )
        if spss := parsed_format(self.word(attributes.get("format.spss"))):
            shown = with_format(Column(np.zeros(0)), *spss).meta
            if not column.is_string and not calendar.date_kind(shown.format):
                column = column.with_meta(format=shown.format, spss_format=shown.spss_format)
        if (stata := self.word(attributes.get("format.stata"))).startswith("%"):
            column = column.with_meta(format=stata)
        ranges = [(code, code) for code in self.vector(attributes.get("na_values")).tolist() if code == code]
        if (node := attributes.get("na_range")) is not None and not column.is_string:
            ranges.insert(0, (float(node.value[0]), float(node.value[1])))
        return declare_missing(column, ranges)
