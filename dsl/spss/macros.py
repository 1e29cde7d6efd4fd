"""SPSS's macros: DEFINE, its arguments, !DO, !IF, !LET and the string functions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

from sharestat.dsl.spss.reading import Piece, pieces_of
from sharestat.dsl.spss.words import QUOTED, fits, unquoted
from sharestat.engine.base.errors import ShareError
from sharestat.engine.syntax.source import Text

DEEPEST, MOST_TOKENS = 50, 500_000
_END = "\n"
"""The token between two commands of a macro's body."""
_TOKEN = re.compile(
    rf"{QUOTED}|(?i:T-TEST)|!\*|!\d+|!?(?:[^\W\d]|[@#$])(?:[\w.@#$]*[\w@#$])?|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    r"|[~<>]=|<>|\*\*|\S"
)
_OPENERS = {"!DO": "!DOEND", "!IF": "!IFEND", "(": ")"}
_RELATIONS: dict[str, Callable[[str, str], bool]] = {
    spelling: test
    for spellings, test in (
        ("= !EQ", str.__eq__), ("~= <> !NE", str.__ne__), ("< !LT", str.__lt__),
        ("<= !LE", str.__le__), ("> !GT", str.__gt__), (">= !GE", str.__ge__),
    )
    for spelling in spellings.split()
}  # fmt: skip


def _plain(text: str) -> str:
    return unquoted(text) if re.fullmatch(QUOTED, text) else text


_FUNCTIONS: dict[str, Any] = {
    "!CONCAT": lambda *parts: "".join(map(_plain, parts)),
    "!QUOTE": lambda text: text if re.fullmatch(QUOTED, text) else "'" + text.replace("'", "''") + "'",
    "!UNQUOTE": _plain,
    "!UPCASE": lambda text: _plain(text).upper(),
    "!LENGTH": lambda text: str(len(text)),
    "!HEAD": lambda text: "".join(_TOKEN.findall(_plain(text))[:1]),
    "!TAIL": lambda text: " ".join(_TOKEN.findall(_plain(text))[1:]),
    "!SUBSTR": lambda text, start, size="9999": text[int(start) - 1 :][: int(size)],
    "!INDEX": lambda text, part: str(text.find(part) + 1),
    "!BLANKS": lambda size: " " * min(int(size), 256),
}


@dataclass(frozen=True)
class _Parameter:
    name: str
    """With its !, in capitals; a positional one is a number."""
    extent: str
    marks: list[str]
    default: str


class _Tokens:
    def __init__(self, tokens: list[str]) -> None:
        self.tokens, self.at = tokens, 0

    def __bool__(self) -> bool:
        return self.at < len(self.tokens)

    def peek(self, ahead: int = 0) -> str:
        return "".join(self.tokens[self.at + ahead : self.at + ahead + 1]).upper()

    def next(self, wanted: str = "") -> str:
        if not self or (wanted and self.peek() != wanted):
            found = self.peek().strip() or "the end"
            raise ShareError(f"a macro has {found} where {wanted or 'more'} is needed", "Check its DEFINE.")
        self.at += 1
        return self.tokens[self.at - 1]

    def until(self, *stops: str, opener: str = "") -> list[str]:
        """The tokens before a stop, passing over any nested ``opener`` and its end."""
        start, depth = self.at, 0
        while self and (depth or self.peek() not in stops):
            token = self.next().upper()
            depth += (token == opener) - (token == _OPENERS.get(opener))
        return self.tokens[start : self.at]

    def enclosed(self) -> list[str]:
        self.next("(")
        inside = self.until(")", opener="(")
        self.next(")")
        return inside


