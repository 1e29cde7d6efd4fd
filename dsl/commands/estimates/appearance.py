"""Stata's display options, which every table of estimates takes and which change no number."""

import re
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.argument_kinds import INTEGER, STRING, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option
from sharestat.engine.base.errors import listing
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text


def _decimals(text: Text) -> int | None:
    """The decimals of a display format; None for a general one, which leaves them to the table."""
    if not (match := re.fullmatch(r"%-?\d*[.,](\d{1,2})([fge])c?", text.unquoted())):
        raise text.error(f"{text} is not a numeric format", "Write, for example, %9.2f.")
    return int(match.group(1)) if match.group(2) == "f" else None


def _idle(spelling: str, reason: str, kind: Kind | None = None) -> Option:
    return Option(spelling, f"Accepted from Stata scripts; {reason}", kind, idle=True)


DECIMALS = Kind("%fmt", _decimals)
DISPLAY_OPTIONS = [
    Option("cformat", "A display format such as %9.2f, which sets the estimates' decimals.", DECIMALS),
    Option("COEFLegend", "List the estimates' names for _b[], lincom and test."),
    Option("noci", "Leave the intervals out of the table."),
    Option("NOPValues", "Leave t and p out of the table."),
    Option("NOFVLABel|NOLABel", "Show codes in place of value labels."),
    _idle("NOLOg|log", "no iteration log is printed."),
    _idle("BASElevels|ALLBASElevels|NOBASElevels", "base levels are listed under the table."),
    _idle("NOOMITted|NOEMPTYcells", "omitted terms are listed under the table."),
    _idle(
        "vsquish|nolstretch|NOHeader|NOTABle|NOLegend|NOATLegend|NOCNSReport|QUIetly",
        "the layout is fixed.",
    ),
    _idle("fvwrap", "the layout is fixed.", INTEGER),
    _idle("pformat", "p has four decimals.", STRING),
    _idle("sformat", "t has two decimals.", STRING),
]


def without_display(options: dict[str, Any]) -> dict[str, Any]:
    return {name: v for name, v in options.items() if all(name != o.keyword for o in DISPLAY_OPTIONS)}


def displayed(result: Result, cmd: Command) -> Result:
    """A result as the command's display options ask for it."""
    given = cmd.keywords
    hidden = ("ci_low", "ci_high") * ("noci" in given) + ("t", "p") * ("nopvalues" in given)
    if "nofvlabel" in given:
        hidden += ("label",)
        result = replace(result, labels={}).shown(terms=result.layout.terms or "label" in result.values)
    if given.get("cformat") is not None:
        result = result.shown(decimals=given["cformat"])
    if "coeflegend" in given and result.joint:
        result = result.noting(
            f"Names, in this order: {listing([f'_b[{n}]' for n in result.joint.names], 200)}."
        )
    return result.shown(show=tuple(name for name in result.layout.show if name not in hidden))
