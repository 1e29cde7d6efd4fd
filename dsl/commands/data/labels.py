"""Labels of the data, of variables and of values."""

from collections.abc import Sequence
from dataclasses import replace as changed

from sharestat.dsl.declarations.argument_kinds import FILE, STRING, WORDS, Kind, number, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, valid_name, variable_name
from sharestat.dsl.syntax.parsing import parse
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.base.whole_files import write_text
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.labels import (
    Labels,
    attach_labels,
    define_labels,
    in_order,
    label_sets,
    relabelled,
)
from sharestat.engine.data.missing import name_tag
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import Text


def _label_text(text: Text) -> str:
    """Text with or without quotes. Several quoted pieces are joined."""
    words = text.words()
    if text.value.startswith('"') and text.value.count('"') == 1:  # Stata forgives the lack of the last quote
        return text.value[1:]
    if unclosed := next((word for word in words if word.value == '"'), None):
        raise unclosed.error("this string has no closing quote", 'End it with ".')
    return " ".join(word.unquoted() for word in words) if '"' in text.value else text.value


def _variable_label(text: Text) -> tuple[Text, str]:
    name = text.words()[0]
    return name, _label_text(text[len(name) :].strip())


@command(
    "LAbel VARiable",
    "Data",
    "Label a variable.",
    'label variable age "Age at interview"',
    arguments=Kind('varname ["label"]', _variable_label),
    form="raw",
)
def label_variable(session: Session, cmd: Command) -> None:
    name = variable_name(cmd.arguments[0], session.data)
    session.data = relabelled(session.data, {name: session.data[name].with_meta(label=cmd.arguments[1])})


@command(
    "LAbel DAta",
    "Data",
    "Label the data.",
    'label data "Synthetic respondents"',
    arguments=optional(Kind('"label"', _label_text)),
    form="raw",
)
def label_data(session: Session, cmd: Command) -> None:
    session.data = changed(session.data, label=cmd.arguments or "")


def _label_set(text: Text) -> tuple[str, dict[Level, str]]:
    name, *pairs = parse("data", "label_set", text, "the value labels").children
    labels: dict[Level, str] = {}
    for code, words in (pair.children for pair in pairs):
        level = str(code) if name_tag(code) else number(span(text, code))
        labels[level] = span(text, words).unquoted()
    return str(name), labels


@command(
    "LAbel DEfine",
    "Data",
    "Define a set of value labels.",
    'label define answer 0 "No" 1 "Yes" .a "Refused"',
    arguments=Kind('lblname # "label" ...', _label_set),
    options=[
        Option("Add", "Add labels to a set."),
        Option("MODify", "Add or change labels of a set; an empty label removes one."),
        Option("replace", "Define the set anew."),
        Option("nofix", "Leave display formats as they are, as is always done."),
    ],
)
def label_define(
    session: Session,
    cmd: Command,
    *,
    add: bool = False,
    modify: bool = False,
    replace: bool = False,
    nofix: bool = False,
) -> None:
    del nofix
    name, labels = cmd.arguments
    old = {} if replace else label_sets(session.data).get(name, {})
    if old and not add and not modify:
        raise ShareError(
            f"label {name} already defined",
            "Add the option add, modify or replace.",
            name,
            kind="name exists",
        )
    for level, text in () if modify else labels.items():
        if old.get(level, text) != text:
            cause = f'{level_text(level)} already has the label "{old[level]}" in {name}'
            raise ShareError(cause, "Use the option modify to change it.", level_text(level))
    session.data = define_labels(
        session.data, name, {k: text for k, text in {**old, **labels}.items() if text}
    )


def _attachment(text: Text) -> tuple[Varlist, str]:
    *variables, last = text.words()
    if not variables:
        return Varlist.parse(text), ""
    name = "" if last.value == "." else valid_name(last.standing_for(last.unquoted()))
    return Varlist.parse(text[: -len(last)].strip()), name


@command(
    "LAbel VALues",
    "Data",
    "Give variables a set of value labels.",
    'generate older = age >= 65\nlabel define older 0 "Under 65" 1 "65 and over"\nlabel values older older',
    arguments=Kind("varlist [lblname|.]", _attachment),
    options=[Option("nofix", "Leave display formats as they are, as is always done.")],
)
def label_values(session: Session, cmd: Command, *, nofix: bool = False) -> None:
    """The set may be defined later. With . in place of its name, the variables lose their labels."""
    del nofix
    names = cmd.arguments[0].expand(session.data)
    for name in names if cmd.arguments[1] else ():
        session.data.numeric(name)
    session.data = attach_labels(session.data, names, cmd.arguments[1])


