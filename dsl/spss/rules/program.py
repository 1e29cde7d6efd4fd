"""Gathering transformations into one pass through the data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import copy_context
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.runtime.interpreter import execute
from sharestat.dsl.runtime.session import Session, located
from sharestat.dsl.spss.calls import command_of, place_of
from sharestat.dsl.spss.clauses import Recoding
from sharestat.dsl.spss.formulas import Formula
from sharestat.dsl.spss.names import Names, require_new, safe
from sharestat.dsl.spss.rules.binding import Dictionary
from sharestat.dsl.spss.rules.copying import PARTS, paired
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.rules.functions import across
from sharestat.dsl.spss.rules.passes import run_steps
from sharestat.dsl.spss.rules.recoding import matching, recoded, require_types
from sharestat.dsl.spss.rules.steps import Term, Transformation
from sharestat.dsl.spss.words import IN_FORCE, StandIn, Value, Values
from sharestat.dsl.syntax.blocks import Statement
from sharestat.engine.base.errors import ShareError, counted

MOST_COMMANDS = 100_000
AFTERWARDS = (
    "variables label",
    "variables values",
    "variables format",
    "variables level",
    "cases filter",
    "cases weight",
    "cases split",
)
"""The commands that may stand in a block, and are carried out when it has run."""


def transform(session: Session, cmd: Command) -> None:
    """Run one transformation, or a block of them."""
    if session.imputations:
        raise ShareError("SPSS's transformations do not know stacked imputations", "Use `generate`.")
    program, steps = _Program(session), list[Transformation]()
    program.add(cmd, steps)
    data, known = session.data, program.known
    if not data.names and not len(data):
        raise ShareError("no data are open", "Start with GET FILE or DATA LIST.")
    outcome = run_steps(steps, len(data))
    columns = {name: v.finished(outcome.values.get(v)) for name, v in known.used.items() if name[0] != "#"}
    data = data.assign({name: c for name, c in columns.items() if c is not data.columns.get(name)})
    session.data = data if outcome.kept.all() else data.take(outcome.kept)
    if dropped := len(data) - len(session.data):
        session.say(f"({counted(dropped, 'case')} left out, {len(session.data):,} kept)")
    for later in program.afterwards:
        with located(later.text):
            execute(session, later)


def _filled(part: Any, meanings: Mapping[str, Value]) -> Any:
    """An argument in which DO REPEAT's stand-ins, given in lower case, have their names or values."""

    def variable(name: str) -> str:
        if not isinstance(meaning := meanings.get(name.lower(), StandIn(name)), StandIn):
            raise ShareError(f"{name} stands for a value, and a variable is needed", "List variables.", name)
        return str(meaning)

    match part:
        case StandIn():
            return meanings.get(part.lower(), part)
        case Names():
            return Names(tuple(tuple(map(variable, item)) for item in part.items))
        case Formula(form="name") if (meaning := meanings.get(part.value.lower())) is not None:
            if isinstance(meaning, StandIn):
                return replace(part, value=str(meaning))
            return replace(part, form="constant", value=meaning)
        case Formula():
            value = variable(part.value).lower() if part.form == "call" else part.value
            return replace(part, value=value, operands=_filled(part.operands, meanings))
        case Values() | Recoding():
            return type(part)(**{name: _filled(value, meanings) for name, value in vars(part).items()})
        case dict():
            return {key: _filled(value, meanings) for key, value in part.items()}
        case list() | tuple():
            return type(part)(_filled(one, meanings) for one in part)
    return part


