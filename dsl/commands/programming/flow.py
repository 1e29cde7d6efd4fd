"""Branches, ways of stopping, and the prefixes that hide output or errors."""

import re

from sharestat.dsl.declarations.argument_kinds import EXPRESSION, TEXT, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.macros.display import expression_end
from sharestat.dsl.macros.expand import macro_text
from sharestat.dsl.runtime.interpreter import Exit, Flow, parsed, results_of, run_block
from sharestat.dsl.runtime.locating import located
from sharestat.dsl.runtime.return_codes import is_capturable, return_code
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.evaluate import first_row, scalar
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.expressions.tree import Expression
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import ScriptError, Text

_MOST_CONDITIONS = 20


def _branch(text: Text) -> tuple[Expression, Text]:
    if len(re.findall(r"(?<!\S)if\b", re.sub(r'"[^"]*"', "", text.value))) > _MOST_CONDITIONS:
        raise text.error(f"there are more than {_MOST_CONDITIONS} conditions", "Join them with &.")
    end = expression_end(text)
    if text.value[end:].lstrip().startswith("="):
        end = len(text)
    return parse_expression(text[:end]), text[end:].strip()


def holds(session: Session, condition: Expression) -> bool:
    return bool(first_row(session).number(condition, scalar(session, condition)) != 0)


@command(
    "if",
    "Programming",
    "Run a command or block if a condition holds.",
    'if _N > 100 {\n    display "large"\n}\nelse display "small"',
    arguments=Kind("exp [command]", _branch),
    form="raw",
    block="optional",
)
def if_(session: Session, cmd: Command) -> list[Result]:
    """The condition is one value, in which a variable stands for its first row. To choose rows, put `if`
    after a command.
    """
    condition, rest = cmd.arguments
    if len(session.data) > 1 and (
        names := [n.value for n in condition.walk() if n.form == "name" and n.value in session.data]
    ):
        session.note(
            f"This `if` looks only at the first row of {names[0]}. To choose rows, put it after the command."
        )
    taken = holds(session, condition)
    results = _branch_results(session, cmd, rest) if taken else []
    session.state(Flow).declined = not taken
    return results


@command(
    "else",
    "Programming",
    "Run a command or block if the last condition failed.",
    'if _N > 100 display "large"\nelse display "small"',
    arguments=optional(TEXT),
    form="raw",
    block="optional",
)
def else_(session: Session, cmd: Command) -> list[Result]:
    flow = session.state(Flow)
    declined, flow.declined = flow.declined, False
    return _branch_results(session, cmd, cmd.arguments or cmd.text[len(cmd.text) :]) if declined else []


def _branch_results(session: Session, cmd: Command, rest: Text) -> list[Result]:
    if rest or cmd.body is None:
        return results_of(session, parsed(session, rest, cmd.body))
    return inner_results(session, cmd)


def inner_results(session: Session, cmd: Command) -> list[Result]:
    """Run a prefix's command, or its block."""
    if cmd.inner:
        return results_of(session, cmd.inner)
    run_block(session, cmd.body or ())
    return []


@command(
    "QUIetly",
    "Programming",
    "Run a command or block without printing.",
    "quietly mean age",
    form="bare prefix",
    block="optional",
)
def quietly(session: Session, cmd: Command) -> list[Result]:
    """The results are still stored, written to JSON and validated."""
    session.quiet = True  # until the end of the step
    return inner_results(session, cmd)


@command(
    "Noisily",
    "Programming",
    "Print, even under quietly or capture.",
    "capture noisily mean age",
    form="bare prefix",
    block="optional",
)
def noisily(session: Session, cmd: Command) -> list[Result]:
    session.quiet = False
    return inner_results(session, cmd)


@command(
    "CAPture",
    "Programming",
    "Run a command or block quietly, and go on after an error.",
    "capture confirm variable wealth\ndisplay _rc",
    form="bare prefix",
    block="optional",
)
def capture(session: Session, cmd: Command) -> list[Result]:
    """_rc holds the error's code, or 0. A misspelt command or a faulty expression gets a note. A command,
    option or function of Stata's that sharestat lacks still stops the script, since skipping it could change
    a number.
    """
    quiet, session.quiet = session.quiet, True
    before, steps = session.snapshot, session.steps
    try:
        with located(cmd.text):
            if cmd.failure:
                raise cmd.failure
            results = inner_results(session, cmd)
    except ShareError as error:
        if not is_capturable(error):
            raise
        if session.steps == steps:
            session.snapshot = before
        code, session.quiet = return_code(error), quiet
        if cmd.inner and cmd.inner.declaration.name == "noisily":
            session.write(str(error), always=True)
        elif isinstance(error, ScriptError) and error.typo:
            session.note(f"`capture` hid a slip, as it does in Stata: {error.cause}.", always=True)
        elif code is None:
            session.note(f"`capture` hid an error that Stata might not have had: {error.cause}.", always=True)
        session.return_code = code or 198
        return []
    session.return_code = 0
    return results


@command(
    "exit",
    "Programming",
    "Leave the script or program.",
    "if _N == 0 exit",
    arguments=optional(Kind("[=]code", lambda text: parse_expression(text[text.value[0] == "=" :]))),
    options=[
        Option("clear", "Leave even if the data are unsaved, as always happens."),
        Option("STATA", "The same."),
    ],
)
def exit_(session: Session, cmd: Command, **_always: bool) -> None:
    """With a code other than 0, this is an error."""
    if cmd.arguments:
        error(session, cmd)
    raise Exit


@command(
    "ERRor",
    "Programming",
    "Stop with an error code, unless it is 0.",
    "if _N == 0 error 2000",
    arguments=EXPRESSION,
    form="raw",
)
def error(session: Session, cmd: Command) -> None:
    if holds(session, cmd.arguments):
        code = float(scalar(session, cmd.arguments))
        failure = cmd.text.error(
            f"the script stopped itself with error {macro_text(code)}", "See the lines above."
        )
        raise failure.coded(int(code) if abs(code) >= 1 else 198)


@command(
    "VERSion",
    "Programming",
    "Accepted for Stata's sake; it changes nothing.",
    "version 16",
    arguments=optional(TEXT),
    options=[Option("MISSing", "As always.")],
    form="optional prefix",
)
def version(session: Session, cmd: Command, **_always: bool) -> list[Result]:
    if cmd.inner is None and not session.state(Flow).programs:
        session.note("`version` is skipped: commands follow current Stata.")
    return inner_results(session, cmd)


@command(
    "nobreak|leanout",
    "Programming",
    "Accepted for Stata's sake; it runs its command or block.",
    "nobreak {\n    count\n}",
    form="bare prefix",
    block="optional",
)
def no_break(session: Session, cmd: Command) -> list[Result]:
    return inner_results(session, cmd)
