"""The files that a script asks for and does not get, because a table or graph cannot be made."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sharestat.engine.syntax.source import Text

if TYPE_CHECKING:
    from sharestat.dsl.declarations.command import Command

_FILE = r'(?:`?"([^"]+)"\'?|([^\s,()"]+))'
_NAMING = (
    re.compile(rf"\busing\s*{_FILE}"),
    re.compile(rf"[\s,)](?:sav(?:e|ing)?|export|outfile|file)\s*\(\s*{_FILE}"),
    re.compile(rf"^(?:put(?:docx|pdf)\s+save|collect\s+export|gr\w*\s+export)\s+{_FILE}"),
)


@dataclass
class Unwritten:
    """A session's state: each such file, with the place that asked for it and the reason."""

    files: dict[str, str] = field(default_factory=dict)

    def add(self, file: object, place: Text, reason: str) -> None:
        self.files.setdefault(str(file), f"{place.source.name}:{place.line}: {reason}")

    def add_skipped(self, cmd: Command) -> None:
        """Record the files of a command that is skipped whole."""
        for file in files_named(cmd.text):
            self.add(file, cmd.text, f"`{cmd.declaration.name}` is skipped")

    def summary(self) -> str:
        """The list that ends a run; empty if every file was written."""
        if not self.files:
            return ""
        lead = "1 file was" if len(self.files) == 1 else f"{len(self.files)} files were"
        lines = [f"  {file} ({reason})" for file, reason in self.files.items()]
        return "\n".join([f"{lead} not written, or not whole:", *lines])


def files_named(text: Text) -> list[str]:
    """The files that a command for a table or graph would write."""
    matches = (pattern.search(text.value) for pattern in _NAMING)
    return [match[1] or match[2] for match in matches if match]
