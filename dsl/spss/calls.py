"""What SPSS syntax is translated to: commands of a script as values, which can be run or printed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, is_dataclass
from typing import Any, Literal

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import TRANSLATED, Declaration, find
from sharestat.dsl.macros.expand import Expander
from sharestat.dsl.runtime.interpreter import parsed
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss.words import spelled
from sharestat.dsl.syntax.blocks import Statement
from sharestat.engine.syntax.source import ScriptError, Text

TOPIC = TRANSLATED
WIDTH = 100
Options = dict[str, Any]
_NOWHERE = Text.of("")


@dataclass(frozen=True)
class Clause(Kind):
    """A kind of argument whose values can be written out again."""

    write: Callable[[Any], str] = spelled


@dataclass(eq=False)
class Remark:
    """What stands between commands. A note is a comment that is also printed."""

    kind: Literal["comment", "blank", "note", "error"]
    origin: Text
    text: str = ""
    error: ScriptError | None = None


@dataclass(eq=False)
class Call:
    """One command. With no name, it is a row of data.

    For a command under `TOPIC`, the arguments and options are the values that its kinds would parse, and its
    handler gets them as they are. For any other they are the words to print, singly or in lists.
    """

    name: str
    arguments: Any = None
    options: Options = field(default_factory=dict)
    using: str | None = None
    body: list[Line] | None = None
    stages: Sequence[Call] = ()
    origin: Text = _NOWHERE
    """The SPSS command."""

    @property
    def declaration(self) -> Declaration | None:
        """That of a command under `TOPIC`."""
        found = find(tuple(self.name.split())) if self.name else None
        return found[0] if found and found[0].topic == TOPIC else None

    def command(self, declaration: Declaration) -> Command:
        options = {option.name: option for option in declaration.options}
        return Command(
            declaration,
            self.origin,
            arguments=self.arguments,
            using=self.using,
            options={options[name]: value for name, value in self.options.items()},
            stages=tuple(stage.command(declaration) for stage in self.stages),
            body=self.statement().body,
        )

    def statement(self) -> Compiled:
        body = None if self.body is None else tuple(c.statement() for c in self.body if isinstance(c, Call))
        return Compiled(self.origin.find(None).standing_for(str(self)), body, call=self)

    def __str__(self) -> str:
        declaration = self.declaration
        stages = " || ".join(stage._after_name(declaration) for stage in (self, *self.stages))
        return f"{self.name}{'' if stages.startswith(',') else ' '}{stages}".strip()

    def _after_name(self, declaration: Declaration | None) -> str:
        def write(kind: Kind | None, value: Any) -> str:
            return kind.write(value) if isinstance(kind, Clause) else spelled(value)

        words = (
            []
            if self.arguments is None
            else [write(declaration.arguments if declaration else None, self.arguments)]
        )
        words += [f"using {spelled(self.using)}"] if self.using else []
        declared, options = {o.name: o for o in declaration.options} if declaration else {}, []
        for name, value in self.options.items():
            option = declared.get(name)
            for one in value if option and option.repeats else [value]:
                options.append(
                    name if one is True else f"{name}({write(option.kind if option else None, one)})"
                )
        return f"{' '.join(words)}, {' '.join(options)}" if options else " ".join(words)


Line = Call | Remark


def call(
    name: str, arguments: Any = None, /, *, using: str | None = None, body: Any = None, **options: Any
) -> Call:
    """A command. An option that is false or empty is left out."""
    given = {option: value for option, value in options.items() if value}
    return Call(name, arguments, given, using, None if body is None else list(body))


def flags(*names: str | None) -> Options:
    return dict.fromkeys(filter(None, names), True)


def staged(stages: Sequence[Call]) -> Call:
    """One command, whose parts are joined by ``||``."""
    stages[0].stages = stages[1:]
    return stages[0]


def every_line(lines: Sequence[Line]) -> Iterator[Line]:
    for line in lines:
        yield line
        if isinstance(line, Call):
            yield from every_line(line.body or ())


def every_call(lines: Sequence[Line]) -> list[Call]:
    return [line for line in every_line(lines) if isinstance(line, Call)]


def every_part(part: Any) -> Iterator[Any]:
    """An argument, and all the values within it."""
    yield part
    if is_dataclass(part) and not isinstance(part, Text):
        part = vars(part)
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list | tuple) else ():
        yield from every_part(inner)


@dataclass(frozen=True, eq=False)
class Compiled(Statement):
    """A statement whose command is known already."""

    call: Call = field(kw_only=True)


def place_of(statement: Statement) -> Text:
    """Where a statement's errors point."""
    return statement.call.origin if isinstance(statement, Compiled) else statement.text


def command_of(session: Session, statement: Statement) -> Command:
    if isinstance(statement, Compiled) and (declaration := statement.call.declaration):
        return statement.call.command(declaration)
    return parsed(session, Expander(session).expand(statement.text), statement.body)


def printed(lines: Sequence[Line], indent: str = "") -> Iterator[str]:
    """The lines of a script."""
    for line in lines:
        if isinstance(line, Remark):
            yield from [f"{indent}// {text}".rstrip() for text in line.text.splitlines()] or [""]
        elif line.body is None:
            yield from _wrapped(str(line), indent)
        else:
            opening, closing = ("", "end") if line.name == "input" else (" {", "}")
            yield from _wrapped(f"{line}{opening}", indent)
            yield from printed(line.body, indent + "    ")
            yield indent + closing


def _wrapped(code: str, indent: str) -> Iterator[str]:
    """Lines of at most `WIDTH` characters, unless a string is longer."""
    pieces, line = list[str](), indent
    for word in code.split(" "):
        if pieces and pieces[-1].count('"') % 2:
            pieces[-1] += " " + word
        else:
            pieces.append(word)
    for piece in pieces:
        if line.strip() and len(line) + len(piece) > WIDTH - 4 and piece != "{":
            yield line + "///"
            line = indent + "        "
        line += piece + " "
    yield line.rstrip()
