"""``syntax`` and ``marksample``: a program's arguments in the shape of any other command's."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sharestat.dsl.commands.programming.programs import temporary_name
from sharestat.dsl.declarations.argument_kinds import (
    INTEGER,
    NAME,
    NEW_VARIABLE,
    NUMBER,
    NUMLIST,
    STRING,
    TEXT,
    VARIABLE,
    VARLIST,
    Kind,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_standard
from sharestat.dsl.declarations.declare import Declaration, Option, command
from sharestat.dsl.macros.expand import macro_text
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import new_names, valid_name
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.expressions.evaluate import Scope
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.syntax.source import Text

_ELEMENT = re.compile(r"\s*(?:([\[\],*/])|(=\s*/?\s*exp|\w+)(/)?(?:\(([^()]*)\))?)")
_NAMES = Kind("names", lambda text: [valid_name(word) for word in text.words()])
_LISTS = {
    "varlist": VARLIST, "varname": VARLIST, "namelist": _NAMES, "name": _NAMES,
    "newvarlist": Kind("newvarlist", new_names), "newvarname": Kind("newvar", new_names),
    "anything": Kind("an argument", str),
}  # fmt: skip
_VALUES = _LISTS | {
    "integer": INTEGER, "int": INTEGER, "real": NUMBER, "cilevel": NUMBER, "numlist": NUMLIST,
    "string": STRING, "str": STRING, "passthru": Kind("text", str),
}  # fmt: skip


@dataclass(frozen=True)
class Element:
    """One item of a ``syntax`` line, such as ``varlist(min=2)`` or ``Level(real 95)``."""

    name: str
    details: list[str]
    required: bool
    bare: bool = False
    """With a slash, its macro leaves out the keyword."""

    @property
    def type(self) -> str:
        return self.details[0] if self.details and self.name not in _LISTS else self.name

    def setting(self, name: str) -> str:
        return next((word[len(name) + 1 :] for word in self.details if word.startswith(f"{name}=")), "")


@dataclass
class Pattern:
    parts: dict[str, Element] = field(default_factory=dict)
    """The list, ``exp``, ``if``, ``in``, ``using`` and ``weight``."""
    options: list[Element] = field(default_factory=list)
    weights: list[str] = field(default_factory=list)
    others: bool = False


def _pattern(text: Text) -> Pattern:
    pattern, position, optional_, in_options = Pattern(), 0, False, False
    while position < len(text):
        match = _ELEMENT.match(text.value, position)
        mark, name = (match[1], match[2] or "") if match else (None, "")
        element = Element(
            name,
            re.sub(r"\s*=\s*", "=", (match and match[4]) or "").split(),
            not optional_,
            bool(match and match[3]) or "/" in name,
        )
        if mark == "/" and "weight" in pattern.parts:
            pattern.parts["weight"] = replace(pattern.parts["weight"], bare=True)
        elif mark:
            optional_ = {"[": True, "]": False}.get(mark, optional_)
            in_options, pattern.others = in_options or mark == ",", pattern.others or mark == "*"
        elif in_options and name.isidentifier() and (not element.details or element.details[0] in _VALUES):
            pattern.options.append(element)
        elif not in_options and re.fullmatch(r"[afip]w(?:eight|eights)?", name):
            pattern.weights.append(name[0] + "weight")
            pattern.parts["weight"] = replace(element, required=False)
        elif not in_options and (name in (*_LISTS, "if", "in", "using") or name.startswith("=")):
            pattern.parts["list" if name in _LISTS else "exp" if name[0] == "=" else name] = element
        else:
            place = text[position:].strip().find(None)
            raise place.error(
                f"syntax does not know {place}", "`help syntax` lists what it knows."
            ).unsupported()
        assert match is not None
        position = match.end()
    return pattern


def _kind(element: Element) -> Kind:
    if "asis" in element.details or "fv" in element.details:
        return Kind("text", str)
    return _VALUES[element.details[0] if element.details and element.details[0] in _VALUES else element.name]


def _option(element: Element) -> Option:
    spelling = element.name
    if re.match("no[A-Z]", spelling):
        spelling = "NO" + spelling[2:]
    return Option(spelling, "", _kind(element) if element.details else None, element.required)


def _text(session: Session, element: Element, value: Any) -> str:
    """A parsed value as its macro holds it, once it meets the element's conditions."""
    if not isinstance(value, list):
        return value if isinstance(value, str) else macro_text(float(value))
    single = element.type in ("varname", "name", "newvarname")
    fewest, most = (element.setting(name) for name in ("min", "max"))
    if len(value) < int(fewest or 0) or len(value) > int(most or (1 if single else len(value))):
        raise ShareError(
            f"{element.name.lower()} cannot be {counted(len(value), 'item')}", "See the program's syntax."
        )
    for name in value:
        if element.type.startswith("new"):
            session.data.require_new(name)
        elif (
            element.type.startswith("var")
            and ("numeric" if session.data[name].is_string else "string") in element.details
        ):
            raise ShareError(
                f"type mismatch: {name} is the wrong kind of variable",
                "See the program's syntax.",
                name,
                kind="type mismatch",
            )
    return " ".join(item if isinstance(item, str) else macro_text(item) for item in value)


