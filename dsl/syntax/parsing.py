"""The grammars of the script language."""

from functools import cache
from pathlib import Path
from typing import Any

from sharestat.engine.syntax import parsing
from sharestat.engine.syntax.parsing import span as span
from sharestat.engine.syntax.source import Text


def parse(grammar: str | Path, start: str, text: Text, what: str) -> Any:
    """The tree of ``text`` by a rule of a grammar: a file, or the name of one in ``grammars``."""
    return parsing.parse(_file(grammar) if isinstance(grammar, str) else grammar, start, text, what)


@cache
def _file(name: str) -> Path:
    return Path(__file__).parent / "grammars" / f"{name}.lark"
