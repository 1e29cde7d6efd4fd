"""Stata's older way to indicator variables, and default base levels."""

import re
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sharestat.dsl.declarations.argument_kinds import TEXT, Kind
from sharestat.dsl.declarations.command import Command, Rewritten
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.runtime.interpreter import parsed, results_of
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import Varlist, variable_name
from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text
from sharestat.engine.terms.encoding import MOST_COLUMNS, Values, levels_in, required_level
from sharestat.engine.terms.grammar import base_of, level_of

_TERM = re.compile(r'"[^"]*"|(?<![\w.#])[iI]\.(\w+)(?:([*|])([iI]\.)?(\w+))?(?![\w#])')
_OPTIONS = re.compile(r"(?:\s*(?:pre(?:f|fi|fix)?\(\s*([^\W\d]\w{0,3})\s*\)|(noomit)\b))*\s*")


class _Indicators:
    """The variables of one xi command, named as Stata names them."""

    def __init__(self, session: Session, prefix: str, omit: bool) -> None:
        self.session, self.prefix, self.omit = session, prefix, omit
        self.data = session.data
        self.columns: dict[str, Column] = {}
        self.stubs: dict[str, tuple[str, ...]] = {}

    def expand(self, first: str, mark: str | None, second: str | None, categorical: bool) -> list[str]:
        """The variables that stand for ``i.a``, ``i.a*i.b``, ``i.a*x`` or ``i.a|x``."""
        if second is None:
            return self._main(first)
        cross, own = f"{first[:3]}X", self._levels(first)
        if categorical:
            pairs = product(own, self._levels(second))
            stub = self._stub(cross + second[:3], first, second)
            products = [self._add(f"{stub}_{a[0]}_{b[0]}", f"{a[1]} & {b[1]}", a[2] * b[2]) for a, b in pairs]
            return [*self._main(first), *self._main(second), *products]
        stub, values = self._stub(cross + second[:5], first, second, "c"), self.data.numeric(second)
        slopes = [self._add(f"{stub}_{code}", f"({label})*{second}", x * values) for code, label, x in own]
        return [*(self._main(first) if mark == "*" else ()), second, *slopes]

    def _main(self, name: str) -> list[str]:
        stub = self._stub(name[: 11 - len(self.prefix)], name)
        return [self._add(f"{stub}_{code}", label, values) for code, label, values in self._levels(name)]

    def _stub(self, stem: str, *owners: str) -> str:
        stub = self.prefix + stem
        while self.stubs.setdefault(stub, owners) != owners:
            stub += "a"
        return stub

    def _add(self, name: str, label: str, values: Floats) -> str:
        if len(self.columns) > MOST_COLUMNS:
            raise ShareError(f"xi would make over {MOST_COLUMNS:,} variables", "Group the levels first.")
        self.columns[name] = Column(np.where(np.isnan(values), np.nan, values), Meta(label=label))
        return name

    def _levels(self, name: str) -> list[tuple[str, str, Floats]]:
        """The suffix, label and indicator of each level but the omitted one."""
        column, chosen = self.data[name], self.data.characteristics
        levels, counts = levels_in(self.data, name, np.flatnonzero(~column.missing))
        if not 0 < len(levels) <= MOST_COLUMNS:
            raise ShareError(f"{name} has {len(levels):,} levels", "Use a categorical variable.", name)
        omitted = levels[int(np.argmax(counts)) if chosen.get("_dta[omit]") == "prevalent" else 0]
        if typed := chosen.get(f"{name}[omit]"):
            omitted = required_level(level_of(typed, column, name), name, levels)
        natural = all(
            isinstance(level, float) and 0 <= level < 1e6 and level.is_integer() for level in levels
        )
        every = Values(self.data, slice(None), len(self.data))
        if self.omit:
            self.session.note(f"i.{name}: {name} = {column.describe(omitted)} is omitted.")
        return [
            (
                level_text(level) if natural else str(number),
                f"{name}=={level_text(level)}",
                np.where(column.missing, np.nan, every.of(name, level)),
            )
            for number, level in enumerate(levels, 1)
            if level != omitted or not self.omit
        ]


