"""Variable names that scripts can use, and that each format can hold."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset

_LONGEST = 32
"""For a name that has to be made up, so that Stata and SAS can hold it."""
_RESERVED = frozenset({"_n", "_N", "_all", "_cons", "if", "in", "using"})


def valid_names(headers: Sequence[str], *, case: str | None = None, squeeze: bool = False) -> list[str]:
    """A distinct, valid name for each header. Other characters become ``_``, or go if ``squeeze``."""
    cased = [_cased(header, case) for header in headers]
    wanted = [_valid(header, i + 1, squeeze) for i, header in enumerate(cased)]
    spoken_for = {name for name, header in zip(wanted, cased, strict=True) if name == header}
    names: dict[str, None] = {}
    copies: dict[str, int] = {}
    for stem, header in zip(wanted, cased, strict=True):
        name = stem
        while name in names or (name != header and name in spoken_for):
            copies[stem] = copies.get(stem, 1) + 1
            name = f"{stem[: _LONGEST - 1 - len(str(copies[stem]))]}_{copies[stem]}"
        names[name] = None
    return list(names)


def named(
    headers: Sequence[str],
    columns: Sequence[Column],
    notes: list[str],
    *,
    case: str | None = None,
    squeeze: bool = False,
) -> dict[str, Column]:
    """The columns under valid names. A changed header is noted, and kept as the label if there is none."""
    result, changes = {}, []
    names = valid_names(headers, case=case, squeeze=squeeze)
    for header, name, column in zip(headers, names, columns, strict=True):
        changed = bool(header) and name != _cased(header, case)
        if changed:
            changes.append(f'"{header[:40]}" is {name}')
        result[name] = column.with_meta(label=header) if changed and not column.meta.label else column
    if changes:
        notes.append(Note(f"Names were made valid and distinct: {listing(changes, 5)}.", "renamed"))
    return result


def with_case(data: Dataset, case: str, notes: list[str]) -> Dataset:
    """The data with their names in lower or upper case."""
    columns = named(data.names, [data[name] for name in data.names], notes, case=case)
    new = dict(zip(data.names, columns, strict=True))
    characteristics = {}
    for key, text in data.characteristics.items():
        owner, bracket, rest = key.partition("[")
        characteristics[new.get(owner, owner) + bracket + rest] = text
    sorted_by = tuple(new[name] for name in data.sorted_by)
    return replace(data, columns=columns, characteristics=characteristics, sorted_by=sorted_by)


def require_names(data: Dataset, fits: Callable[[str], object], rule: str, *, any_case: bool = False) -> None:
    """Refuse names that a format cannot hold. With ``any_case``, it takes ``a`` and ``A`` for one name."""
    if unfit := [name for name in data.names if not fits(name)]:
        raise ShareError(f"{rule}, which rules out {listing(unfit, 5)}", "Use `rename`, or save as .parquet.")
    seen: dict[str, str] = {}
    for name in data.names if any_case else ():
        if seen.setdefault(name.casefold(), name) != name:
            cause = f"this format cannot tell {seen[name.casefold()]} from {name}"
            raise ShareError(cause, "Use `rename`, or save as .dta or .parquet.")


def _cased(header: str, case: str | None) -> str:
    return header.lower() if case == "lower" else header.upper() if case == "upper" else header


def _valid(header: str, position: int, squeeze: bool) -> str:
    name = unicodedata.normalize("NFC", header)
    name = ("" if squeeze else "_").join(re.findall(r"\w+", name))
    if not name or (squeeze and name[0].isdigit()):
        return f"v{position}"
    name = f"v{name}" if name[0].isdigit() else f"{name}_" if name in _RESERVED else name
    return name if name == header else name[:_LONGEST]
