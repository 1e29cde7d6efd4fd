"""Running a lark grammar over script text, with errors that say what was expected."""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress
from functools import cache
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
_IN_WORDS = {
    "$END": "the end",
    "NAME": "a name",
    "PATTERN": "a variable",
    "NUMBER": "a number",
    "WORD": "a word",
}


def parse(grammar: Path, start: str, text: Text, what: str) -> Any:
    """The tree of ``text`` by the rule ``start`` of a grammar. ``what`` names the thing in errors."""
    _limit_nesting(text)
    parser = _parser(grammar, start)
    try:
        return parser.parse(text.value)
    except UnexpectedInput as error:
        raise _explain(parser, error, text, what) from None


def span(text: Text, node: Tree[Any] | Token) -> Text:
    """The part of ``text`` that a node of its tree covers."""
    place = node if isinstance(node, Token) else node.meta
    return text[place.start_pos : place.end_pos]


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
    if place and place.value in "“”„‘’":
        return place.error(f"unexpected {place.value} in {what}", 'Use plain quotes: "text" and `macro\'.')
    if place.value == "=" and "RELATION" in expected:
        return place.error(f"unexpected = in {what}", "To compare, write ==.")
    cause = f"unexpected {place.value} in {what}" if place else f"{what} ends too early"
    if not place and (closing := {"RPAR", "RSQB"} & expected):
        return place.error(cause, f"Close the bracket with {')' if 'RPAR' in closing else ']'}.")
    literals = {t.name: t.pattern.value for t in parser.terminals if t.pattern.type == "str"}
    words = sorted({_IN_WORDS.get(name) or literals.get(name) or name.lower() for name in expected})
    return place.error(cause, f"Expected one of: {'  '.join(words)}" if words else "")