def _option_macros(session: Session, pattern: Pattern, given: Command) -> dict[str, str]:
    macros = {}
    for element in pattern.options:
        name, value = element.name.lower(), given.options.get(_option(element))
        if not element.details:
            macros[name[2:] if re.match("no[A-Z]", element.name) else name] = name if value else ""
        elif value is None:
            usual = macro_text(session.level) if element.type == "cilevel" else "".join(element.details[1:2])
            macros[name] = usual if _kind(element) in (INTEGER, NUMBER) else ""
        else:
            macros[name] = (
                f"{name}({value})" if element.type == "passthru" else _text(session, element, value)
            )
    return macros


def _without_others(pattern: Pattern, text: Text) -> tuple[Text, str]:
    """The arguments less the options that ``*`` collects, and those."""
    head, *tail = text.split(",", 1)
    if not tail or not pattern.others:
        return text, ""
    own: list[str] = []
    others: list[str] = []
    for word in filter(None, tail[0].split(" ")):
        known = any(_option(element).matches(word.value.partition("(")[0]) for element in pattern.options)
        (own if known else others).append(word.value)
    return text.standing_for(f"{head}, {' '.join(own)}"), " ".join(others)


@command(
    "syntax",
    "Programming",
    "Parse a program's arguments as a command's are parsed.",
    "program by_group\n    syntax varlist(numeric) [if], by(varname) [Level(real 95)]\n"
    "    mean `varlist' `if', over(`by') level(`level')\nend\nby_group age, by(sex)",
    arguments=optional(Kind("description", _pattern)),
    form="raw",
)
def syntax(session: Session, cmd: Command) -> None:
    """It knows varlist, varname, newvarlist, newvarname, namelist, name and anything; =exp, if, in, using
    and weights; and options that are flags, or hold such a list or an integer, real, numlist, string or
    passthru. A * collects other options. What is in brackets may be left out.
    """
    pattern, macros = cmd.arguments or Pattern(), session.macros.locals
    parts = pattern.parts
    text, macros["options"] = _without_others(pattern, cmd.text[:0].standing_for(macros.get("0", "")).strip())
    declaration = Declaration(
        "the program", "", "", "", syntax, optional(TEXT), " ".join(parts),
        optional(STRING) if "using" in parts else None,
        [_option(element) for element in pattern.options],
    )  # fmt: skip
    given = parse_standard(declaration, text, text).resolved(session)
    listed, *expression = (given.arguments or text[:0]).split("=", int("exp" in parts))
    found = {
        "list": listed.value,
        "exp": "".join(map(str, expression)),
        "if": given.condition.text.value if given.condition else "",
        "in": "/".join(map(str, given.range or ())),
        "using": f'`"{given.using}"\'' if given.using else "",
    }
    for name, value in found.items():
        if bool(value) != (name in parts) and (value or parts[name].required):
            cause = (
                f"the program {'takes no' if value else 'needs'} {'arguments' if name == 'list' else name}"
            )
            raise cmd.text.error(cause, f"Its syntax is: {cmd.text.value[6:].strip()}").coded(
                101 if value else 100
            )
        if name != "list" and name in parts:
            keyword = "=" if name == "exp" else name
            macros[name] = (
                value and (given.using if name == "using" else value)
                if parts[name].bare or not value
                else f"{keyword} {value}"
            )
    if element := parts.get("list"):
        every = element.name == "varlist" and element.setting("default") != "none"
        kind = _kind(element)
        value = kind.resolve(kind.parse(listed), session) if listed else session.data.names if every else ""
        usual = {"anything": "anything", "name": "namelist", "namelist": "namelist"}.get(
            element.name, "varlist"
        )
        macros[element.setting("name") or usual] = _text(session, element, value)
    macros.update(_weight_macros(pattern, given) | _option_macros(session, pattern, given))


