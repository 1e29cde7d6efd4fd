"""Finding the R translation of a command."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, TypeVar

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable import commands

F = TypeVar("F", bound=Callable[..., None])
_DISPLAY = frozenset({"cformat", "coeflegend", "noci", "nopvalues", "nofvlabel", "nolabel", "flags"})
"""Options that change no number, in whichever command."""


class NotInRError(Exception):
    """A command has no translation; the message names the part of it that has none."""


@dataclass(frozen=True)
class Translation:
    write: Callable[..., None]
    ignores: frozenset[str]

    def options(self, cmd: Command) -> dict[str, Any]:
        """The options to hand on. One that the translation does not know is never passed over."""
        given = {
            option.keyword: value
            for option, value in cmd.options.items()
            if not option.idle and option.keyword not in self.ignores
        }
        accepted = inspect.signature(self.write).parameters
        if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in accepted.values()):
            refuse({name: value for name, value in given.items() if name not in accepted})
        return given


Condition = Callable[[Any, Command], bool]
"""Of the `Writer` and a command."""
_translations: dict[str, Translation] = {}
_special: dict[str, list[tuple[Condition, Translation]]] = {}


def in_r(*names: str, ignores: str = "", when: Condition | None = None) -> Callable[[F], F]:
    """Register how to write the commands of these full names in R.

    The function takes the `Writer`, the command, and as keywords the options that it can translate.
    ``ignores`` lists those that change neither a number nor a variable. With ``when`` it takes the place
    of the command's usual translation wherever that condition holds.
    """

    def register(write: F) -> F:
        translation = Translation(write, _DISPLAY | set(ignores.split()))
        for name in names:
            if when:
                _special.setdefault(name, []).append((when, translation))
            else:
                _translations[name] = translation
        return write

    return register


def refuse(options: Mapping[str, Any]) -> None:
    """Give up on a command if any of these options is left."""
    for name in options:
        raise NotInRError(f"the option {name.rstrip('_')}")


def translation_of(name: str) -> Translation | None:
    _import_all()
    return _translations.get(name)


def special_translation(r: Any, cmd: Command) -> Translation | None:
    """The one whose ``when`` holds for a writer and a command, if any."""
    return next((own for when, own in _special.get(cmd.declaration.name, ()) if when(r, cmd)), None)


@cache
def _import_all() -> None:
    for module in iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
