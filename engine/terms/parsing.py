"""Parsing terms and formulas, which come as plain text from scripts and from Python alike."""

from pathlib import Path
from typing import Any

from sharestat.engine.base.errors import ShareError


def parsed(grammar: Path, start: str, text: str, what: str, remedy: str) -> Any:
    """The tree of ``text``. ``what`` names the thing in an error, whose subject is the word at fault."""
    from sharestat.engine.syntax.parsing import parse
    from sharestat.engine.syntax.source import ScriptError, Text

    try:
        return parse(grammar, start, Text.of(text), what)
    except ScriptError as error:
        raise ShareError(error.cause, remedy, error.place.value or "".join(text.split()[-1:])) from None
