"""SPSS's portable files, .por: a stream of counted strings and numbers in base 30."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.calendar import date_kind, to_seconds
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import plain
from sharestat.engine.data.user_missing import declare_missing, tags_in_use
from sharestat.engine.io import readstat
from sharestat.engine.io.binary import Cursor, DamagedError, Decoder
from sharestat.engine.io.decoding import read_bytes
from sharestat.engine.io.extras import unsaved
from sharestat.engine.io.names import named, require_names
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.spss import layout as spss

_NUMBER = re.compile(rb" *(?:\*.|(-?[0-9A-T]*)(?:\.([0-9A-T]*))?([+-][0-9A-T]{1,2})?/)")


@dataclass
class _Variable:
    width: int
    name: str
    format: list[int]
    label: str = ""
    labels: dict[Level, str] = field(default_factory=dict)
    missing: list[tuple[Level, Level]] = field(default_factory=list)


def read(path: Path, options: ReadOptions) -> tuple[Dataset, list[str]]:
    file = _Reader(
        b"".join(line.ljust(80) for line in read_bytes(path).splitlines()), Decoder(options.encoding)
    )
    notes: list[str] = []
    variables, cells = file.dictionary(), []
    while not file.accept(b"Z"):
        cells.append([file.value(variable) for variable in variables])
    columns = []
    for i, variable in enumerate(variables):
        values = np.array([row[i] for row in cells], object if variable.width else float)
        values = values if variable.width else plain(values)
        column = declare_missing(Column(values, Meta(variable.label, variable.labels)), variable.missing)
        code, width, decimals = variable.format[:3]
        columns.append(spss.with_format(column, spss.FORMAT_NAMES.get(code % 82, "F"), width, decimals))
    data = Dataset(named([variable.name for variable in variables], columns, notes), len(cells))
    if file.weight:
        data = replace(data, characteristics={spss.WEIGHT: file.weight})
        notes.append(f"The file was saved with WEIGHT BY {file.weight}.")
    return data, file.decode.notes(path.name) + notes


def write(data: Dataset, path: Path) -> list[str]:
    rule = "a portable file's names have up to 8 ASCII letters and digits"
    require_names(data, re.compile(r"[A-Za-z]\w{0,7}", re.ASCII).fullmatch, rule, any_case=True)
    columns, formats = {}, {}
    for name in data.names:
        column = data[name]
        texts = list(column.factor[1]) if column.is_string else []
        if not all(text.isascii() and len(text) <= 255 for text in [column.meta.label, *texts]):
            raise ShareError(f"{name} has long or non-ASCII text, which .por cannot hold", "Save as .sav.")
        if not column.is_string and (kind := date_kind(column.meta.format)):
            formats[name.upper()] = "{}{}".format(*spss.spss_format(column))
            column = to_seconds(column, kind, spss.EPOCH)
        columns[name.upper()] = column
    labels = [column.meta.label for column in columns.values()]
    frame = Dataset(columns, len(data)).to_pandas()
    frame.attrs.clear()
    try:
        readstat.call("write_por", frame, str(path), column_labels=labels, variable_format=formats)
    except DamagedError as error:
        raise ShareError(f"the portable file cannot be written: {error}", "Save as .sav.") from None
    notes = ["A .por file has names in capitals, and numbers to about 15 digits."]
    if any(map(tags_in_use, columns.values())):
        notes.append("All kinds of missing value became system-missing.")
    return notes + unsaved(data, ".por", holds=["variable labels"])


class _Reader(Cursor):
    def __init__(self, raw: bytes, decode: Decoder) -> None:
        super().__init__(raw)
        self.decode, self.weight = decode, ""
        self.position = raw.find(b"SPSSPORTA", 400, 600) + 9
        if self.position < 400:
            raise DamagedError("it does not begin as a portable file does")

    def dictionary(self) -> list[_Variable]:
        variables: dict[str, _Variable] = {}
        self.text(), self.text()  # the date and the time
        while (tag := self.take(1)) != b"F":
            if tag in b"123":
                self.text()
            elif tag in b"45":
                self.real()
            elif tag == b"6":
                self.weight = self.text()
            elif tag == b"7":
                variable = _Variable(self.whole(), self.text(), [self.whole() for _ in range(6)])
                variables[variable.name] = variable
            elif tag == b"D":
                group = [variables[self.text()] for _ in range(self.whole())]
                labels = {self.value(group[0]): self.text() for _ in range(self.whole())}
                for member in group:
                    member.labels.update(labels)
            elif tag == b"E":
                for _ in range(self.whole()):
                    self.text()
            elif variables:
                self._detail(tag, variable)
        if not variables:
            raise DamagedError("it has no variables")
        return list(variables.values())

    def _detail(self, tag: bytes, variable: _Variable) -> None:
        if tag == b"C":
            variable.label = self.text()
        elif tag in b"89AB":
            first = self.value(variable)
            high = self.real() if tag == b"B" else inf if tag == b"A" else first
            variable.missing.append((-inf if tag == b"9" else first, high))
        else:
            raise DamagedError("its dictionary has a record of an unknown type")

    def value(self, variable: _Variable) -> Any:
        return self.text() if variable.width else self.real()

    def text(self) -> str:
        return self.decode.padded(self.take(self.whole()))

    def whole(self) -> int:
        return int(self.real())

    def real(self) -> float:
        if not (match := _NUMBER.match(self.raw, self.position)):
            raise DamagedError("it ends too early" if self.left < 100 else "a number cannot be read")
        self.position = match.end()
        return nan if match[1] is None else _number(*match.groups(b""))


@lru_cache(maxsize=4096)
def _number(whole: bytes, fraction: bytes, exponent: bytes) -> float:
    digits, power = int(whole + fraction, 30), int(exponent or b"0", 30) - len(fraction)
    try:
        return float(digits * 30**power) if power >= 0 else digits / 30**-power
    except OverflowError:  # HIGHEST and LOWEST, rounded
        return inf if digits > 0 else -inf
