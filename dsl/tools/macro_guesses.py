"""Expanding macros without running the script, for ``check``."""

from sharestat.dsl.macros.expand import Expander
from sharestat.dsl.macros.extended import Extended, parse_extended
from sharestat.dsl.runtime.session import Session
from sharestat.engine.expressions.functions import FUNCTIONS
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import Text


def is_certain(content: str | Expression | Extended) -> bool:
    """Whether a value depends on nothing but the script's text."""
    if isinstance(content, Expression):
        return all(
            node.form in ("constant", "chain", "unary")
            or (node.form == "call" and FUNCTIONS[node.value].mode == "arrays")
            for node in content.walk()
        )
    return isinstance(content, str)


class Guesser(Expander):
    """Expands what is certain, and puts a stand-in for the rest. An empty macro counts as uncertain."""

    def __init__(self, session: Session, stand_in: str) -> None:
        super().__init__(session)
        self.stand_in, self.guesses = stand_in, 0

    def _guess(self) -> str:
        self.guesses += 1
        return self.stand_in

    def local(self, name: str) -> str:
        return super().local(name) or self._guess()

    def global_(self, name: str) -> str:
        return self.environment.macros.globals.get(name) or self._guess()

    def step(self, name: Text, _sign: str) -> str:
        self.environment.macros.locals.pop(name.value, None)
        return self._guess()

    def computed(self, inside: Text) -> str:
        if not self.guesses and inside.value[0] in "=:":
            body = inside[1:].strip()
            if is_certain(parse_expression(body) if inside.value[0] == "=" else parse_extended(body)):
                return super().computed(inside)
        return self._guess()
