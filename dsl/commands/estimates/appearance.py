"""Stata's display options, which every table of estimates takes and which change no number."""

import re
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.argument_kinds import INTEGER, STRING, Kind
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.syntax.source import Text
from sharestat.engine.base.errors import listing
from sharestat.engine.result.result import Result


def _decimals(text: Text) -> int | None:
    """The decimals of a display format; None for a general one, which leaves them to the table."""
    if not (match := re.fullmatch(r"%-?\d*[.,](\d{1,2})([fge])c?", text.unquoted())):
        raise text.error(f"{text} is not a numeric format", "Write, for example, %9.2f.")
    return int(match.group(1)) if match.group(2) == "f" else None


DECIMALS = Kind("%fmt", _decimals)
_NO_EFFECT = "Accepted from Stata scripts; "
DISPLAY_OPTIONS = [
    Option("cformat", "A display format such as %9.2f, which sets the estimates' decimals.", DECIMALS),
    Option("COEFLegend", "List the estimates' names for _b[], lincom and test."),
    Option("noci", "Leave the intervals out of the table."),
    Option("NOPValues", "Leave t and p out of the table."),
    Option("NOFVLABel|NOLABel", "Show codes in place of value labels."),
    Option("NOLOg|log", _NO_EFFECT + "no iteration log is printed."),
    Option("BASElevels|ALLBASElevels|NOBASElevels", _NO_EFFECT + "base levels are listed under the table."),
    Option("NOOMITted|NOEMPTYcells", _NO_EFFECT + "omitted terms are listed under the table."),
    Option(
        "vsquish|nolstretch|NOHeader|NOTABle|NOLegend|NOATLegend|NOCNSReport|QUIetly",
        _NO_EFFECT + "the layout is fixed.",
    ),
    Option("fvwrap", _NO_EFFECT + "the layout is fixed.", INTEGER),
    Option("pformat", _NO_EFFECT + "p has four decimals.", STRING),
    Option("sformat", _NO_EFFECT + "t has two decimals.", STRING),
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
