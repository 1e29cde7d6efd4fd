"""`sharestat translate FILE -o OUT.R`: a whole script as one R file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.interpreter import Flow, results_of, run_file
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.base.whole_files import write_text
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.io.files import write_data
from sharestat.engine.result.result import Result
from sharestat.validation.readable.designs import Declaration
from sharestat.validation.readable.files import exported
from sharestat.validation.readable.following import Follower, Run, RunFollower, changed_variables
from sharestat.validation.readable.page import Page
from sharestat.validation.readable.writer import Step, Variables, Writer, without_rows
from sharestat.validation.rscript import literal

_STORED = re.compile(r"(?<![\w.])(?:[re]\(\s*\w+\s*\)|_(?:b|se|coef)\[|_N\b|_rc\b|c\([Nk]\))")
_IN_MACRO = re.compile(r"`(?:[re]\(|_(?:b|se)\[|[=:][^']*(?:\b[re]\(|_N\b|\[))")
_STEERING = (
    "args", "c_local", "capture", "confirm", "continue", "do", "else", "error", "exit", "foreach",
    "forvalues", "gettoken", "global", "if", "include", "local", "macro", "noisily", "numlist", "program",
    "quietly", "return", "run", "scalar", "set", "svymean", "syntax", "tempfile", "tempvar", "tokenize",
    "unab", "version", "while",
)  # fmt: skip
"""The programming commands that are run without data. The others only print, or write files."""
_COMPUTING = ("local", "global", "scalar", "if", "else", "while", "return")
_ONLY_REPORT = (
    "allocate", "deff", "outcomes", "sampsize", "sddf", "sddf check", "signoff", "popmargins",
    "weightcheck", "svydescribe", "csplan save", "csplan write", "mi convergence", "mi describe",
    "mi traces", "mi export share", "silcdesign rules", "duplicates report", "duplicates list",
    "duplicates examples", "frequencies", "crosstabs", "procedure", "copy", "erase", "log", "log close",
    "mkdir", "pwd", "outsheet", "export delimited", "export excel", "export spss",
)  # fmt: skip
"""Commands of other topics that leave the data as they are."""
_REPORTING_TOPICS = ("Output", "Describing data", "Models", "Estimates", "Tables")


@dataclass
class Translated:
    code: str
    files: dict[Path, Dataset] = field(default_factory=dict)
    """The data that the code reads and that have no file yet."""
    lacking: list[str] = field(default_factory=list)
    """The commands that are not in R, each with its line and the reason."""
    needs_run: bool = False
    """Whether the code goes on from files that only a run of the script can write."""


def write_in_r(path: Path, out: Path, arguments: Sequence[str], *, run: bool, encoding: str | None) -> str:
    """Write a script in R, with the data that have no file in a folder beside it. Says what was done."""
    folder = out.with_name(f"{out.stem}_data")
    translated = translate_to_r(path, folder, arguments, run=run, encoding=encoding)
    lines = []
    for file, data in translated.files.items():
        folder.mkdir(exist_ok=True)
        write_data(data, file, replace=True)
        lines.append(f"wrote  {file}")
    write_text(out, translated.code, replace=True)
    lines.append(f"wrote  {out}")
    if translated.lacking:
        lines += [f"{counted(len(translated.lacking), 'command is', 'commands are')} not in R:"]
        lines += [f"  {command}" for command in translated.lacking]
    if translated.needs_run:
        lines.append(
            f"R goes on from our data in {folder}. Add --run to run the script and write those files."
        )
    return "\n".join(lines)


def translate_to_r(
    path: Path, folder: Path, arguments: Sequence[str] = (), *, run: bool = False, encoding: str | None = None
) -> Translated:
    """A script in R. ``folder`` is where the R code looks for data that have no file.

    With ``run`` the script is run, which gives the data after each command that R lacks, and the macros
    that depend on data. If it needs that and reads only synthetic data, it is run in a scratch folder anyway.
    """
    if run:
        return _from_a_run(Session(StringIO()), path, folder, arguments, encoding)
    reader = _Reader(Session(StringIO()), Writer(folder, checking=False))
    try:
        run_file(reader.session, path, arguments, encoding)
        failure, translated = None, reader.page.translated(path, reader.r, needs_run=reader.needs_run)
    except ShareError as error:
        failure = error
    if (failure or reader.needs_run) and not any(file.is_file() for file in reader.r.inputs):
        with TemporaryDirectory() as scratch, suppress(ShareError):
            return _from_a_run(_Confined(Path(scratch)), path, folder, arguments, encoding)
    if failure:
        raise failure
    return translated


def _from_a_run(
    session: Session, path: Path, folder: Path, arguments: Sequence[str], encoding: str | None
) -> Translated:
    writer = Writer(folder, checking=False, run=session)
    writer.elsewhere = session.scratch if isinstance(session, _Confined) else None
    recorder = _Recorder(session, writer)
    run_file(session, path, arguments, encoding)
    return recorder.page.translated(path, writer, needs_run=False)


class _Confined(Session):
    """A session whose files are all in one folder, whatever their paths."""

    def __init__(self, scratch: Path) -> None:
        super().__init__(StringIO())
        self.scratch = scratch

    def path(self, name: str | Path) -> Path:
        return self.scratch / super().path(name).name


class _Recorder(RunFollower):
    def __init__(self, session: Session, writer: Writer) -> None:
        super().__init__(session, writer)
        self.page = Page()

    def done(self, cmd: Command, _before: Dataset, _results: list[Result], /) -> None:
        self.page.add(cmd, self.r.step)

    def given(self, cmd: Command, before: Dataset, results: list[Result], lacking: str) -> None:
        data = self.session.data
        if changed_variables(before, data) or len(data) != len(before):
            exported(self.r, data, self.page.stem_for(cmd), "d")
        if self.r.step.lines or results or self.r.step.design_given:
            self.page.add(cmd, self.r.step, lacking)


class _Reader(Follower):
    """Follows the text alone. The session's data have the variables, and no rows."""

    def __init__(self, session: Session, writer: Writer) -> None:
        super().__init__(session, writer)
        self.page, self.needs_run = Page(), False

    def control(self, cmd: Command, run: Run) -> list[Result]:
        name = cmd.declaration.name
        if name == "levelsof" or (name.split()[0] in _COMPUTING and self._reads_data(cmd)):
            self._refuse(cmd)
        if name != "display":
            self._require_known_macros(cmd)
        if name.split()[0] in _STEERING or cmd.declaration.topic == "Programs":
            return super().control(cmd, run)
        return results_of(self.session, cmd.inner) if cmd.inner else []

    def follow(self, cmd: Command, run: Run) -> list[Result]:
        r, declaration = self.r, cmd.innermost.declaration
        self._require_known_macros(cmd)
        if len(r.state.preserved) > sum(bool(frame.preserved) for frame in self.session.macros.frames):
            self._refuse(cmd)
        r.names.scalars, before = self.session.scalars, r.data
        lacking = self._with_any_names(cmd)
        rehearsed = declaration.topic == "Data" and not cmd.innermost.using and declaration.name != "assert"
        if declaration.topic == "Programming" or declaration.name in ("cd", "fvset base", "fvset clear"):
            with suppress(ShareError):
                run()
            r.describe(empty=without_rows(self.session.data))
        elif rehearsed:  # on no rows, for the names, types and labels that come of it
            try:
                self.session.data = r.data if lacking else before.assign(self._guessed(before))
                run()
                r.describe(empty=without_rows(self.session.data))
            except ShareError:
                rehearsed = False
        if lacking:
            self._go_on_from_a_file(cmd, known=rehearsed and declaration.name != "reshape wide")
        self.page.add(cmd, r.step, lacking)
        self.session.data = r.data
        return []

    def _guessed(self, before: Dataset) -> dict[str, Column]:
        return {name: column for name, column in self._assumed.items() if name not in before}

    def _with_any_names(self, cmd: Command) -> str:
        """Where a file is not at hand, a name that is not known is taken for one of its numeric variables."""
        self._assumed: dict[str, Column] = {}
        while True:
            try:
                return self.translated(cmd)
            except ShareError as error:
                if error.kind != "unknown name" or not self.r.state.variables.unknown:
                    raise
                name = cmd.text.locate(error).place.value
                if not name.isidentifier() or name in self.r.data:
                    raise cmd.text.locate(error).place.error(
                        f"the variables of {name} are not known", "Translate where the data are, with --run."
                    ) from None
                self.r.changed([name], text=bool(re.search(rf'\b{name}\s*[=!~]=\s*"', cmd.text.value)))
                self._assumed[name] = self.r.data[name]

    def _go_on_from_a_file(self, cmd: Command, *, known: bool) -> None:
        r, declaration = self.r, cmd.innermost.declaration
        writes = declaration.name in ("predict", "xi") or "generate" in cmd.innermost.keywords
        if not writes and (declaration.name in _ONLY_REPORT or declaration.topic in _REPORTING_TOPICS):
            self.needs_run |= "saving" in cmd.innermost.keywords
            return
        if declaration.topic in ("Design", "Weights", "Imputation") and declaration.name != "balance":
            needs_prefix = declaration.name.endswith("svyset")
            r.change(
                declared=Declaration(needs_prefix=needs_prefix, lost=f"the design of line {cmd.text.line}")
            )
        if declaration.topic != "Design":
            file = (r.folder / f"{self.page.stem_for(cmd)}.dta").as_posix()
            r.step = Step([f"d <- as.data.frame(haven::zap_labels(haven::read_dta({literal(file)})))"])
            r.change(
                variables=Variables(r.data, tagged=r.state.variables.tagged, unknown=not known), built=""
            )
            self.needs_run = True

    def _reads_data(self, cmd: Command) -> bool:
        text = re.sub(r'"[^"]*"', "", cmd.text.value)
        if cmd.declaration.name in ("if", "else") and cmd.body is None and isinstance(cmd.arguments, tuple):
            text = cmd.arguments[0].text.value
        elif cmd.declaration.name not in ("if", "while"):
            text = text.partition("=")[2] if cmd.declaration.name != "else" else ""
        return bool(_STORED.search(text)) or any(word in self.r.data for word in re.findall(r"\w+", text))

    def _require_known_macros(self, cmd: Command) -> None:
        header = self.session.state(Flow).header
        if (
            header is not None
            and _IN_MACRO.search(header.value)
            and cmd.innermost.declaration.name != "display"
        ):
            self._refuse(cmd)

    def _refuse(self, cmd: Command) -> None:
        cause = "what the script does from here on depends on its data"
        raise (
            cmd.text.find(None).error(cause, "Add --run, which runs it and writes what it did.").unsupported()
        )
