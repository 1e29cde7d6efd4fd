"""Defining macros and scalars."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from sharestat.dsl.declarations.argument_kinds import STRING, TEXT, WORDS, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.expand import Expander, macro_text
from sharestat.dsl.macros.extended import Extended, parse_extended
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, numlist
from sharestat.engine.base.errors import unknown
from sharestat.engine.expressions.evaluate import scalar
from sharestat.engine.expressions.formats import general
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import Text

_PARSE = Option("Parse", "The characters that separate tokens; a space by default.", STRING)


@dataclass(frozen=True)
class Definition:
    """A macro's name and what it gets: text, a value, or with ``step`` one more or less."""

    name: Text
    content: str | Expression | Extended
    step: str = ""

    def value(self, session: Session) -> str:
        if isinstance(self.content, Expression):
            return macro_text(scalar(session, self.content))
        return self.content if isinstance(self.content, str) else self.content.value(session)


def _definition(text: Text) -> Definition:
    if step := re.fullmatch(r"(\+\+|--)\s*(\w+)", text.value):
        return Definition(text[step.start(2) :], "", step[1])
    if not (match := re.match(r'\w+(?=[\s=:"`(]|$)', text.value)):
        raise text.find(None).error("a macro's name is needed here", "Use letters, digits and _.")
    name, rest = text[: match.end()], text[match.end() :].strip()
    if rest.value.startswith("="):
        return Definition(name, parse_expression(rest[1:].strip()))
    if rest.value.startswith(":"):
        return Definition(name, parse_extended(rest[1:].strip()))
    enclosed = re.fullmatch(r'`"(.*)"\'|"(.*)"', rest.value, re.DOTALL)
    return Definition(name, (enclosed[1] or enclosed[2] or "") if enclosed else rest.value)


def assignment(text: Text) -> tuple[str, Text]:
    """The two sides of ``name = ...``."""
    if not (match := re.match(r"([^\W\d]\w*)\s*=", text.value)):
        raise text.error("a name and = are needed here", "Write: name = expression")
    return match[1], text[match.end() :].strip()


def _scalar_definition(text: Text) -> tuple[str, Expression]:
    name, value = assignment(text)
    return name, parse_expression(value)


DEFINITION = Kind('name ["text" | = exp | : function]', _definition)
SCALAR_DEFINITION = Kind("name = exp", _scalar_definition)


@command(
    "LOCal",
    "Programming",
    "Define a macro of this script or program, used as `name'.",
    "local outcomes age poorhealth\nmean `outcomes'",
    arguments=DEFINITION,
    form="raw",
)
def local(session: Session, cmd: Command) -> None:
    """`local ++i` adds one. After a colon comes an extended function, such as `word count`."""
    definition = cmd.arguments
    if definition.step:
        Expander(session).step(definition.name, definition.step)
    else:
        session.macros.locals[definition.name.value] = definition.value(session)


@command(
    "GLobal|MAcro DEfine",
    "Programming",
    "Define a macro for all scripts, used as $name.",
    "global outcomes age poorhealth\nmean $outcomes",
    arguments=DEFINITION,
    form="raw",
)
def global_(session: Session, cmd: Command) -> None:
    if cmd.arguments.step:
        raise cmd.arguments.name.error("only a local macro can be stepped", "Write: global i = $i + 1")
    session.macros.globals[cmd.arguments.name.value] = cmd.arguments.value(session)


@command(
    "c_local",
    "Programming",
    "Define a local macro of the calling script or program.",
    "program answer\n    c_local a 42\nend\nanswer",
    arguments=DEFINITION,
    form="raw",
)
def caller_local(session: Session, cmd: Command) -> None:
    session.macros.frames[-2:][0].locals[cmd.arguments.name.value] = cmd.arguments.value(session)


@command("MAcro drop", "Programming", "Remove macros.", "macro drop _all", arguments=WORDS)
def macro_drop(session: Session, cmd: Command) -> None:
    """Names may have wildcards. _name is a local macro, and _all is every global one."""
    for pattern in cmd.arguments:
        is_local = pattern.startswith("_") and pattern != "_all"
        macros = session.macros.locals if is_local else session.macros.globals
        for name in [name for name in macros if pattern == "_all" or fnmatchcase(name, pattern[is_local:])]:
            del macros[name]


@command(
    "MAcro SHift",
    "Programming",
    "Move `2' to `1', `3' to `2' and so on.",
    "tokenize a b\nmacro shift",
    arguments=optional(Kind("#", lambda text: max(int(numlist(text)[0]), 0))),
)
def macro_shift(session: Session, cmd: Command) -> None:
    frame = session.macros.frame
    frame.set_positional(frame.positional[1 if cmd.arguments is None else cmd.arguments :])


@command(
    "args",
    "Programming",
    "Name the arguments of a script or program.",
    "args year country",
    arguments=WORDS,
    form="raw",
)
def args(session: Session, cmd: Command) -> None:
    macros = session.macros.locals
    macros.update({name: macros.get(str(number), "") for number, name in enumerate(cmd.arguments, 1)})


