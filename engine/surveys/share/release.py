"""Opening a SHARE release: some modules of some waves, as one dataset."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.base.progress import track
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.ordering import sort_rows
from sharestat.engine.data.stacked import Imputations, mark_of, marked, marked_for_export
from sharestat.engine.surveys.share import answers
from sharestat.engine.surveys.share.files import ANY_WAVE, Release
from sharestat.engine.surveys.share.missing_codes import decode_missing
from sharestat.engine.transform.arranging import take_or_missing
from sharestat.engine.transform.joining import append, require_unique
from sharestat.engine.transform.reconciling import reconcile
from sharestat.engine.weights.margins.names import COUNTRY_CODES

Names = str | Sequence[str]
_IDS = ("mergeid", "hhid", "coupleid", "mergeidp", "country", "language", "implicat")
"""Every module repeats these."""
_ALWAYS = (*_IDS, "interview", "*_resp")
_WEIGHTS, _IMPUTATIONS, _MARKS = "gv_weights", "gv_imputations", "technical_variables"
_REPORT = ["wave", "module", "rows", "unused", "without", "copied", "carried"]


@dataclass(frozen=True, eq=False, repr=False)
class ShareFiles:
    """What `share_use` opened."""

    data: Dataset
    report: pd.DataFrame
    """For each file: its rows, those that fit no person, the persons without one, and those who got answers
    from another member or an earlier wave."""
    notes: tuple[str, ...]
    paths: tuple[Path, ...]

    def __repr__(self) -> str:
        return "\n".join([repr(self.data), self.report.to_string(index=False), *self.notes])

    def to_pandas(self) -> pd.DataFrame:
        """The joined data."""
        return marked_for_export(self.data, mark_of(self.data)).to_pandas()


def share_use(
    source: str | Path | Sequence[str | Path],
    *,
    waves: int | Sequence[int] = (),
    modules: Names = (),
    keep: Names = (),
    countries: Names = (),
    partner: Names = (),
    weights: bool = False,
    imputations: bool = False,
    wide: bool = False,
    everyone: bool = False,
    copy: bool = True,
    carry: bool | Names = True,
    codes: bool = False,
    release: str = "",
) -> ShareFiles:
    """The coverscreen and some modules of a release, with a row for each interview.

    Args:
        source: The release's folder, which is searched with its subfolders; or ``sysuse:share``.
        waves: The waves; all by default.
        modules: The modules, such as ``dn`` and ``gv_health``.
        keep: The variables to keep beside the ids and weights; wildcards work.
        countries: Only these, as two-letter codes or SHARE's numbers.
        partner: Variables whose value for the partner to add, as ``NAME_p``.
        weights: Whether to join the weights and the design, and any longitudinal weights of these waves.
        imputations: Whether to join the imputations, so that the rows are stacked and estimates pool them.
        wide: Whether to have a row for each person, and variables ``NAME_w8``, ``NAME_w9`` and so on.
        everyone: Whether to keep household members who were not interviewed.
        copy: Whether the household, financial and family respondents' answers go to the other members.
        carry: Whether baseline answers are carried forward; or further variables to carry.
        codes: Whether codes such as -1 stay numbers, and do not become missing values.
        release: The release, such as ``9-0-0``, if the folder has several.
    """
    files = Release.of(source, release)
    chosen = sorted({int(wave) for wave in np.atleast_1d(np.asarray(waves))}) or files.waves
    if absent := [wave for wave in chosen if wave not in files.waves]:
        raise ShareError(
            f"there is no file of wave {absent[0]}", f"The waves are {listing(files.waves)}.", "waves"
        )
    wanted = dict.fromkeys([*_words(modules), *[_WEIGHTS] * weights, *[_IMPUTATIONS] * imputations])
    patterns = [*_words(keep), *_words(partner)] if keep else ["*"]
    reader = _Reader(
        files, patterns, copy, None if carry is False else _words(() if carry is True else carry)
    )
    reader.require(chosen, wanted)
    parts = [reader.wave(wave, list(wanted)) for wave in track(chosen, "Waves", len(chosen))]
    if absent_names := [
        word for word in patterns if not any(_matching(part.names, [word]) for part in parts)
    ]:
        remedy = "Check the name, and add its module to modules()."
        raise ShareError(
            f"the files hold no {listing(absent_names)}", remedy, absent_names[0], kind="unknown name"
        )
    for place, part in enumerate(parts):
        part = _with_partners(part, _words(partner), files.notes)
        parts[place] = part.take(
            _selected(part, _words(countries), everyone or "interview" not in part, wanted)
        )
    if absent_names := [
        word for word in _words(partner) if not any(_matching(p.names, [word]) for p in parts)
    ]:
        raise ShareError(f"the files hold no {listing(absent_names)}", "Add its module.", absent_names[0])
    data = _stacked(parts, chosen, files.notes)
    data = reader.with_longitudinal_weights(data, chosen) if _WEIGHTS in wanted else data
    if not len(data):
        raise ShareError("no interview is left", "Check the countries and waves.", kind="no rows")
    if not codes:
        data, changed, said = decode_missing(data, (), force=False)
        files.notes += [f"{counted(sum(changed.values()), 'code')} such as -1 became missing values."] * bool(
            changed
        )
        files.notes += said
    ids = ["mergeid"] if wide or len(chosen) == 1 else ["mergeid", "wave"]
    numbers = ["implicat"] if _IMPUTATIONS in wanted else []
    data = _widened(data, ["mergeid", *numbers], chosen) if wide else data
    data = sort_rows(data.select(list(dict.fromkeys([*ids, *numbers, *data.names]))), [*ids, *numbers])
    data = replace(data, label=f"SHARE, {'wave' if len(chosen) == 1 else 'waves'} {listing(chosen)}")
    data = marked(data, Imputations(variable="implicat", ids=tuple(ids)) if numbers else None)
    report = pd.DataFrame(reader.lines, columns=_REPORT)
    return ShareFiles(data, report, tuple(dict.fromkeys(files.notes)), tuple(dict.fromkeys(files.opened)))


def _words(names: Names) -> list[str]:
    return [word.lower() for text in names_of(names) for word in str(text).split()]


def _matching(names: Iterable[str], patterns: Sequence[str]) -> list[str]:
    return [name for name in names if any(fnmatchcase(name, pattern) for pattern in patterns)]


@dataclass(eq=False)
class _Reader:
    """Joins the modules of a wave, and keeps a line of the report for each."""

    files: Release
    keep: Sequence[str]
    copy: bool
    carry: Sequence[str] | None
    lines: list[tuple[int | str, ...]] = field(default_factory=list)

    def require(self, waves: Sequence[int], modules: Iterable[str]) -> None:
        for module in modules:
            lacking = [wave for wave in waves if (wave, module) not in self.files.paths]
            if len(lacking) == len(waves):
                raise unknown(
                    "module", module, sorted({own for wave, own in self.files.paths if wave in waves})
                )
            if lacking:
                self.files.notes.append(
                    f"Wave {listing(lacking)} has no module {module}, so its variables are missing."
                )
        for wave in (wave for wave in waves if (wave, "cv_r") not in self.files.paths):
            remedy = "It lists the persons, so add it to the folder, or choose other waves."
            raise ShareError(
                f"the coverscreen cv_r of wave {wave} is not found", remedy, kind="file not found"
            )

    def wave(self, wave: int, modules: Sequence[str]) -> Dataset:
        people = self._read(wave, "cv_r", ["mergeid"])
        people = people.select(_matching(people.names, [*_ALWAYS, *self.keep]))
        self.lines.append((wave, "cv_r", len(people), 0, 0, 0, 0))
        if (wave, _MARKS) in self.files.paths and not _matching(people.names, ["*_resp"]):
            marks = self._read(wave, _MARKS, ["mergeid"])
            marks = take_or_missing(marks, answers.rows_in(people, marks, ["mergeid"]))
            people = people.assign({name: marks[name] for name in _matching(marks.names, ["*_resp"])})
        for module in sorted(modules, key=_IMPUTATIONS.__eq__):
            if module != "cv_r" and (wave, module) in self.files.paths:
                people = self._joined(people, wave, module)
        return people.assign({"wave": Column(np.full(len(people), wave), Meta("Wave"))})

    def _read(self, wave: int, module: str, keys: Sequence[str]) -> Dataset:
        data, remedy = self.files.read(wave, module), "Open that file with `use`, and join it with `merge`."
        require_unique(data, keys, f"module {module} of wave {wave}", remedy)
        return data

    def _joined(self, people: Dataset, wave: int, module: str) -> Dataset:
        keys = ["mergeid", "implicat"] if module == _IMPUTATIONS else ["mergeid"]
        theirs, copies = self._read(wave, module, keys), 1
        if module == _IMPUTATIONS:
            numbers = theirs["implicat"].factor[1]
            numbered = theirs["implicat"].with_values(np.repeat(numbers, len(people)))
            people = people.take(np.tile(np.arange(len(people)), copies := len(numbers)))
            people = people.assign({"implicat": numbered})
        rows = answers.rows_in(people, theirs, keys)
        own = take_or_missing(theirs, rows)
        names = [name for name in own.names if name not in _IDS or name not in people]
        own = people.select(_matching(people.names, _ALWAYS)).assign({name: own[name] for name in names})
        copied = carried = 0
        if self.copy and module in answers.RESPONDENTS:
            own, copied = answers.copied_to_members(own, [name for name in names if name not in _IDS], module)
        if self.carry is not None and module != _IMPUTATIONS:
            own, new, carried = self._carried(own, wave, module)
            names += new
        asked = people.numeric("interview") == 1 if "interview" in people else True
        unused, without = len(theirs) - int((rows >= 0).sum()), int(((rows < 0) & asked).sum()) // copies
        self.lines.append((wave, module, len(theirs), unused, without, copied, carried))
        if module != _WEIGHTS:
            names = _matching(names, [*_IDS, *self.keep, *(f"{pattern}_f" for pattern in self.keep)])
        return people.assign(self._named(people, own, names, module, rows >= 0))

    def _carried(self, own: Dataset, wave: int, module: str) -> tuple[Dataset, list[str], int]:
        """From the latest earlier wave that has an answer, be that among the chosen waves or not."""
        patterns, known = [*answers.BASELINE.get(module, ()), *_patterns_of(own, self.carry or ())], own.names
        gained = np.zeros(len(own), dtype=bool)
        for before in reversed(self.files.waves if patterns else []):
            if before < wave and (before, module) in self.files.paths:
                earlier = self._read(before, module, ["mergeid"])
                names = [
                    name
                    for name in _matching(_matching(earlier.names, patterns), self.keep)
                    if name not in _IDS
                ]
                own, rows = answers.carried_forward(own, earlier, names)
                gained |= rows
        asked = own.numeric("interview") == 1 if "interview" in own else True
        return own, [name for name in own.names if name not in known], int((gained & asked).sum())

    def _named(
        self, people: Dataset, own: Dataset, names: Sequence[str], module: str, there: np.ndarray
    ) -> dict[str, Column]:
        """A variable that another module has too is left out if it says the same, and else gets a suffix."""
        columns = {}
        for name in names:
            if name not in people:
                columns[name] = own[name]
            elif not pd.Series(own[name].values[there]).equals(pd.Series(people[name].values[there])):
                columns[new := f"{name}_{module.removeprefix('gv_')}"] = own[name]
                self.files.notes.append(f"{name} differs in {module}, whose version is {new}.")
        return columns

    def with_longitudinal_weights(self, data: Dataset, waves: Sequence[int]) -> Dataset:
        """Those of the first and last wave, if the release has them."""
        spans = (f"w{waves[0]}w{waves[-1]}", f"w{waves[0]}-w{waves[-1]}")
        modules = (f"gv_longitudinal_weights_{span}" for span in spans)
        if not (module := next((own for own in modules if (ANY_WAVE, own) in self.files.paths), None)):
            return data
        theirs = self._read(ANY_WAVE, module, ["mergeid"])
        rows = answers.rows_in(data, theirs, ["mergeid"])
        without = Groups.of(data, ["mergeid"], rows < 0).size
        self.lines.append(
            ("X", module, len(theirs), len(theirs) - len(np.unique(rows[rows >= 0])), without, 0, 0)
        )
        names = _matching(theirs.names, ["cl?w*"])
        return data.assign({name: theirs[name].take_or_missing(rows) for name in names if name not in data})


def _patterns_of(data: Dataset, patterns: Sequence[str]) -> list[str]:
    return [pattern for pattern in patterns if _matching(data.names, [pattern])]


def _with_partners(data: Dataset, patterns: Sequence[str], notes: list[str]) -> Dataset:
    """Partners who gave no interview have their coverscreen's values."""
    if not (names := _matching(data.names, patterns)):
        return data
    rows, columns = answers.partner_rows(data, ["implicat"] if "implicat" in data else []), {}
    for name in names:
        data.require_new(new := f"{name.removesuffix('_')}_p")
        columns[new] = (
            data[name].take_or_missing(rows).with_meta(label=f"Partner: {data[name].meta.label or name}")
        )
    if "coupleid" in data and ((rows < 0) & ~data["coupleid"].missing).any():
        notes.append(
            "Some persons in a couple have no partner in the coverscreen, and so no partner's values."
        )
    return data.assign(columns)


