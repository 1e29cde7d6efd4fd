"""Frames: several data sets in memory, each with its own design, and links between them."""

import re
from dataclasses import replace

import numpy as np

from sharestat.dsl.commands.data.common import add_variable, chosen
from sharestat.dsl.commands.programming.entry import empty_data, handle_and_values, typed_names, with_posted
from sharestat.dsl.commands.programming.flow import inner_results
from sharestat.dsl.declarations.argument_kinds import (
    NAME,
    NEW_VARIABLE,
    STRING,
    VARIABLE,
    VARLIST,
    WORDS,
    Kind,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Declared, Session
from sharestat.dsl.syntax.lists import Varlist, valid_name
from sharestat.engine.base.arrays import Ints
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.transform.joining import match, require_unique

TOPIC = "Programming"
_COPY = "frame copy default other\n"
_LINK = _COPY + "frame other: collapse (mean) typical = age, by(sex)\nfrlink m:1 sex, frame(other)\n"


def _held(session: Session, name: str) -> tuple[Dataset, Declared | None]:
    frames = session.frames
    if name != frames.current and name not in frames.others:
        raise unknown("frame", name, [frames.current, *frames.others], kind="unknown name")
    return frames.others.get(name, session.snapshot)


def _require_free(session: Session, name: str) -> None:
    if name == session.frames.current or name in session.frames.others:
        raise ShareError(f"frame {name} already exists", "`frame drop` it first.", name, kind="name exists")


def _change(session: Session, name: str) -> None:
    frames, held = session.frames, _held(session, name)
    frames.others[frames.current] = session.snapshot
    session.snapshot, frames.current = held, name
    del frames.others[name]


def _two_names(text: Text) -> list[str]:
    if len(words := text.words()) != 2:
        raise text.error("two frames are needed here", "Name the old one, and then the new.")
    return [valid_name(word) for word in words]


def _name_and_variables(text: Text) -> tuple[str, dict[str, str]]:
    name = text.words()[0]
    return valid_name(name), typed_names(text[len(name) :])


@command(
    "frame",
    TOPIC,
    "Run a command or block on the data of another frame.",
    _COPY + "frame other: keep if sex == 1",
    arguments=optional(NAME),
    form="optional prefix",
    block="optional",
)
def frame(session: Session, cmd: Command) -> list[Result]:
    """Each frame has its own data and design; the first is default. Alone, this names the current one."""
    if cmd.arguments is None:
        session.say(f"(current frame is {session.frames.current})")
        return []
    earlier = session.frames.current
    _change(session, cmd.arguments)
    before, steps = session.snapshot, session.steps
    try:
        return inner_results(session, cmd)
    except ShareError:
        session.snapshot = before if session.steps == steps else session.snapshot
        raise
    finally:
        if earlier in session.frames.others:
            _change(session, earlier)


@command("frame change|cwf", TOPIC, "Go on with another frame.", _COPY + "frame change other", arguments=NAME)
def frame_change(session: Session, cmd: Command) -> None:
    _change(session, cmd.arguments)


@command(
    "frame create|mkf",
    TOPIC,
    "Make an empty frame, perhaps with variables for `frame post`.",
    "frame create results str10 group n",
    arguments=Kind("name [[type] newvar ...]", _name_and_variables),
)
def frame_create(session: Session, cmd: Command) -> None:
    name, variables = cmd.arguments
    _require_free(session, name)
    session.frames.others[name] = empty_data(session, variables), None


@command(
    "frame post",
    TOPIC,
    "Add a row to another frame.",
    'frame create results str10 group n\nframe post results ("all") (_N)',
    arguments=Kind("name (exp) ...", handle_and_values),
    form="raw",
)
def frame_post(session: Session, cmd: Command) -> None:
    name, expressions = cmd.arguments
    data, declared = _held(session, name)
    data = with_posted(session, data, expressions)
    if name == session.frames.current:
        session.data = data
    else:
        session.frames.others[name] = data, declared


@command(
    "frame copy",
    TOPIC,
    "Copy a frame, with its design.",
    _COPY.strip(),
    arguments=Kind("from to", _two_names),
    options=[Option("replace", "Overwrite the frame.")],
)
def frame_copy(session: Session, cmd: Command, *, replace: bool = False) -> None:
    held, name = _held(session, cmd.arguments[0]), cmd.arguments[1]
    if not replace:
        _require_free(session, name)
    if name == session.frames.current:
        session.snapshot = held
    else:
        session.frames.others[name] = held


@command(
    "frame put",
    TOPIC,
    "Copy some variables and rows into a new frame.",
    "frame put age if sex == 1, into(men)",
    arguments=optional(VARLIST),
    clauses="if in",
    options=[Option("into", "The new frame.", NAME, required=True)],
)
def frame_put(session: Session, cmd: Command, *, into: str) -> None:
    """The new frame has no design."""
    _require_free(session, into)
    data = session.data.select(cmd.arguments or session.data.names)
    session.frames.others[into] = data.take(chosen(session, cmd)), None


@command(
    "frame rename",
    TOPIC,
    "Rename a frame.",
    "frame rename default people",
    arguments=Kind("old new", _two_names),
)
def frame_rename(session: Session, cmd: Command) -> None:
    (old, new), frames = cmd.arguments, session.frames
    _held(session, old)
    _require_free(session, new)
    if old == frames.current:
        frames.current = new
    else:
        frames.others[new] = frames.others.pop(old)
    for running in session.macros.frames:
        if old in running.preserved:
            running.preserved[new] = running.preserved.pop(old)


@command("frame drop", TOPIC, "Remove frames.", _COPY + "frame drop other", arguments=WORDS)
def frame_drop(session: Session, cmd: Command) -> None:
    for name in cmd.arguments:
        _held(session, name)
        if name == session.frames.current:
            raise cmd.text.error("the current frame cannot be dropped", "`frame change` first.").coded(119)
        del session.frames.others[name]


@command("frames dir|frame dir|frame pwf|pwf", TOPIC, "List the frames.", "frames dir")
def frames_dir(session: Session, _cmd: Command) -> None:
    current = session.frames.current
    names = sorted([current, *session.frames.others])
    for name in names:
        data = _held(session, name)[0]
        session.say(f"{'*' if name == current else ' '} {name:<20} {len(data):,} x {len(data.names):,}")
    session.returned = {"frames": " ".join(names), "currentframe": current}


def _kind_and_keys(text: Text) -> tuple[str, Varlist]:
    if not (found := re.match(r"([1m]):1\s", text.value)):
        raise text.error("frlink needs 1:1 or m:1, and the keys", "Write: frlink m:1 hhid, frame(households)")
    return found[1], Varlist.parse(text[found.end() :].strip())


@command(
    "frlink",
    TOPIC,
    "Link each row to the row of another frame that has the same keys.",
    _LINK.strip(),
    arguments=Kind(
        "1:1|m:1 varlist", _kind_and_keys, lambda own, session: (own[0], own[1].expand(session.data))
    ),
    options=[
        Option("frame", "The other frame, and its keys if their names differ.", WORDS, required=True),
        Option(
            "GENerate", "The variable that holds the link; by default, it has the frame's name.", NEW_VARIABLE
        ),
    ],
)
def frlink(session: Session, cmd: Command, *, frame: list[str], generate: str = "") -> None:
    """The variable holds the other row's number. `frget` matches the keys anew, so no link goes stale."""
    (kind, keys), name = cmd.arguments, generate or frame[0]
    if kind == "1":
        require_unique(session.data, keys, "current frame", "Use m:1.")
    rows = _linked_rows(session, keys, frame[0], frame[1:] or keys)
    add_variable(session, name, Column(np.where(rows < 0, np.nan, rows + 1.0)))
    about = {"fname": frame[0], "vl0": " ".join(keys), "vl1": " ".join(frame[1:] or keys)}
    marks = {f"{name}[frlink_{key}]": text for key, text in about.items()}
    session.data = replace(session.data, characteristics={**session.data.characteristics, **marks})
    session.say(f"({counted((rows < 0).sum(), 'observation')} unmatched)")


def _linked_rows(session: Session, keys: list[str], frame: str, other_keys: list[str]) -> Ints:
    """For each row, its row in the other frame, or -1."""
    data, other = session.data, _held(session, frame)[0]
    if [data[name].is_string for name in keys] != [other[name].is_string for name in other_keys]:
        cause = f"the keys of frame {frame} differ in number or in type"
        raise ShareError(cause, "Give as many, with text for text.", frame, kind="type mismatch")
    require_unique(other, other_keys, f"frame {frame}", "Keep one row for each.")
    theirs = Dataset.of({own: other[name] for own, name in zip(keys, other_keys, strict=True)})
    pairs, rows = match(data, theirs, keys), np.full(len(data), -1)
    rows[pairs.master[pairs.master >= 0]] = pairs.using[pairs.master >= 0]
    return rows


def _wanted(text: Text) -> list[tuple[str | None, Varlist]]:
    """``new = old ...``, or a list of variables that keep their names."""
    if "=" not in text.value:
        return [(None, Varlist.parse(text))]
    if not re.fullmatch(r"(?:\s*\w+\s*=\s*\w+\b)+", text.value):
        raise text.error("each new name needs one variable", "Write: frget new = old, from(link)")
    return [
        (own[1], Varlist.parse(text[slice(*own.span(2))]))
        for own in re.finditer(r"(\w+)\s*=\s*(\w+)", text.value)
    ]


@command(
    "frget",
    TOPIC,
    "Copy variables from a linked frame.",
    _LINK + "frget typical, from(other)",
    arguments=Kind("varlist | newvar = varname ...", _wanted),
    options=[
        Option("from", "The variable that `frlink` made.", VARIABLE, required=True),
        Option("PREfix", "Put this before the names.", STRING),
        Option("SUFfix", "Put this after the names.", STRING),
    ],
)
def frget(session: Session, cmd: Command, *, from_: str, prefix: str = "", suffix: str = "") -> None:
    """The keys are left out of a list of variables."""
    frame, keys, other_keys = (
        session.data.characteristics.get(f"{from_}[frlink_{key}]", "") for key in ("fname", "vl0", "vl1")
    )
    if not frame:
        raise ShareError(f"{from_} is no link", "Make one with `frlink`.", from_)
    rows, other = _linked_rows(session, keys.split(), frame, other_keys.split()), _held(session, frame)[0]
    for new, listed in cmd.arguments:
        for name in listed.expand(other):
            if new or name not in other_keys.split():
                add_variable(session, new or prefix + name + suffix, other[name].take_or_missing(rows))
