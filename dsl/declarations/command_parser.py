"""From a statement to a typed command, by its declaration. Nothing here needs data."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.declarations.command import Command, Weight
from sharestat.dsl.declarations.declare import Declaration, Option, command_names, find
from sharestat.dsl.declarations.slips import option_remedy, with_comma_remedy
from sharestat.dsl.declarations.unavailable import (
    REST_OF_FILE,
    UNTERMINATED_COMMAND,
    known,
    may_be_stata,
    refuse_shell,
    substitutes,
)
from sharestat.dsl.syntax.blocks import Statement
from sharestat.dsl.syntax.lists import abbreviates
from sharestat.dsl.syntax.parsing import parse
from sharestat.dsl.syntax.statements import OPEN_COMMENT, UNTERMINATED
from sharestat.engine.base.errors import ShareError, nearest
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.syntax.parsing import span
from sharestat.engine.syntax.source import ScriptError, Text

_HEAD = re.compile(r"\s*([^\W\d]\w*)")


_WEIGHTS = {"a": "aweight", "f": "fweight", "i": "iweight", "p": "pweight", "w": "weight"}


_MOST_PREFIXES = 20


_LEFT_OUT = 100
_UNKNOWN_COMMAND = 199
BLOCK = Declaration("{", "Programming", "", "", lambda _session, _cmd: None, block="needed")
"""Braces with no command before them. The interpreter runs their statements."""
Programs = Callable[[str], Declaration | None]
"""Gives the declaration of a script's own program, if it has one of that name."""


def parse_command(
    text: Text,
    depth: int = 0,
    *,
    body: tuple[Statement, ...] | None = None,
    programs: Programs = lambda _name: None,
) -> Command:
    """Parse a statement whose macros have been expanded. ``body`` is its block, if it opens one."""
    try:
        if depth > _MOST_PREFIXES:
            raise text.error(f"there are more than {_MOST_PREFIXES} prefixes", "Remove the repeated ones.")
        if not text and body is not None:
            return Command(BLOCK, text, body=body)
        declaration, rest = _name(text, programs)
        if declaration.form.endswith("prefix"):
            cmd = _prefix(
                declaration,
                text,
                rest,
                partial(parse_command, depth=depth + 1, body=body, programs=programs),
                body,
            )
        else:
            cmd = _plain(declaration, text, rest)
        if cmd.inner or cmd.failure:
            return cmd
        if body is None and declaration.block == "needed":
            raise text[len(text) :].error(
                f"{declaration.name} needs a block", "End the line with {, and the block with }."
            )
        if body is not None and not declaration.block:
            raise text[len(text) :].error(f"{declaration.name} takes no block", "Remove the braces.")
        return cmd if body is None else replace(cmd, body=body)
    except ShareError as error:
        failure = text.locate(error)
        # What cannot be parsed here may be good Stata, unless it is plainly a slip.
        failure.capturable = failure.code == _LEFT_OUT or failure.typo
        raise failure from None


def _plain(declaration: Declaration, text: Text, rest: Text) -> Command:
    if declaration.form == "raw":
        return Command(declaration, text, _argument(declaration, declaration.arguments, rest, "an argument"))
    parts = rest.split("||") if declaration.form == "stages" else [rest]
    if declaration.arguments is None:  # later stages are all options, and need no comma
        parts[1:] = [Text.join([part[:0].standing_for(","), part]) for part in parts[1:]]
    try:
        first, *later = (parse_standard(declaration, text, part) for part in parts)
    except ScriptError as error:
        raise with_comma_remedy(error, declaration, rest) from None
    return replace(first, stages=tuple(later)) if later else first


