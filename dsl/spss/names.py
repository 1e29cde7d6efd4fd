"""SPSS's names, which ignore letter case, and its lists with TO and ALL."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.io.names import valid_names

MOST_NEW = 10_000


@lru_cache(maxsize=65_536)
def safe(name: str) -> str:
    """The name that a variable has here, as when a .sav file is read. A scratch variable keeps its #."""
    if name.startswith("#"):
        return "#" + re.sub(r"\W", "_", name[1:])
    return valid_names([name])[0]


def lookup(name: str, known: Iterable[str]) -> str | None:
    """The variable of this name in any letter case; one spelled exactly so comes first."""
    folded = name.casefold()
    found = [other for other in known if other.casefold() == folded]
    if len(found) > 1 and name not in found:
        raise ShareError(f"{name} could be {' or '.join(found)}", "Spell it exactly.", name)
    return name if name in found else next(iter(found), None)


def existing(name: str, known: Sequence[str]) -> str:
    if found := lookup(name, known):
        return found
    hint = "Check its spelling, and that it was made before this line."
    raise unknown(
        "variable",
        name,
        known,
        hint if known else "No data are open: start with GET FILE.",
        kind="unknown name",
    )


def require_new(names: Iterable[str], known: Iterable[str]) -> None:
    taken = {name.casefold() for name in known}
    for name in names:
        if name.casefold() in taken:
            raise ShareError(
                f"variable {name} already exists", "Choose another name.", name, kind="name exists"
            )
        taken.add(name.casefold())


@dataclass(frozen=True)
class Names:
    """A list of variables. An item is a name, the two ends of a range, or empty for all."""

    items: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, *names: str) -> Names:
        return cls(tuple((name,) for name in names))

    def __str__(self) -> str:
        return " ".join("-".join(item) or "_all" for item in self.items)

    def __bool__(self) -> bool:
        return bool(self.items)

    def __add__(self, other: Names) -> Names:
        return Names(self.items + other.items)

    @property
    def plain(self) -> list[str] | None:
        """The names, if no range or ALL makes them depend on the data."""
        return [item[0] for item in self.items] if all(len(item) == 1 for item in self.items) else None

    def existing(self, known: Sequence[str]) -> list[str]:
        """The variables in the data. A range runs in their order."""
        names: list[str] = []
        for item in self.items:
            ends = [existing(name, known) for name in item]
            if len(ends) == 1:
                names += ends
                continue
            scratch = bool(ends) and ends[0].startswith("#")
            kind = [name for name in known if name.startswith("#") == scratch or name in ends]
            first, last = (kind.index(end) for end in ends) if ends else (0, len(kind))
            if first > last:
                cause = f"{ends[0]} comes after {ends[1]} in the data"
                raise ShareError(cause, f"Write {ends[1]} TO {ends[0]}.", ends[0])
            names += kind[first : last + 1]
        return names

    def distinct(self, known: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(self.existing(known)))

    def new(self) -> list[str]:
        """Names that need not exist, where a range counts up: x08 TO x10 is x08 x09 x10."""
        return [name for item in self.items for name in (item if len(item) == 1 else _numbered(item))]

    def either(self, known: Sequence[str]) -> list[str]:
        """A range of existing variables as such, and anything else as `new` gives it."""
        names = []
        for item in self.items:
            one = Names((item,))
            names += one.existing(known) if all(lookup(name, known) for name in item) else one.new()
        return names


def _numbered(ends: tuple[str, ...]) -> list[str]:
    match = re.fullmatch(r"(\S*?)(\d{1,9}) \1(\d{1,9})", " ".join(ends), re.IGNORECASE)
    if not match or not 0 <= int(match[3]) - int(match[2]) < MOST_NEW:
        remedy = f"New names must differ only in a rising number, as in x1 TO x5; at most {MOST_NEW:,}."
        raise ShareError(
            f"{' TO '.join(ends) or 'ALL'} is not a range of new names", remedy, (*ends, "ALL")[0]
        )
    return [f"{match[1]}{n:0{len(match[2])}}" for n in range(int(match[2]), int(match[3]) + 1)]
