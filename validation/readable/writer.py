"""What a translation writes with, and what it knows of the script so far.

In the R code, ``d`` holds the data: numbers with NA for missing, and text with "". The writer knows the
variables' names, types and labels, and none of the engine's designs, options or estimates.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tags
from sharestat.validation.readable.code import called, column, is_constant, key, name
from sharestat.validation.readable.registry import NotInRError, special_translation, translation_of
from sharestat.validation.registry import CLOSED_FORM
from sharestat.validation.rscript import comment

if TYPE_CHECKING:
    from sharestat.validation.readable.designs import Declaration
    from sharestat.validation.readable.estimates import Fitted


@dataclass(frozen=True)
class Variables:
    """The variables of some data, and the little else that keeps their R code short."""

    empty: Dataset = field(default_factory=Dataset)
    """Their names, types and labels, on no rows."""
    complete: frozenset[str] = frozenset()
    """Those that have no missing value, so that a design need not provide for any."""
    positive: frozenset[str] = frozenset()
    tagged: frozenset[str] = frozenset()
    """Those that may hold .a to .z."""
    unknown: bool = False
    """Whether there are others too, as the file is not at hand."""

    @classmethod
    def of(cls, data: Dataset) -> Variables:
        complete, positive, tagged = set(), set(), set()
        for variable in data.names:
            own = data[variable]
            if not own.missing.any():
                complete.add(variable)
                positive |= {variable} if not own.is_string and (own.values > 0).all() else set()
            elif not own.is_string and (tags(own.values[own.missing]) > 0).any():
                tagged.add(variable)
        return cls(without_rows(data), frozenset(complete), frozenset(positive), frozenset(tagged))


def without_rows(data: Dataset) -> Dataset:
    columns = {own: _no_values(data[own].is_string, data[own].meta) for own in data.names}
    return Dataset(columns, 0, label_sets=data.label_sets, characteristics=data.characteristics)


def _no_values(text: bool, meta: Any = None) -> Column:
    return Column(np.empty(0, dtype=object if text else float), meta)


@dataclass(frozen=True)
class State:
    """All that a command can change."""

    variables: Variables = field(default_factory=Variables)
    declared: Declaration | None = None
    built: str = ""
    """The code that made R's ``design``, while that is up to date."""
    lonely: str = "fail"
    """survey's option for a stratum with one PSU."""
    fitted: Fitted | None = None
    """The last estimates, which R has as ``fit``."""
    returned: frozenset[str] = frozenset()
    """The names in r() that R has in its list ``returned``."""
    imputation: str | None = None
    panel: str | None = None
    level: float = 95
    settings: frozenset[str] = frozenset()
    """Which of SPSS's filter, split and weight are on."""
    widths: Mapping[str, str] = field(default_factory=dict)
    """The formats of the variables that SPSS syntax declared."""
    plans: Mapping[Path, Declaration] = field(default_factory=dict)
    """The plan files that it wrote."""
    preserved: tuple[State, ...] = ()
    saved: Mapping[Path, tuple[str, Variables]] = field(default_factory=dict)
    """The files that the script wrote, and the R objects that hold their data."""


@dataclass
class Step:
    """The translation of one command."""

    lines: list[str] = field(default_factory=list)
    tables: list[tuple[Mapping[str, Sequence[str]], float]] = field(default_factory=list)
    """For each result, the R functions that compute its columns, and its tolerance."""
    tolerance: float = 1e-11
    """For the variables that it makes."""
    written: list[str] = field(default_factory=list)
    """The variables that its code makes, changes or drops."""
    by: str = "base R"
    """Who computes those."""
    read: Path | None = None
    """A file that it reads."""
    loose: bool = False
    """Whether read.csv may well take that file otherwise than sharestat's more lenient reader does."""
    given: list[str] = field(default_factory=list)
    """What it takes from sharestat's run."""
    design_given: bool = False
    in_block: bool = False
    branch: str | None = None
    """Within SPSS's DO IF, the cases that take the branch."""
    each_imputation: int | None = None
    """The line from which it is repeated in each imputation."""


