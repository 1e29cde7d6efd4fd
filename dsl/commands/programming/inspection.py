"""Asking about the data from within a script."""

import re

import numpy as np

from sharestat.dsl.declarations.argument_kinds import NAME, STRING, VARIABLE, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.expand import macro_text
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, abbreviates, new_names
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.values import storage_type
from sharestat.engine.expressions.formats import is_format
from sharestat.engine.expressions.strings import real
from sharestat.engine.io.decoding import existing
from sharestat.engine.result.display.text import wrapped
from sharestat.engine.syntax.source import Text

_KINDS = ("Variable", "File", "Number", "NAMEs", "Existence", "FOrmat", "MATrix", "SCAlar")
_QUALITIES = ("new", "NUMeric", "STRing", "INTeger", "byte", "long", "float", "double", "date")


def _claim(text: Text) -> tuple[str, str, Text]:
    words = text.words()
    quality = next((q.lower() for q in _QUALITIES if words[1:] and abbreviates(words[0].value, q)), "")
    if words[1:] and re.fullmatch(r"str[\d#]+|int", words[0].value):
        quality = words[0].value
    word = words[bool(quality)]
    kind = next((kind.lower() for kind in _KINDS if abbreviates(word.value, kind)), None)
    if kind is None:
        raise word.error(
            f"confirm cannot test for {word}", f"It tests for: {', '.join(_KINDS).lower()}."
        ).unsupported()
    rest = text[len(words[0]) :].strip()
    return quality, kind, (rest[len(word) :].strip() if quality else rest)


@command(
    "CONFirm",
    "Programming",
    "Stop unless something is so; `capture` turns the answer into _rc.",
    "capture confirm numeric variable age\ndisplay _rc",
    arguments=Kind(
        "[new|numeric|string|integer] variable|file|number|name|existence|format|matrix|scalar ...", _claim
    ),
    options=[Option("EXact", "Do not take a name for an abbreviation.")],
)
def confirm(session: Session, cmd: Command, *, exact: bool = False) -> None:
    quality, kind, subject = cmd.arguments
    if not subject:
        raise cmd.text.error(f"nothing was found where a {kind} is needed", "A macro may be empty.").coded(
            6 if kind == "existence" else 7
        )
    if kind == "variable":
        _confirm_variables(session, quality, subject, exact)
    elif kind == "file" and quality == "new":
        if (path := session.path(subject.unquoted())).exists():
            raise subject.error(f"file {path} already exists", "Choose another name.", kind="file exists")
        if not path.parent.is_dir():
            raise subject.error(f"folder {path.parent} does not exist", "Create it.", kind="cannot write")
    elif kind == "file":
        existing(session.path(subject.unquoted()))
    elif kind != "existence":
        for word in subject.words():
            if not _is(session, word.unquoted(), quality, kind):
                code = 111 if kind in ("matrix", "scalar") else 7
                raise word.error(
                    f"{word} is no {quality} {kind.rstrip('s')}".replace("  ", " "),
                    "`capture` goes on after this.",
                ).coded(code)


def _is(session: Session, word: str, quality: str, kind: str) -> bool:
    if kind == "number":
        return real(word).is_integer() if quality else real(word) == real(word)
    if kind == "format":
        return is_format(word) and {
            "string": word[-1] == "s",
            "numeric": word[-1] != "s",
            "date": word[1] in "td",
        }.get(quality, True)
    if kind == "names":
        return bool(re.fullmatch(r"[^\W\d]\w{0,31}", word))
    return word in (session.matrices if kind == "matrix" else session.scalars)


def _confirm_variables(session: Session, quality: str, subject: Text, exact: bool) -> None:
    data = session.data
    if quality == "new":
        for name in new_names(subject):
            data.require_new(name)
        return
    for name in subject.value.split() if exact else Varlist.parse(subject).expand(data):
        if name not in data:
            raise unknown("variable", name, data.names, kind="unknown name")
        broad = "string" if data[name].is_string else "numeric"
        if quality not in ("", broad) and quality not in (
            own := storage_type(data[name]),
            re.sub(r"\d+", "#", own),
        ):
            raise (
                subject.find(name)
                .error(f"{name} is {own}, not {quality}", "`capture` goes on after this.")
                .coded(7)
            )


@command(
    "levelsof|levels",
    "Programming",
    "List the distinct values of a variable, for a loop.",
    "levelsof sex, local(sexes)\nforeach s of local sexes {\n    mean age if sex == `s'\n}",
    arguments=VARIABLE,
    clauses="if in",
    options=[
        Option("Local", "Put the list in this local macro.", NAME),
        Option("MISSing", "Include missing values."),
        Option("Clean", "Put no quotes around text."),
        Option("Separate", "What goes between the values; a space by default.", STRING),
        Option("matrow", "Put the values in this matrix.", NAME),
        Option("matcell", "Put their counts in this matrix.", NAME),
    ],
)
def levelsof(
    session: Session,
    cmd: Command,
    *,
    local: str = "",
    missing: bool = False,
    clean: bool = False,
    separate: str = " ",
    **matrices: str,
) -> None:
    """The list is also in r(levels), and its length in r(r). Numbers keep every digit that they need."""
    column = session.data[cmd.arguments]
    codes, levels = column.factor
    counts = np.bincount(codes[session.rows(cmd) & (missing | ~column.missing)], minlength=len(levels))
    values = levels[counts > 0]
    if column.is_string and "matrow" in matrices:
        raise ShareError("matrow() needs a numeric variable", "Leave it out.", "matrow")
    words = [(v if clean else f'`"{v}"\'') if column.is_string else _exactly(v) for v in values.tolist()]
    session.returned = {"levels": separate.join(words), "r": len(words), "N": counts.sum()}
    if local:
        session.macros.locals[local] = separate.join(words)
    for option, name in matrices.items():
        session.store_matrix(name, (values if option == "matrow" else counts[counts > 0])[:, None])
    if not session.quiet:
        session.say(wrapped(separate.join(words)))


def _exactly(value: float) -> str:
    return text if real(text := macro_text(value)) == value or value != value else repr(value)
