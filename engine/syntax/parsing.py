"""Running a lark grammar over script text, with errors that say what was expected."""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress
from functools import cache, lru_cache
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any

import lark
from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from sharestat.engine.base.errors import ShareError
from sharestat.engine.base.whole_files import whole_file
from sharestat.engine.syntax.source import ScriptError, Text

DEEPEST_NESTING = 100
_LONGEST_KEPT = 500
_COMPLETE = ("expression", "statement", "options")
"""The rules that take all that Stata does, so that text which fails them would fail there too."""
_IN_WORDS = {
    "NAME": "a name", "PATTERN": "a variable", "NUMBER": "a number", "STRING": "text in quotes",
    "WORD": "a word", "PLUS": "an operator", "$END": "the end",
}  # fmt: skip
"""What users are told of the grammars' tokens. Others go unmentioned, unless they are a few fixed signs."""
_SLIPS = {
    r"[“”„‘’]": 'Use plain quotes: "text" and `macro\'.',
    r"'": 'Put text in double quotes: "text". A local macro starts with a backtick: `name\'.',
}
_SLIPS_IN_EXPRESSIONS = {
    r"(?i)and\b|(?<=&)&": "Join conditions with a single &.",
    r"(?i)or\b|(?<=\|)\|": "Join alternatives with a single |.",
    r"(?i)(?<=\bnot )\S+": "Negate a condition with !, as in !missing(x).",
    r"(?i)in\b|%in%": "To test for one of several values, write inlist(x, 1, 2, 3).",
    r"(?i)is\b": "To compare, write ==. To test for a missing value, write missing(x).",
    r"=>|=<": "Write >= or <=.",
    r"(?<=<)>|(?<=\^)=": "For 'not equal', write !=.",
    r"=": "To compare, write ==.",
    r"(?<=\*)\*": "For a power, write ^.",
    r"%": "For a remainder, write mod(x, y).",
    r"(?<=\d),(?=\d)": "Write a number with a decimal point, and no commas.",
}
"""Remedies, by the text at the fault."""


def parse(grammar: Path, start: str, text: Text, what: str) -> Any:
    """The tree of ``text`` by the rule ``start`` of a grammar. ``what`` names the thing in errors."""
    _limit_nesting(text)
    parser = _parser(grammar, start)
    try:
        short = len(text) <= _LONGEST_KEPT
        return _kept_tree(parser, text.value) if short else parser.parse(text.value)
    except UnexpectedInput as error:
        failure = _explain(parser, error, text, what)
        failure.typo = start in _COMPLETE
        raise failure from None


def span(text: Text, node: Tree[Any] | Token) -> Text:
    """The part of ``text`` that a node of its tree covers."""
    place = node if isinstance(node, Token) else node.meta
    return text[place.start_pos : place.end_pos]


@lru_cache(maxsize=1024)
def _kept_tree(parser: Lark, text: str) -> Any:
    """Loops parse the same text again and again. No caller changes a tree."""
    return parser.parse(text)


@cache
def _parser(grammar: Path, start: str) -> Lark:
    """Building the tables is slow, so they are kept in a file whose checksum covers their sources too."""
    neighbours = sorted(grammar.parent.glob("*.lark"))  # which it may import
    sources = b"".join(path.read_bytes() for path in neighbours) + lark.__version__.encode()
    stored = None
    with suppress(OSError, RuntimeError):  # no file yet, or no usable home folder
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sharestat"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        stored = folder / f"{grammar.stem}.{start}.{sys.implementation.cache_tag}"
        checksum, _, tables = stored.read_bytes().partition(b"\n")
        if checksum == sha256(sources + tables).hexdigest().encode():
            return Lark.load(BytesIO(tables))
    source, imports = grammar.read_text(encoding="utf-8"), [str(grammar.parent)]
    parser = Lark(source, start=start, parser="lalr", propagate_positions=True, import_paths=imports)
    if stored:
        parser.save(buffer := BytesIO())
        with suppress(OSError, ShareError), whole_file(stored, replace=True) as scratch:
            scratch.write_bytes(
                sha256(sources + buffer.getvalue()).hexdigest().encode() + b"\n" + buffer.getvalue()
            )
    return parser


def _limit_nesting(text: Text) -> None:
    if text.value.count("(") + text.value.count("[") <= DEEPEST_NESTING:
        return
    depth = 0
    for mark in re.finditer(r'"[^"]*"|[()\[\]]', text.value):
        depth += (mark.group() in "([") - (mark.group() in ")]")
        if depth > DEEPEST_NESTING:
            cause = f"brackets are nested more than {DEEPEST_NESTING} deep"
            raise text[mark.start() : mark.end()].error(cause, "Split this into several commands.")


def _explain(parser: Lark, error: UnexpectedInput, text: Text, what: str) -> ScriptError:
    expected: set[str] = set()
    if isinstance(error, UnexpectedToken):
        expected = set(error.accepts or error.expected)
        place = text[len(text) :] if error.token.type == "$END" else span(text, error.token)
    else:
        expected = set(error.allowed) if isinstance(error, UnexpectedCharacters) else expected
        place = text[error.pos_in_stream :][:1]
    if place.value == '"':
        return place.error("this string has no closing quote", 'End it with ".')
    cause = f"unexpected {place.value} in {what}" if place else f"{what} ends too early"
    slips = _SLIPS | (_SLIPS_IN_EXPRESSIONS if any(t.name == "RELATION" for t in parser.terminals) else {})
    for pattern, remedy in slips.items() if place else ():
        if re.compile(pattern).match(text.value, error.pos_in_stream or 0):
            return place.error(cause, remedy)
    if not place and (closing := {"RPAR", "RSQB"} & expected):
        return place.error(cause, f"Close the bracket with {')' if 'RPAR' in closing else ']'}.")
    if place.value in (")", "]") and text.value.count(place.value) > text.value.count(
        "(["[place.value == "]"]
    ):
        return place.error(cause, "This bracket closes nothing: remove it, or add the opening one.")
    words = [word for name, word in _IN_WORDS.items() if name in expected]
    words = [word for word in words if word != "an operator" or "NUMBER" not in expected]
    signs = sorted(
        t.pattern.value for t in parser.terminals if t.pattern.type == "str" and t.name in expected
    )
    *others, last = [*words, *(f"`{sign}`" for sign in signs if len(signs) <= 3)] or [""]
    wanted = f"{', '.join(others)} or {last}" if others else last
    return place.error(cause, f"Expected {wanted}." if wanted else "Check what stands before it.")
