"""The state of a running script: data, design, stored results and what has been reported."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, TextIO, TypeVar

import numpy as np

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.macros.store import Macros
from sharestat.dsl.runtime.estimation_sample import estimation_sample, follows_estimates, numbered
from sharestat.dsl.runtime.locating import located as located
from sharestat.dsl.runtime.posted_estimates import Posted
from sharestat.dsl.runtime.stored_results import system_values
from sharestat.dsl.syntax.dialects import Dialect
from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.stacked import STATA, Imputations, mark_of, marked
from sharestat.engine.design.conventions import NATIVE, Conventions
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.result.display.text import render, wrapped
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Source, Text

T = TypeVar("T")


@dataclass(eq=False)
class Entry:
    """What one command did."""

    text: Text
    results: list[Result] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    printed: list[str] = field(default_factory=list)
    attachments: list[Any] = field(default_factory=list)
    """Other things for a report, such as plots."""
    seconds: float = 0.0


@dataclass(frozen=True)
class Declared:
    """The declared design. One from ``svyset`` follows Stata's conventions, and needs ``svy:``."""

    plan: Plan
    conventions: Conventions = NATIVE
    needs_prefix: bool = False


@dataclass
class StoredEstimates:
    """What ``estimates store`` and ``eststo`` keep, by name."""

    results: dict[str, Result] = field(default_factory=dict)
    extras: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The rest of each one's ``e()``."""
    data: dict[str, Dataset] = field(default_factory=dict)


@dataclass
class Frames:
    """Stata's frames: the name of the data in use, and the other data with their designs."""

    current: str = "default"
    others: dict[str, tuple[Dataset, Declared | None]] = field(default_factory=dict)


