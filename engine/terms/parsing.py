"""Running the engine's own small grammars."""

from functools import cache
from pathlib import Path
from typing import Any

from sharestat.engine.base.errors import ShareError

_DEEPEST = 50


def parsed(grammar: Path, start: str, text: str, what: str, remedy: str) -> Any:
    """The tree of ``text``. ``what`` names the thing in an error."""
    from lark import UnexpectedInput

    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth > _DEEPEST:
            raise ShareError(f"brackets are nested more than {_DEEPEST} deep in {what}", remedy)
    try:
        return _parser(grammar, start).parse(text)
    except UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise ShareError(f"{what} ends too early", remedy, "".join(text.split()[-1:])) from None
        found = str(token or text[error.pos_in_stream or 0])
        raise ShareError(f"unexpected {found} in {what}", remedy, found) from None


@cache
def _parser(grammar: Path, start: str) -> Any:
    from lark import Lark

    return Lark(grammar.read_text(encoding="utf-8"), start=start, parser="lalr", propagate_positions=True)