class _Program:
    def __init__(self, session: Session) -> None:
        self.session, self.known = session, Dictionary(session.data, session.random)
        self.afterwards: list[Command] = []
        self._meanings: dict[str, Value] = {}
        self._loops = self._commands = 0
        self._open: Transformation | None = None
        """The branch that ``orwhen`` or ``otherwise`` would continue."""

    def add(self, cmd: Command, steps: list[Transformation]) -> None:
        name = cmd.declaration.name
        with located(cmd.text):
            self._count()
            if self._meanings and name != "repeat":
                cmd = replace(cmd, arguments=_filled(cmd.arguments, self._meanings))
            if name in AFTERWARDS:
                self.afterwards.append(cmd)
            elif build := _BUILDERS.get(name):
                steps += build(self, cmd) or ()
            else:
                raise ShareError(f"{name} is not a transformation", "Put it after the block.")
        if name not in ("when", "orwhen"):
            self._open = None

    def _count(self) -> None:
        self._commands += 1
        if self._commands > MOST_COMMANDS:
            raise ShareError(f"this block has more than {MOST_COMMANDS:,} commands", "Split it.")

    def _block(self, body: Sequence[Statement] | None) -> list[Transformation]:
        steps: list[Transformation] = []
        self._open = None
        for statement in body or ():
            context = copy_context()
            context.run(IN_FORCE.set, self._meanings)
            with located(place_of(statement)):
                self.add(context.run(command_of, self.session, statement), steps)
        return steps

    def _add_transform(self, cmd: Command) -> list[Transformation]:
        return self._block(cmd.body)

    def _add_compute(self, cmd: Command) -> list[Transformation]:
        target, formula, condition = cmd.arguments
        if target.form in ("system", "constant"):
            raise target.text.error("this cannot be computed", "Give a variable's name.")
        if target.form == "call" and target.value not in self.known.vectors:
            raise target.text.error(f"{target.text} is not a vector", "Declare it with VECTOR first.")
        if len(target.operands) > 1:
            raise target.text.error("a vector takes one index", "Give one.")
        targets = (
            self.known.vectors[target.value] if target.operands else [self.known.target(safe(target.value))]
        )
        value = self.known.term(formula)
        if value.is_string != targets[0].is_string:
            kinds = ("numbers", "text")
            cause = f"{targets[0].name} holds {kinds[not value.is_string]}, not {kinds[value.is_string]}"
            raise target.text.error(cause, "Declare a new text variable first, as in: STRING name (A20).")
        step = Transformation("assign", [value, *map(self.known.condition, target.operands)], targets)
        return [
            Transformation("branch", [self.known.condition(condition)], bodies=[[step]])
            if condition
            else step
        ]

    def _add_select_if(self, cmd: Command) -> list[Transformation]:
        return [Transformation("select", [self.known.condition(cmd.arguments)])]

    def _add_remap(self, cmd: Command) -> Iterator[Transformation]:
        recoding: Recoding = cmd.arguments
        sources = self.known.variables(recoding.sources)
        targets = [self.known.target(name) for name in recoding.targets.either(self.known.names)] or sources
        if len(sources) != len(targets):
            cause = f"{counted(len(sources), 'variable')} cannot be recoded into {len(targets)}"
            raise ShareError(cause, "Give as many after INTO as before the rules.", "into")
        for source, target in zip(sources, targets, strict=True):
            yield Transformation("assign", [recoded(source, recoding.rules, target)], [target])

    def _add_tally(self, cmd: Command) -> list[Transformation]:
        name, lists = str(cmd.arguments[0]), cmd.arguments[1]
        terms = [matching(v, values) for names, values in lists for v in self.known.variables(names)]
        if (target := self.known.target(name)).is_string or not terms:
            raise ShareError(f"{name} cannot hold this count", "Count variables into a numeric one.", name)
        return [Transformation("assign", [Term.apply(across("sum", 0), *terms)], [target])]

    def _add_variables_declare(self, cmd: Command) -> None:
        for names, form in cmd.arguments:
            require_new(names.new(), self.known.names)
            for name in names.new():
                self.known.target(name, form)

    def _add_variables_missing(self, cmd: Command) -> None:
        for names, values in cmd.arguments:
            for variable in self.known.variables(names):
                texts = {isinstance(low, str) for low, _ in values.ranges}
                if () in names.items and texts - {variable.is_string}:
                    continue  # ALL means those of the values' type
                require_types(values, variable)
                variable.missing = values.ranges

    def _add_variables_copy(self, cmd: Command) -> None:
        """New variables and missing values count from here on; the rest is copied afterwards."""
        if cmd.arguments:
            raise ShareError("another file's dictionary cannot be applied here", "Put it after the block.")
        given, known = _filled(cmd.keywords, self._meanings), self.known
        parts = given.get("parts", PARTS.split()[:-1])
        for old, new in paired(
            known.names, known.names, given.get("source"), given.get("target"), create="newvars" in given
        ):
            source = known.variable(old)
            target = known.target(new, Format("A", source.width) if source.is_string else None)
            if "missing" in parts and source.is_string == target.is_string:
                target.missing = source.missing or target.missing
        given["parts"] = [part for part in parts if part != "missing"]
        options = {option: given[option.name] for option in cmd.declaration.options if option.name in given}
        self.afterwards.append(replace(cmd, options=options))

    def _add_variables_leave(self, cmd: Command) -> None:
        for variable in self.known.variables(cmd.arguments):
            self.known.carry(variable)

    def _add_variables_vector(self, cmd: Command) -> None:
        for name, content in cmd.arguments:
            if isinstance(content, Names):
                elements = self.known.variables(content)
            else:
                names = [f"{name}{number + 1}" for number in range(content[0])]
                require_new(names, self.known.names)
                elements = [self.known.target(one, content[1]) for one in names]
            if len({element.is_string for element in elements}) != 1:
                raise ShareError(f"the vector {name} mixes text and numbers", "Give one kind.", name)
            self.known.vectors[name.lower()] = elements

    def _add_when(self, cmd: Command) -> list[Transformation]:
        step = Transformation("branch", [self.known.condition(cmd.arguments)], bodies=[self._block(cmd.body)])
        self._open = step
        return [step]

    def _add_orwhen(self, cmd: Command) -> None:
        if not (step := self._open):
            raise ShareError("this follows no `when`", "Put both inside one `transform` block.")
        step.terms.append(self.known.condition(cmd.arguments))
        step.bodies.append(self._block(cmd.body))
        self._open = step

    def _add_loop(self, cmd: Command) -> list[Transformation]:
        limits: list[Formula | None]
        index, *limits = cmd.arguments
        target = index and self.known.target(safe(index.value))
        if not target or target.is_string:
            raise ShareError("a loop needs a numeric index", "Write: loop #i = 1 to 40")
        terms = list(map(self.known.condition, limits))
        self._loops += 1
        body = self._block(cmd.body)
        self._loops -= 1
        return [Transformation("loop", terms, [target], [body])]

    def _add_endloop(self, _cmd: Command) -> list[Transformation]:
        if not self._loops:
            raise ShareError("this is outside any loop", "Remove it.")
        return [Transformation("break", [Term.constant(1.0)])]

    def _add_repeat(self, cmd: Command) -> Iterator[Transformation]:
        lists = {name.lower(): self._listed(content) for name, content in cmd.arguments.items()}
        if len(sizes := {len(words) for words in lists.values()}) > 1:
            cause = f"the lists have {' and '.join(map(str, sorted(sizes)))} items"
            raise ShareError(cause, "Give each stand-in as many.")
        outer = self._meanings
        for words in zip(*lists.values(), strict=True):
            self._count()
            self._meanings = outer | dict(zip(lists, words, strict=True))
            yield from self._block(cmd.body)
        self._meanings = outer

    def _listed(self, content: Names | list[Value]) -> list[Value]:
        if not isinstance(content, Names):
            return content
        names = content.plain or _filled(content, self._meanings).either(self.known.names)
        return [self._meanings.get(name.lower(), StandIn(name)) for name in names]


_BUILDERS: dict[str, Callable[[_Program, Command], Iterable[Transformation] | None]] = {
    "transform": _Program._add_transform,
    "compute": _Program._add_compute,
    "select if": _Program._add_select_if,
    "remap": _Program._add_remap,
    "tally": _Program._add_tally,
    "variables declare": _Program._add_variables_declare,
    "variables missing": _Program._add_variables_missing,
    "variables copy": _Program._add_variables_copy,
    "variables leave": _Program._add_variables_leave,
    "variables vector": _Program._add_variables_vector,
    "when": _Program._add_when,
    "orwhen": _Program._add_orwhen,
    "otherwise": _Program._add_orwhen,
    "loop": _Program._add_loop,
    "endloop": _Program._add_endloop,
    "repeat": _Program._add_repeat,
}
