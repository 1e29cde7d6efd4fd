"""From columns of text, as people type and save them, to numbers where they are numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sharestat.engine.base.arrays import Array, Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.deferred import narrow_column
from sharestat.engine.data.missing import name_tag, tagged
from sharestat.engine.io.extras import Losses
from sharestat.engine.io.options import ReadOptions
from sharestat.engine.io.text.plain_numbers import NeedsTextError

NO_TEXT = ("NA", ".")
"""Without quotes, these are missing even among text."""
_NO_NUMBER = ("", *NO_TEXT, "N/A", "n/a", "#N/A", "#NULL!", "NaN", "nan", "NULL", "null", "<NA>", ":")
_GROUPS = {".": ", '’\u00a0\u202f\u2009", ",": ". '’\u00a0\u202f\u2009"}
"""What may separate thousands, under each decimal mark."""
_NUMBERS = {
    mark: rf"^[-+−]?((\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    for mark, groups in _GROUPS.items()
}
_UNGROUPED = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
THOUSANDS = r"^\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*$"
"""A number whose point could also separate thousands."""
_NUMBER_LIKE = r"^[-+−(<>~'$€£ ]*\d[\d,.' \x{a0}]*([eE][-+]?\d+)?[%)*$€£ \x{a0}-]*([a-z]{1,2}|EUR|USD)?$"
_FAILURES = r"^([-+]?[Ii]nf(inity)?|#(DIV/0!|VALUE!|REF!|NUM!|NAME\?))$"
_DATE_LIKE = r"^\d{1,4}\.\d\d?\.\d{1,4}$"


def text_column(cells: Any) -> Column:
    return Column(pd.array(cells.fill_null(""), dtype="str"))


def is_number(text: str) -> bool:
    """Whether one cell holds a number, under either decimal mark."""
    return any(re.match(pattern, text.strip()) for pattern in _NUMBERS.values())


@dataclass
class _Reading:
    """What a column could be."""

    name: str
    cells: Any
    numbers: dict[str, Floats] = field(default_factory=dict)
    """Its values under each decimal mark that fits."""
    text: Column | None = None
    meta: Meta | None = None
    example: str = ""
    """A cell with a point or comma in it."""
    is_plain: bool = False


class CellReader:
    """Types the columns of one table. ``delimiter`` hints at its decimal mark."""

    def __init__(self, options: ReadOptions, delimiter: str) -> None:
        self.options, self.delimiter, self.losses = options, delimiter, Losses()
        self.marks = [options.decimal] if options.decimal else [".", ","] if options.guess else ["."]
        self.absent = pa.array([*(_NO_NUMBER if options.guess else ("", ".")), *options.missing])
        self.patterns = _NUMBERS if options.guess or options.decimal else {".": _UNGROUPED}

    def columns(self, names: Sequence[str], table: Sequence[Any]) -> list[Column]:
        as_text, as_numbers = (
            chosen(names, wanted) for wanted in (self.options.stringcols, self.options.numericcols)
        )
        readings = [_Reading(name, cells) for name, cells in zip(names, table, strict=True)]
        if "." in self.marks and not self.options.missing:
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(_read_plainly, (r for r in readings if r.name not in as_text)))
        for reading in readings:
            if reading.name in as_text:
                reading.text = text_column(pc.utf8_trim_whitespace(reading.cells))
            elif not reading.numbers:
                self._read(reading, force=reading.name in as_numbers)
        if len(self.marks) > 1 and (
            self.delimiter == ";" or any(r.example and "," in r.numbers for r in readings)
        ):
            for reading in readings:  # 1.234 may now be a whole number, and 1.5 is evidence
                if isinstance(reading.cells, np.ndarray):
                    raise NeedsTextError
                if reading.is_plain and (_bytes(reading.cells)[1] == ord(".")).any():
                    self._read(reading, force=True)
        evidence = {next(iter(r.numbers)) for r in readings if r.example and len(r.numbers) == 1}
        if self.delimiter == "," and len(evidence) > 1:  # beside decimal points, "1,2" is a list
            for reading in (
                r for r in readings if r.example and list(r.numbers) == [","] and r.name not in as_numbers
            ):
                reading.text = text_column(pc.utf8_trim_whitespace(reading.cells))
                self.losses.add("Kept as text, as other columns have decimal points: {}.", reading.name)
        if len(self.marks) > 1 and self.delimiter not in ",;" and not evidence:
            self._note_thousands(
                [r for r in readings if r.text is None and not isinstance(r.cells, np.ndarray)]
            )
        return [
            r.text if r.text is not None else narrow_column(self._settled(r, evidence), r.meta)
            for r in readings
        ]

    def _note_thousands(self, readings: Sequence[_Reading]) -> None:
        """Say so if every point in the table could separate thousands, as in 685.340."""
        pointed = {r.name: r.cells.filter(pc.match_substring_regex(r.cells, r"\d\.|\.\d")) for r in readings}
        pointed = {name: cells for name, cells in pointed.items() if len(cells)}
        if all(_matches(cells, THOUSANDS).all() for cells in pointed.values()):
            example = next((cells[0].as_py().strip() for cells in pointed.values()), "")
            whole = example.replace(".", "")
            message = f"Read with decimal points: {{}}. If {example} means {whole}, give decimal(comma)."
            for name in pointed:
                self.losses.add(message, name, "ambiguous decimal")

    def _read(self, reading: _Reading, *, force: bool) -> None:
        """Look at each distinct cell."""
        coded = reading.cells.fill_null("").dictionary_encode()
        codes, levels = coded.indices.to_numpy(), pc.utf8_trim_whitespace(coded.dictionary)
        is_tag = _matches(levels, r"^\.[a-z]$")
        absent = is_tag | _flags(pc.is_in(levels, self.absent))
        infinite = _matches(levels, _FAILURES) & self.options.guess
        fits = {mark: _matches(levels, self.patterns[mark]) for mark in self.marks}
        most = max(fit.sum() for fit in fits.values())
        fits = {mark: fit for mark, fit in fits.items() if fit.sum() == most}
        odd = ~(next(iter(fits.values())) | absent | infinite)
        if not force and (odd.any() or self._is_id(reading, levels.filter(~absent))):
            blank = _flags(pc.is_in(levels, pa.array(self.options.missing, pa.string())))
            reading.text = text_column(pc.if_else(blank, "", levels).take(codes))
            self._note_text(reading, levels, codes, odd, absent)
            return
        if odd.any():
            count = counted(odd[codes].sum(), "value")
            self.losses.add(f"In {{}}, {count} that are not numbers became missing.", reading.name)
        reading.numbers = {}
        for mark, fit in fits.items():
            values = _numbers(levels, fit & ~absent, mark)
            if infinite.any() or np.isinf(values).any():
                self.losses.add("Infinite values or spreadsheet errors are missing in {}.", reading.name)
            values[np.isinf(values)] = np.nan
            values[is_tag] = tagged([name_tag(tag) for tag in levels.filter(is_tag).to_pylist()])
            reading.numbers[mark] = values[codes]
        marked = levels.filter(_matches(levels, "[.,]") & ~absent & ~odd)
        reading.example = marked[0].as_py() if len(marked) else ""

    def _is_id(self, reading: _Reading, levels: Any) -> bool:
        """Whether a column of digits has to stay text, to keep its leading zeros or all of its digits."""
        if not _matches(levels, r"^[-+]?\d+$").all():
            return False
        if any(
            len(text) > 20 or abs(int(text)) >= 2**53
            for text in levels.filter(_matches(levels, r"\d{16}")).to_pylist()
        ):
            self.losses.add(
                "Kept as text, to keep all digits: {}. numericcols() reads numbers.", reading.name
            )
            return True
        padded = _matches(levels, r"^0\d")
        if not padded.any():
            return False
        lengths = pc.binary_length(levels).to_numpy()
        if self.options.like_stata and (lengths[padded] == lengths.min()).all():
            reading.meta = Meta(format=f"%0{lengths.min()}.0f")
            self.losses.add(
                "Read as numbers shown with leading zeros: {}. stringcols() keeps text.", reading.name
            )
            return False
        self.losses.add("Kept as text, to keep leading zeros: {}. numericcols() reads numbers.", reading.name)
        return True

    def _note_text(self, reading: _Reading, levels: Any, codes: Array, odd: Bools, absent: Bools) -> None:
        if not odd.any():
            return
        if reading.cells.null_count:
            self.losses.add(
                "NA and . were read as missing in the text of {}; in quotes they stay.",
                reading.name,
                "missing text",
            )
        if _matches(levels, "\n").any():
            self.losses.add("Quoted text in {} runs over several lines.", reading.name)
        counts = np.bincount(codes, minlength=len(levels))
        numeric = _matches(levels, _NUMBER_LIKE) & ~_matches(levels, _DATE_LIKE)
        if 4 * counts[numeric].sum() >= counts[~absent].sum():
            row = int(odd[codes].argmax())
            cell = levels[codes[row]].as_py()[:40].replace("{", "{{").replace("}", "}}")
            option = "decimal(comma)" if is_number(cell) and "," in cell else "missing()"
            message = (
                f'{{}} was read as text, because row {row + 1:,} holds "{cell}". '
                f"If it is numeric, give {option} or numericcols({reading.name})."
            )
            self.losses.add(message, reading.name)

    def _settled(self, reading: _Reading, evidence: set[str]) -> Floats:
        """The values under the one decimal mark that fits, or that the rest of the file points to."""
        example, mark = reading.example, next(iter(reading.numbers))
        if example and len(reading.numbers) > 1:
            if len(evidence) == 1 and not (self.delimiter == "," and "," not in example):
                (mark,) = evidence
            elif self.delimiter == ";" or "," in evidence or ("," in example and self.delimiter != ","):
                cause = f"{example} in {reading.name} could have decimals or a thousands separator"
                raise ShareError(cause, "Say which with decimal(point) or decimal(comma).")
        if not self.options.decimal and (mark == "," or "," in example):
            what = "decimal commas" if mark == "," else "commas between thousands"
            self.losses.add(f"Read with {what}: {{}}. decimal() changes that.", reading.name)
        return reading.numbers[mark]


def chosen(names: Sequence[str], wanted: Sequence[str | int]) -> set[str]:
    """The columns meant by names in any letter case, by positions from 1, or by ``_all``."""
    known: dict[str | int, str] = {name.casefold(): name for name in names}
    known |= {name: name for name in names}
    known |= dict(enumerate(names, 1))
    found = set()
    for word in wanted:
        if word == "_all":
            return set(names)
        if not (name := known.get(word) or known.get(str(word).casefold())):
            raise unknown("column", str(word), names)
        found.add(name)
    return found


def is_empty(cells: Any) -> Bools:
    """Where a cell holds nothing but spaces; among numbers, where it may have."""
    if isinstance(cells, np.ndarray):
        return np.isnan(cells)
    return _flags(pc.equal(pc.utf8_trim_whitespace(cells), "").fill_null(False))


def _read_plainly(reading: _Reading) -> None:
    """The usual case, quickly: nothing but plain numbers and empty cells, and no sign of an id."""
    cells = reading.cells
    if isinstance(cells, np.ndarray):
        reading.numbers, reading.is_plain = {".": cells}, True
        return
    starts, raw = _bytes(cells)
    lengths = np.diff(starts)
    firsts = starts[:-1][lengths > 1]
    seconds = raw[firsts[raw[firsts] == ord("0")] + 1]
    if (seconds != ord(".")).any():
        return
    if lengths.min(initial=1) == 0:
        cells = pc.if_else(lengths == 0, pa.scalar(None, cells.type), cells)
    try:
        cells[:100].cast(pa.float64())  # a failing cast is slow
        values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return
    if not (np.abs(values) >= 2**53).any() and np.isnan(values).sum() == cells.null_count:
        reading.numbers, reading.is_plain = {".": values}, True


def _bytes(cells: Any) -> tuple[Array, Array]:
    """The offsets and the bytes of a string array."""
    _, offsets, raw = cells.buffers()
    kind = np.int64 if cells.type == pa.large_string() else np.int32
    return np.frombuffer(offsets, kind)[cells.offset : cells.offset + len(cells) + 1], np.frombuffer(
        raw or b"", np.uint8
    )


def _numbers(levels: Any, fit: Bools, mark: str) -> Floats:
    texts = pc.replace_substring_regex(levels.filter(fit), f"[{_GROUPS[mark]}]", "")
    texts = pc.replace_substring(pc.replace_substring(texts, ",", "."), "−", "-")
    values = np.full(len(levels), np.nan)
    values[fit] = texts.cast(pa.float64()).to_numpy()
    return values


def _matches(levels: Any, pattern: str) -> Bools:
    return _flags(pc.match_substring_regex(levels, pattern))


def _flags(array: Any) -> Bools:
    return array.to_numpy(zero_copy_only=False)
