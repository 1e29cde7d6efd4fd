"""Between text and numbers: encode, decode, destring, tostring and split."""

import re
from collections.abc import Sequence
from functools import partial
from math import nan
from typing import Any

import numpy as np

from sharestat.dsl.commands.data.common import (
    NEW_NAMES,
    SOME_VARIABLES,
    chosen,
    require_new,
)
from sharestat.dsl.commands.data.storing import has_types, new_numbers, spelled
from sharestat.dsl.declarations.argument_kinds import (
    FORMAT,
    INTEGER,
    NAME,
    NEW_VARIABLE,
    VARIABLE,
    VARLIST,
    WORDS,
    Kind,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.labels import define_labels, label_sets
from sharestat.engine.data.storage import smallest_type, storage_type, stored_as
from sharestat.engine.data.values import differs, each_level
from sharestat.engine.result.display.text import wrapped
from sharestat.engine.transform import converting
from sharestat.engine.transform.arranging import moved, require_cells
from sharestat.engine.transform.converting import number_in

MOST_PARTS = 5_000
_NEW = Option("Generate", "The new variable.", NEW_VARIABLE, required=True)
_TARGETS = [
    Option("Generate", "Put the results in these new variables.", NEW_NAMES),
    Option("replace", "Convert the variables in place."),
]
_CLEANING = [
    Option("Ignore", "Remove these characters first.", Kind('"characters"', WORDS.parse)),
    Option("force", "Make text that is no number missing."),
    Option("float", "In a do-file, store fractions as floats, not as doubles."),
    Option("percent", "Remove % signs, and if there are any, divide by 100."),
]


def _text_column(session: Session, cmd: Command) -> Column:
    column = session.data[cmd.arguments]
    if not column.is_string:
        cause = f"{cmd.arguments} holds numbers, and {cmd.declaration.name} needs text"
        raise ShareError(cause, "`decode` and `tostring` turn numbers into text.", cmd.arguments)
    rows = chosen(session, cmd)
    return column if rows.all() else column.with_values(np.where(rows, column.values, ""))


@command(
    "ENcode",
    "Data",
    "Turn text into labelled codes.",
    "encode country, generate(nation)",
    arguments=VARIABLE,
    clauses="if in",
    options=[
        _NEW,
        Option("Label", "The value labels to use and extend; by default, those named as the variable.", NAME),
        Option("NOExtend", "Refuse text that those labels lack."),
    ],
)
def encode(session: Session, cmd: Command, *, generate: str, label: str = "", noextend: bool = False) -> None:
    """The codes count from 1 in sort order. For text that spells numbers, use `destring`."""
    label = label or generate
    column, new = converting.encode(_text_column(session, cmd), label_sets(session.data).get(label, {}))
    if new and noextend:
        raise ShareError(
            f"the label {label} lacks {listing(new, 5)}", "Add them, or leave out noextend.", label
        )
    if new and all(number_in(text) is not None for text in new[:100]):
        session.note(f"The codes are not the numbers that {cmd.arguments} spells. `destring` gives those.")
    data = session.data.assign(
        {generate: column.with_meta(label_name=label, storage="long" if has_types(session) else "")}
    )
    session.data = define_labels(data, label, column.meta.value_labels)


@command(
    "DECode",
    "Data",
    "Turn labelled codes into text.",
    "decode sex, generate(sex_name)",
    arguments=VARIABLE,
    clauses="if in",
    options=[_NEW, Option("MAXLength", "Cut the text to this length.", INTEGER)],
)
def decode(session: Session, cmd: Command, *, generate: str, maxlength: int | None = None) -> None:
    source, rows = session.data[cmd.arguments], chosen(session, cmd)
    if not source.meta.value_labels:
        raise ShareError(f"{cmd.arguments} is not labelled", "Use `tostring` for its digits.", cmd.arguments)
    column = converting.decode(source, maxlength)
    if lost := int((rows & column.missing & ~source.missing).sum()):
        session.note(f"{generate} is empty for {counted(lost, 'value')} without a label.")
    session.data = session.data.assign({generate: column.with_values(np.where(rows, column.values, ""))})


def _targets(
    session: Session, names: Sequence[str], generate: Sequence[str], replace: bool
) -> dict[str, str]:
    if bool(generate) == replace:
        raise ShareError("either generate() or replace is needed", "Give one of the two options.")
    if generate and len(generate) != len(names):
        cause = f"generate() has {counted(len(generate), 'name')} for {counted(len(names), 'variable')}"
        raise ShareError(cause, "Give one new name for each.", "generate")
    require_new(session.data, generate)
    return dict(zip(names, generate or names, strict=True))


def _store(session: Session, name: str, target: str, column: Column, lead: str = "") -> None:
    session.data = session.data.assign({target: column})
    if target != name:
        session.data = moved(session.data, [target], after=name)
    done = "replaced" if target == name else f"{target} generated"
    session.say(f"{name}: {lead}{done} as {storage_type(column)}")


def _destring(
    session: Session,
    name: str,
    target: str,
    *,
    ignore: Sequence[str] = (),
    force: bool = False,
    percent: bool = False,
    dpcomma: bool = False,
    float: bool = False,
) -> None:
    source = session.data[name]
    codes, texts = source.factor
    cleaning = str.maketrans("", "", "".join(ignore) + "%" * percent)
    cleaned = [text.translate(cleaning) for text in texts]
    if dpcomma:  # a point may then only start a missing value
        cleaned = [re.sub(r"\.(?=\d)", "?", text).replace(",", ".") for text in cleaned]
    numbers = [number_in(text) for text in cleaned]
    odd = [f'"{text}"' for text, number in zip(texts, numbers, strict=True) if number is None]
    if odd and not force:
        session.note(f"{name} is not converted: it contains nonnumeric characters, as in {listing(odd, 3)}.")
        return
    values = np.array([nan if number is None else number for number in numbers])
    if (np.abs(values) >= 2**53).any():
        session.note(f"{name} has more digits than a number holds exactly. Keep long ids as text.")
    if percent and any("%" in text for text in texts):
        values = np.where(np.isnan(values), values, values / 100)
    storage = smallest_type(Column(values))
    storage = "float" if float and storage == "double" else storage
    column = new_numbers(session, values[codes], storage, Meta(source.meta.label))
    _store(
        session,
        name,
        target,
        column,
        "contains nonnumeric characters; " if odd else "all characters numeric; ",
    )
    if absent := int(column.missing.sum()):
        session.say(f"({counted(absent, 'missing value')} generated)")


@command(
    "destring",
    "Data",
    "Turn text that spells numbers into numbers.",
    "tostring age, generate(digits)\ndestring digits, replace",
    arguments=SOME_VARIABLES,
    options=[*_TARGETS, *_CLEANING, Option("dpcomma", "The decimal mark is a comma.")],
)
def destring(
    session: Session, cmd: Command, *, generate: Sequence[str] = (), replace: bool = False, **cleaning: Any
) -> None:
    """A variable with any other text is left as it is, with a note, unless you say force."""
    for name, target in _targets(session, cmd.arguments or session.data.names, generate, replace).items():
        if session.data[name].is_string:
            _destring(session, name, target, **cleaning)
        else:
            session.say(f"{name} already numeric; no {'replace' if replace else 'generate'}")


@command(
    "tostring",
    "Data",
    "Turn numbers into text.",
    "tostring age, generate(digits)",
    arguments=VARLIST,
    options=[
        *_TARGETS,
        Option("FORMat", "Write the numbers in this format, not with all of their digits.", FORMAT),
        Option("Usedisplayformat", "Write them in each variable's display format."),
        Option("force", "Go on although the format loses digits."),
    ],
)
def tostring(
    session: Session,
    cmd: Command,
    *,
    generate: Sequence[str] = (),
    replace: bool = False,
    format: str = "",
    usedisplayformat: bool = False,
    force: bool = False,
) -> None:
    """A missing value becomes ".". For the words of value labels, use `decode`."""
    if format and usedisplayformat:
        raise ShareError("format() and usedisplayformat exclude each other", "Give one.", "format")
    for name, target in _targets(session, cmd.arguments, generate, replace).items():
        source = session.data[name]
        if source.is_string:
            session.say(f"{name} already string; no {'replace' if replace else 'generate'}")
            continue
        form = source.meta.format if usedisplayformat else format
        storage = source.meta.storage and storage_type(source)
        column = Column(
            each_level(source, partial(spelled, form=form, storage=storage)), Meta(source.meta.label)
        )
        if (
            form
            and not force
            and differs(
                stored_as(
                    each_level(column, lambda t: number_in(str(t)), text=False),
                    storage if storage == "float" else "",
                ),
                source.values,
            ).any()
        ):
            session.note(f"{name} is not converted: the format {form} would lose digits. Add force to go on.")
            continue
        _store(session, name, target, column)


@command(
    "split",
    "Data",
    "Split text into several variables.",
    'split mergeid, parse("-") generate(part)',
    arguments=VARIABLE,
    clauses="if in",
    options=[
        Option("Generate", "The start of the new names; by default the variable's.", NAME),
        Option("Parse", "The separators; by default spaces.", Kind('"text" ...', WORDS.parse)),
        Option("Limit", "Make at most so many variables.", INTEGER),
        Option("NOTrim", "Keep the spaces at both ends of the text."),
        Option("destring", "Turn the parts into numbers where possible."),
        *_CLEANING,
    ],
)
def split(
    session: Session,
    cmd: Command,
    *,
    generate: str = "",
    parse: Sequence[str] = (),
    limit: int | None = None,
    notrim: bool = False,
    destring: bool = False,
    **cleaning: Any,
) -> None:
    if cleaning and not destring:
        raise ShareError(f"{next(iter(cleaning))} needs the option destring", "Add it.", next(iter(cleaning)))
    if limit is not None and limit < 1:
        raise ShareError(f"the limit is {limit}", "Give a positive number.", "limit")
    codes, texts = _text_column(session, cmd).factor
    separator = re.compile(
        "|".join(" +" if mark in ("", " ") else re.escape(mark) for mark in parse or [" "])
    )
    parts = [separator.split(text if notrim else text.strip(" "))[:limit] for text in texts]
    size = max([1, *(len(pieces) - (pieces[-1] == "") for pieces in parts)])
    remedy = "Give limit(), or another separator in parse()."
    if size > MOST_PARTS:
        raise ShareError(
            f"the text has up to {size:,} parts; the limit is {MOST_PARTS:,}", remedy, cmd.arguments
        )
    require_cells(len(codes), size, remedy)
    names = [f"{generate or cmd.arguments}{number + 1}" for number in range(size)]
    require_new(session.data, names)
    pieces = np.full((size + 1, len(parts)), "", dtype=object)
    for level, each in enumerate(parts):
        pieces[: len(each), level] = each
    session.data = session.data.assign({name: own[codes] for name, own in zip(names, pieces, strict=False)})
    session.say(wrapped(" ".join(names), "Variables created as string: "))
    for name in names if destring else ():
        _destring(session, name, name, **cleaning)
    session.returned = {"nvars": float(size), "k_new": float(size), "varlist": " ".join(names)}
