"""Opening EU-SILC's user database: finding its D, H, R and P files, and linking them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.base.examples import PREFIX
from sharestat.engine.base.progress import track
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.io.files import read_data
from sharestat.engine.surveys.silc.rules import country_code
from sharestat.engine.transform.joining import Pairs, append, combine, match, require_unique
from sharestat.engine.transform.reconciling import reconcile

_IDS: dict[str, dict[str, tuple[str, ...]]] = {
    "D": {"hid": ("DB030",)},
    "H": {"hid": ("HB030",)},
    "R": {"hid": ("RX030", "RB040"), "pid": ("RB030",)},
    "P": {"pid": ("PB030",)},
}
_LABELS = {"year": "Year of the survey", "country": "Country", "hid": "Household id", "pid": "Person id"}
_SUFFIXES = (".csv", ".dta", ".sav", ".parquet", ".rds", ".gz", ".zip")
_NAMES = (
    re.compile(
        r"UDB_(?P<sample>[cl])_?(?P<country>[a-z]{2})?(?P<year>\d\d)(?P<file>[DHRP])(?![a-z0-9])", re.I
    ),
    re.compile(r"(?P<country>[a-z]{2})_(?P<year>\d{4})(?P<file>[DHRP])_EUSILC", re.I),
)
_DESIGN = ("DB040", "DB050*", "DB060", "DB075", "DB090", "RB050", "RB06?", "RB110", "PB040")
"""What ``keep`` always keeps, besides the ids."""


@dataclass(frozen=True, eq=False, repr=False)
class SilcFiles:
    """What `silc_use` opened."""

    data: Dataset
    report: pd.DataFrame
    """For each kind of file: how many were read, their rows, and what found no partner on either side."""
    notes: tuple[str, ...]
    paths: tuple[Path, ...]

    def __repr__(self) -> str:
        return "\n".join([repr(self.data), self.report.to_string(index=False), *self.notes])

    def to_pandas(self) -> pd.DataFrame:
        """The linked data."""
        return self.data.to_pandas()


def silc_use(
    source: str | Path | Sequence[str | Path],
    *,
    countries: str | Sequence[str] = (),
    years: int | Sequence[int] = (),
    files: str | Sequence[str] = (),
    keep: str | Sequence[str] = (),
    longitudinal: bool = False,
) -> SilcFiles:
    """EU-SILC's files as one dataset, with the new variables ``year``, ``country``, ``hid`` and ``pid``.

    ``source`` is a folder, searched with its subfolders for names such as ``UDB_cAT22D.csv``, or some files.
    ``countries`` and ``years`` select surveys, and ``files`` some of D, H, R and P. With R or P, a row is a
    person; otherwise a household. ``keep`` lists variables, with wildcards, to keep beside the ids, weights
    and design variables. ``longitudinal`` takes a folder's longitudinal files, whose year is that of the
    release.
    """
    wanted = [letter.upper() for word in names_of(files) for letter in word if letter.strip()]
    for letter in set(wanted) - _IDS.keys():
        raise unknown("kind of file", letter, _IDS)
    areas = {country_code(word) for word in names_of(countries)}
    periods = {float(year) for year in np.atleast_1d(np.asarray(years))}
    paths = _paths(source, areas, periods, wanted, longitudinal)
    notes: list[str] = []
    found: dict[str, list[Dataset]] = {letter: [] for letter in _IDS}
    for path in track(paths, "Files", len(paths)):
        letter, data = _read(path, [word.upper() for word in names_of(keep)], notes)
        if not wanted or letter in wanted:
            found[letter].append(_selected(data, areas, set() if longitudinal else periods))
    stacks = {letter: _stacked(parts, letter, notes) for letter, parts in found.items() if parts}
    _require_all(stacks, wanted, areas, set() if longitudinal else periods, names_of(keep))
    data, report = _linked(stacks, {letter: len(parts) for letter, parts in found.items()}, notes)
    return SilcFiles(data, report, tuple(dict.fromkeys(notes)), tuple(paths))


def _paths(
    source: str | Path | Sequence[str | Path],
    areas: set[str],
    years: set[float],
    files: Sequence[str],
    panel: bool,
) -> list[Path]:
    paths: list[Path] = []
    for given in map(Path, [source] if isinstance(source, str | Path) else source):
        if given.name.startswith(PREFIX):
            paths += [Path(f"{given.name}_{letter.lower()}") for letter in files or _IDS]
        elif not given.is_dir():
            paths.append(given)
        elif named := [
            path for path in sorted(given.rglob("*")) if _is_wanted(path, areas, years, files, panel)
        ]:
            paths += named
        else:
            what = "longitudinal" if panel else "cross-sectional"
            remedy = (
                "Names such as UDB_cAT22D.csv and AT_2013d_EUSILC.csv are found. List other files by name."
            )
            cause = f"{given} holds no {what} EU-SILC file of those asked for"
            raise ShareError(cause, remedy, given.name, kind="file not found")
    return paths


def _is_wanted(path: Path, areas: set[str], years: set[float], files: Sequence[str], panel: bool) -> bool:
    name = next(filter(None, (pattern.match(path.name) for pattern in _NAMES)), None)
    if name is None or path.suffix.lower() not in _SUFFIXES or not path.is_file():
        return False
    return (
        (name.groupdict().get("sample", "c").lower() == "l") == panel
        and (not files or name["file"].upper() in files)
        and (not areas or not name["country"] or country_code(name["country"]) in areas)
        and (not years or 2000 + int(name["year"]) % 100 in years)
    )


def _read(path: Path, keep: Sequence[str], notes: list[str]) -> tuple[str, Dataset]:
    """Which of the four a file is, and its data, with names in capitals and the ids under common names."""
    data, said = read_data(path)
    notes += [f"{path.name}: {note}" for note in said]
    data = data.rename({name: name.upper() for name in data.names})
    letters = [letter for letter in _IDS if all(f"{letter}B0{n}0" in data for n in (1, 2, 3))]
    if len(letters) != 1:
        cause = f"{path} is {'already linked' if letters else 'no D, H, R or P file of EU-SILC'}"
        raise ShareError(
            cause, "Each has its own year, country and id, such as DB010, DB020 and DB030.", path.name
        )
    (letter,) = letters
    ids = {"year": Column(data.numeric(f"{letter}B010")), "country": _countries(data[f"{letter}B020"])}
    for name, sources in _IDS[letter].items():
        if own := next((source for source in sources if source in data), None):
            ids[name] = data[own]
        else:
            notes.append(
                f"{path.name} has no household id, so that is taken as RB030 less its last two digits."
            )
            ids[name] = Column(np.floor(data.numeric("RB030") / 100))
    if (lacking := ~Dataset(ids, len(data)).complete(ids)).any():
        cause = f"{path} lacks the year, the country or an id in {counted(lacking.sum(), 'row')}"
        raise ShareError(
            f"{cause} ({listing(np.flatnonzero(lacking) + 1, 5)})", "Mend or remove them.", path.name
        )
    patterns = [*keep, *(f"{pattern}_F" for pattern in keep), *_DESIGN, "?B0[123]0", "RX030"]
    kept = [
        name for name in data.names if not keep or any(fnmatchcase(name, pattern) for pattern in patterns)
    ]
    labelled = {name: Column(column.values, Meta(_LABELS[name])) for name, column in ids.items()}
    return letter, data.assign(labelled).select([*ids, *kept])


def _countries(column: Column) -> Column:
    codes, levels = column.factor
    return Column(
        np.array([country_code(column.describe(key)) for key in column.keys(levels)], dtype=object)[codes]
    )


def _selected(data: Dataset, areas: set[str], years: set[float]) -> Dataset:
    rows = np.isin(data["country"].values, list(areas)) if areas else np.ones(len(data), dtype=bool)
    rows &= np.isin(data.numeric("year"), list(years)) if years else True
    return data if rows.all() else data.take(rows)


def _stacked(parts: Sequence[Dataset], letter: str, notes: list[str]) -> Dataset:
    """One under the other, in halves, so that no row is copied more than a few times."""
    if len(parts) > 2:
        parts = [
            _stacked(half, letter, notes) for half in (parts[: len(parts) // 2], parts[len(parts) // 2 :])
        ]

    def both(upper: Dataset, lower: Dataset) -> Dataset:
        upper, lower, said = reconcile(upper, lower)
        notes.extend(f"Among the {letter} files: {note}" for note in said)
        return append(upper, lower)

    return reduce(both, parts)


def _require_all(
    stacks: dict[str, Dataset], files: Iterable[str], areas: set[str], years: set[float], keep: Sequence[str]
) -> None:
    """Refuse to go on without something that was asked for."""
    absent = [f"{letter} file" for letter in files if letter not in stacks]
    absent += sorted(areas.difference(*(set(data["country"].factor[1]) for data in stacks.values())))
    absent += [
        f"{y:.0f}" for y in sorted(years.difference(*(set(d["year"].factor[1]) for d in stacks.values())))
    ]
    names = [name for data in stacks.values() for name in data.names]
    absent += [word for word in keep if not any(fnmatchcase(name.upper(), word.upper()) for name in names)]
    if absent or not stacks:
        cause = f"the files hold no {listing(absent) or 'data'}"
        raise ShareError(cause, "Check the folder and the selection.", next(iter(absent), None))


def _linked(
    stacks: dict[str, Dataset], counts: dict[str, int], notes: list[str]
) -> tuple[Dataset, pd.DataFrame]:
    """The persons, or else the households, each with what the other files say."""
    base, *others = (letter for letter in "RPDH" if letter in stacks)
    data = stacks[base]
    if base == "P":
        own = data["PX030"].values if "PX030" in data else np.floor(data.numeric("pid") / 100)
        data = data.assign({"hid": Column(own, Meta(_LABELS["hid"]))})
    ids = ["country", "year", "hid", *(["pid"] if base in "RP" else [])]
    remedy = "The folder may hold two releases or formats of one file. Select one with the years, or by name."
    require_unique(data, ids, f"{base} files", remedy)
    lines = [(base, counts[base], len(data), 0, 0)]
    for letter in others:
        keys = ["country", "year", "pid" if letter == "P" else "hid"]
        require_unique(stacks[letter], keys, f"{letter} files", remedy)
        data, theirs, said = reconcile(data, stacks[letter], keys=keys)
        pairs = match(data, theirs, keys)
        unused, alone = int((pairs.master < 0).sum()), pairs.using < 0
        lines.append((letter, counts[letter], len(theirs), unused, int(alone.sum())))
        notes += [*said, *_unmatched_notes(data, pairs, letter, base)]
        data = combine(data, theirs, pairs.take(np.flatnonzero(pairs.master >= 0)))[0]
    data = data.select([*ids, *(name for name in data.names if name not in ids)])
    report = pd.DataFrame(lines, columns=["file", "files", "rows", "unused", "without"])
    return replace(sort_rows(data, ids), label="EU-SILC"), report


def _unmatched_notes(data: Dataset, pairs: Pairs, letter: str, base: str) -> list[str]:
    notes = []
    if unused := int((pairs.master < 0).sum()):
        notes.append(
            f"{counted(unused, 'row')} of the {letter} files had none in the {base} files, and were left out."
        )
    alone = pairs.master[pairs.using < 0]
    if letter == "P" and (age := next((name for name in ("RX010", "RX020") if name in data), None)):
        if adults := int((data.numeric(age)[alone] > 16).sum()):
            notes.append(f"{counted(adults, 'person')} over 16 had no row in the P files.")
    elif letter != "P" and len(alone):
        surveys = zip(data["country"].values[alone], data.numeric("year")[alone], strict=True)
        where = listing(sorted({f"{country} {year:.0f}" for country, year in surveys}))
        notes.append(f"{counted(len(alone), 'row')} had no household in the {letter} files ({where}).")
    return notes
