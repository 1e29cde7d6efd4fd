"""Translating each command as the interpreter comes to it, which unrolls macros, loops and programs."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import replace

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.unavailable import SKIPPED_TOPIC
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.result import Result
from sharestat.validation.readable.commands.files import restore
from sharestat.validation.readable.designs import Declaration
from sharestat.validation.readable.registry import NotInRError, translation_of
from sharestat.validation.readable.writer import Step, Variables, Writer, without_rows

Run = Callable[[], list[Result]]
_RUN_OTHERS = ("svymean", "asdoc", "mi estimate")


def is_control(cmd: Command) -> bool:
    """Whether a command only steers the script, so that R sees what comes of it."""
    declaration = cmd.declaration
    if declaration.name in _RUN_OTHERS:
        return declaration.name != "mi estimate" or not cmd.options
    return declaration.topic in ("Programming", "Programs", SKIPPED_TOPIC) and not translation_of(
        declaration.name
    )


def lost_options(cmd: Command) -> list[str]:
    """The words after the comma that the parser made no option of. There should be none."""
    while cmd.inner:
        cmd = cmd.inner
    if cmd.declaration.form not in ("standard", "stages") or not cmd.declaration.options:
        return []
    parsed = [option for part in (cmd, *cmd.stages) for option in part.options]
    text = " ".join(part.value for part in cmd.text.split(",")[1:]).split("||")[0]
    text = re.sub(r'`".*?"\'|"[^"]*"', "", text)
    while (flatter := re.sub(r"\([^()]*\)", " ", text)) != text:
        text = flatter
    words = [word for word in text.split() if any(option.matches(word) for option in cmd.declaration.options)]
    return [word for word in words if not any(option.matches(word) for option in parsed)]


class Follower:
    """Observes a session. A subclass says what becomes of each translation."""

    def __init__(self, session: Session, writer: Writer) -> None:
        self.session, self.r = session, writer
        self._inside = False
        session.observer = self._observe

    def follow(self, cmd: Command, run: Run) -> list[Result]:
        raise NotImplementedError

    def control(self, cmd: Command, run: Run) -> list[Result]:
        results = run()
        if cmd.declaration.name == "tempfile":
            names = cmd.text.value.split()[1:]
            self.r.temporary |= {self.r.names.path(self.session.macros.locals.get(own, "")) for own in names}
        if cmd.declaration.name in ("estimates restore", "estimates use"):
            self.r.change(fitted=None)
        if cmd.declaration.topic == "Programs" or cmd.declaration.name == "levelsof":
            self.r.change(returned=frozenset())
        return results

    def _observe(self, cmd: Command, run: Run) -> list[Result]:
        if self._inside:
            return run()
        if is_control(cmd):
            return self.control(cmd, run)
        self._inside = True
        try:
            return self.follow(cmd, run)
        finally:
            self._inside = False

    def translated(self, cmd: Command) -> str:
        """Write a command as the writer's step. If it has no translation, give the part that has none."""
        r, session, innermost = self.r, self.session, cmd.innermost
        r.names.directory, r.names.dialect = session.directory, session.dialect
        r.names.default_type = session.default_type
        if innermost.declaration.estimation or "post" in innermost.keywords:
            r.change(fitted=None)
        returned, r.step = r.state.returned, Step()
        before = replace(r.state, returned=returned if innermost.declaration.topic == "Data" else frozenset())
        try:
            r.translate(cmd)
        except NotInRError as lacking:
            r.state, r.step = before, Step()
            return str(lacking)
        except Exception as error:
            r.state, r.step = before, Step()
            if isinstance(error, ShareError) or os.environ.get("SHARESTAT_DEBUG"):
                raise
            return f"this use of the command, at which the translation fails with {type(error).__name__}"
        if r.state.returned is returned:
            r.change(returned=before.returned)
        return ""


class RunFollower(Follower):
    """Follows a real run, from which R can go on after a command that it lacks."""

    def __init__(self, session: Session, writer: Writer) -> None:
        super().__init__(session, writer)
        self._known = session.data
        """The data as they were after the last command that R saw."""
        self._preserved: list[Dataset] = []

    def done(self, cmd: Command, before: Dataset, results: list[Result], /) -> None:
        """The command has run, and the writer has its step."""
        raise NotImplementedError

    def given(self, cmd: Command, before: Dataset, results: list[Result], lacking: str, /) -> None:
        """The command has run, and has no translation."""
        raise NotImplementedError

    def follow(self, cmd: Command, run: Run) -> list[Result]:
        session, r = self.session, self.r
        self._catch_up(cmd)
        before, declared, state, first = session.data, session.declared, r.state, len(session.entry.results)
        try:
            lacking = self.translated(cmd)
        except ShareError:  # the run has the last word on whether the command is sound
            lacking = "this use of the command"
        try:
            results = run()
        except BaseException:
            r.state = state
            raise
        reported = [*session.entry.results[first:], *results]
        if lacking:
            self.without_r(cmd, before, declared, reported, lacking)
        else:
            self._declared = declared, state
            self.done(cmd, before, reported)
        if cmd.declaration.name == "preserve":
            self._preserved[len(r.state.preserved) - 1 :] = [before]
        self._settle()
        return results

    def failed(self, cmd: Command, before: Dataset, results: list[Result], reason: str) -> None:
        """Take a command as given after all, as its R code did not run."""
        declared, state = self._declared
        self.r.state = replace(state, built="", fitted=None, returned=frozenset(), lonely="")
        self.without_r(cmd, before, declared, results, reason)

    def without_r(
        self, cmd: Command, before: Dataset, declared: object, results: list[Result], why: str
    ) -> None:
        r, now = self.r, self.session.declared
        r.step = Step()
        if changed := changed_variables(before, self.session.data):
            r.changed(own for own in changed if own in r.data)
            r.change(variables=Variables.of(self.session.data))
        if now is not declared:
            reason = f"the design of line {cmd.text.line}"
            r.change(declared=now and Declaration(needs_prefix=now.needs_prefix, lost=reason), built="")
        r.step.design_given = now is not None and now is not declared
        self.given(cmd, before, results, why)

    def _settle(self) -> None:
        """Take from the run what the text does not tell: names and types, and what came with a file."""
        session, r = self.session, self.r
        if session.data is not self._known:
            r.describe(empty=without_rows(session.data), unknown=False)
        if session.declared is None or r.state.declared is None:
            stored = session.declared and Declaration(needs_prefix=session.declared.needs_prefix)
            r.change(declared=stored and replace(stored, lost="a design that came with the data"))
        r.change(imputation=session.imputations and session.imputations.variable)
        self._known = session.data

    def _catch_up(self, cmd: Command) -> None:
        """Follow what the end of a program, or a programming command, did to the data."""
        data, r, depth = self.session.data, self.r, len(self.r.state.preserved)
        if data is self._known:
            return
        r.step = Step()
        if depth and data.columns.items() <= self._preserved[depth - 1].columns.items():
            restore(r, None)
            self._declared = self.session.declared, r.state
            self.done(cmd, data, [])
        elif changed_variables(self._known, data):
            self.without_r(cmd, self._known, self.session.declared, [], "a change of the data before it")
        self._settle()


def changed_variables(before: Dataset, after: Dataset) -> list[str]:
    """The variables that are new, or may have other values."""
    return [name for name in after.names if before.columns.get(name) is not after[name]]