def _named(session: Session, names: Sequence[str] | None) -> dict[str, Labels]:
    sets = label_sets(session.data)
    if not names or list(names) == ["_all"]:
        return sets
    for name in names:
        if name not in sets:
            raise unknown("value label", name, sets, "`label dir` lists them.", kind="unknown name")
    return {name: sets[name] for name in names}


@command("LAbel List", "Data", "List value labels.", "label list", arguments=optional(WORDS))
def label_list(session: Session, cmd: Command) -> None:
    for name, labels in _named(session, cmd.arguments).items():
        lines = (f"{level_text(level):>12} {text}" for level, text in in_order(labels))
        session.say("\n".join("".join(filter(str.isprintable, line)) for line in [f"{name}:", *lines]))
        codes = [level for level in labels if not isinstance(level, str)]
        session.returned = {"k": float(len(labels)), "hasemiss": float(len(codes) < len(labels))}
        session.returned |= {"min": min(codes), "max": max(codes)} if codes else {}


@command("LAbel DIr", "Data", "List the names of the value labels.", "label dir")
def label_dir(session: Session, _cmd: Command) -> None:
    session.say("\n".join(label_sets(session.data)))
    session.returned = {"names": " ".join(label_sets(session.data))}


@command("LAbel drop", "Data", "Forget sets of value labels.", "label drop _all", arguments=WORDS)
def label_drop(session: Session, cmd: Command) -> None:
    for name in _named(session, cmd.arguments):
        session.data = define_labels(session.data, name, None)


@command(
    "LAbel Save",
    "Data",
    "Write value labels as a do-file that defines them.",
    "label save using labels.do, replace",
    arguments=optional(WORDS),
    using=FILE,
    options=[Option("replace", "Overwrite the file.")],
)
def label_save(session: Session, cmd: Command, *, replace: bool = False) -> None:
    lines = [
        f'label define {name} {level_text(level)} `"{_unexpanded(text)}"\', modify\n'
        for name, labels in _named(session, cmd.arguments).items()
        for level, text in in_order(labels)
    ]
    path = cmd.using if cmd.using.suffix else cmd.using.with_suffix(".do")
    write_text(path, "".join(lines), replace=replace)
    session.say(f"file {path} saved")


def _unexpanded(text: str) -> str:
    """A label on one line, in which nothing opens a macro or ends the quotes."""
    return " ".join(text.splitlines()).replace("$", "\\$").replace("`", "'").replace("\"'", "\" '")


def _two_names(text: Text) -> list[str]:
    if len(text.words()) != 2:
        raise text.error("two names are needed", "Write: label copy old new")
    return [valid_name(word) for word in text.words()]


@command(
    "LAbel copy",
    "Data",
    "Copy a set of value labels.",
    'label define answer 0 "No" 1 "Yes"\nlabel copy answer reply',
    arguments=Kind("lblname newname", _two_names),
    options=[Option("replace", "Overwrite a set of the new name.")],
)
def label_copy(session: Session, cmd: Command, *, replace: bool = False) -> None:
    old, new = cmd.arguments
    if new in label_sets(session.data) and not replace:
        raise ShareError(f"label {new} already defined", "Add the option replace.", new, kind="name exists")
    session.data = define_labels(session.data, new, _named(session, [old])[old])


@command(
    "numlabel",
    "Data",
    "Put the codes in front of value labels, or take them away.",
    "numlabel, add",
    arguments=optional(WORDS),
    options=[
        Option("Add", "Put the codes in."),
        Option("Remove", "Take the codes away."),
        Option("Mask", 'How a code is written, with # for the number; "#. " by default.', STRING),
        Option("force", "Add the code even to a label that starts with it."),
    ],
)
def numlabel(
    session: Session,
    cmd: Command,
    *,
    add: bool = False,
    remove: bool = False,
    mask: str = "#. ",
    force: bool = False,
) -> None:
    if add == remove:
        raise ShareError("numlabel needs one of the options add and remove", "Write: numlabel, add")
    if "#" not in mask:
        raise ShareError("the mask has no #", 'Write, for example, mask("[#] ").', "mask")
    for name, labels in _named(session, cmd.arguments).items():
        texts = {}
        for level, text in labels.items():
            lead = mask.replace("#", level_text(level))
            texts[level] = lead * add + (text if add and force else text.removeprefix(lead))
        session.data = define_labels(session.data, name, texts)
