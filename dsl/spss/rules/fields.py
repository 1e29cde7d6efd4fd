"""Cases from lines of text, as DATA LIST and GET DATA describe them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from math import isnan

import numpy as np
import pandas as pd

from sharestat.dsl.spss.clauses import format_in
from sharestat.dsl.spss.names import MOST_NEW, require_new
from sharestat.dsl.spss.rules.binding import blank_column
from sharestat.dsl.spss.rules.formats import READABLE, Format, clipped
from sharestat.dsl.spss.words import QUOTED, Words, unquoted
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.spss.layout import with_format

_FREE = re.compile(rf"\s*(?:({QUOTED})|([^\s,]+)|(?=,))\s*,?")


@dataclass(frozen=True)
class Field:
    name: str
    format: Format
    start: int | None = None
    """For fixed columns, the first, from 0."""
    record: int = 0

    def __str__(self) -> str:
        columns = "" if self.start is None else f" {self.start + 1}-{self.start + self.format.width}"
        return f"{self.name}{columns} ({self.format})"


@dataclass(frozen=True)
class Arrangement:
    delimiters: str = ""
    """Empty for blanks and commas."""
    quote: str = '"'
    free: bool = False
    """Whether a case may run over lines."""
    records: int = 1
    comma: bool = False
    implied: bool = False


def read_fields(words: Words, *, fixed: bool = False) -> list[Field]:
    """``a b (F8.2)``, or ``a 1-3 b c 4-7 (1)`` for fixed columns, where a slash starts the next record.

    With ``fixed``, formats in parentheses give the columns, as in FORTRAN: ``a b (F2, 1X, F4.2)``.
    """
    fields: list[Field] = []
    record, column = -1 if words.sees("/") else 0, 0
    while words:
        if words.take("/"):
            record = words.whole(1, 1000) - 1 if words.peek().kind == "NUMBER" else record + 1
            column = 0
            continue
        names = words.names().new()
        if words.peek().kind == "NUMBER":
            fields += _in_columns(words, names, record)
            column = (fields[-1].start or 0) + fields[-1].format.width
            continue
        if fixed and words.sees("("):
            waiting = iter(names)
            for item in _fortran(words.bracketed(), len(names)):
                if item.kind in ("/", "T", "X"):
                    record += item.kind == "/"
                    column = {"/": 0, "T": item.width - 1, "X": column + 1}[item.kind]
                else:
                    fields.append(Field(next(waiting), item, column, record))
                    column += item.width
            continue
        inside = words.bracketed() if words.sees("(") else None
        if inside and inside.peek().kind == "NUMBER":
            inside.whole(len(names), len(names))
        form = Format("F", 8, 2) if inside is None else format_in(inside)
        words.take("*")
        fields += [Field(name, form, None, record) for name in names]
        (inside or words.part([])).end()
    if not fields:
        raise words.expected("the variables")
    require_new((field.name for field in fields), ())
    return fields


def _fortran(words: Words, variables: int | None = None) -> list[Format]:
    """A list such as ``T5, 2(F2.0, 1X), /, A3``, written out. It must be for so many ``variables``."""
    items: list[Format] = []
    while words:
        times = words.whole(1, MOST_NEW) if words.peek().kind == "NUMBER" else 1
        if words.sees("("):
            one = _fortran(words.bracketed())
        elif words.take("/"):
            one = [Format("/")]
        else:
            one = [Format.of(words.next().upper, among=(*READABLE, "T", "X"))]
        if len(items) + times * len(one) > 10 * MOST_NEW:
            raise words.error("this list of formats is too long", "Check its counts.")
        items += one * times
    formats = [item for item in items if item.kind not in ("/", "X")]
    if any(not item.width for item in formats) or variables not in (
        None,
        sum(f.kind != "T" for f in formats),
    ):
        raise words.error(
            "each variable needs one format, with a width", "Write, for example: a b (F2, F4.2)."
        )
    return items


def _in_columns(words: Words, names: list[str], record: int) -> Iterator[Field]:
    first = words.whole(1, 10**6)
    width, rest = divmod((words.whole(first, 10**6) if words.take("-") else first) - first + 1, len(names))
    if rest:
        raise ShareError("these columns do not divide among the variables", "Give each as many.", names[0])
    inside = words.bracketed() if words.sees("(") else words.part([])
    form = format_in(inside) if inside.peek().kind == "NAME" else Format("F")
    form = replace(form, width=width, decimals=inside.whole(0, 16) if inside else form.decimals)
    inside.end()
    return (Field(name, form, first - 1 + i * width, record) for i, name in enumerate(names))


def written_fields(fields: Sequence[Field]) -> str:
    records = [-1 if fields[0].record else 0, *(field.record for field in fields)]
    pairs = zip(fields, records, strict=False)
    return " ".join(f"/{field.record + 1} " * (field.record != last) + str(field) for field, last in pairs)


def texts_of(
    lines: Sequence[str], fields: Sequence[Field], how: Arrangement, notes: list[str]
) -> list[Sequence[str]]:
    """Each field's text in every case."""
    if fields[0].start is not None:
        step = max(how.records, *(field.record + 1 for field in fields))
        if len(lines) % step:
            raise ShareError(f"the last case has fewer than {step} lines", "Complete or remove it.")
        return [[line[f.start :][: f.format.width] for line in lines[f.record :: step]] for f in fields]
    rows = [_split(line, how) for line in lines if line.strip()]
    if how.free:
        every = [text for row in rows for text in row]
        if len(every) % len(fields):
            raise ShareError("the last case is not complete", f"Each needs {counted(len(fields), 'value')}.")
        return [every[i :: len(fields)] for i in range(len(fields))]
    if uneven := sum(len(row) < len(fields) or any(row[len(fields) :]) for row in rows):
        notes.append(f"{counted(uneven, 'line has', 'lines have')} more or fewer than {len(fields)} values.")
    columns = list(zip_longest(*rows, fillvalue=""))
    return [columns[i] if i < len(columns) else [""] * len(rows) for i in range(len(fields))]