def _selected(data: Dataset, countries: Sequence[str], everyone: bool, modules: Iterable[str]) -> np.ndarray:
    """Main interviews, and with the module xt also those on the end of a life."""
    kinds = [1, 2] if "xt" in modules else [1]
    rows = np.ones(len(data), dtype=bool) if everyone else np.isin(data.numeric("interview"), kinds)
    if not countries:
        return rows
    known = {**COUNTRY_CODES["share"], "GR": COUNTRY_CODES["share"]["EL"]}
    for word in (word for word in countries if not word.isdecimal() and word.upper() not in known):
        raise unknown("country", word.upper(), known)
    numbers = [float(word if word.isdecimal() else known[word.upper()]) for word in countries]
    return rows & np.isin(data.numeric("country"), numbers)


def _stacked(parts: Sequence[Dataset], waves: Sequence[int], notes: list[str]) -> Dataset:
    """The waves under one another. A wave without imputations goes into each of the others'."""
    numbered = next((part["implicat"] for part in parts if "implicat" in part), None)
    data = Dataset()
    for part, wave in zip(parts, waves, strict=True):
        if numbered is not None and "implicat" not in part:
            numbers, size = numbered.factor[1], len(part)
            part = part.take(np.tile(np.arange(size), len(numbers)))
            part = part.assign({"implicat": numbered.with_values(np.repeat(numbers, size))})
        filled = [name for name in part.names if name in data and not part[name].missing.all()]
        clashes = [n for n in filled if part[n].is_string != data[n].is_string and not data[n].missing.all()]
        if clashes:
            notes.append(
                f"Text in one wave and numbers in another, so renamed to NAME_w{wave}: {listing(clashes)}."
            )
        upper, lower, said = reconcile(data, part.rename({name: f"{name}_w{wave}" for name in clashes}))
        notes += [f"Wave {wave}: {note}" for note in said]
        data = append(upper, lower) if data.columns else lower
    return data


def _widened(data: Dataset, ids: Sequence[str], waves: Sequence[int]) -> Dataset:
    """A row for each person. The country and longitudinal weights hold for all waves."""
    persons, once = Groups.of(data, ids), [*ids, *_matching(data.names, ["country", "cl?w*"])]
    wide, columns = data.select(once).take(persons.first), {}
    for wave in waves:
        rows, own = np.full(persons.size, -1), np.flatnonzero(data.numeric("wave") == wave)
        rows[persons.codes[own]] = own
        for name in (name for name in data.names if name not in (*once, "wave")):
            columns[f"{name.removesuffix('_')}_w{wave}"] = data[name].take_or_missing(rows)
    return wide.assign(columns)