class Macros:
    """The macros that a script has defined so far."""

    def __init__(self) -> None:
        self.defined: dict[str, tuple[list[_Parameter], list[str]]] = {}
        self._budget = 0

    def define(self, text: Text) -> None:
        match = re.fullmatch(r"(?is)DEFINE\s+([^\s(]+)\s*(\(.*)!ENDDEFINE\W*", text.value)
        if not match:
            raise ShareError("this macro is not complete", "Write DEFINE !name (arguments) ... !ENDDEFINE.")
        rest = text[slice(*match.span(2))]
        head = _Tokens(_TOKEN.findall(rest.value))
        parameters = list(_parameters(_Tokens(head.enclosed())))
        start = [token.end() for token in _TOKEN.finditer(rest.value)][head.at - 1]
        lines = [Text.of(line) for line in rest.value[start:].split("\n")]
        commands = [piece for piece in pieces_of(lines) if piece.kind == "command"]
        body = [token for piece in commands for token in (*_TOKEN.findall(piece.text.value), _END)]
        self.defined[match[1].upper()] = parameters, body if rest.value.rstrip().endswith(".") else body[:-1]

    def expand(self, piece: Piece) -> Iterator[Piece]:
        """The commands that a command stands for. Their errors point at the call."""
        tokens = _TOKEN.findall(piece.text.value) if self.defined else []
        if not any(token.upper() in self.defined for token in tokens):
            yield piece
            return
        self._budget = MOST_TOKENS
        for command in " ".join(self._calls(tokens, 0)).split(_END):
            if (command := command.lstrip(" .+-").rstrip(" .")) and not command.startswith("*"):
                yield Piece("command", piece.text.find(None).standing_for(command))

    def _calls(self, tokens: list[str], depth: int) -> list[str]:
        self._spend(len(tokens), depth)
        source, out = _Tokens(tokens), list[str]()
        while source:
            token = source.next()
            if token.upper() not in self.defined:
                out.append(token)
                continue
            parameters, body = self.defined[token.upper()]
            made = self._calls(self._body(body, _arguments(source, parameters), depth), depth + 1)
            within = out and out[-1] != _END and made.count(_END) == 1 and made[-1] == _END
            out += made[:-1] if within else made  # a last period does not end the command around it
        return out

    def _spend(self, tokens: int, depth: int) -> None:
        self._budget -= tokens + 1
        if self._budget < 0 or depth > DEEPEST:
            cause = f"macros are nested more than {DEEPEST} deep, or give over {MOST_TOKENS:,} words"
            raise ShareError(cause, "Check for one that calls itself.")

    def _body(self, tokens: list[str], known: dict[str, str], depth: int) -> list[str]:
        self._spend(len(tokens), depth)
        source, out = _Tokens(tokens), []
        while source:
            word = source.peek()
            if word == "!DO":
                out += self._loop(source, known, depth)
            elif word == "!IF":
                source.next()
                holds = self._holds(_Tokens(source.enclosed()), known, depth)
                source.next("!THEN")
                branches = source.until("!ELSE", "!IFEND", opener="!IF"), source.until("!IFEND", opener="!IF")
                source.next("!IFEND")
                out += self._body(branches[0] if holds else branches[1][1:], known, depth + 1)
            elif word == "!LET":
                _, name, _ = source.next(), source.next().upper(), source.next("=")
                known[name] = self._operand(source, known, depth)
            elif word.startswith("!") and word not in self.defined:
                out += _TOKEN.findall(value := self._operand(source, known, depth))
                self._spend(len(value) // 8, depth)
            else:
                out.append(source.next())
        return out

    def _loop(self, source: _Tokens, known: dict[str, str], depth: int) -> list[str]:
        _, name = source.next(), source.next().upper()
        values: Iterator[str]
        if source.next().upper() == "!IN":
            values = iter(_TOKEN.findall(self._operand(source, known, depth)))
        else:
            first, _ = _number(self._operand(source, known, depth)), source.next("!TO")
            last = _number(self._operand(source, known, depth))
            stepped = source.peek() == "!BY" and source.next()
            step = _number(self._operand(source, known, depth)) if stepped else 1.0
            values = (f"{n:.15g}" for n in takewhile(lambda n: (last - n) * step >= 0, count(first, step)))
        body, out = source.until("!DOEND", opener="!DO"), []
        source.next("!DOEND")
        for known[name] in values:
            out += self._body(body, known, depth + 1)
        return out

    def _holds(self, source: _Tokens, known: dict[str, str], depth: int) -> bool:
        self._spend(0, depth)
        for marks, combine in ((("|", "!OR"), any), (("&", "!AND"), all)):
            probe, parts = _Tokens(source.tokens), []
            while probe:
                parts.append(probe.until(*marks, opener="("))
                probe.at += 1
            if len(parts) > 1:
                return combine(self._holds(_Tokens(part), known, depth + 1) for part in parts)
        if source.peek() in ("~", "!NOT"):
            return not self._holds(_Tokens(source.tokens[1:]), known, depth + 1)
        if source.peek() == "(" and _Tokens(source.tokens).enclosed() == source.tokens[1:-1]:
            return self._holds(_Tokens(source.enclosed()), known, depth + 1)
        left = _plain(self._operand(source, known, depth))
        if not source:
            return left not in ("", "0")
        if not (test := _RELATIONS.get(source.next().upper())):
            raise ShareError("a macro's !IF is not understood", "Compare two values, as in !IF (!a = 1).")
        return test(left, _plain(self._operand(source, known, depth)))

    def _operand(self, source: _Tokens, known: dict[str, str], depth: int) -> str:
        if source.peek() == "(":
            return " ".join(self._body(source.enclosed(), known, depth + 1))
        token = source.next()
        word = token.upper()
        if word in known or word in ("!NULL", "!ONEXPAND", "!OFFEXPAND"):
            return known.get(word, "")
        name = next((name for name in (*_FUNCTIONS, "!EVAL") if len(word) > 3 and fits(word, name)), None)
        if name is None or source.peek() != "(":
            return token
        inside, arguments = _Tokens(source.enclosed()), []
        while inside:
            arguments.append(self._operand(inside, known, depth + 1))
            inside.at += inside.peek() == ","
        if name == "!EVAL":
            return " ".join(self._calls(_TOKEN.findall(" ".join(arguments)), depth + 1))
        try:
            value = _FUNCTIONS[name](*arguments)
        except (TypeError, ValueError):
            raise ShareError(f"the arguments of {name} do not fit", "Check the macro's DEFINE.") from None
        self._spend(len(value) // 8, depth)
        return value


def _number(text: str) -> float:
    try:
        return float(text.replace(" ", ""))
    except ValueError:
        raise ShareError(f"a macro's !DO needs a number, not {text}", "Check the call.") from None


def _parameters(source: _Tokens) -> Iterator[_Parameter]:
    positions = count(1)
    while source:
        part = _Tokens(source.until("/", opener="("))
        source.at += 1
        first = part.next().upper()
        name = f"!{next(positions)}" if fits(first, "!POSITIONAL") else f"!{first}"
        extent, marks, default = "", [], ""
        while part:
            word = part.next().upper()
            inside = part.enclosed() if part.peek() == "(" else []
            if fits(word, "!DEFAULT"):
                default = " ".join(inside)
            for kind, size in (("!TOKENS", 1), ("!CHAREND", 1), ("!ENCLOSE", 2), ("!CMDEND", 0)):
                given = [_plain(token).upper() for token in inside if token != ","]
                if fits(word, kind) and len(given) == size:
                    extent, marks = kind, given
        if not extent:
            remedy = "Give it !TOKENS(n), !CHAREND('c'), !ENCLOSE('(', ')') or !CMDEND."
            raise ShareError(f"the argument {first} has no extent", remedy, first)
        yield _Parameter(name, extent, marks, default)


def _arguments(source: _Tokens, parameters: list[_Parameter]) -> dict[str, str]:
    known = {parameter.name: parameter.default for parameter in parameters}
    named = {p.name[1:]: p for p in parameters if not p.name[1:].isdigit()}
    positional = [parameter for parameter in parameters if parameter.name[1:].isdigit()]
    for parameter in positional:
        known[parameter.name] = _argument(source, parameter) or parameter.default
    while source.peek() in named and source.peek(1) == "=":
        parameter, _ = named[source.next().upper()], source.next()
        known[parameter.name] = _argument(source, parameter)
    return known | {"!*": " ".join(known[parameter.name] for parameter in positional)}


def _argument(source: _Tokens, parameter: _Parameter) -> str:
    if source.peek() in ("", _END):
        return ""
    if parameter.extent == "!TOKENS":
        size = range(int(min(_number(parameter.marks[0]), len(source.tokens))))
        return " ".join(source.next() for _ in size if source.peek() not in ("", _END))
    if parameter.extent == "!ENCLOSE":
        source.next(parameter.marks[0])
    tokens = source.until(_END, *parameter.marks[-1:])
    source.at += source.peek() in parameter.marks[-1:]
    return " ".join(tokens)