def _prefix(
    declaration: Declaration, text: Text, rest: Text, parse_inner: Callable[[Text], Command], body: object
) -> Command:
    if declaration.form == "bare prefix":
        parts = [rest[:0], rest[rest.value.startswith(":") :].strip()]
    else:
        parts = rest.split(":", 1)
    if len(parts) < 2 or not parts[1]:
        alone = (declaration.form, len(parts)) == ("optional prefix", 1)
        if alone or (declaration.block and (body is not None or not rest)):
            return parse_standard(declaration, text, parts[0])
        raise text[len(text) :].error(f"{declaration.name} needs a command", f"Write: {declaration.usage}")
    try:
        cmd = parse_standard(declaration, text, parts[0])
    except ScriptError as error:
        try:
            parse_inner(parts[1])
        except ScriptError as other:
            error.others += [other, *other.others]
        raise
    try:
        return replace(cmd, inner=parse_inner(parts[1]))
    except ScriptError as error:
        if declaration.name == "capture" and error.capturable:
            return replace(cmd, failure=error)
        raise


def parse_options(text: Text, allowed: Sequence[Option], owner: str) -> dict[Option, Any]:
    """Options on their own, for a command that has lists of them inside its arguments."""
    return _options(text, parse("share", "options", text, "the options").children, allowed, owner)


def _name(text: Text, programs: Programs) -> tuple[Declaration, Text]:
    refuse_shell(text)
    if text.value == OPEN_COMMENT:
        return REST_OF_FILE, text[len(text) :]
    if text.value == UNTERMINATED:
        return UNTERMINATED_COMMAND, text[len(text) :]
    matches: list[re.Match[str]] = []
    position = 0
    while len(matches) < 3 and (match := _HEAD.match(text.value, position)):
        if matches and re.match(r"\s*=|\[", text.value[match.end() :]) and find((matches[0][1],)):
            break  # a name that is being assigned, as in: scalar list = 1
        matches.append(match)
        position = match.end()
    words = tuple(match[1] for match in matches)
    if words and (program := programs(words[0])):
        return program, text[matches[0].end() :].strip()
    if words and not find(words):
        words = (substitutes().get(words[0], words[0]), *words[1:])
    candidates = [found for found in (find(words), known(words)) if found]
    if not candidates:
        error = _unknown_command(text).unsupported()
        first = words[0] if words else ""
        if not (first and (may_be_stata(first) or any(name.startswith(first) for name in command_names()))):
            error.kind, error.typo, error.code = "invalid", True, _UNKNOWN_COMMAND
        raise error
    meaning, count = max(candidates, key=lambda found: found[1])  # the declared one, if both fit as well
    name = text[: matches[count - 1].end()]
    if isinstance(meaning, str):
        raise name.error(f"{name} is not supported", meaning).unsupported()
    return meaning, text[len(name) :].strip()


def _unknown_command(text: Text) -> ScriptError:
    words = [re.sub(r"(?<=\w)[,:(].*", "", word.value) for word in text.words()]
    if not words:
        return text.error("a command is needed here", "Put { at the end of the line that opens the block.")
    names = command_names()
    has_subcommand = len(words[0]) > 1 and not re.match(r"\w+\s*[,:(]", text.value)
    family = [name for name in names if " " in name and name.startswith(words[0]) and has_subcommand]
    typed = " ".join(words[:2] if family else words[:1])
    if words[0] == "set":
        remedy = "A setting that might change a number is never skipped. Remove the line if it does not."
        return text.find(typed).error(f"{typed} is not supported", remedy, kind="unsupported")
    if guess := nearest(typed, family or names):
        remedy = f"Did you mean {guess}?"
    else:
        usual = f"`help` lists the commands, and `search {typed}` looks through their help."
        remedy = f"Choose from {', '.join(family)}." if family else usual
    return text.find(typed).error(f"unknown command {typed}", remedy)


