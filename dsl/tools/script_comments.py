"""A script's comments as the headings and prose of its report."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sharestat.dsl.declarations.declare import find
from sharestat.dsl.syntax.statements import statements
from sharestat.engine.syntax.source import ScriptError, Source

_RULE = r"[-=*#_~/+]{3,}"
_MARKER = re.compile(r"^\s*(?:/\*+|\*+|//+)?|\*+/\s*$")
_SPSS_COMMENT = re.compile(r"^[ \t]*\*.*?(?:\.[ \t]*$|\n[ \t]*\n|\Z)", re.MULTILINE | re.DOTALL)
_LONGEST_HEADING = 70


@dataclass(frozen=True)
class Passage:
    offset: int
    text: str
    level: int = 0
    """1 for a heading, 2 for one below it, and 0 for a paragraph."""


def passages(source: Source) -> list[Passage]:
    """The comments that have lines to themselves.

    A heading starts with # or ##, as in ``**# Weights``, or is a short line in or beside a rule of dashes or
    stars. A command that is commented out, as in ``*regress y x``, is left out.
    """
    return [passage for offset, text in _comments(source) for passage in _passages(offset, text)]


def _comments(source: Source) -> Iterator[tuple[int, str]]:
    content = source.content
    if Path(source.name).suffix.lower() == ".sps":
        yield from ((match.start(), match[0]) for match in _SPSS_COMMENT.finditer(content))
        return
    start = 0
    with suppress(ScriptError):  # what follows `exit` need not be a script
        for statement in statements(source):
            yield start, content[start : statement.offsets[0]]
            start = content.find("\n", statement.offsets[-1]) + 1 or len(content)
        yield start, content[start:]


def _passages(offset: int, text: str) -> Iterator[Passage]:
    lines = [line.strip() for line in text.split("\n")]
    rules = [bool(re.fullmatch(rf"[/*\s]*{_RULE}[/*\s;.]*", line)) for line in lines]
    words = [
        "" if rule or _is_code(line) else _MARKER.sub("", line).strip()
        for line, rule in zip(lines, rules, strict=True)
    ]
    paragraph: list[str] = []
    for number, own in enumerate([*words, ""]):
        bare = re.sub(rf"^{_RULE}|{_RULE}$", "", own).strip()
        marked = re.match(r"(#+)\s*(.+)", bare)
        alone = not paragraph and not any(words[number + 1 : number + 2])
        ruled = bare != own or (alone and any(rules[max(number - 1, 0) : number + 2]))
        heading = marked[2] if marked else bare if ruled and len(bare) <= _LONGEST_HEADING else ""
        if paragraph and (heading or not bare):
            yield Passage(offset, " ".join(paragraph))
            paragraph = []
        if heading:
            yield Passage(offset, heading, min(len(marked[1]), 2) if marked else 1)
        elif bare:
            paragraph.append(bare)


def _is_code(line: str) -> bool:
    command = re.match(r"(?:\*+|//)([a-z]\w*)\s*(\w*)", line)
    return bool(re.match(r"#d(?:elimit)?\b", line) or (command and find(command.groups())))
