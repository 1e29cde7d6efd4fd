"""Transformations by SPSS's rules."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sharestat.dsl.declarations.argument_kinds import Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss import clauses
from sharestat.dsl.spss.calls import Clause
from sharestat.dsl.spss.commands.common import LIST, TOPIC, read_by
from sharestat.dsl.spss.formulas import Formula, formulas
from sharestat.dsl.spss.rules.program import transform
from sharestat.dsl.spss.words import Words

_CONDITION: dict[str, Any] = {"arguments": Kind("exp", lambda t: formulas("condition", t)[0]), "form": "raw"}
_BRANCHES = (
    "transform {\nwhen age < 60 {\ncompute band = 1\n}\norwhen age < 70 {\ncompute band = 2\n}\n"
    "otherwise {\ncompute band = 3\n}\n}"
)


def _led(words: Sequence[str], parts: Sequence[Formula | None]) -> str:
    """Each formula that is given, after its word."""
    return " ".join(f"{word}{part}" for word, part in zip(words, parts, strict=True) if part)


@command(
    "transform",
    TOPIC,
    "Run transformations as one pass through the cases.",
    "transform {\ncompute run = 1\ncompute run = lag(run) + 1 if psu == lag(psu)\n}",
    block="needed",
)
def block(session: Session, cmd: Command) -> None:
    """Each case goes through the whole block before the next, as in SPSS up to EXECUTE. So lag() gives the
    final value of the last case that was kept, _n counts the cases kept so far, and `variables missing`
    holds from the start. Variables whose names begin with # keep their value from case to case, and go at
    the end of the block."""
    transform(session, cmd)


@command(
    "compute",
    TOPIC,
    "Make or change a variable, as SPSS's COMPUTE and IF do.",
    "compute old = age >= 65 & mean.1(poorhealth, sex) > 0 if !missing(age)",
    arguments=Clause(
        "name = exp [if exp]", partial(formulas, "compute"), write=partial(_led, ("", "= ", "if "))
    ),
    form="raw",
)
def compute(session: Session, cmd: Command) -> None:
    """The expression has SPSS's functions. Names ignore letter case, and a comparison with a missing value
    is missing: neither true nor false."""
    transform(session, cmd)


@command(
    "select if", TOPIC, "Keep the cases for which a condition is true.", "select if age > 60", **_CONDITION
)
def select_if(session: Session, cmd: Command) -> None:
    """Unlike `keep if`, it leaves out the cases for which the condition is missing."""
    transform(session, cmd)


@command(
    "remap",
    TOPIC,
    "Recode values, as SPSS's RECODE does.",
    "remap age (missing = sysmis) (lowest/64 = 0) (else = 1) into old",
    arguments=read_by("varlist (values = value) ... [into varlist]", clauses.Recoding.read),
    form="raw",
)
def remap(session: Session, cmd: Command) -> None:
    """It takes text too. Ranges and else include user-missing codes. A value that no rule fits is not
    copied into another variable unless a rule says (else = copy)."""
    transform(session, cmd)


@command(
    "tally",
    TOPIC,
    "Count the variables that have certain values, as SPSS's COUNT does.",
    "tally unknown = age educ poorhealth (missing)",
    arguments=read_by(
        "name = varlist (values) ...",
        clauses.tally,
        lambda found: f"{found[0]} = {clauses.written_lists(found[1])}",
    ),
    form="raw",
)
def tally(session: Session, cmd: Command) -> None:
    transform(session, cmd)


@command("when", TOPIC, "SPSS's DO IF.", _BRANCHES, block="needed", **_CONDITION)
def when(session: Session, cmd: Command) -> None:
    """The condition is worked out once for each case. Where it is missing, no branch runs."""
    transform(session, cmd)


@command("orwhen", TOPIC, "SPSS's ELSE IF, in a transform block.", _BRANCHES, block="needed", **_CONDITION)
def orwhen(session: Session, cmd: Command) -> None:
    transform(session, cmd)


@command("otherwise", TOPIC, "SPSS's ELSE, in a transform block.", _BRANCHES, block="needed")
def otherwise(session: Session, cmd: Command) -> None:
    transform(session, cmd)


@command(
    "repeat",
    TOPIC,
    "SPSS's DO REPEAT.",
    "repeat new = over1-over3 / limit = 60 70 80 {\ncompute new = age >= limit\n}",
    arguments=read_by("name = list [/ ...]", clauses.stand_ins, clauses.written_stand_ins),
    form="raw",
    block="needed",
)
def repeat(session: Session, cmd: Command) -> None:
    transform(session, cmd)


@command(
    "loop",
    TOPIC,
    "SPSS's LOOP, which runs within each case.",
    "loop #i = 1 to age by 10 {\ncompute decades = sum(decades, 1)\n}",
    arguments=Clause(
        "name = exp to exp [by exp] [if exp]",
        partial(formulas, "loop"),
        write=partial(_led, ("", "= ", "to ", "by ", "if ")),
    ),
    form="raw",
    block="needed",
)
def loop(session: Session, cmd: Command) -> None:
    transform(session, cmd)


@command("endloop", TOPIC, "SPSS's BREAK.", "loop root = 1 to 20 {\nwhen root ^ 2 >= age {\nendloop\n}\n}")
def endloop(session: Session, cmd: Command) -> None:
    transform(session, cmd)


@command(
    "variables declare",
    TOPIC,
    "Make empty variables, as SPSS's STRING and NUMERIC do.",
    "variables declare initials (a2) score1-score3 (f8.2)",
    arguments=read_by("newvars (format) ...", clauses.declarations, clauses.written_lists),
    form="raw",
)
def declare(session: Session, cmd: Command) -> None:
    """Text that `compute` or `remap` puts in a variable is cut to its width."""
    transform(session, cmd)


@command(
    "variables missing",
    TOPIC,
    "Declare user-missing values.",
    "variables missing age (lowest/49 99)",
    arguments=read_by(
        "varlist (values) ...", lambda words: clauses.described(words, Words.values), clauses.written_lists
    ),
    form="raw",
)
def missing(session: Session, cmd: Command) -> None:
    """They count as missing in every command, and empty parentheses bring them back."""
    transform(session, cmd)


@command(
    "variables leave",
    TOPIC,
    "In a transform block, let new variables keep their value from case to case.",
    "transform {\ncompute cumulative = cumulative + dw\nvariables leave cumulative\n}",
    arguments=LIST,
)
def leave(session: Session, cmd: Command) -> None:
    transform(session, cmd)


@command(
    "variables vector",
    TOPIC,
    "In a transform block, name a list of variables to index.",
    "transform {\nvariables vector is(2)\ncompute is(sex) = 1\n}",
    arguments=read_by("name = varlist | name(# [, format])", clauses.vectors, clauses.written_vectors),
    form="raw",
)
def vector(session: Session, cmd: Command) -> None:
    transform(session, cmd)
