"""Setting a result beside R's, number by number."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import listing
from sharestat.engine.data.column import level_text
from sharestat.engine.result.result import Result

OURS = "our formula in R"
_LAST_DIGITS = 1e-15
"""The share of an estimate that a double barely holds. No standard error can be more exact than that."""
_LEAST_SCALES = {"t": 1.0, "z": 1.0, "F": 1e-8, "chi2": 1e-8, "r2": 1e-6, "r2_p": 1e-6}
"""For statistics without units, whose true value can be zero."""


@dataclass
class Verdict:
    """``verdict`` is ``agrees`` only if R gave every number, and each within the tolerance."""

    tolerance: float = 0.0
    numbers: int = 0
    compared: list[str] = field(default_factory=list)
    """The columns and statistics that were compared."""
    largest_difference: float = 0.0
    differences: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """What R could not check, and why."""
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    computed_by: dict[str, list[str]] = field(default_factory=dict)
    """The compared columns and statistics, under the R function that computed them."""
    from_files: list[str] = field(default_factory=list)
    """Those of them that R reached from the script's text and files. For the others it had our variables."""
    given: list[str] = field(default_factory=list)
    """The earlier commands whose work R took from us, on its way from the files."""

    def credit(self, by: Mapping[str, Iterable[str]]) -> None:
        """Say who computed what was compared. What no package did is ours."""
        credited = {name for names in by.values() for name in names}
        for source, names in {**by, OURS: [name for name in self.compared if name not in credited]}.items():
            if compared := [name for name in names if name in self.compared]:
                self.computed_by[source] = list(dict.fromkeys(self.computed_by.get(source, []) + compared))

    @property
    def verdict(self) -> str:
        return (
            "differs" if self.differences else "unchecked" if self.unchecked or not self.numbers else "agrees"
        )

    @classmethod
    def combined(cls, verdicts: Sequence[Verdict]) -> Verdict:
        def every(name: str) -> list[str]:
            return list(dict.fromkeys(item for verdict in verdicts for item in getattr(verdict, name)))

        computed_by: dict[str, list[str]] = {}
        for source, names in (item for verdict in verdicts for item in verdict.computed_by.items()):
            computed_by[source] = list(dict.fromkeys(computed_by.get(source, []) + names))
        return cls(
            max(verdict.tolerance for verdict in verdicts),
            sum(verdict.numbers for verdict in verdicts),
            every("compared"),
            max(verdict.largest_difference for verdict in verdicts),
            every("differences"),
            every("unchecked"),
            every("notes"),
            {name: version for verdict in verdicts for name, version in verdict.versions.items()},
            computed_by,
            [
                name
                for name in every("from_files")
                if all(name in v.from_files for v in verdicts if name in v.compared)
            ],
            every("given"),
        )


