"""From a do-file to a ``.share`` script, by editing its text so that comments and layout stay.

Commands are spelt out, housekeeping becomes comments, and ``svyset`` with ``svy:`` becomes ``csplan`` with
Stata's conventions. Where that last step cannot be shown to be safe they stay, as ``.share`` runs them too.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import BLOCK, parse_command
from sharestat.dsl.declarations.unavailable import SKIPPED_TOPIC
from sharestat.dsl.syntax.blocks import Statement, blocks
from sharestat.dsl.syntax.lists import Varlist, abbreviates
from sharestat.dsl.syntax.statements import OPEN_COMMENT, UNTERMINATED
from sharestat.engine.syntax.source import ScriptError, Source, Text

_MACRO = re.compile(r"`(?!\")[^`']*'|\$\{[^{}]*\}|\$\w+")
_NEW_DATA = re.compile(r"use|sysuse|import .*|insheet|clear.*")
_HIDES_THE_DESIGN = re.compile(
    r"do|run|include|xi|asdoc|regsave|parmest|program|save.*|preserve|restore|mi\b.*|csplan.*|svy(?!set$|describe$).+"
    r"|estpost|dtable|tabout|histogram|kdensity|twoway|scatter|line|graph (h?bar|h?box|dot)"
    r"|frame.*|epctile|bootstrap|jackknife|statsby|simulate"
)
_HOUSEKEEPING = re.compile(r"set .*|compress|browse|edit|more|cls|pause|ssc|net|ado|adoupdate|version")
_HEADING = "set dialect stata  // keeps the do-file's storage types and rules\n"


@dataclass(frozen=True, order=True)
class _Edit:
    start: int
    end: int
    text: str


def translate_do_file(source: Source) -> str:
    statements = list(_statements(blocks(source), nested=False))
    edits = _design_edits(statements) or []
    for statement, commands, _ in statements:
        for edit in _spelling_edits(statement, commands or []):
            if not any(other.start <= edit.start < other.end for other in edits):
                edits.append(edit)
    content = source.content
    if statements and (last := statements[-1][0].text).value == UNTERMINATED:
        start, end = last.offsets[0], len(content)
        edits += [_Edit(start, start, "/* never run, for lack of a semicolon: "), _Edit(end, end, " */\n")]
    for edit in sorted(edits, reverse=True):
        content = content[: edit.start] + edit.text + content[edit.end :]
    if statements and (last := statements[-1][0].text).value == OPEN_COMMENT:
        rest = source.content[last.offsets[0] :]
        content += "\n" + "*/ " * (rest.count("/*") - rest.count("*/")) + "\n"
    return _HEADING + content


_Parsed = tuple[Statement, list[Command] | None, bool]
"""A statement; its prefixes and command, or None if macros hide them; and whether it is in a block."""


def _statements(statements: Iterator[Statement] | tuple[Statement, ...], nested: bool) -> Iterator[_Parsed]:
    for statement in statements:
        commands = _commands(statement)
        yield statement, commands, nested
        if statement.body and not (commands and commands[-1].declaration.name == "input"):
            yield from _statements(statement.body, nested=True)


def _commands(statement: Statement) -> list[Command] | None:
    """Parse with each macro replaced by a name, or a number, of the same length."""
    for filler in "x1":
        value = statement.text.value
        while match := _MACRO.search(value):
            value = value[: match.start()] + filler * len(match[0]) + value[match.end() :]
        try:
            commands = [
                parse_command(Text(value, statement.text.source, statement.text.offsets), body=statement.body)
            ]
        except ScriptError:
            continue
        while inner := commands[-1].inner:
            commands.append(inner)
        return commands
    return None


def _spelling_edits(statement: Statement, commands: list[Command]) -> Iterator[_Edit]:
    text = statement.text
    written = text.source.content[text.offsets[0] : text.offsets[-1]]
    for cmd in commands:
        if cmd.declaration is BLOCK:
            continue
        if cmd.declaration.topic == SKIPPED_TOPIC:
            whole_line = text.source.line(text.line).strip() == written
            if len(commands) == 1 and whole_line and _HOUSEKEEPING.fullmatch(cmd.declaration.name):
                yield _Edit(text.offsets[0], text.offsets[0], "// not needed: ")
            continue
        words = list(re.finditer(r"\w+", cmd.text.value))
        for name in (spelling.split() for spelling in cmd.declaration.spelling.split("|")):
            if len(name) <= len(words) and all(
                abbreviates(word[0], part) for word, part in zip(words, name, strict=False)
            ):
                for word, part in zip(words, name, strict=False):
                    yield _Edit(
                        cmd.text.offsets[word.start()], cmd.text.offsets[word.end() - 1] + 1, part.lower()
                    )
                break


def _design_edits(statements: list[_Parsed]) -> list[_Edit] | None:
    """The edits from svyset to csplan; None if any command's design could differ afterwards."""
    edits: list[_Edit] = []
    declared = False
    for statement, commands, nested in statements:
        if commands is None or any(_HIDES_THE_DESIGN.fullmatch(cmd.declaration.name) for cmd in commands):
            return None
        cmd, offsets = commands[-1], commands[-1].text.offsets
        name, plain = cmd.declaration.name, not nested and len(commands) == 1
        prefix = next((one for one in commands if one.declaration.name == "svy"), None)
        if name == "svy" or (name in ("if", "else") and statement.body is None):
            return None
        if name == "svyset":
            if not plain or _MACRO.search(statement.text.value) or not (plan := _csplan(cmd)):
                return None
            written = cmd.text.source.content[offsets[0] : offsets[-2] + 1]
            remarks = re.findall(r"/\*.*?\*/|///?.*", written)
            kept = "".join(f" /* {text} */" for remark in remarks if (text := remark.strip("/* ")))
            edits.append(_Edit(offsets[0], offsets[-2] + 1, plan + kept))
            declared = True
        elif _NEW_DATA.fullmatch(name) and declared:
            if not plain:
                return None
            declared = False
        elif declared and prefix and prefix.inner:
            if prefix.arguments not in (None, ("linearized", [])) or prefix.keywords.keys() & {
                "vce",
                "mse",
                "fay",
            }:
                return None
            if not prefix.options:
                edits.append(_Edit(prefix.text.offsets[0], prefix.inner.text.offsets[0], ""))
        elif declared and cmd.declaration.estimation:
            edits.append(_Edit(offsets[0], offsets[0], "unweighted: "))
    return edits


def _csplan(svyset: Command) -> str | None:
    """The same design as csplan's options, if it needs no others."""
    stages, whole = [], ["conventions(stata)"]
    for stage in (svyset, *svyset.stages):
        options = {name: str(v.text) if isinstance(v, Varlist) else v for name, v in stage.keywords.items()}
        units = [word.value for word in stage.arguments or ()] or [options.pop("psu", "_n")]
        weight = str(stage.weight.expression.text) if stage.weight else None
        if not svyset.stages:
            weight = weight or options.pop("weight", None)
        rule, df = options.pop("singleunit", "missing"), options.pop("dof", None)
        own = {
            "weight": weight,
            "strata": options.pop("strata", None),
            "cluster": units[0] != "_n" and units[0],
        }
        own["fpc"] = options.pop("fpc", None)
        if len(units) > 1 or options not in ({}, {"vce": "linearized"}):
            return None
        whole += [f"singleunit({rule})"] * (rule != "missing") + ([f"df({df:g})"] if df else [])
        stages.append(" ".join(f"{name}({value})" for name, value in own.items() if value))
    if not stages[0]:
        return None
    return " || ".join([" ".join(["csplan,", stages[0], *whole]), *stages[1:]]).strip()
