"""Replacing macros by their contents, innermost first. Errors still point at the macro in the source."""

from __future__ import annotations

import re

from sharestat.dsl.macros.environment import MacroEnvironment
from sharestat.dsl.macros.extended import parse_extended
from sharestat.engine.expressions.environment import lookup
from sharestat.engine.expressions.evaluate import scalar
from sharestat.engine.expressions.formats import general
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.strings import real
from sharestat.engine.syntax.source import Text

DEEPEST_MACRO = 50
LONGEST_STATEMENT = 1_000_000
MOST_EXPANSIONS = 100_000
_MARK = re.compile(r"""\\\\(?=[`$])|\\[`$]|`"|\$\{|\$[^\W\d]\w*|[`'}]""")
_CLOSERS = {"`": "'", "${": "}", '`"': "'"}
_CLOCK = {"S_DATE": "current_date", "S_TIME": "current_time", "S_OS": "os"}
_STEP = re.compile(r"(\+\+|--)(\w+)|(\w+)(\+\+|--)")
_STORED = re.compile(r"([recs])\(\s*(\w+)\s*\)")


def macro_text(value: float | str | Matrix | None) -> str:
    """A value as a macro holds it."""
    if value is None or isinstance(value, str):
        return value or ""
    return "matrix" if isinstance(value, Matrix) else general(value, 18)


class Expander:
    """Expands one statement."""

    def __init__(self, environment: MacroEnvironment) -> None:
        self.environment = environment
        self._expansions = 0

    def expand(self, text: Text, depth: int = 0) -> Text:
        if "`" not in text.value and "$" not in text.value:
            return text
        pieces: list[Text] = []
        opened: list[tuple[str, int, int]] = []  # a mark, its place among the pieces, and in the text
        position = size = 0
        for mark in _MARK.finditer(text.value):
            pieces.append(text[position : mark.start()])
            found, position = text[mark.start() : mark.end()], mark.end()
            if mark[0] in _CLOSERS:
                opened.append((mark[0], len(pieces), mark.start()))
            elif mark[0][0] == "\\":
                found = found[1:]
            elif mark[0][0] == "$":
                found = self._again(found, self.global_(mark[0][1:]), depth)
            elif opened and _CLOSERS[opened[-1][0]] == mark[0]:
                opener, first, start = opened[-1]
                if opener != '`"':
                    inside = Text.join(pieces[first + 1 :]).strip()
                    del pieces[first:], opened[-1]
                    found = self._macro(opener, inside, text[start:position], depth)
                    if (
                        not found
                        and text.value[start - 1 : start] + text.value[position : position + 1] != '""'
                    ):
                        self._note_if_not_stored(inside)
                elif pieces[-1].value.endswith('"'):
                    opened.pop()
            pieces.append(found)
            if (size := size + len(found)) > LONGEST_STATEMENT:
                cause = f"macros make this command longer than {LONGEST_STATEMENT:,} characters"
                raise found.error(cause, "Check for a macro that doubles in a loop.").unsupported()
        return Text.join([*pieces, text[position:]])

    def global_(self, name: str) -> str:
        if name in _CLOCK and name not in self.environment.macros.globals:
            return macro_text(lookup(self.environment, "c", _CLOCK[name]))
        return self.environment.macros.globals.get(name, "")

    def local(self, name: str) -> str:
        return self.environment.macros.locals.get(name, "")

    def computed(self, inside: Text) -> str:
        """``=exp``, ``:extended function``, ``r(name)`` or ``variable[characteristic]``."""
        if inside.value[0] == "=":
            return macro_text(scalar(self.environment, parse_expression(inside[1:].strip())))
        if inside.value[0] == ":":
            return parse_extended(inside[1:].strip()).value(self.environment)
        if stored := _STORED.fullmatch(inside.value):
            return macro_text(lookup(self.environment, stored[1], stored[2]))
        if re.match(r"_(?:b|se)\[", inside.value):
            return macro_text(scalar(self.environment, parse_expression(inside)))
        return self.environment.data.characteristics.get(inside.value, "")

    def step(self, name: Text, sign: str) -> str:
        """Add or subtract one, as ``++i`` and ``--i`` do."""
        value = real(self.local(name.value) or "0") + (1 if sign == "++" else -1)
        if value != value:
            raise name.error(f"the macro {name} holds no number", f"Start it with: local {name} = 0")
        self.environment.macros.locals[name.value] = macro_text(value)
        return macro_text(value)

    def _macro(self, opener: str, inside: Text, place: Text, depth: int) -> Text:
        if opener == "${":
            return self._again(place, self.global_(inside.value), depth)
        if re.fullmatch(r"\w*", inside.value):
            return self._again(place, self.local(inside.value), depth)
        if inside.value == "*":
            return place.standing_for(self.local("*") or " ".join(self.environment.macros.frame.positional))
        if exact := re.fullmatch(r"macval\((\w+)\)", inside.value):
            return place.standing_for(self.local(exact[1]))
        if step := _STEP.fullmatch(inside.value):
            name = inside.find(step[2] or step[3])
            before, after = self.local(name.value), self.step(name, step[1] or step[4])
            return place.standing_for(after if step[1] else before)
        return place.standing_for(self.computed(inside))

    def _note_if_not_stored(self, inside: Text) -> None:
        """For a stored result outside quotes. Within them, a script may be asking whether there is one."""
        stored = _STORED.fullmatch(inside.value)
        if stored and stored[1] != "s" and stored[2] not in self.environment.stored(stored[1]):
            self.environment.note(f"{inside} is not stored, and so its macro is empty.", always=True)

    def _again(self, place: Text, value: str, depth: int) -> Text:
        """A macro's contents, in which other macros may have been left for now."""
        self._expansions += 1
        if depth >= DEEPEST_MACRO or self._expansions > MOST_EXPANSIONS:
            cause = (
                f"macros are nested more than {DEEPEST_MACRO} deep, or expand over {MOST_EXPANSIONS:,} times"
            )
            raise place.error(cause, "Check for a macro that contains itself.").unsupported()
        return self.expand(place.standing_for(value), depth + 1)
