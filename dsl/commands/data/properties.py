"""What is known about variables besides their values: formats, types, notes and characteristics."""

import re
from dataclasses import replace

import numpy as np

from sharestat.dsl.commands.data.common import SOME_VARIABLES, STORAGE_TYPE
from sharestat.dsl.commands.data.storing import has_types
from sharestat.dsl.declarations.argument_kinds import FORMAT, TEXT, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, variable_name
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.dataset import HIDDEN
from sharestat.engine.data.labels import relabelled
from sharestat.engine.data.storage import smallest_type, stored_as, widest
from sharestat.engine.data.values import differs
from sharestat.engine.result.display.grid import Grid
from sharestat.engine.result.display.text import table
from sharestat.engine.syntax.source import Text


def _formatting(text: Text) -> tuple[Varlist, str]:
    words = text.words()
    for form, rest in ((words[0], text[len(words[0]) :]), (words[-1], text[: -len(words[-1])])):
        if form.unquoted().startswith("%"):
            return Varlist.parse(rest.strip()), FORMAT.parse(form)
    return Varlist.parse(text), ""


@command(
    "FORMat",
    "Data",
    "Set or show the display formats of variables.",
    "format dw %9.2f",
    arguments=optional(Kind("varlist [%fmt]", _formatting)),
    form="raw",
)
def format_(session: Session, cmd: Command) -> None:
    """`list` uses the format, and `save` stores it. It never changes a value."""
    data = session.data
    names, form = (cmd.arguments[0].expand(data), cmd.arguments[1]) if cmd.arguments else (data.names, "")
    if not form:
        session.say(
            table(Grid(["Variable", "Format"], 2, [[name, data[name].meta.format] for name in names]))
        )
        return
    for name in names:
        if data[name].is_string != bool(re.fullmatch(r"%[-~]?\d+s", form)):
            holds, example = ("text", "%20s") if data[name].is_string else ("numbers", "%9.2f")
            raise ShareError(
                f"{name} holds {holds}, which {form} does not fit", f"Use one like {example}.", form
            )
    session.data = relabelled(data, {name: data[name].with_meta(format=form) for name in names})


def _recasting(text: Text) -> tuple[str, Varlist]:
    storage = text.words()[0]
    if not STORAGE_TYPE.fullmatch(storage.value):
        raise storage.error(
            f"{storage} is not a storage type", "Give byte, int, long, float, double or str#."
        )
    return storage.value, Varlist.parse(text[len(storage) :].strip())


@command(
    "recast",
    "Data",
    "Cut variables to what a storage type holds.",
    "recast int age",
    arguments=Kind("type varlist", _recasting),
    options=[Option("force", "Go on although values change.")],
)
def recast(session: Session, cmd: Command, *, force: bool = False) -> None:
    """Without force, a variable whose values would change stays as it is. Only do-files round to float."""
    storage, varlist = cmd.arguments
    for name in varlist.expand(session.data):
        column = session.data[name]
        if column.is_string != storage.startswith("str"):
            raise ShareError(f"{name} cannot become {storage}", "Use `destring` or `tostring`.", name)
        if storage == "float" and not has_types(session):
            continue
        values = stored_as(column.values, storage)
        if changes := int(np.count_nonzero(differs(values, column.values))):
            outcome = "changed" if force else "would be changed; not changed"
            session.say(f"{name}: {counted(changes, 'value')} {outcome}")
            if not force:
                continue
            session.data = session.data.assign({name: column.with_values(values)})
        if not column.is_string:
            session.data = relabelled(session.data, {name: session.data[name].with_meta(storage=storage)})


@command(
    "compress",
    "Data",
    "Give variables of whole numbers the narrowest storage type that holds them.",
    "compress",
    arguments=SOME_VARIABLES,
    options=[Option("nocoalesce", "Has no effect, as equal texts are held once in any case.", idle=True)],
)
def compress(session: Session, cmd: Command, **_options: bool) -> None:
    """It changes no value."""
    columns = {}
    for name in cmd.arguments or session.data.names:
        column = session.data[name]
        if column.is_string or not (before := column.meta.storage):
            continue
        after = smallest_type(column)
        if after != before and widest(after, before) == before:
            columns[name] = column.with_meta(storage=after)
            session.say(f"variable {name} was {before} now {after}")
    session.data = relabelled(session.data, columns)