class Comparison:
    """Fills a verdict. Rows are matched by term and levels, never by position."""

    def __init__(self, verdict: Verdict, aliases: Mapping[str, str], settings: Sequence[str]) -> None:
        self.verdict, self.aliases, self.settings = verdict, aliases, settings

    def add(self, ours: Result, theirs: Mapping[str, Any] | None) -> None:
        verdict = self.verdict
        if not theirs:
            verdict.unchecked.append(f"R has no counterpart of the table {ours.title}")
            return
        reasons = list(theirs["unchecked"])
        verdict.notes += [note for note in theirs["notes"] if note not in verdict.notes]
        absent = self._rows(ours, theirs["rows"] or {})
        stats = theirs["stats"] or {}
        for name, value in ours.stats.items():
            if isinstance(value, str) or name in self.settings:
                continue
            if name in stats:
                floor = (
                    1e-6 * float(ours.stats.get("rss", 0)) if name == "mss" else _LEAST_SCALES.get(name, 0.0)
                )
                self._numbers(name, [""], np.array([value], dtype=float), stats[name], floor)
            else:
                absent.append(name)
        vectors = theirs.get("per_row") or {}
        for name, vector in ours.per_row.items():
            if len(vectors.get(name, ())) == len(vector):
                self._numbers(name, None, vector, vectors[name], 0.0)
            else:
                absent.append(name)
        verdict.unchecked += reasons or ([f"R gave no {listing(absent)}"] if absent else [])
        if ours.totals is not None:
            self.add(ours.totals, theirs["totals"])
        for number, part in enumerate(ours.parts):
            self.add(part, theirs["parts"][number] if number < len(theirs["parts"]) else None)

    def _rows(self, ours: Result, theirs: Mapping[str, Any]) -> list[str]:
        """Compare the value columns; give the names of those that R lacks."""
        columns = {
            name: np.asarray(values) for name, values in ours.values.items() if name not in self.settings
        }
        columns = {
            name: values.astype(float) for name, values in columns.items() if values.dtype.kind in "fiub"
        }
        if not len(ours) or "term" not in theirs:
            return list(columns) if len(ours) else []
        keys = row_keys(ours.terms, ours.levels)
        levels = {
            name: theirs[alias] for name in ours.levels if (alias := self.aliases.get(name, "")) in theirs
        }
        their_keys = row_keys(theirs["term"], levels)
        if sorted(keys) != sorted(their_keys):
            odd = listing(sorted(set(keys) ^ set(their_keys)), 4)
            self.verdict.differences.append(
                f"{len(keys)} rows here and {len(their_keys)} in R; unmatched: {odd}"
            )
            return []
        order = np.empty(len(keys), dtype=int)
        order[np.argsort(keys, kind="stable")] = np.argsort(their_keys, kind="stable")
        matched = {name: theirs[name][order].astype(float) for name in columns if name in theirs}
        floors = {
            name: np.nan_to_num(theirs[f"floor_{name}"][order])
            for name in matched
            if f"floor_{name}" in theirs
        }
        self._columns(keys, columns, matched, floors)
        return [name for name in columns if name not in matched]

    def _columns(
        self, keys: list[str], ours: dict[str, Floats], theirs: dict[str, Floats], floors: dict[str, Floats]
    ) -> None:
        """``floors`` are the least scales that R gave for its columns."""
        se, blur = np.zeros(len(keys)), np.zeros(len(keys))
        if "se" in theirs and "estimate" in theirs:
            se = np.nan_to_num(theirs["se"])
            size = np.maximum(np.abs(theirs["estimate"]), floors.get("estimate", 0.0))
            blur = np.nan_to_num(divide(_LAST_DIGITS * size, self.verdict.tolerance * se))
        for name, values in theirs.items():
            # Near zero a relative difference means nothing, so the standard error sets the least scale.
            floor: Any = _LEAST_SCALES.get(name, 0.0)
            if name in ("estimate", "ci_low", "ci_high"):
                floor = np.where(se == 0, floors.get("estimate", 0.0), se)
            elif name in ("se", "cv", "deff", "deft"):
                floor = blur * np.abs(np.nan_to_num(values))
            self._numbers(name, keys, ours[name], values, np.maximum(floors.get(name, 0.0), floor))

    def _numbers(self, name: str, keys: list[str] | None, ours: Floats, theirs: Floats, floor: Any) -> None:
        if name == "p" or name.startswith(
            "p_"
        ):  # a far tail magnifies the last digits of its statistic, so compare logarithms
            ours, theirs = (np.maximum(p, 1e-300) for p in (ours, theirs))
            floor = np.maximum(ours, theirs) * np.maximum(-2 * np.log(theirs), 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            scale = np.maximum(np.maximum(np.abs(ours), np.abs(theirs)), floor)
            gaps = np.abs(ours - theirs) / scale
        same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
        gaps = np.where(same, 0.0, np.nan_to_num(gaps, nan=np.inf, posinf=np.inf))
        verdict, worst = self.verdict, int(np.argmax(gaps))
        verdict.numbers += len(gaps)
        verdict.compared += [name] if name not in verdict.compared else []
        verdict.largest_difference = max(verdict.largest_difference, float(gaps[worst]))
        if gaps[worst] > verdict.tolerance:
            key = f"row {worst + 1}" if keys is None else keys[worst]
            what = f"{name} of {key}" if key else name
            verdict.differences.append(f"{what}: {ours[worst]:.10g} here, {theirs[worst]:.10g} in R")


def row_keys(terms: Sequence[Any], levels: Mapping[str, Sequence[Any]]) -> list[str]:
    def words(row: int) -> list[str]:
        present = ((name, keys[row]) for name, keys in sorted(levels.items()))
        return [f"{name}={level_text(key)}" for name, key in present if key is not None and key == key]

    return [" ".join([str(term), *words(row)]) for row, term in enumerate(terms)]