def _weight_macros(pattern: Pattern, given: Command) -> dict[str, str]:
    if given.weight is None:
        return {"weight": "", "exp": ""} if pattern.weights and "exp" not in pattern.parts else {}
    kind = pattern.weights[0] if given.weight.kind == "weight" else given.weight.kind
    if kind not in pattern.weights:
        raise ShareError(f"the program takes no {kind}", f"It takes: {' '.join(pattern.weights)}")
    return {
        "weight": kind,
        "exp": "= " * (not pattern.parts["weight"].bare) + given.weight.expression.text.value,
    }


@command(
    "marksample",
    "Programming",
    "After syntax, mark the rows that have the variables and meet if and in.",
    "program usable\n    syntax varlist [if]\n    marksample touse\n    count if `touse'\nend\nusable age",
    arguments=NAME,
    options=[
        Option("NOVARlist", "Keep rows with missing values."),
        Option("Strok", "Allow string variables."),
        Option("ZEROweight", "Keep rows with a weight of zero."),
    ],
)
def marksample(
    session: Session, cmd: Command, *, novarlist: bool = False, strok: bool = False, zeroweight: bool = False
) -> None:
    macros = session.macros.locals
    clauses = " ".join(
        f"{key} {macros[key].removeprefix(key + ' ')}" for key in ("if", "in") if macros.get(key)
    )
    text = cmd.text.standing_for(clauses)
    rows = session.rows(parse_standard(replace(cmd.declaration, arguments=None, clauses="if in"), text, text))
    if session.macros.frame.only is not None:
        rows &= session.macros.frame.only
    if macros.get("weight"):
        weights = Scope(session).column(parse_expression(cmd.text.standing_for(macros["exp"].lstrip("= "))))
        rows &= ~np.isnan(weights) & ((weights != 0) | zeroweight)
    names = re.sub(
        r"\b\w+(?:\([^()]*\))?\.|[#()]", " ", "" if novarlist else macros.get("varlist", "")
    ).strip()
    variables = VARLIST.parse(cmd.text.standing_for(names)).expand(session.data) if names else []
    macros[cmd.arguments] = temporary_name(session)
    session.data = session.data.assign({macros[cmd.arguments]: rows & _usable(session, variables, strok)})


@command(
    "mark",
    "Programming",
    "Make a variable that is 1 in the rows that meet if and in, and have a weight.",
    "mark touse if age >= 65\nmarkout touse poorhealth",
    arguments=NEW_VARIABLE,
    clauses="if in weight",
    options=[Option("ZEROweight", "Keep rows with a weight of zero.")],
)
def mark(session: Session, cmd: Command, *, zeroweight: bool = False) -> None:
    rows = session.rows(replace(cmd, only=session.macros.frame.only))
    if cmd.weight:
        weights = Scope(session).column(cmd.weight.expression)
        rows &= ~np.isnan(weights) & ((weights != 0) | zeroweight)
    session.data = session.data.assign({cmd.arguments: rows})


@command(
    "markout",
    "Programming",
    "Unmark the rows in which some variables are missing.",
    "generate touse = 1\nmarkout touse age poorhealth",
    arguments=TEXT,
    options=[Option("Strok", "Allow string variables.")],
)
def markout(session: Session, cmd: Command, *, strok: bool = False) -> None:
    first = cmd.arguments.words()[0]
    marker, rest = VARIABLE.resolve(VARIABLE.parse(first), session), cmd.arguments[len(first) :].strip()
    usable = _usable(session, VARLIST.parse(rest).expand(session.data) if rest else [], strok)
    session.data = session.data.assign({marker: np.where(usable, session.data.numeric(marker), 0.0)})


def _usable(session: Session, names: list[str], strings: bool) -> Any:
    """As in Stata, a string variable rules out every row unless strings are allowed."""
    return session.data.complete(names) & (strings or not any(session.data[name].is_string for name in names))
