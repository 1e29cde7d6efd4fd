"""Validating a script: its translation runs in R command by command, beside our own run.

After each data step the variables are compared, and after each estimate the results. Whatever numbers that
leaves are then checked from our variables, by the translations of the engine's calls.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Timer
from typing import Literal

import numpy as np

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.session import Entry, Session
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import write_data
from sharestat.engine.result.result import Call, Result, concatenate
from sharestat.validation.compare import Verdict
from sharestat.validation.harness import Validation
from sharestat.validation.partial import PartialComparison, difference_of
from sharestat.validation.readable.code import helpers
from sharestat.validation.readable.following import RunFollower, changed_variables, lost_options
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import RScript, call
from sharestat.validation.rsession import RError, RFaultError, RPackageError, RSession

_TEST = ("F", "df1", "df2", "p", "chi2")
_PATIENCE = 2.0
_BEFORE = ".tables <- list(); .usual <- options(scipen = 100); tryCatch({"
_AFTER = ".tables }, finally = options(.usual))"
"""Around a step's code. Without scipen, the level 100000 would be called 1e+05."""


@dataclass
class Step:
    """What R made of a command that prepares data or declares a design."""

    entry: Entry
    verdict: Literal["agrees", "differs", "given"]
    details: list[str] = field(default_factory=list)
    """The differences, or why the command was taken as given."""
    variables: list[str] = field(default_factory=list)
    by: str = ""


@dataclass
class Findings:
    results: dict[Entry, Verdict]
    steps: list[Step]

    def steps_that(self, verdict: str) -> list[Step]:
        return [step for step in self.steps if step.verdict == verdict]

    @property
    def differs(self) -> bool:
        return bool(self.steps_that("differs")) or any(
            verdict.differences for verdict in self.results.values()
        )

    @property
    def is_whole(self) -> bool:
        """Whether R has checked every result, and taken no command as given."""
        return not self.steps_that("given") and all(
            own.verdict != "unchecked" for own in self.results.values()
        )


