"""The directives of ``display``, which macros can use too."""

from __future__ import annotations

import re
from typing import Any

from sharestat.dsl.syntax.lists import abbreviates
from sharestat.engine.expressions.environment import Environment
from sharestat.engine.expressions.evaluate import scalar
from sharestat.engine.expressions.formats import format_value, general, is_format
from sharestat.engine.expressions.functions import FUNCTIONS
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import Text

_STYLE = re.compile(r"(?:as|in)\s+[a-z]+\b|_asis\b|,,")
_FORMAT = re.compile(r"%-?(?:t[a-zA-Z]|d)[^\s(\"]*|%[-~]?[\d.,]*(?:[efg]c?|s)?")
_DIRECTIVE = re.compile(r"(_[a-z]+)\b(?:\s*\(((?:[^()]|\([^()]*\))*)\))?")
_DIRECTIVES = ("_Newline", "_Continue", "_COLumn", "_Skip", "_Dup", "_char", "_tab", "_Request")
_LABEL_NAME = re.compile(r":[^\W\d]\w*")
_OPERAND = re.compile(
    r"[-+!~\s]*(?:(?:\w+\.)+[^\W\d]\w*|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|\.[a-z]?(?!\w))?"
)
_OPERATOR = re.compile(r"\s*(?:[=!~<>] *=|[-+*/^&|<>])")
_MARKUP = re.compile(r"\{(\w+)(?: ([^{}:]*))?(?::([^{}]*))?\}")
_STYLES = {
    "txt", "text", "res", "result", "err", "error", "inp", "input", "com", "cmd", "bf", "it", "sf", "ul",
    "hi", "hilite", "p", "p_end", "pstd", "phang", "pmore", "smcl", "reset", "title", "center", "right",
    "lalign", "ralign", "help", "stata", "browse", "view", "opt", "bind",
}  # fmt: skip
_CHARACTERS = {"|": "│", "-": "─", "+": "┼", "TT": "┬", "BT": "┴", "-(": "{", ")-": "}", "S|": "$", "'g": "`"}
_WIDEST = 10_000
Item = tuple[str, Any]


def parse_display(text: Text) -> list[Item]:
    items: list[Item] = []
    while text := text.strip():
        directive = _DIRECTIVE.match(text.value)
        name = directive and next((d.lower() for d in _DIRECTIVES if abbreviates(directive[1], d)), None)
        if match := _STYLE.match(text.value):
            end = match.end()
        elif text.value[0] in ",=":
            items += [("_skip", None)] * (text.value[0] == ",")
            end = 1
        elif match := _FORMAT.match(text.value):
            end = match.end()
            if not is_format(match[0]):
                raise text.words()[0].error("this is not a display format", "Write, for example, %9.2f.")
            items.append(("format", match[0]))
        elif directive and name:
            if name == "_request":  # it waits for a key, or for text that only a person can give
                items.append(("_request", None))
            else:
                items.append((name, directive[2] and parse_expression(text[slice(*directive.span(2))])))
            end = directive.end()
        else:
            end = expression_end(text)
            items.append(("value", _expression(text[:end])))
        text = text[end:]
    return items


def displayed(environment: Environment, items: list[Item], *, markup: bool = True) -> tuple[str, bool]:
    """The text, and whether the next output goes on its line."""
    text, form, times = "", "", 1
    for name, item in items:
        value = scalar(environment, item) if isinstance(item, Expression) else 1.0
        count = 0 if isinstance(value, str) or not value > 0 else int(min(value, _WIDEST))
        if name == "value":
            value = _plain(value, _column(text)) if markup and isinstance(value, str) else value
            piece = format_value(value, form) if form else value if isinstance(value, str) else general(value)
            text, form, times = text + piece * min(times, max(_WIDEST // max(len(piece), 1), 1)), "", 1
        elif name == "_request":
            environment.note("_request() is skipped: a script asks for no input.")
        elif name == "format":
            form = item
        elif name == "_dup":
            times = count
        elif name == "_column":
            text += " " * (count - 1 - _column(text))
        elif name == "_char":
            text, times = text + chr(count) * times, 1
        else:
            text += {"_newline": "\n", "_skip": " ", "_tab": "\t"}.get(name, "") * count
    return text, any(name == "_continue" for name, _ in items)


def _column(text: str) -> int:
    return len(text.rpartition("\n")[2])


def _expression(text: Text) -> Expression:
    if text.value.startswith('"') and text.value.count('"') == 1:  # Stata forgives the missing quote
        return Expression("constant", text, text.value[1:])
    return parse_expression(text)


def expression_end(text: Text) -> int:
    """Where the first of some expressions, written side by side, ends."""
    position = 0
    while True:
        operand = _OPERAND.match(text.value, position)
        assert operand is not None
        position = operand.end()
        if text.value.startswith(('"', '`"'), position) and not operand[0].strip("-+!~ "):
            position = text.closing(position)
            position += len(label[0]) if (label := _LABEL_NAME.match(text.value, position)) else 0
        else:
            if re.fullmatch(r"[-+!~\s]*[^\W\d]\w*", operand[0]) and operand[0].strip("-+!~ ") in FUNCTIONS:
                position = (
                    len(text) - len(rest) if (rest := text.value[position:].lstrip())[:1] == "(" else position
                )
            while text.value.startswith(("(", "["), position):
                position = text.closing(position)
                if equation := re.match(r"(?<!\S)[\w.#@]+", text.value[position:] * (text.value[0] == "[")):
                    position += equation.end()
        if not (operator := _OPERATOR.match(text.value, position)):
            return position or len(text)
        position = operator.end()


def _plain(text: str, column: int) -> str:
    """Text without SMCL's markup."""

    def replacement(match: re.Match[str]) -> str:
        name, argument, inner = match[1], (match[2] or "").strip(), match[3]
        count = min(int(argument), _WIDEST) if re.fullmatch("[0-9]{1,9}", argument) else None
        match name:
            case "hline":
                return "─" * (79 - column if count is None else count)
            case "space" | "dup":
                return (inner or " ")[:200] * (count or 0)
            case "col":
                return " " * (
                    (count or 0) - 1 - column - len(_MARKUP.sub(r"\3", match.string[: match.start()]))
                )
            case "c" | "char":
                return _CHARACTERS.get(argument, chr(count) if count else "┼")
            case "break":
                return "\n"
        return match[0] if name not in _STYLES else argument * (name == "help") if inner is None else inner

    for _ in range(4):  # markup nests
        text = _MARKUP.sub(replacement, text)
    return text
