"""Checking a sample design data file against the ESS's rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.sampling.inputs import Data, Names, dataset
from sharestat.engine.sampling.sddf import LABELS

_SYNONYMS = {"STRATIFY": "STRATUM"}
_SHOWN = 12
_INTERVIEWER_ERROR = 9


@dataclass(frozen=True, eq=False)
class _Finding:
    rule: str
    words: str
    rows: Bools
    ids: tuple[str, ...] = ()
    """What identifies an offender within its country; with none, a record."""


def standard_names(data: Dataset) -> dict[str, str]:
    """The design variables, in any letter case: each one's name in the rules, and in the data."""
    found: dict[str, str] = {}
    for name in data.names:
        standard = _SYNONYMS.get(name.upper(), name.upper())
        if standard in LABELS and (standard not in found or name == standard):
            found[standard] = name
    if not {"PROB", "PROB1"} & found.keys():
        raise ShareError(
            "this is no sample design data file: it has neither PROB1 nor prob", "Open one first."
        )
    return found


@recorded
def check_sddf(data: Data, *, by: Names = ()) -> Result:
    """How many records, PSUs or strata break each rule, and which: ``ids`` lists them all.

    ``data`` may have either layout. Ids are nested in the country, and in any variables of ``by``.
    """
    frame = dataset(data)
    names = standard_names(frame)
    outer = list(dict.fromkeys([*names_of(names.get("CNTRY")), *names_of(by)]))
    file = _File(frame, names, outer)
    findings = [
        *_identifiers(file),
        *(_deposited(file) if "PROB1" in names else _published(file)),
        *_structure(file),
    ]
    offenders = [file.offenders(finding) for finding in findings]
    broken = [(finding, ids) for finding, ids in zip(findings, offenders, strict=True) if ids]
    return Result(
        "Check of the sample design data file",
        [finding.rule for finding in findings],
        {
            "estimate": np.array([len(ids) for ids in offenders]),
            "rule": [finding.words for finding in findings],
            "ids": [", ".join(ids) for ids in offenders],
        },
        stats={"n": len(frame), "broken": len(broken)},
        notes=tuple(f"{finding.words}: {listing(ids, _SHOWN)}." for finding, ids in broken),
        layout=Layout(
            show=("rule", "estimate"),
            headers={"rule": "Fault", "estimate": "Found", "broken": "Kinds of fault found"},
            terms=False,
        ),
    )


@dataclass(frozen=True, eq=False)
class _File:
    data: Dataset
    names: dict[str, str]
    outer: list[str]

    def filled(self, name: str) -> Bools:
        return (
            ~self.data[self.names[name]].missing
            if name in self.names
            else np.zeros(len(self.data), dtype=bool)
        )

    def numbers(self, name: str) -> Floats:
        return self.data.numeric(self.names[name]) if name in self.names else np.full(len(self.data), np.nan)

    def groups(self, ids: Sequence[str], rows: Bools | None = None) -> Groups:
        return Groups.of(
            self.data, [*self.outer, *(self.names[name] for name in ids if name in self.names)], rows
        )

    def distinct(self, inner: Sequence[str], ids: Sequence[str], rows: Bools) -> Floats:
        """For each of ``rows``, how many values ``inner`` takes among those that share its ``ids``."""
        units = self.groups(ids, rows)
        if not rows.any():
            return np.zeros(len(rows))
        return units.spread(np.bincount(units.codes[self.groups([*ids, *inner], rows).first]), 0)

    def offenders(self, finding: _Finding) -> list[str]:
        if not finding.rows.any():
            return []
        groups = self.groups(finding.ids or ("IDNO",), finding.rows)
        if finding.ids:
            levels = groups.levels.values()
            return [" ".join(level_text(keys[g]) for keys in levels) or "all" for g in range(groups.size)]
        known = self.filled("IDNO")
        return [
            " ".join(level_text(keys[groups.codes[row]]) for keys in groups.levels.values())
            if known[row]
            else f"row {row + 1}"
            for row in np.flatnonzero(finding.rows)
        ]


