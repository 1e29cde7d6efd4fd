"""What estimation commands have in common."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.argument_kinds import (
    NUMBER,
    STRING,
    VARIABLE,
    VARLIST,
    Kind,
    choice,
    optional,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.command_parser import parse_options
from sharestat.dsl.declarations.declare import Option
from sharestat.dsl.runtime.designs import VCE_OPTIONS, design_for
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.estimate.reliability import COUNTS, reliability_flags
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_NOLABEL = Option("NOLABel", "Show codes in place of value labels.")


class _Unlabelled(list[str]):
    """The variables of ``over(varlist, nolabel)``."""


def _parse_over(text: Text) -> tuple[Any, bool]:
    names, *options = text.split(",", 1)
    return VARLIST.parse(names), bool(options and parse_options(options[0], [_NOLABEL], "over"))


def _resolve_over(parsed: tuple[Any, bool], session: Session) -> list[str]:
    names = VARLIST.resolve(parsed[0], session)
    return _Unlabelled(names) if parsed[1] else names


ESTIMATION: dict[str, Any] = {"clauses": "if in weight", "by": "each", "estimation": True}
OVER = Option(
    "over", "Estimate in each group of these variables.", Kind("varlist", _parse_over, _resolve_over)
)
LEVEL = Option("Level", "The confidence level in percent; 95 by default.", NUMBER, setting="level")
DEFF = Option("deff", "Add design effects.")
FLAGS = Option(
    "FLAGs|reliability",
    "Flag item non-response, and under 50 observations: in the cell, or in a proportion's base.",
    optional(choice(*COUNTS)),
)
PERIOD_OPTIONS = [
    Option("CHAnge", "Estimate in each period of this variable, and then later minus earlier.", VARIABLE),
    Option("versus", "With change(), set every period against this one, and not the one before.", STRING),
    Option("AVErage", "Estimate in each period of this variable, and then their mean.", VARIABLE),
]
"""For samples that overlap over time. `estimate` handles them."""
COMMON_OPTIONS = [LEVEL, FLAGS, *VCE_OPTIONS]
"""The options that `estimate` handles, or hands on, for every estimator."""
ESTIMATE_OPTIONS = [OVER, DEFF, *COMMON_OPTIONS]


def estimate(
    session: Session, cmd: Command, estimator: Callable[..., Result], *args: Any, **options: Any
) -> Result:
    """Run an engine estimator on the command's design."""
    for option in VCE_OPTIONS:  # these shape the design
        options.pop(option.keyword, None)
    flags = options.pop(FLAGS.keyword, None)
    if periods := _periods(options):
        from sharestat.engine.estimate.change import change

        result = change(
            design_for(session, cmd), periods.pop("period"), estimator, *args, **periods, **options
        )
    else:
        result = estimator(design_for(session, cmd), *args, **options)
    if isinstance(over := options.get("over"), _Unlabelled):
        result = _without_labels(result, over)
    return reliability_flags(result, count="cell" if flags is True else flags) if flags else result


def _periods(options: dict[str, Any]) -> dict[str, Any]:
    """Take the options about periods out of ``options``, as keywords for the engine."""
    changed, versus, averaged = (options.pop(option.keyword, None) for option in PERIOD_OPTIONS)
    if versus and not changed:
        raise ShareError("versus() goes with change()", "Give change(year), say.", "versus")
    if changed and averaged not in (None, changed):
        raise ShareError("change() and average() name different variables", "Give both the same.", "average")
    if not (changed or averaged):
        return {}
    return {
        "period": changed or averaged,
        "differences": bool(changed),
        "versus": versus,
        "average": bool(averaged),
    }


def _without_labels(result: Result, names: list[str]) -> Result:
    return replace(
        result,
        labels={name: labels for name, labels in result.labels.items() if name not in names},
        totals=result.totals and _without_labels(result.totals, names),
        parts=tuple(_without_labels(part, names) for part in result.parts),
    )
