"""Laying the translated commands out as one R file, with the script's comments and the helpers they call."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.statements import statements
from sharestat.engine.syntax.source import Source
from sharestat.validation.readable.code import folded, helpers, helpers_in
from sharestat.validation.readable.writer import Step, Writer
from sharestat.validation.rscript import comment, literal

if TYPE_CHECKING:
    from sharestat.validation.readable.script import Translated


@dataclass
class _Part:
    comments: list[str]
    lines: list[str]
    reloads: bool
    """Whether its code only loads the data that sharestat had after the command."""


class Page:
    def __init__(self) -> None:
        self._parts: list[_Part] = []
        self._comments: dict[Source, dict[int, str]] = {}
        self._stems: Counter[int] = Counter()
        self._lacking: dict[str, None] = {}

    def stem_for(self, cmd: Command) -> str:
        """A name for the file of the data after a command."""
        line = cmd.text.line
        self._stems[line] += 1
        return f"after_line_{line}" + (f"_{self._stems[line]}" if self._stems[line] > 1 else "")

    def add(self, cmd: Command, step: Step, lacking: str = "") -> None:
        source, written = cmd.text.source, " ".join(cmd.text.value.split())
        if source not in self._comments:
            self._comments[source] = comments_of(source)
        waiting = self._comments[source]
        last = source.position(cmd.text.offsets[-1])[0]
        trailing = bool(waiting.get(last)) and not step.given
        comments = [waiting.pop(line) for line in sorted(waiting) if line <= last]
        if lacking:
            name = (
                cmd.declaration.name
                if lacking == "this command" and not cmd.declaration.name.startswith(("svy", "by"))
                else cmd.innermost.declaration.name
            )
            reason = "" if lacking == "this command" else f" (for {lacking})"
            self._lacking[f"line {cmd.text.line}: {name}{reason}"] = None
            comments.append(
                comment(f"Not in R{reason}: {written if len(written) < 80 else written[:76] + ' ...'}")
            )
        comments += [comment(f"From sharestat's run: {given}") for given in step.given]
        lines = list(step.lines)
        if not lacking and len(lines) == 1 and trailing and "#" not in lines[0]:
            lines[0] += f"  {comments.pop()}"
        self._parts.append(_Part(comments, lines, bool(lacking and lines)))

    def translated(self, path: Path, r: Writer, *, needs_run: bool) -> Translated:
        from sharestat.validation.readable.script import Translated

        coded = [part for part in self._parts if part.lines]
        for part, following in zip_longest(coded, coded[1:]):
            if part.reloads and (following is None or following.reloads):
                part.lines = []
        lines = [line for part in self._parts for line in (*part.comments, *map(folded, part.lines))]
        body = re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip()
        body = (
            re.sub(r"(?m)^\.returned <- with.*\n?(?: {4}.*\n?)*", "", body)
            if ".returned$" not in body
            else body
        )
        functions = [helpers()[name] for name in helpers_in(body)]
        files = {file: data for file, data in r.exports.items() if literal(file.as_posix()) in body}
        head = "library(survey)  " + comment(
            f"Translated from {path.name} by sharestat; run it in the same folder."
        )
        code = "\n".join([head, *functions, "options(echo = TRUE)", body]) + "\n"
        return Translated(
            code, files, list(self._lacking), needs_run and f"{r.folder.as_posix()}/after_line" in body
        )


def comments_of(source: Source) -> dict[int, str]:
    """The comments and blank lines of a script, in R, by their line."""
    if source.name.lower().endswith(".sps"):
        marked = re.finditer(r"(?ims)^(?:\*|comment\b).*?(?:\.[ \t]*$|\n[ \t]*\n|\Z)", source.content)
        inside = {place for found in marked for place in range(*found.span())}
        code = set(range(len(source.content))) - inside
    else:
        code = {place for text in statements(source) for place in text.offsets[:-1]}
    found, start = {}, 0
    for number, line in enumerate(source.content.split("\n"), 1):
        rest = "".join(character for place, character in enumerate(line, start) if place not in code)
        start += len(line) + 1
        words = re.sub(r"^[\s;*/]+|[\s*/]+$", "", rest)
        if not line.strip() or (words and not words.startswith("#d")):
            found[number] = comment(words) if words else ""
    return found
