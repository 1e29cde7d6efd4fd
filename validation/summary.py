"""Verdicts on a whole script, for the terminal and for JSON."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from math import isfinite
from typing import Any

from sharestat.dsl.runtime.session import Entry
from sharestat.engine.base.errors import counted
from sharestat.engine.report.text import wrapped
from sharestat.validation.compare import Verdict


def by_entry(entries: Sequence[Entry], verdicts: Sequence[Verdict]) -> dict[Entry, Verdict]:
    """One verdict per command, from those of its results, which are in order."""
    remaining = iter(verdicts)
    return {
        entry: Verdict.combined([next(remaining) for _ in entry.results])
        for entry in entries
        if entry.results
    }


def heading(entry: Entry) -> str:
    return f"line {entry.text.line}: {' '.join(entry.text.value.split())}"


def as_json(verdict: Verdict) -> dict[str, Any]:
    details = asdict(verdict)
    details["largest_difference"] = (
        verdict.largest_difference if isfinite(verdict.largest_difference) else None
    )
    return {"verdict": verdict.verdict, "validation": details}


def as_text(verdicts: Mapping[Entry, Verdict]) -> str:
    if not verdicts:
        return "The script has no results for R to check."
    versions = Verdict.combined(list(verdicts.values())).versions
    lines = [
        wrapped("Checked against " + (", ".join(f"{name} {v}" for name, v in versions.items()) or "R")),
        "",
    ]
    margin = " " * 11
    for entry, verdict in verdicts.items():
        word = verdict.verdict.upper() if verdict.differences else verdict.verdict
        lines.append(wrapped(heading(entry), word.ljust(len(margin))))
        if verdict.numbers:
            lines.append(
                wrapped(f"{counted(verdict.numbers, 'number')}: {', '.join(verdict.compared)}", margin)
            )
            gap, tolerance = verdict.largest_difference, verdict.tolerance
            lines.append(f"{margin}largest relative difference {gap:.1e}, tolerance {tolerance:.0e}")
        lines += [
            wrapped(text, margin + "- ")
            for text in (*verdict.differences, *verdict.unchecked, *verdict.notes)
        ]
    tally = Counter(verdict.verdict for verdict in verdicts.values())
    total = f"{tally['agrees']} agree, {tally['differs']} differ, {tally['unchecked']} unchecked"
    return "\n".join([*lines, "", f"{counted(len(verdicts), 'result')}: {total}"])
