"""A command as a value: what a statement says, in typed parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.declarations.declare import Declaration, Option
from sharestat.dsl.syntax.blocks import Statement
from sharestat.engine.base.arrays import Bools
from sharestat.engine.expressions.environment import Environment
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.syntax.source import ScriptError, Text

if TYPE_CHECKING:
    from sharestat.engine.design.design import Design


@dataclass(frozen=True)
class Weight:
    """``[pweight = exp]``. The kind ``weight`` means the command's default."""

    kind: str
    expression: Expression


@dataclass(frozen=True)
class Rewritten:
    """The argument of a command that runs another, which `check` therefore looks at too."""

    text: Text


@dataclass(frozen=True, eq=False)
class Command:
    """A parsed command. A handler gets it resolved: varlists as names, files as paths."""

    declaration: Declaration
    text: Text
    arguments: Any = None
    using: Any = None
    condition: Expression | None = None
    range: tuple[int, int] | None = None
    """``in first/last``, from 1; negative numbers count from the end."""
    weight: Weight | None = None
    options: Mapping[Option, Any] = field(default_factory=dict)
    stages: tuple[Command, ...] = ()
    """The parts after each ``||``."""
    inner: Command | None = None
    """The command after a prefix."""
    body: tuple[Statement, ...] | None = None
    """The statements of its block."""
    failure: ScriptError | None = None
    """For ``capture``, why its command could not be parsed."""

    # Prefixes set these on their inner command.
    by: tuple[str, ...] = ()
    only: Bools | None = None
    """The rows of the current by-group."""
    unweighted: bool = False
    svy: Any = None
    """What ``svy:`` was given."""
    design: Design | None = None
    """The design to estimate on, where a handler has prepared it."""

    @property
    def innermost(self) -> Command:
        """The command after all prefixes."""
        return self.inner.innermost if self.inner else self

    @property
    def keywords(self) -> dict[str, Any]:
        """The options that were given, as the handler's keywords."""
        return {option.keyword: value for option, value in self.options.items()}

    def resolved(self, session: Environment) -> Command:
        def value(kind: Kind | None, parsed: Any) -> Any:
            return (
                parsed if kind is None or parsed is None or parsed is True else kind.resolve(parsed, session)
            )

        return replace(
            self,
            arguments=value(self.declaration.arguments, self.arguments),
            using=value(self.declaration.using, self.using),
            options={
                option: [value(option.kind, one) for one in parsed]
                if option.repeats
                else value(option.kind, parsed)
                for option, parsed in self.options.items()
            },
            stages=tuple(stage.resolved(session) for stage in self.stages),
        )