class ScriptCheck(RunFollower):
    """Make one before the session runs its script, and ask for the `findings` afterwards."""

    def __init__(self, session: Session, scratch: Path, *, leave_out_tests: bool = False) -> None:
        super().__init__(session, Writer(scratch, checking=True, run=session))
        self.r.leave_out_tests = leave_out_tests
        script = RScript()
        script.use("audit")
        self._in_r = RSession(script)
        self._in_r.run("\n".join([*helpers().values(), "d <- data.frame()", "NULL"]))
        self.r.change(lonely="")
        self._steps: list[Step] = []
        self._taken: list[str] = []
        """The commands that the present data took as given."""
        self._compared: dict[int, tuple[Result, Verdict]] = {}
        self._reasons: dict[Entry, str] = {}
        self._exported: set[Path] = set()

    def done(self, cmd: Command, before: Dataset, results: list[Result]) -> None:
        step, data, entry = self.r.step, self.session.data, self.session.entry
        if lost := lost_options(cmd):
            self._steps.append(
                Step(entry, "differs", [f"the option {lost[0]} is in the text, and was not parsed"])
            )
        # What R writes is compared even if our run left it as it was, which may be the fault.
        written = (name for name in step.written if name in data)
        changed = list(dict.fromkeys([*changed_variables(before, data), *written]))
        if not step.lines:  # labels and the like leave the values as they are
            return
        try:
            for path, own in self.r.exports.items():
                if path not in self._exported:
                    write_data(own, path, replace=True)
                    self._exported.add(path)
            with waiting_for(entry):
                tables = self._in_r.run("\n".join([_BEFORE, *step.lines, _AFTER]))
                found = self._in_r.run(f"to_compare(d, {call('as.character', changed)})")
        except RFaultError as fault:
            self._steps.append(Step(entry, "differs", [f"R found a fault: {fault}"]))
            return
        except (RError, ShareError) as error:
            reason = (
                f"R lacks the package {error}" if isinstance(error, RPackageError) else f"R stopped: {error}"
            )
            self.failed(cmd, before, results, reason)
            return
        if step.read and cmd.declaration.topic == "Files" and not self.r.state.saved:
            self._taken = []
        if changed or len(data) != len(before) or found["rows"][0] != len(data):
            self._compare_variables(changed, int(found["rows"][0]), found["columns"] or {})
        for value in step.given:
            self._take(f"R took {value} from our run")
        self._compare_results(results, tables)

    def given(self, _cmd: Command, before: Dataset, _results: list[Result], lacking: str, /) -> None:
        data, why = self.session.data, lacking if lacking.startswith("R ") else f"no translation of {lacking}"
        self._reasons[self.session.entry] = why
        if changed := changed_variables(before, data):
            self._send(changed)
        elif len(data) != len(before):
            self._send(data.names)
        if changed or len(data) != len(before) or self.r.step.design_given:
            self._take(why, changed)

    def _take(self, why: str, variables: Sequence[str] = ()) -> None:
        self._steps.append(Step(self.session.entry, "given", [why], list(variables)))
        self._taken = list(dict.fromkeys([*self._taken, f"line {self.session.entry.text.line}"]))

    def _send(self, names: Sequence[str]) -> None:
        data = self.session.data
        self._in_r.send(".sent", {name: data[name].values for name in names})
        whole = len(names) == len(data.names)
        self._in_r.run(
            f"d <- list2DF(.sent, {len(data)})\nNULL" if whole else "d[names(.sent)] <- .sent\nNULL"
        )

    def _compare_variables(self, names: Sequence[str], rows: int, theirs: dict[str, np.ndarray]) -> None:
        step, data, entry = self.r.step, self.session.data, self.session.entry
        if rows != len(data):
            odd = dict.fromkeys(names or [""], f"{len(data):,} rows here, and {rows:,} in R")
        else:
            each = {name: v[0].split("\x1f")[:rows] if v.dtype == object else v for name, v in theirs.items()}
            odd = {name: difference_of(name, data[name], each.get(name), step.tolerance) for name in names}
            odd = {name: text for name, text in odd.items() if text}
        # R's readers know less than ours of encodings, names and untidy text files, and do not judge those.
        misread = [
            name for name in odd if step.read and (step.loose or name not in theirs or data[name].is_string)
        ]
        if misread:
            self._send(data.names if rows != len(data) else misread)
            what = listing(misread, 4) if rows == len(data) else "the rows"
            self._take(f"R reads {what} of {step.read} otherwise", misread)
        if differences := list(dict.fromkeys(text for name, text in odd.items() if name not in misread)):
            self._steps.append(Step(entry, "differs", differences[:5], list(names), step.by))
        elif not misread:
            self._steps.append(Step(entry, "agrees", [], list(names), step.by))

    def _compare_results(self, results: Sequence[Result], tables: Sequence[dict[str, object]]) -> None:
        if len(results) < len(tables):
            return
        by_groups = bool(results and results[0].within)
        ours = [_as_one(results)] if by_groups else results
        for number, (result, theirs, (by, tolerance)) in enumerate(
            zip(ours, tables, self.r.step.tables, strict=False)
        ):
            verdict = Verdict(tolerance, given=list(self._taken))
            PartialComparison(verdict).add(self._rest_of(result, None), theirs)
            verdict.credit(by)
            verdict.from_files = list(verdict.compared)
            verdict.versions = self._in_r.versions(verdict.computed_by)
            verdict.unchecked += ["the counts of each group"] if by_groups else []
            for own in results if by_groups else [results[number]]:
                self._compared[id(own.values)] = own, verdict

    def findings(self) -> Findings:
        """Check from our variables what the translation left, and give every verdict."""
        self.session.observer = None
        pairs = [(entry, result) for entry in self.session.entries for result in entry.results]
        firsts = [self._compared.get(id(result.values), (None, None))[1] for _, result in pairs]
        left = {
            number: self._rest_of(result, first)
            for number, ((_, result), first) in enumerate(zip(pairs, firsts, strict=True))
            if first is None or (first.unchecked and not first.differences)
        }
        seconds = Validation(list(left.values())).one_by_one() if left else iter(())
        verdicts: dict[Entry, list[Verdict]] = {}
        for number, ((entry, result), first) in enumerate(zip(pairs, firsts, strict=True)):
            with waiting_for(entry):
                verdict = _joined(first, next(seconds)) if number in left else first
            assert verdict is not None
            if first is None and entry in self._reasons:
                verdict.notes.append(f"Not from the files: {self._reasons[entry]}.")
            if self.r.leave_out_tests and _has_test(result):
                verdict.unchecked = [*verdict.unchecked, "The test of independence was left out, as asked."]
            verdicts.setdefault(entry, []).append(verdict)
        return self._with_steps({entry: Verdict.combined(own) for entry, own in verdicts.items()})

    def _rest_of(self, result: Result, first: Verdict | None) -> Result:
        """A result without its test of independence, if R has done that or is not to."""
        if not _has_test(result) or not (self.r.leave_out_tests or (first and "F" in first.compared)):
            return result
        assert result.call is not None
        stats = {name: value for name, value in result.stats.items() if name not in _TEST}
        untested = Call(result.call.function, {**result.call.arguments, "tests": ()})
        return replace(result, call=untested, stats=stats, parts=())

    def _with_steps(self, results: dict[Entry, Verdict]) -> Findings:
        """A command such as `calibrate` has both variables and a result."""
        steps = []
        for step in self._steps:
            verdict = results.get(step.entry)
            if (
                verdict
                and step.verdict == "given"
                and verdict.verdict == "agrees"
                and _checks_rows(step.entry)
            ):
                continue
            if verdict and step.verdict == "differs":
                verdict.differences += step.details
            if verdict and step.verdict != "given" and 0 < len(step.variables) < 5:
                verdict.computed_by = {step.by: step.variables, **verdict.computed_by}
                verdict.from_files += step.variables
            steps.append(step)
        return Findings(results, steps)


def _has_test(result: Result) -> bool:
    return (
        result.kind == "table"
        and bool(result.call and result.call.arguments.get("tests"))
        and "F" in result.stats
    )


def _checks_rows(entry: Entry) -> bool:
    return any(result.per_row for result in entry.results)


def _as_one(results: Sequence[Result]) -> Result:
    """The results of ``by:`` as one table."""
    within = (
        replace(
            own, levels={**own.levels, **{name: [level] * len(own) for name, level in own.within.items()}}
        )
        for own in results
    )
    return concatenate(list(within))


def _joined(first: Verdict | None, second: Verdict) -> Verdict:
    """The verdict from the files, completed by that from our variables."""
    if first is None:
        return second
    rest = {
        source: [name for name in names if name not in first.compared]
        for source, names in second.computed_by.items()
    }
    joined = Verdict.combined(
        [first, replace(second, computed_by={source: n for source, n in rest.items() if n})]
    )
    joined.unchecked, joined.numbers = list(second.unchecked), max(first.numbers, second.numbers)
    joined.from_files = list(first.from_files)
    if second.verdict == "agrees":
        joined.tolerance, joined.largest_difference = second.tolerance, second.largest_difference
    return joined


@contextmanager
def waiting_for(entry: Entry) -> Iterator[None]:
    """Say what R is at, if that takes a while."""
    words = f"R is checking line {entry.text.line}: {' '.join(entry.text.value.split())[:60]} ..."
    timer = Timer(_PATIENCE, lambda: print(words, file=sys.stderr, flush=True))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
