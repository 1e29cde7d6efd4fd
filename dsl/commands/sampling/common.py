"""What the sampling commands share."""

import re
from dataclasses import dataclass
from typing import Any

from sharestat.dsl.declarations.argument_kinds import VARIABLE, VARLIST, Kind, choice, number
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.arrays import Bools
from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

TOPIC = "Sampling"
_RULE = choice("PROPortional", "EQual", "NEYman", "OPTimal", "cost")


@dataclass
class Fieldwork:
    """The results that the sign-off form draws on."""

    plan: Result | None = None
    outcomes: Result | None = None


def _amount(text: Text) -> Any:
    return number(text) if re.match(r"[-+.\d]", text.value) else VARIABLE.parse(text)


def _allocation(text: Text) -> tuple[str, Any]:
    first, *rest = text.words()
    if len(rest) > 1:
        raise text.error(
            "a rule and at most one variable are needed here", "Write, for example, neyman income."
        )
    return _RULE.parse(first).replace("cost", "optimal"), VARIABLE.parse(rest[0]) if rest else None


AMOUNT = Kind(
    "#|varname",
    _amount,
    lambda given, session: given if isinstance(given, float) else VARIABLE.resolve(given, session),
)
ALLOCATION = Kind(
    "proportional|equal|neyman [varname]|optimal [varname]",
    _allocation,
    lambda rule, session: (rule[0], rule[1] and VARIABLE.resolve(rule[1], session)),
)
ALLOCATION_OPTIONS = [
    Option("sd", "Each stratum's standard deviation, for neyman and optimal.", VARIABLE),
    Option("cost", "The cost of a unit in each stratum, for optimal.", VARIABLE),
    Option("MINimum", "The fewest units from a stratum.", AMOUNT),
    Option("MAXimum", "The most units from a stratum.", AMOUNT),
    Option("CONTrolled", "Round a two-way table of strata at random, keeping both margins."),
]
BY = Option("by", "Work within each group of these variables, such as countries.", VARLIST)


def condition(session: Session, cmd: Command) -> Bools | None:
    """The command's rows, or None for all. Sampling works on one copy of the data."""
    if session.imputations:
        cause = f"{cmd.declaration.name} cannot work on stacked imputations"
        raise ShareError(cause, "Run it before imputing.", cmd.declaration.name)
    return session.rows(cmd) if cmd.condition or cmd.range else None
