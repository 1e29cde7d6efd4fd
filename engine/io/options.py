"""What a user can say about a file that is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sharestat.engine.data.dataset import HIDDEN

SHEET = HIDDEN + "sheet"
"""The characteristic that names the worksheet that data were read from. It is never saved."""


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is left at its default is worked out from the file."""

    encoding: str | None = None
    case: str | None = None
    """``lower`` or ``upper``, for the names."""
    delimiter: str | None = None
    """One character. A space stands for any run of spaces and tabs."""
    decimal: str | None = None
    """``.`` or ``,``; the other one may then separate thousands."""
    varnames: int | None = None
    """The row that holds the names, from 1; 0 if none does."""
    stringcols: Sequence[str | int] = ()
    """Columns to keep as text: names, positions from 1, or ``_all``."""
    numericcols: Sequence[str | int] = ()
    """Columns to read as numbers, with other text as missing."""
    missing: Sequence[str] = ()
    """Further texts that stand for a missing value."""
    rowrange: tuple[int, int | None] | None = None
    colrange: tuple[int, int | None] | None = None
    quotes: bool = True
    """Whether double quotes enclose fields."""
    sheet: str | int | None = None
    catalog: str | Path | None = None
    """A .sas7bcat file of value labels."""
    guess: bool = True
    """Whether to recognise decimal commas, thousands separators, NA and remarks below a text table."""
    like_stata: bool = False
    """Follow Stata's ``import``: zero-padded codes are numbers, NA in text is text, and so are text cells."""