def _split(line: str, how: Arrangement) -> list[str]:
    if not how.delimiters:
        line = line.replace(",", "\0") if how.comma else line
        return [(unquoted(a) or b).replace("\0", ",") for a, b in _FREE.findall(line.strip())]
    if not how.quote or how.quote not in line:
        if len(how.delimiters) == 1 and how.delimiters != " ":
            return line.split(how.delimiters)
        marks = re.escape(how.delimiters.replace(" ", "")) or "\n"
        return re.split(f" *[{marks}] *| +" if " " in how.delimiters else f"[{marks}]", line.strip(" "))
    if len(how.delimiters) > 1:
        raise ShareError("quoted fields can have only one delimiter", "Give one.", "delimiters")
    try:
        return next(csv.reader([line], delimiter=how.delimiters, quotechar=how.quote, skipinitialspace=True))
    except (csv.Error, ValueError) as error:
        raise ShareError(f"a line cannot be split: {error}", "Check its quotes and the delimiter.") from None


def values_of(texts: Sequence[str], field: Field, how: Arrangement, notes: list[str]) -> Column:
    """A field's values, with dates as SPSS counts them. A note counts the texts that are no numbers."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    form = field.format
    if not form.is_string:
        numbers = np.array([form.read(text, implied=how.implied, comma=how.comma) for text in distinct])
        bad = [i for i, text in enumerate(distinct) if isnan(numbers[i]) and text.strip() not in ("", ".")]
        if bad and form.kind != "AUTO":
            count = counted(np.isin(codes, bad).sum(), "value")
            notes.append(
                f'{field.name}: {count} not in the format {form} became missing, as "{distinct[bad[0]]}".'
            )
        if not bad or form.kind != "AUTO":
            return Column(numbers[codes])
        form = Format("A")
    cut = np.array([clipped(text, form.width) for text in distinct], dtype=object)
    return blank_column(0, form).with_values(cut[codes])


def cases_of(lines: Sequence[str], fields: Sequence[Field], how: Arrangement, notes: list[str]) -> Dataset:
    columns = {}
    for field, texts in zip(fields, texts_of(lines, fields, how, notes), strict=True):
        form = field.format
        columns[field.name] = with_format(
            values_of(texts, field, how, notes), form.kind, form.width, form.decimals
        )
    return Dataset.of(columns)
