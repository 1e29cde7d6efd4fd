"""SPSS's RELIABILITY and FACTOR."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, get_args

import numpy as np

from sharestat.dsl.declarations.argument_kinds import INTEGER, NAME, NUMBER, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss.commands.common import NAMES, TOPIC
from sharestat.dsl.spss.commands.plans import positive
from sharestat.dsl.spss.names import lookup, require_new
from sharestat.dsl.spss.rules import cases
from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.data.column import Column
from sharestat.engine.design.conventions import ORDINARY
from sharestat.engine.design.design import Design
from sharestat.engine.design.plan import Plan
from sharestat.engine.models.scales.factors import eigenvalues, factor, rotate
from sharestat.engine.models.scales.reliability import reliability
from sharestat.engine.models.scales.rotation import Rotation
from sharestat.engine.models.scales.solution import solution_of
from sharestat.engine.result.result import Result


def _in_splits(
    session: Session, names: Sequence[str], listwise: Sequence[str], run: Callable[[Design], Iterable[Result]]
) -> list[Result]:
    data, (rows, weight) = cases.with_seconds(session.data, names), cases.chosen(session)
    data = positive(data, weight) if weight else data
    design = Design.of(
        data, Plan(weight=weight), replace(ORDINARY, weights="iweight" if weight else "pweight")
    )

    def in_split(where: Bools) -> Iterable[Result]:
        return run(design.restrict(where))

    return list(cases.in_splits(session, rows & data.complete(listwise), in_split))


@command(
    "reliability",
    TOPIC,
    "Cronbach's alpha, as SPSS's RELIABILITY gives it.",
    "reliability age educ poorhealth",
    arguments=NAMES,
)
def reliability_(session: Session, cmd: Command) -> list[Result]:
    """It uses the cases that have every item, and reverses none."""
    return _in_splits(session, cmd.arguments, (), lambda design: [reliability(design, cmd.arguments)])


@command(
    "factors",
    TOPIC,
    "Factor analysis, as SPSS's FACTOR gives it.",
    "factors age educ poorhealth sex, factors(2) rotation(varimax)",
    arguments=NAMES,
    options=[
        Option(
            "method",
            "Principal components (the default), principal axes, or maximum likelihood.",
            choice("pcf", "ipf", "ml"),
        ),
        Option("factors", "How many to extract.", INTEGER),
        Option(
            "mineigen", "Or the eigenvalue of the correlations that each must exceed; 1 by default.", NUMBER
        ),
        Option("iterations", "For principal axes, the most rounds; 25 by default.", INTEGER),
        Option("tolerance", "The change in communalities at which they stop; 0.001 by default.", NUMBER),
        Option("rotation", "With Kaiser's normalisation.", choice(*get_args(Rotation))),
        Option("power", "That of promax; 4 by default.", NUMBER),
        Option("pairwise", "Take each correlation from the cases that have its two variables."),
        Option("listwise", "Use only the cases that have all of these variables too.", NAMES),
        Option(
            "scores", "Add regression scores: this name with a number, or FAC1_1 and so on.", optional(NAME)
        ),
    ],
)
def factors_(
    session: Session,
    cmd: Command,
    *,
    rotation: Rotation | None = None,
    power: float = 4,
    listwise: Sequence[str] = (),
    scores: str | bool = False,
    **options: Any,
) -> list[Result]:
    usual: dict[str, Any] = {
        "method": "pcf",
        "mineigen": 0 if "factors" in options else 1,
        "iterations": 25,
        "tolerance": 0.001,
    }
    found: dict[int, Floats] = {}

    def run(design: Design) -> Iterator[Result]:
        result = factor(design, cmd.arguments, count_on="correlations", **(usual | options))
        yield from (eigenvalues(result), result)
        if rotation and len(solution_of(result).between) > 1:
            yield (result := rotate(result, rotation, kaiser=True, power=power))
        solution = solution_of(result)
        for number, values in enumerate(solution.scores(design.data).values() if scores else (), 1):
            found[number] = np.where(solution.items.samples[0].mask, values, found.get(number, np.nan))

    results = _in_splits(session, cmd.arguments, listwise, run)
    turn = next(n for n in count(1) if not any(lookup(f"FAC{i}_{n}", session.data.names) for i in found))
    columns = {
        f"FAC{i}_{turn}" if scores is True else f"{scores}{i}": Column(own) for i, own in found.items()
    }
    require_new(columns, session.data.names)
    cases.add_variables(session, columns)
    if columns:
        session.say(f"({' '.join(columns)} added)")
    return results