class Session:
    """Commands change the data by assigning a new `Dataset`, so a failed command changes nothing."""

    def __init__(self, out: TextIO | None = None, *, echo: bool = False, keep_inputs: bool = True) -> None:
        """Without ``keep_inputs``, past results let go of their data, and so cannot be validated."""
        self.out = sys.stdout if out is None else out
        self.echo, self.keep_inputs, self.quiet = echo, keep_inputs, False
        self.directory = Path()
        self.data: Dataset = Dataset()
        self.declared: Declared | None = None
        self.frames = Frames()
        self.seed = 123456789
        self.random = np.random.default_rng(self.seed)
        self.scalars: dict[str, float | str] = {}
        self.matrices: dict[str, Matrix] = {}
        self.macros = Macros()
        self.returned: dict[str, Any] = {}
        """``r()``: numbers, text, matrices (or arrays or DataFrames), or functions that give one of these."""
        self._estimates: Result | None = None
        self.estimated: dict[str, Any] = {}
        """The parts of ``e()`` that are not in `estimates`."""
        self.estimation_data = Dataset()
        self.programs: dict[str, Any] = {}
        self.steps = 0
        self.level = 95.0
        self.abbreviations = True
        self.dialect: Dialect = "share"
        """Whose rules the running script follows."""
        self.default_type: Literal["float", "double"] = "float"
        """What ``set type`` chose, which only do-files heed."""
        self.within_imputations = False
        """Whether an ``mi`` command is running."""
        self.parsed_results: dict[str, str] = {}
        """``s()``."""
        self.return_code = 0
        self.entries: list[Entry] = []
        self.scripts: list[Source] = []
        self.inputs: list[Path] = []
        """The files that were read."""
        self.checksums: dict[Path, str] | None = None
        """If this is a dictionary, each input's SHA-256 when it was first read."""
        self.logs: list[Any] = []
        self.observer: Callable[[Command, Callable[[], list[Result]]], list[Result]] | None = None
        """If set, it gets each command, and the function that runs it, in place of running it."""
        self._line_open = False
        self._open: list[Entry] = []
        self._bound: Design | None = None
        self._states: dict[type, Any] = {}

    def state(self, kind: type[T]) -> T:
        """This session's one instance of a class in which some commands keep their own state."""
        if kind not in self._states:
            self._states[kind] = kind()
        return self._states[kind]

    def forget(self, what: str) -> None:
        """Remove ``programs``, ``matrix``, ``results``, ``frames`` or ``all`` of these and the scalars."""
        if what in ("programs", "all"):
            self.programs.clear()
        if what in ("matrix", "all"):
            self.matrices.clear()
        if what in ("results", "all"):
            self.returned = {}
            self.estimates = None
            self._states.pop(StoredEstimates, None)
        if what in ("frames", "all"):
            self.frames = Frames()
        if what == "all":
            self.scalars.clear()

    def store_matrix(self, name: str, values: Any) -> None:
        """Keep a matrix, an array or a DataFrame. Matrices and scalars share their names."""
        self.matrices[name] = Matrix.of(values)
        self.scalars.pop(name, None)

    @property
    def estimates(self) -> Result | None:
        """The last estimation result, behind ``e()``."""
        return self._estimates

    @estimates.setter
    def estimates(self, result: Result | None) -> None:
        if result is not None and not (self._estimates and follows_estimates(result)):
            self.data = self.estimation_data = numbered(self.data, self.state(StoredEstimates).data.values())
        self._estimates, self.estimated = result, {}

    def stored(self, kind: str) -> dict[str, Any]:
        """All of ``r()``, ``e()``, ``s()``, ``c()`` or ``return()``. What is costly is a function."""
        if kind == "e":
            last = self.estimates
            return (Posted(last).stored() if last and last.joint else {}) | self.estimated
        if kind == "c":
            return system_values() | {
                "N": len(self.data), "k": len(self.data.names), "rc": self.return_code, "level": self.level,
                "seed": str(self.seed), "pwd": lambda: str(self.directory.resolve()), "type": self.new_type,
                "varabbrev": "on" if self.abbreviations else "off", "noisily": not self.quiet,
                "frame": self.frames.current,
                "by": bool(self.macros.frame.by), "replay": self.macros.locals.get("0", "")[:1] in ("", ","),
            }  # fmt: skip
        return {"r": self.returned, "s": self.parsed_results, "return": self.macros.frame.returns}[kind]

    def coefficient(self, name: str, *, se: bool) -> float:
        """``_b[name]`` or ``_se[name]``."""
        return Posted(self.last_estimates()).coefficient(name, se=se)

    def estimation_sample(self) -> Floats:
        """``e(sample)``: 1 in the rows that the last estimates used."""
        marks = estimation_sample(self.estimates, self.estimation_data, self.data) if self.estimates else None
        if marks is None:
            self.note("e(sample) is 0 in every row, as no estimates were made on these data.", always=True)
        return np.zeros(len(self.data)) if marks is None else marks

    # Data

    @property
    def new_type(self) -> Literal["float", "double"]:
        """How a new number is stored, if its command names no type."""
        return self.default_type if self.dialect == "stata" else "double"

    @property
    def imputations(self) -> Imputations | None:
        """The stacked imputations that commands pool. As in Stata, a do-file's flong data need ``mi``."""
        stacked, native = mark_of(self.data), self.declared and not self.declared.needs_prefix
        plain = self.dialect == "stata" and stacked == STATA and not (self.within_imputations or native)
        return None if plain else stacked

    @imputations.setter
    def imputations(self, stacked: Imputations | None) -> None:
        self.data = marked(self.data, stacked)

    @property
    def stacking(self) -> list[str]:
        """The variable whose imputations a data step keeps apart. In a do-file, only ``mi`` commands do."""
        apart = self.dialect != "stata" or self.within_imputations
        return [self.imputations.variable] if self.imputations and apart else []

    @property
    def snapshot(self) -> tuple[Dataset, Declared | None]:
        """The data and what is declared about them. Assigning it brings them back."""
        return self.data, self.declared

    @snapshot.setter
    def snapshot(self, earlier: tuple[Dataset, Declared | None]) -> None:
        self.data, self.declared = earlier

    def load(self, data: Dataset) -> None:
        """Start on other data, to which the design no longer applies."""
        if self.declared and not self.declared.needs_prefix and data.columns:
            self.note("The design belonged to the previous data. Declare one for these with `csplan`.")
        self.data, self.declared, self._bound = data, None, None

    def path(self, name: str | Path) -> Path:
        """A file name from a script, which may have Windows's backslashes."""
        return self.directory / os.path.expanduser(str(name).replace("\\", "/"))  # noqa: PTH111

    def reading(self, path: Path) -> Path:
        """Remember that a file is an input."""
        if path not in self.inputs:
            self.inputs.append(path)
        if self.checksums is not None and path.is_file():
            from hashlib import file_digest

            with suppress(OSError), path.open("rb") as file:
                self.checksums.setdefault(path, file_digest(file, "sha256").hexdigest())
        return path

    def groups(self, cmd: Command) -> Groups:
        """The groups that a data step works within: its ``by:`` variables, in each imputation."""
        return Groups.of(self.data, list(dict.fromkeys([*self.stacking, *cmd.by])))

    def rows(self, cmd: Command, groups: Groups | None = None) -> Bools:
        """The rows that ``if``, ``in`` and the current by-group select."""
        size = len(self.data)
        rows = np.ones(size, dtype=bool) if cmd.only is None else cmd.only.copy()
        if cmd.range:
            within = Scope(self, groups)
            counts = within.layout[2]
            first, last = (end if end > 0 else counts + 1 + end for end in cmd.range)
            if not size or np.any(first < 1) or np.any(first > last) or np.any(last > counts):
                cause = f"the range is outside the {counts.min() if size else 0:,} rows"
                raise ShareError(cause, "Give first/last, with l for the last row.", "in")
            rows &= (within.position >= first - 1) & (within.position < last)
        if cmd.condition:
            groups = Groups.of(self.data, cmd.by) if groups is None else groups
            chosen = None if rows.all() else np.flatnonzero(rows)
            rows[slice(None) if chosen is None else chosen] = Scope(self, groups, chosen).mask(cmd.condition)
        return rows

    # Design

    def bind(self, plan: Plan, conventions: Conventions = NATIVE) -> Design:
        """A plan on the current data, reusing the last design's work where nothing changed."""
        plan = replace(plan, imputations=self.imputations)
        if gone := [name for name in plan.columns if name not in self.data]:
            cause = f"the design needs the variable {gone[0]}, which is not in the data"
            raise ShareError(cause, "Keep that variable, or declare the design again.")
        last = self._bound
        reusable = last is not None and last.plan == plan and last.conventions == conventions
        self._bound = (
            last.with_data(self.data) if last and reusable else Design.of(self.data, plan, conventions)
        )
        self._bound.check()
        return self._bound

    def declared_design(self) -> Design:
        """The declared design on all rows, for a command that cannot do without one."""
        if self.declared is None:
            raise ShareError("no design is declared", "Declare one first, as in: csplan, weight(w)")
        return self.bind(self.declared.plan, self.declared.conventions)

    def adopt(self, design: Design) -> None:
        """Go on with the data and plan of a design that an engine call returned."""
        self.data = design.data
        if design.plan.imputations:
            self.imputations = design.plan.imputations
        plan = replace(design.plan, imputations=None)
        self.declared = replace(self.declared, plan=plan) if self.declared else Declared(plan)

    def last_estimates(self) -> Result:
        if self.estimates is None:
            raise ShareError(
                "there are no estimates yet",
                "Run an estimation command, such as `mean`, first.",
                kind="no estimates",
            )
        return self.estimates

    # Output

    @property
    def entry(self) -> Entry:
        """The entry of the command that is running."""
        return self._open[-1] if self._open else Entry(Text.of(""))

    def write(self, text: str, end: str = "\n", *, always: bool = False) -> None:
        """Send text to the screen and the open logs, unless under ``quietly``."""
        if always or not self.quiet:
            self._line_open = not (text + end).endswith("\n")
            for stream in (self.out, *self.logs):
                print(text, end=end, file=stream)

    def say(self, text: str = "", end: str = "\n") -> None:
        """Print and record, unless under ``quietly``."""
        if not self.quiet:
            self.entry.printed.append(text)
            self.write(text, end)

    def note(self, text: str, *, always: bool = False) -> None:
        """Tell the user something that they might not expect. Results carry their own notes."""
        if text not in self.entry.notes:
            self.entry.notes.append(text)
            self.write(wrapped(text, "note: "), always=always)

    def emit(self, result: Result) -> None:
        """Print a result and record it."""
        self.entry.results.append(result if self.keep_inputs else result.detached())
        if not self.quiet:
            self.write(f"\n{render(result)}\n")

    @contextmanager
    def step(self, text: Text, *, minor: bool = False) -> Iterator[Entry]:
        """Run one command: time it, record it, and on failure undo it and say where it was.

        A ``minor`` step is not echoed, and is recorded only if it reports something.
        """
        entry, before, quiet = Entry(text), self.snapshot, self.quiet
        if self.echo and not minor:
            self.write("\n" * self._line_open + f". {' '.join(text.value.split())}")
        place = len(self.entries)
        self.entries.append(entry)
        self._open.append(entry)
        self.steps += 1
        start, steps = perf_counter(), self.steps
        try:
            with located(text):
                yield entry
        except BaseException:
            if self.steps == steps:  # a command that ran others keeps what they did
                self.snapshot = before
            raise
        finally:
            entry.seconds, self.quiet = perf_counter() - start, quiet
            self._open.pop()
            if minor and not (entry.results or entry.notes or entry.printed or entry.attachments):
                del self.entries[place]