def _owner(text: Text, session: Session) -> str:
    return "_dta" if text.value in ("", "_dta") else variable_name(text, session.data)


def _set(session: Session, changes: dict[str, str]) -> None:
    merged = {**session.data.characteristics, **changes}
    session.data = replace(session.data, characteristics={key: text for key, text in merged.items() if text})


def _owners(session: Session, words: list[Text]) -> list[str]:
    if not words or words[0].value == "_all":
        return ["_dta", *session.data.names]
    return [
        n for w in words for n in (["_dta"] if w.value == "_dta" else Varlist.parse(w).expand(session.data))
    ]


@command(
    "NOTEs",
    "Data",
    "Add, list or drop notes on the data or a variable.",
    "notes age: Top-coded at 100.\nnotes",
    arguments=optional(Kind("[varname]: text | [list|drop] [varlist]", TEXT.parse)),
    form="raw",
)
def notes(session: Session, cmd: Command) -> None:
    """Notes are characteristics, as in Stata."""
    text, known = cmd.arguments or cmd.text[:0], session.data.characteristics

    def keys(owner: str) -> list[str]:
        number = known.get(f"{owner}[note0]", "0")
        return [f"{owner}[note{i + 1}]" for i in range(min(int(number), 9999) if number.isdecimal() else 0)]

    if (colon := text.value.find(":")) >= 0:
        owner = _owner(text[:colon].strip(), session)
        number = len(keys(owner)) + 1
        _set(
            session,
            {f"{owner}[note0]": str(number), f"{owner}[note{number}]": text.value[colon + 1 :].strip()},
        )
        return
    words = text.words()
    action = words.pop(0).value if words and words[0].value in ("l", "li", "list", "drop") else "list"
    if action == "drop" and not words:
        raise text.error("notes drop needs variables", "Name them, or _dta or _all.")
    owners = _owners(session, words)
    if action == "drop":
        _set(session, {key: "" for owner in owners for key in [f"{owner}[note0]", *keys(owner)]})
    elif rows := [[o, f"{i}. {known[k]}"] for o in owners for i, k in enumerate(keys(o), 1) if k in known]:
        session.say(table(Grid(["", "Note"], 2, rows)))


def _characteristic(text: Text) -> tuple[Text, str, str]:
    if not (found := re.match(r"(?:def(?:ine?)?\s+)?(\w+)\s*\[(\w+)\]", text.value)):
        raise text.error("a characteristic is needed here", "Write: char varname[name] text")
    return text[found.start(1) : found.end(1)], found[2], text[found.end() :].strip().unquoted()


@command(
    "char",
    "Data",
    "Set a characteristic of the data or a variable; with no text, remove it.",
    "char age[unit] years",
    arguments=Kind("varname[name] [text]", _characteristic),
    form="raw",
)
def char(session: Session, cmd: Command) -> None:
    """The data's own are written _dta[name]."""
    owner, name, text = cmd.arguments
    _set(session, {f"{_owner(owner, session)}[{name}]": text})


@command(
    "char List",
    "Data",
    "List characteristics.",
    "char list",
    arguments=optional(Kind("varname[name]", TEXT.parse)),
    form="raw",
)
def char_list(session: Session, cmd: Command) -> None:
    wanted = cmd.arguments.value.removesuffix("[]") if cmd.arguments else ""
    known = {k: text for k, text in session.data.characteristics.items() if not k.startswith(HIDDEN)}
    if rows := [[key, text] for key, text in known.items() if wanted in ("", key, key.split("[")[0])]:
        session.say(table(Grid(["Characteristic", "Text"], 2, rows)))
