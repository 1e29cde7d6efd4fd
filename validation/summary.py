"""Verdicts on a whole script, for the terminal and for JSON."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from math import isfinite
from typing import Any

from sharestat.dsl.runtime.session import Entry
from sharestat.engine.base.errors import counted, listing
from sharestat.engine.result.display.text import wrapped
from sharestat.validation.compare import Verdict
from sharestat.validation.script_check import Findings, Step

_MARGIN = " " * 11


def heading(entry: Entry) -> str:
    return f"line {entry.text.line}: {' '.join(entry.text.value.split())}"


def start_of(verdict: Verdict) -> str:
    """What R started from."""
    if not verdict.from_files:
        return "our variables"
    every = set(verdict.compared) <= set(verdict.from_files)
    return "raw files" if every and not verdict.given else "raw files and our variables"


def as_json(verdict: Verdict) -> dict[str, Any]:
    details = asdict(verdict) | {"start": start_of(verdict)}
    details["largest_difference"] = (
        verdict.largest_difference if isfinite(verdict.largest_difference) else None
    )
    return {"verdict": verdict.verdict, "validation": details}


def steps_as_json(findings: Findings) -> list[dict[str, Any]]:
    """The verdicts on data steps and declarations."""
    return [
        {
            "line": step.entry.text.line,
            "command": " ".join(step.entry.text.value.split()),
            "verdict": step.verdict,
            "variables": step.variables,
            "details": step.details,
        }
        for step in findings.steps
    ]


def as_text(findings: Findings) -> str:
    if not findings.results and not findings.steps:
        return "The script has no results for R to check."
    versions = {name: own for verdict in findings.results.values() for name, own in verdict.versions.items()}
    lines = [
        wrapped("Checked against " + (", ".join(f"{name} {v}" for name, v in versions.items()) or "R")),
        "",
    ]
    differing = [step for step in findings.steps_that("differs") if step.entry not in findings.results]
    lines += [line for step in differing for line in _step_lines("DIFFERS", step)]
    lines += [line for entry, verdict in findings.results.items() for line in _result_lines(entry, verdict)]
    if given := findings.steps_that("given"):
        lines += ["", "Taken as given, so that a fault in these would be on both sides:"]
        lines += dict.fromkeys("\n".join(_step_lines("given", step)) for step in given)
    tally, steps = (
        Counter(v.verdict for v in findings.results.values()),
        Counter(s.verdict for s in findings.steps),
    )
    total = f"{tally['agrees']} agree, {tally['differs']} differ, {tally['unchecked']} unchecked"
    repeated = f"{steps['agrees']} agree, {steps['differs']} differ, {steps['given']} taken as given"
    return "\n".join(
        [
            *lines,
            "",
            f"{counted(len(findings.steps), 'data step')}: {repeated}",
            f"{counted(len(findings.results), 'result')}: {total}",
        ]
    )


def _step_lines(word: str, step: Step) -> list[str]:
    made = [f"R has our {listing(step.variables, 6)}"] if step.verdict == "given" and step.variables else []
    details = ["; ".join([*step.details, *made])] if step.verdict == "given" else step.details
    return [
        wrapped(heading(step.entry), word.ljust(len(_MARGIN))),
        *(wrapped(text, _MARGIN + "- ") for text in details),
    ]


def _result_lines(entry: Entry, verdict: Verdict) -> list[str]:
    word = verdict.verdict.upper() if verdict.differences else verdict.verdict
    lines = [wrapped(heading(entry), word.ljust(len(_MARGIN)))]
    files = "From the raw files" + (f", with {listing(verdict.given, 4)} as given" if verdict.given else "")
    for start, from_files in ((files, True), ("From our variables", False)):
        parts = {
            source: [name for name in names if (name in verdict.from_files) == from_files]
            for source, names in verdict.computed_by.items()
        }
        lines += [wrapped(f"{start}. {_who(parts)}", _MARGIN)] if any(parts.values()) else []
    if verdict.numbers:
        gap = (
            f"largest relative difference {verdict.largest_difference:.1e}, tolerance {verdict.tolerance:.0e}"
        )
        lines.append(f"{_MARGIN}{counted(verdict.numbers, 'number')}, {gap}")
    return lines + [
        wrapped(text, _MARGIN + "- ") for text in (*verdict.differences, *verdict.unchecked, *verdict.notes)
    ]


def _who(parts: Mapping[str, Sequence[str]]) -> str:
    def words(names: Sequence[str]) -> str:
        return ", ".join(
            dict.fromkeys("interval" if name in ("ci_low", "ci_high") else name for name in names)
        )

    return "; ".join(f"{source}: {words(names)}" for source, names in parts.items() if names)
