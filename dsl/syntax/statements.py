"""From a script's text to statements: comments, continuations and ``#delimit``."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sharestat.dsl.syntax.dialects import dialect_of
from sharestat.engine.syntax.source import COMPOUND_STRING, ScriptError, Source, Text

UNFINISHED = 612
"""The return code for a script that ends inside a comment, command or block."""
OPEN_COMMENT = "/*"
"""The statement that stands for a comment that runs to the end of a do-file, as Stata lets it."""
UNTERMINATED = "\0"
"""The statement that stands for a do-file's last command if that lacks its ``;``. Stata never runs it."""
_TYPOGRAPHY = str.maketrans("“”„‘’´\u200b\ufeff", '"""`\'\'  ')
_MARK = re.compile(
    rf'{COMPOUND_STRING}|"[^"\n]*"|/\*|(?<!\S)//[^\n]*|\n|;'
    r'|(?P<pasted>[“„][^"“”\n]*[”“"]|[‘`]\w+[’´]|[\u200b\ufeff])'
)
_LINE_COMMENT = re.compile(r"(?<![^\s*])//")
_COMMENT_MARK = re.compile(r"/\*|\*/")
_DELIMIT = re.compile(r"[^\S\n]*#d(?:e(?:l(?:i(?:m(?:it?)?)?)?)?)?(?![a-z])[ \t]*(;|cr\b)?[^\n]*")
_STAR_LINE = re.compile(r"[^\S\n]*\*(?:[^\n]*?(?<!\S)///[^\n]*\n)*[^\n]*")
_STAR_STATEMENT = re.compile(r"[^\S\n]*\*[^;]*")


def statements(source: Source) -> Iterator[Text]:
    """Each statement on one line, without comments. Its text still points into the source."""
    text, content = source.text(), source.content
    pieces: list[Text] = []
    position, delimiter = 0, "\n"
    while position < len(content):
        if not any(piece.value.strip() for piece in pieces):
            pieces = []
            if directive := _DELIMIT.match(content, position):
                delimiter = "\n" if directive.group(1) == "cr" else ";"
                position = directive.end() + 1
                continue
            if comment := (_STAR_LINE if delimiter == "\n" else _STAR_STATEMENT).match(content, position):
                position = _after_star_comment(text, position, comment.end())
                continue
        mark = _MARK.search(content, position)
        pieces.append(text[position : mark.start() if mark else None])
        if mark is None:
            break
        found, position = text[mark.start() : mark.end()], mark.end()
        if found.value == delimiter:
            if statement := Text.join(pieces).strip():
                yield statement
            pieces = []
        elif found.value == "/*":
            if _runs_to_the_end(text, mark.start()) and not any(piece.value.strip() for piece in pieces):
                yield found
                return
            position = _after_block_comment(text, mark.start())
            pieces.append(found.standing_for(" "))
        elif mark["pasted"]:  # quotes as a word processor makes them
            plain = [found.value[end].translate(_TYPOGRAPHY) for end in (0, -1)]
            pieces.append(replace(found, value=(plain[0] + found.value[1:-1] + plain[1])[: len(found)]))
        elif found.value.startswith("//"):
            position += found.value.startswith("///")
        else:
            pieces.append(found.standing_for(" ") if found.value == "\n" else found)
    if pieces and (statement := Text.join(pieces).strip()):
        yield statement if delimiter == "\n" else _unterminated(statement)


def _unterminated(statement: Text) -> Text:
    """What becomes of a last command that lacks its semicolon."""
    if statement.value in ("}", "end", "exit"):
        return statement
    if dialect_of(statement.source.name) == "stata":
        return statement.standing_for(UNTERMINATED)
    remedy = "Add one, or `#delimit cr` above it."
    raise statement.error("this command has no closing ;", remedy).coded(UNFINISHED)


def _after_star_comment(text: Text, start: int, end: int) -> int:
    """Where a ``*`` comment ends. As in Stata, a block comment that opens before any ``//`` runs on."""
    slashes = _LINE_COMMENT.search(text.value, start, end)
    opening = text.value.rfind("/*", start, slashes.start() if slashes else end)
    if opening < 0 or "*/" in text.value[opening + 2 : end] or text.value.find("*/", end) < 0:
        return end
    closing = _after_block_comment(text, opening)
    line_end = text.value.find("\n", closing)
    return line_end if line_end >= 0 else len(text)


def _runs_to_the_end(text: Text, start: int) -> bool:
    """Whether this is a do-file whose block comment is never closed."""
    try:
        _after_block_comment(text, start)
    except ScriptError:
        return dialect_of(text.source.name) == "stata"
    return False


def _after_block_comment(text: Text, start: int) -> int:
    depth = 0
    for mark in _COMMENT_MARK.finditer(text.value, start):
        depth += 1 if mark.group() == "/*" else -1
        if not depth:
            return mark.end()
    raise (
        text[start : start + 2]
        .error("this comment never ends", "Close it with */; such comments nest.")
        .coded(UNFINISHED)
    )