@dataclass(frozen=True)
class _Request(Rewritten):
    """Its ``text`` is the command, if there is one, with a plain variable for each term."""

    prefix: str
    omit: bool
    written: Text


def _parse_xi(text: Text) -> _Request:
    rest, options = text, _OPTIONS.match("")
    if text.value.startswith(","):
        options = _OPTIONS.match(text.value, 1)
        rest = text[options.end() if options else 1 :]
    elif len(parts := text.split(",")) == 2 and not text.value.startswith(":"):
        rest, options = parts[0], _OPTIONS.fullmatch(parts[1].value)
    if options is None:
        raise text.error("xi has only the options prefix() and noomit", "Leave out the others.")
    runs = rest.value.startswith(":")
    if (not runs and _TERM.sub("", rest.value).strip()) or not rest[runs:].strip():
        remedy = (
            "Write xi i.a i.b, or xi: command. Its options, after xi and a comma, are prefix() and noomit."
        )
        raise rest.error("xi needs terms such as i.educ, or a command", remedy)
    written = rest[runs:].strip()
    plain = _TERM.sub(lambda term: term[1].ljust(len(term[0])) if term[1] else term[0], written.value)
    inner = replace(written, value=plain).strip() if runs else written[:0]
    return _Request(inner, options[1] or "_I", not options[2], written)


@command(
    "xi",
    "Models",
    "Make indicator variables, alone or for a command.",
    "xi: regress age i.sex*i.poorhealth",
    arguments=Kind("[, prefix() noomit] terms | : command", _parse_xi),
    form="raw",
)
def xi(session: Session, cmd: Command) -> list[Result]:
    """i.a becomes the variables _Ia_2, _Ia_3 and so on, in place of those from the last xi. i.a*i.b and
    i.a*x add interactions, and i.a|x slopes alone. The lowest level is omitted, or the one set by
    char a[omit]. Models take i.a directly, and margins then knows that the indicators belong together."""
    prefix, omit, text, runs = (
        cmd.arguments.prefix,
        cmd.arguments.omit,
        cmd.arguments.written,
        cmd.arguments.text,
    )
    maker, pieces, position = _Indicators(session, prefix, omit), [], 0
    for match in (match for match in _TERM.finditer(text.value) if match[1]):
        first, second = (
            match[i] and variable_name(text[slice(*match.span(i))], session.data) for i in (1, 4)
        )
        names = maker.expand(first, match[2], second, bool(match[3]))
        pieces += [text[position : match.start()], text[slice(*match.span())].standing_for(" ".join(names))]
        position = match.end()
    record = f"_dta[__xi__Vars__{prefix}]"
    earlier = session.data.characteristics.get(record, "").split()
    data = session.data.drop(
        n for n in session.data.names if n in earlier or (prefix == "_I" and n.startswith("_I"))
    )
    for name in maker.columns:
        data.require_new(name)
    session.data = _with_characteristics(data.assign(maker.columns), {record: " ".join(maker.columns)})
    return results_of(session, parsed(session, Text.join([*pieces, text[position:]]))) if runs else []


def _with_characteristics(data: Dataset, changes: dict[str, str]) -> Dataset:
    every = {**data.characteristics, **changes}
    return replace(data, characteristics={name: value for name, value in every.items() if value})


@command(
    "fvset Base",
    "Models",
    "Set the default base level of factors.",
    "fvset base last sex\nregress age i.sex",
    arguments=Kind("level|first|last|frequent|none|default varlist", TEXT.parse),
)
def fvset_base(session: Session, cmd: Command) -> None:
    rule = cmd.arguments.words()[0]
    names = Varlist.parse(cmd.arguments[len(rule) :].strip()).expand(session.data)
    typed = "" if rule.value == "default" else rule.unquoted()
    for name in names if typed else ():
        base_of(typed, session.data[name], name)
    session.data = _with_characteristics(session.data, {f"{name}[fv_base]": typed for name in names})


@command(
    "fvset clear",
    "Models",
    "Forget default base levels.",
    "fvset clear _all",
    arguments=Kind("varlist", Varlist.parse),
)
def fvset_clear(session: Session, cmd: Command) -> None:
    names = cmd.arguments.expand(session.data)
    session.data = _with_characteristics(session.data, {f"{name}[fv_base]": "" for name in names})
