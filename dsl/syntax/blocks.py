"""From statements to blocks: those in braces, and those that run up to ``end``."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sharestat.dsl.syntax.statements import UNFINISHED, statements
from sharestat.engine.syntax.source import COMPOUND_STRING, ScriptError, Source, Text

DEEPEST_BLOCK = 50
_PREFIXES = r"(?:(?:cap(?:t|tu|tur|ture)?|qui(?:e|et|etl|etly)?|n(?:o|oi|ois|oisi|oisil|oisily)?)\b\s*:?\s*)"
_BRACED = re.compile(rf"{_PREFIXES}*+(?:(?:if|else|while|foreach|forv\w*)\b|\{{)")
_IF = re.compile(rf"{_PREFIXES}*+(?:else\s+)?if\b")
_UP_TO_END = re.compile(
    rf"{_PREFIXES}*+(?:(?P<program>pr(?:o|og|ogr|ogra|ogram)?\s+(?!(?:drop|dir|l|li|lis|list)\b)\S.*)"
    r"|inp(?:u|ut)?\b.*|(?:mata|python)\s*:?)"
)
_BRACE = re.compile(rf'{COMPOUND_STRING}|"[^"]*"|\$\{{[^{{}}]*\}}|[{{}}]')
Report = Callable[[ScriptError], None]


@dataclass(frozen=True, eq=False)
class Statement:
    """One statement, before its macros are expanded, and the block that it opens."""

    text: Text
    body: tuple[Statement, ...] | None = None

    def walk(self) -> Iterator[Statement]:
        yield self
        for statement in self.body or ():
            yield from statement.walk()


def _fail(error: ScriptError) -> None:
    raise error


def blocks(source: Source, report: Report = _fail) -> Iterator[Statement]:
    """A script's outermost statements, read only as far as they are asked for.

    If ``report`` returns, reading goes on after the fault.
    """

    def pieces() -> Iterator[Text]:
        try:
            for statement in statements(source):
                yield from _split_at_braces(statement)
        except ScriptError as error:
            report(error)

    return _block(pieces(), None, "", 0, report)


def is_incomplete(text: str) -> bool:
    """Whether typed text needs more lines: it ends in ``///``, or inside a block or a comment."""
    errors: list[ScriptError] = []
    try:
        list(blocks(Source("<input>", text), errors.append))
    except ScriptError:
        return False
    continued = re.search(r"(?<!\S)///[^\n]*\n?\Z", text)
    return bool(continued) or any(error.code == UNFINISHED for error in errors)


def _split_at_braces(text: Text) -> Iterator[Text]:
    """Put ``} else {`` and ``if x { command }`` on the usual lines."""
    opened = 0
    while text:
        if text.value[0] == "}":
            end, opened = 1, opened - 1
        else:
            wanted = "{}" if _BRACED.match(text.value) else "}" * (opened > 0)
            marks = _BRACE.finditer(text.value) if wanted else ()
            mark = next(
                (m for m in marks if m[0] in tuple(wanted) and not _in_parentheses(text, m.start())), None
            )
            end = len(text) if mark is None else mark.end() - (mark[0] == "}")
            opened += mark is not None and mark[0] == "{"
        yield text[:end].strip()
        text = text[end:].strip()


def _in_parentheses(text: Text, position: int) -> bool:
    """Whether a brace is part of an option, as in ``title({bf:Age})``."""
    before = re.sub(r'"[^"]*"', "", text.value[:position])
    return before.count("(") > before.count(")") and ")" in text.value[position:]


def _block(
    texts: Iterator[Text], opener: Text | None, closer: str, depth: int, report: Report
) -> Iterator[Statement]:
    if opener is not None and depth > DEEPEST_BLOCK:
        raise opener.error(f"blocks are nested more than {DEEPEST_BLOCK} deep", "Move a part into a program.")
    after_if = False
    for text in texts:
        if text.value == closer:
            return
        if re.match(r"else\b", text.value) and not after_if:
            report(
                text[:4].error("this else follows no if", "Put it straight after the if's command or block.")
            )
        after_if = bool(_IF.match(text.value))
        if text.value == "}":
            report(
                text.error("this } closes no block", "Remove it, or put { at the end of the opening line.")
            )
        elif text.value.endswith("{"):
            yield Statement(text[:-1].strip(), tuple(_block(texts, text, "}", depth + 1, report)))
        elif match := _UP_TO_END.fullmatch(text.value):
            body = (
                _block(texts, text, "end", depth + 1, report)
                if match["program"]
                else _lines(texts, text, report)
            )
            yield Statement(text, tuple(body))
        else:
            yield Statement(text)
    if opener is not None:
        report(_never_ends(opener, closer))


def _lines(texts: Iterator[Text], opener: Text, report: Report) -> Iterator[Statement]:
    for text in texts:
        if text.value == "end":
            return
        yield Statement(text)
    report(_never_ends(opener, "end"))


def _never_ends(opener: Text, closer: str) -> ScriptError:
    return opener.error("this block never ends", f"Close it with {closer} on a line of its own.").coded(
        UNFINISHED
    )