def _identifiers(file: _File) -> Iterator[_Finding]:
    known = file.filled("IDNO")
    same = file.groups(["IDNO", "IDEXTRA"], known)
    yield _Finding("idno_missing", "Records without an IDNO", ~known)
    yield _Finding("idno_repeated", "IDNOs that are repeated", same.spread(same.counts, 0) > 1, ("IDNO",))


def _published(file: _File) -> Iterator[_Finding]:
    prob, countries = file.numbers("PROB"), file.groups([])
    yield _Finding(
        "prob_range", "Records whose prob is missing or outside (0, 1]", ~((prob > 0) & (prob <= 1))
    )
    yield _Finding(
        "prob_all_one",
        "Countries whose prob is always 1",
        countries.spread(countries.sum(prob != 1)) == 0,
        ("CNTRY",),
    )
    yield _Finding("psu_missing", "Records without a PSU", ~file.filled("PSU"))
    yield _Finding("stratum_missing", "Records without a stratum", ~file.filled("STRATUM"))


def _deposited(file: _File) -> Iterator[_Finding]:
    probs, filled = np.array([file.numbers(f"PROB{k}") for k in range(1, 5)]), file.filled
    used, coded = ~np.isnan(probs), probs[1:] == _INTERVIEWER_ERROR
    # PROB1 is a PSU's expected number of hits, and so may exceed 1 if later stages bring the product down.
    outside = ~(probs[0] > 0) | ((probs[1:] <= 0) | (probs[1:] > 1) & ~coded).any(axis=0)
    outside |= (np.nanprod(probs, axis=0) > 1 + 1e-9) & ~coded.any(axis=0)
    yield _Finding("prob_range", "Records with a probability out of range", outside)
    yield _Finding("prob_coded", "Records with a probability coded 9, interviewer error", coded.any(axis=0))
    yield _Finding(
        "stage_skipped", "Records with a blank stage before a used one", (used[1:] & ~used[:-1]).any(axis=0)
    )
    unused = ~used[2] & (filled("SSU") | filled("STRATIM2"))
    unused |= ~used[1] & filled("PSU") & ("OUTCOME" not in file.names)  # later rounds want a PSU for all
    unused |= ~filled("STRATIM1") & (filled("STRATVAL1") | filled("STRATVAL2") | filled("STRATVAL3"))
    yield _Finding("unused_filled", "Records with a value where the design needs a blank", unused)
    psu = filled("PSU")
    yield _Finding("psu_missing", "Records of several stages without a PSU", used[1] & ~psu)
    for name in ("PROB1", "STRATIM1"):
        varies = file.distinct([name], ["PSU"], psu) > 1
        yield _Finding(f"psu_{name.lower()}", f"PSUs with more than one {name}", varies, ("PSU",))
    shared = file.distinct(["PSU"], ["STRATIM1"], psu & filled("STRATIM1")) > 1
    yield _Finding("stratim1_shared", "Values of STRATIM1 in more than one PSU", shared, ("STRATIM1",))
    varies = file.distinct(["PROB2", "STRATIM2"], ["PSU", "SSU"], psu & filled("SSU")) > 1
    yield _Finding("ssu_varies", "SSUs with more than one PROB2 or STRATIM2", varies, ("PSU", "SSU"))


def _structure(file: _File) -> Iterator[_Finding]:
    stratum, psu = "STRATEX1" if "PROB1" in file.names else "STRATUM", file.filled("PSU")
    if "PSU" in file.names and not file.data[file.names["PSU"]].is_string:
        yield _Finding(
            "psu_fractional", "PSU codes that are not whole numbers", file.numbers("PSU") % 1 > 0, ("PSU",)
        )
    yield _Finding(
        "psu_spans_strata", "PSU codes that span strata", file.distinct([stratum], ["PSU"], psu) > 1, ("PSU",)
    )
    known = file.filled(stratum)
    strata = file.groups([stratum], known)
    units = np.zeros(len(psu))
    if (rows := known & psu).any():
        first = file.groups([stratum, "PSU"], rows).first
        units[first] = 1
    units[known & ~psu] = 1  # in a single stage, each record is a PSU
    yield _Finding(
        "single_psu", "Strata with a single PSU", strata.spread(strata.sum(units), 0) == 1, (stratum,)
    )