def first_token(value: str, separators: str, *, bind: bool = False) -> tuple[str, str]:
    """A text's first token, with any quotes, and the rest."""
    text = Text.of(value.lstrip(" ") if " " in separators or value.lstrip()[:1] in ('"', "`") else value)
    end = 0
    if text.value.startswith(('"', '`"')):
        end = text.closing(0)
    elif text and text.value[0] in separators:
        end = 2 if text.value.startswith("==") else 1
    else:
        while end < len(text) and text.value[end] not in separators:
            end = text.closing(end) if bind and text.value[end] in "([" else end + 1
    return text.value[:end], text.value[end:]


@command(
    "TOKENize",
    "Programming",
    "Put the words of a text in `1', `2' and so on.",
    'tokenize a b c\ndisplay "`2\'"',
    arguments=optional(TEXT),
    options=[_PARSE],
)
def tokenize(session: Session, cmd: Command, *, parse: str = " ") -> None:
    rest, tokens = cmd.arguments.unquoted() if cmd.arguments else "", []
    while rest.strip():
        token, rest = first_token(rest, parse)
        tokens.append(Text.of(token).unquoted())
    session.macros.frame.set_positional(tokens)


def _token_request(text: Text) -> tuple[list[str], str, dict[str, Any]]:
    head, *options = text.split(",", 1)
    if not (match := re.fullmatch(r"(\w+)(?:\s+(\w+))?\s*:\s*(\w+)", head.value)):
        raise text.error("gettoken needs the names of local macros", "Write: gettoken first rest : list")
    allowed = [_PARSE, Option("Quotes", ""), Option("Bind", ""), Option("Match", "", STRING)]
    given = parse_options(options[0], allowed, "gettoken") if options else {}
    return [name for name in match.groups()[:2] if name], match[3], {o.name: v for o, v in given.items()}


@command(
    "gettoken",
    "Programming",
    "Split the first token off a local macro.",
    "local model y a b\ngettoken outcome predictors : model",
    arguments=Kind('first [rest] : macro [, parse("characters") quotes bind match(name)]', _token_request),
    form="raw",
)
def gettoken(session: Session, cmd: Command) -> None:
    (targets, source, options), macros = cmd.arguments, session.macros.locals
    value = macros.get(source, "")
    if "match" in options and value.lstrip().startswith("("):
        end = Text.of(value.lstrip()).closing(0)
        token, rest, macros[options["match"]] = value.lstrip()[1 : end - 1], value.lstrip()[end:], "("
    else:
        token, rest = first_token(value, options.get("parse", " "), bind="bind" in options)
        macros.pop(options.get("match"), None)
    macros.update(
        zip(targets, (token if "quotes" in options else Text.of(token).unquoted(), rest), strict=False)
    )


def _named_varlist(text: Text) -> tuple[str, Varlist]:
    name, *rest = text.split(":", 1)
    if not rest or not re.fullmatch(r"\w+", name.value):
        raise text.error("unab needs a macro's name and variables", "Write: unab name : varlist")
    return name.value, Varlist.parse(rest[0])


@command(
    "unab",
    "Programming",
    "Put the full names of variables in a local macro.",
    "unab all : _all",
    arguments=Kind("name : varlist", _named_varlist),
)
def unab(session: Session, cmd: Command) -> None:
    session.macros.locals[cmd.arguments[0]] = " ".join(cmd.arguments[1].expand(session.data))


@command(
    "numlist",
    "Programming",
    "Write out a list of numbers in r(numlist).",
    'numlist "1/3 10(5)20"',
    arguments=Kind('"numlist"', lambda text: numlist(text.standing_for(text.unquoted()))),
    options=[Option("sort", "Sort the numbers.")],
)
def expand_numlist(session: Session, cmd: Command, *, sort: bool = False) -> None:
    session.returned = {
        "numlist": " ".join(map(macro_text, sorted(cmd.arguments) if sort else cmd.arguments))
    }


@command(
    "SCAlar|SCAlar DEfine",
    "Programming",
    "Keep a number or text under a name.",
    "scalar half = _N / 2\ndisplay half",
    arguments=SCALAR_DEFINITION,
    form="raw",
)
def define_scalar(session: Session, cmd: Command) -> None:
    """A variable of the same name comes first; scalar(name) always means the scalar."""
    name, expression = cmd.arguments
    session.scalars[name] = scalar(session, expression)
    session.matrices.pop(name, None)


def chosen(kind: str, names: list[str] | None, defined: dict[str, Any]) -> list[str]:
    """Some names that must be defined; none or ``_all`` means all, and wildcards may match nothing."""
    if not names or names == ["_all"]:
        return list(defined)
    if absent := [name for name in names if name not in defined and not set(name) & set("*?")]:
        raise unknown(kind, absent[0], defined, kind="unknown name")
    return list(dict.fromkeys(own for name in names for own in defined if fnmatchcase(own, name)))


@command("SCAlar List|SCAlar DIr", "Programming", "Print scalars.", "scalar list", arguments=optional(WORDS))
def scalar_list(session: Session, cmd: Command) -> None:
    for name in chosen("scalar", cmd.arguments, session.scalars):
        value = session.scalars[name]
        session.say(f"{name:>12} = {value if isinstance(value, str) else general(value)}")


@command("SCAlar drop", "Programming", "Remove scalars.", "scalar drop _all", arguments=WORDS)
def scalar_drop(session: Session, cmd: Command) -> None:
    for name in chosen("scalar", cmd.arguments, session.scalars):
        del session.scalars[name]