def parse_standard(declaration: Declaration, whole: Text, text: Text) -> Command:
    """A command of the usual shape, from the ``text`` after its name."""
    nodes = parse("share", "statement", text, f"the {declaration.name} command").children
    clauses: dict[str, Any] = {}
    for node in nodes[1:-1]:
        lead, body = (span(text, child) for child in node.children)
        name = "weight" if node.data == "weight" else lead.value
        if name not in declaration.clauses.split() and not (name == "using" and declaration.using):
            raise lead.error(f"{declaration.name} does not take {name}", f"Write: {declaration.usage}")
        if name in clauses:
            raise lead.error(f"{name} is given twice", "Give it once; join conditions with &.")
        clauses[name] = (
            Weight(_WEIGHTS[lead.value[1:].strip()[0]], parse_expression(body)) if name == "weight" else body
        )
    arguments = span(text, nodes[0]) if nodes[0] else text[:0]
    return Command(
        declaration,
        whole,
        *_each(
            lambda: _argument(declaration, declaration.arguments, arguments, "an argument"),
            lambda: _argument(
                declaration, declaration.using, clauses.get("using", text[len(text) :]), "using"
            ),
            lambda: parse_expression(clauses["if"]) if "if" in clauses else None,
            lambda: _range(clauses["in"]) if "in" in clauses else None,
            lambda: clauses.get("weight"),
            lambda: _options(
                text, nodes[-1].children if nodes[-1] else [], declaration.options, declaration.name
            ),
        ),
    )


def _each(*parsers: Callable[[], Any]) -> list[Any]:
    """Every part of a command. The first fault is raised, and carries the later ones."""
    parts, errors = [], []
    for parser in parsers:
        try:
            parts.append(parser())
        except ScriptError as error:
            errors += [error, *error.others]
    if errors:
        errors[0].others = errors[1:]
        raise errors[0]
    return parts


def _argument(declaration: Declaration, kind: Kind | None, text: Text, role: str) -> Any:
    if text and kind is None:
        raise text.error(f"{declaration.name} takes no argument", f"Write: {declaration.usage}")
    if not text and kind and not kind.optional:
        wanted = f"using {kind.usage}" if role == "using" else kind.usage
        raise text.error(f"{declaration.name} needs {wanted}", f"Write: {declaration.usage}").coded(_LEFT_OUT)
    return kind.parse(text) if text and kind else None


def _refuse_unknown(words: list[Text], allowed: Sequence[Option], owner: str) -> None:
    errors = []
    for word in words:
        if not any(option.matches(word.value) for option in allowed):
            remedy = option_remedy(word.value, allowed)
            errors.append(word.error(f"{owner} has no option {word}", remedy).unsupported())
    if errors:
        errors[0].others = errors[1:]
        raise errors[0]


def _options(text: Text, nodes: list[Any], allowed: Sequence[Option], owner: str) -> dict[Option, Any]:
    _refuse_unknown([span(text, node.children[0]) for node in nodes], allowed, owner)
    given: dict[Option, Any] = {}
    for node in nodes:
        word = span(text, node.children[0])
        body = span(text, node.children[1])[1:-1].strip() if node.children[1] else None
        fitting = [option for option in allowed if option.matches(word.value)]
        option = next((o for o in fitting if (o.kind is None) == (body is None)), fitting[0])
        if option in given and option.kind and not option.repeats:
            raise word.error(f"option {option.name} is given twice", "Give it once.")
        if option.kind is None and body is not None:
            raise word.error(f"option {option.name} takes no value", f"Write {option.name} alone.")
        if option.kind and not body and not option.kind.optional:
            raise word.error(f"option {option.name} needs a value", f"Write {option.usage}.")
        value = option.kind.parse(body) if option.kind and body else True
        given[option] = [*given.get(option, ()), value] if option.repeats else value
    for option in allowed:
        if option.required and option not in given:
            raise text[len(text) :].error(f"{owner} needs the option {option.usage}", option.help)
    return given


def _range(text: Text) -> tuple[int, int]:
    def end(word: str) -> int:
        if abbreviates(word.lower(), "First") or abbreviates(word.lower(), "Last"):
            return 1 if word[0] in "fF" else -1
        if not re.fullmatch(r"-?0*[1-9]\d{0,15}", word) or text.value.count("/") > 1:
            raise text.error(f"{text} is not a range of rows", "Write, for example, in 1/10 or in -5/l.")
        return int(word)

    ends = [end(word.strip()) for word in text.value.split("/")]
    return ends[0], ends[-1]
