"""Where macros are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from sharestat.engine.syntax.source import Text


@dataclass
class Frame:
    """What belongs to one run of a script or program."""

    locals: dict[str, str] = field(default_factory=dict)
    returns: dict[str, Any] = field(default_factory=dict)
    """What ``return`` has stored, which becomes ``r()`` at the end."""
    endings: list[Callable[[], None]] = field(default_factory=list)
    """What to undo at the end: temporary names and files, and ``preserve``."""
    preserved: dict[str, Any] = field(default_factory=dict)
    """What ``preserve`` set aside, by the name of its frame of data."""
    by: tuple[str, ...] = ()
    only: Any = None
    """For a program under ``by:``, the rows of its group."""

    def set_positional(self, words: Sequence[str]) -> None:
        """Make these the macros 1, 2 and so on."""
        for name in [name for name in self.locals if name.isdigit() and name != "0"]:
            del self.locals[name]
        self.locals.update({str(number): word for number, word in enumerate(words, 1)})

    @property
    def positional(self) -> list[str]:
        words: list[str] = []
        while str(len(words) + 1) in self.locals:
            words.append(self.locals[str(len(words) + 1)])
        return words


@dataclass
class Macros:
    globals: dict[str, str] = field(default_factory=dict)
    frames: list[Frame] = field(default_factory=lambda: [Frame()])
    temporaries: int = 0

    @property
    def frame(self) -> Frame:
        return self.frames[-1]

    @property
    def locals(self) -> dict[str, str]:
        return self.frames[-1].locals


def words_of(value: str) -> list[str]:
    """The words of a list. Quotes bind, and are removed."""
    return [word.unquoted() for word in Text.of(value).words()]


def quoted(word: str) -> str:
    """A word as it must stand in a list."""
    return f'`"{word}"\'' if '"' in word else f'"{word}"' if len(word.split()) != 1 else word
