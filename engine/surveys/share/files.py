"""The files of a SHARE release: finding them, and reading each under names that hold for every wave."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.examples import PREFIX
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import read_data

ANY_WAVE = 0
"""Stands for the X of files that span waves."""
_NAME = re.compile(
    r"sharew(?P<wave>\d+|x)_rel(?P<release>\d[\d-]*)_(?P<module>\w+?(?:-w\d+)?)", re.IGNORECASE
)
_EXAMPLE = re.compile(r"share_w(?P<wave>\d+)_(?P<module>\w+)")
_SUFFIXES = (".dta", ".sav", ".parquet", ".csv")
"""In the order of preference."""
_IDS = ("hhid", "coupleid", "mergeidp")


@dataclass(eq=False)
class Release:
    """The files by wave and module. ``opened`` and ``notes`` grow as they are read."""

    paths: dict[tuple[int, str], Path]
    opened: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: str | Path | Sequence[str | Path], release: str = "") -> Release:
        """From folders, which are searched with their subfolders, or from files."""
        sources = [Path(given) for given in ([source] if isinstance(source, str | Path) else source)]
        if any(given.name.startswith(PREFIX) for given in sources):
            return cls(_examples(sources))
        for given in (given for given in sources if not given.exists()):
            raise ShareError(
                f"{given} is not found", "Name the release's folder.", given.name, kind="file not found"
            )
        files = [
            path for given in sources for path in (sorted(given.rglob("*")) if given.is_dir() else [given])
        ]
        files = [path for path in files if path.suffix.lower() in _SUFFIXES]
        found: dict[tuple[int, str], dict[str, Path]] = {}
        for path in sorted(files, key=lambda path: _SUFFIXES.index(path.suffix.lower())):
            if (name := _NAME.fullmatch(path.stem)) and release.replace(".", "-") in ("", name["release"]):
                key = int(name["wave"]) if name["wave"].isdecimal() else ANY_WAVE, name["module"].lower()
                found.setdefault(key, {}).setdefault(name["release"], path)
        if not found:
            cause = f"{listing(sources)} holds no file of SHARE{f' release {release}' if release else ''}"
            remedy = "Unpack the release first. Its files have names such as sharew9_rel9-0-0_dn.dta."
            raise ShareError(cause, remedy, sources[0].name, kind="file not found")
        if several := next((own for own in found.values() if len(own) > 1), None):
            cause = f"there are files of the releases {listing(sorted(several))}"
            raise ShareError(cause, f"Choose one, as in release({max(several)}).", sources[0].name)
        if len(releases := sorted({number for own in found.values() for number in own})) > 1:
            notes = [f"The files are of different releases: {listing(releases)}."]
            return cls({key: path for key, own in found.items() for path in own.values()}, notes=notes)
        return cls({key: path for key, own in found.items() for path in own.values()})

    @property
    def waves(self) -> list[int]:
        return sorted({wave for wave, _ in self.paths} - {ANY_WAVE})

    def read(self, wave: int, module: str) -> Dataset:
        """A file, with names in lower case, and without the wave's number in those of ids and weights."""
        path = self.paths[wave, module]
        data, said = read_data(path)
        self.opened.append(path)
        self.notes += [f"{path.name}: {note}" for note in said]
        names = {name: name.lower() for name in data.names}
        names |= {name: own[: -len(str(wave))] for name, own in names.items() if own in _ids_of(wave)}
        if module == "gv_weights":
            names = {name: own.replace(f"_w{wave}", "", 1) for name, own in names.items()}
        data = data.rename(names)
        if "mergeid" not in data:
            raise ShareError(f"{path} has no mergeid", "Join it with `merge` instead.", module)
        if lacking := int(data["mergeid"].missing.sum()):
            self.notes.append(f"{path.name}: {counted(lacking, 'row')} without a mergeid left out.")
            data = data.take(~data["mergeid"].missing)
        return data.assign({name: _trimmed(data[name]) for name in _IDS if name in data})


def _ids_of(wave: int) -> list[str]:
    return [f"{name}{wave}" for name in _IDS]


def _trimmed(column: Column) -> Column:
    """An id of blanks is none."""
    if not column.is_string or not any(level != level.strip() for level in column.factor[1]):
        return column
    return column.with_values([value.strip() for value in column.values])


def _examples(sources: Sequence[Path]) -> dict[tuple[int, str], Path]:
    from sharestat.engine.surveys.examples import synthetic_names

    if [given.name for given in sources] != [f"{PREFIX}share"]:
        raise ShareError(f"{listing(sources)} is no release", f"The synthetic one is {PREFIX}share.")
    names = filter(None, map(_EXAMPLE.fullmatch, synthetic_names()))
    return {(int(name["wave"]), name["module"]): Path(PREFIX + name[0]) for name in names}