class Writer:
    """Writes commands in R, for people to read or, with ``checking``, for `validate` to run."""

    def __init__(self, folder: Path, *, checking: bool, run: Session | None = None) -> None:
        """R finds what has no file of its own in ``folder``. ``run`` is the script's run, if it has one."""
        self.folder, self.checking, self.run = folder, checking, run
        self.state, self.step = State(), Step()
        self.exports: dict[Path, Dataset] = {}
        """The files that must be in the folder for R."""
        self.inputs: list[Path] = []
        self.temporary: set[Path] = set()
        self.elsewhere: Path | None = None
        """The folder in which a trial run has the files that the script writes."""
        self.leave_out_tests = False
        self.names = Session(StringIO())
        """A session without rows, in which varlists are expanded. It has the script's dialect."""

    def translate(self, cmd: Command) -> None:
        """Write a command, or the one after a prefix."""
        if (translation := translation_of(cmd.declaration.name)) is None:
            raise NotInRError("this command")
        self.names.data = self.data
        cmd = cmd.resolved(self.names)
        translation = special_translation(self, cmd) or translation
        translation.write(self, cmd, **translation.options(cmd))

    # Code

    def line(self, *code: str) -> None:
        self.step.lines += code

    def note(self, text: str) -> None:
        self.line(comment(text))

    def printed(self, *code: str) -> None:
        """Code that `validate` leaves out, as it writes a file or gives nothing to compare."""
        self.line(*(() if self.checking else code))

    def hidden(self, *code: str) -> None:
        """Code for `validate` alone. A stop() in it leaves the result to the check from our variables."""
        self.line(*(code if self.checking else ()))

    def table(
        self,
        rows: str | None,
        *,
        by: Mapping[str, Sequence[str]],
        checked: str = "result(rows)",
        tolerance: float = CLOSED_FORM,
    ) -> None:
        """Print one result of the command.

        ``rows`` is code for a data frame with a column ``term``, one for each grouping variable, and values
        under the result's names. ``checked`` makes a ``result()`` of ``r/common.R`` from ``rows``, and may
        add what is not worth printing. ``by`` names the values that each package's function computes.
        """
        if (start := self.step.each_imputation) is not None:
            self._repeat_in_imputations(start, rows)
            rows, checked, self.step.each_imputation = "pooled(each)", "result(estimates_alone(rows))", None
            by = {" and ".join([*list(by)[:1], "mitools::MIcombine"]): ("estimate", "se")}
        self.step.tables.append((by, tolerance))
        self.printed(*filter(None, [rows]))
        self.hidden(f"rows <- {rows or 'NULL'}", f".tables <- c(.tables, list({checked}))")

    def _repeat_in_imputations(self, start: int, rows: str | None) -> None:
        assert self.state.imputation
        number = column(self.state.imputation)
        self.step.lines[start:] = [
            f"each <- lapply(split(d, replace({number}, {number} == 0, NA)), function(d) {{",
            *(f"  {line}" for line in [*self.step.lines[start:], rows]),
            "})",
        ]
        self.change(built="", fitted=None)

    # Variables

    @property
    def data(self) -> Dataset:
        """The variables, on no rows."""
        return self.state.variables.empty

    def is_text(self, variable: str) -> bool:
        return self.data[variable].is_string

    def known(self, variable: str) -> str:
        """The condition that a variable is not missing."""
        return f'{name(variable)} != ""' if self.is_text(variable) else f"!is.na({name(variable)})"

    def key(self, variables: Sequence[str]) -> str:
        """One vector that tells the combinations of some variables apart, each kind of missing value too."""
        tagged = self.state.variables.tagged
        return key(f"ranked_by_tag({name(own)})" if own in tagged else name(own) for own in variables)

    def change(self, **changes: Any) -> None:
        self.state = replace(self.state, **changes)

    def describe(self, **changes: Any) -> None:
        """Change what is known of the variables."""
        self.change(variables=replace(self.state.variables, **changes))

    def assign(self, variable: str, code: str, *, text: bool = False, tagged: bool = False) -> None:
        """Make or replace a variable, from code in which the others go by their names."""
        value = f"rep({code}, nrow(d))" if is_constant(code) else called("with", "d", code)
        self.line(f"{column(variable)} <- {value}")
        self.changed([variable], text=text, tagged=tagged)

    def changed(self, variables: Iterable[str], *, text: bool = False, tagged: bool = False) -> None:
        """Record that the code has made or changed some variables."""
        before, names = self.state.variables, list(variables)
        self.step.written += names
        new = {own: _no_values(text) for own in names if own not in self.data}
        self.describe(
            empty=self.data.assign(new),
            complete=before.complete - set(names),
            positive=before.positive - set(names),
            tagged=before.tagged | set(names if tagged else ()),
        )
        declared = self.state.declared
        self.change(built="", declared=declared and declared.after_change_of(names))

    def rows_changed(self, *, added: bool = False) -> None:
        """Record that the code has sorted, dropped or added rows."""
        self.change(built="")
        if added:
            self.describe(complete=frozenset(), positive=frozenset())

    def load(self, variables: Variables) -> None:
        """Record that ``d`` holds other data."""
        self.change(
            variables=variables, declared=None, built="", imputation=None, panel=None, settings=frozenset()
        )

    def groups(self, cmd: Command, more: Sequence[str] = ()) -> list[str]:
        """The variables within which a data step works."""
        apart = self.state.imputation if self.names.dialect != "stata" else None
        return list(dict.fromkeys([*filter(None, [apart]), *cmd.by, *more]))
