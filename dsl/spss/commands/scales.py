"""SPSS's RELIABILITY and FACTOR."""

from collections.abc import Sequence
from itertools import count
from typing import Any, get_args

import numpy as np

from sharestat.dsl.declarations.argument_kinds import INTEGER, NAME, NUMBER, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.spss.commands.common import NAMES, TOPIC
from sharestat.dsl.spss.names import lookup, require_new
from sharestat.dsl.spss.rules import cases
from sharestat.engine.data.column import Column
from sharestat.engine.describe.weighting import Weights
from sharestat.engine.models.scales.factors import Extraction, factor_analysis
from sharestat.engine.models.scales.reliability import reliability
from sharestat.engine.models.scales.rotation import Rotation
from sharestat.engine.result.result import Result


def _in_splits(
    session: Session, analyse: Any, names: list[str], listwise: Sequence[str] = (), **options: Any
) -> list[Result]:
    data, (rows, weight) = cases.with_seconds(session.data, names), cases.chosen(session)
    weights = Weights.of_cases(data.numeric(weight), weight) if weight else None
    return list(
        cases.in_splits(
            session,
            rows & data.complete(listwise),
            lambda where: [analyse(data, names, where=where, weight=weights, **options)],
        )
    )


@command(
    "reliability",
    TOPIC,
    "Cronbach's alpha, as SPSS's RELIABILITY gives it.",
    "reliability age educ poorhealth",
    arguments=NAMES,
)
def reliability_(session: Session, cmd: Command) -> list[Result]:
    """It uses the cases that have every item, and reverses none."""
    return _in_splits(session, reliability, cmd.arguments)


@command(
    "factors",
    TOPIC,
    "Principal components or axes of the correlations, as SPSS's FACTOR gives them.",
    "factors age educ poorhealth sex, factors(2) rotation(varimax)",
    arguments=NAMES,
    options=[
        Option("extraction", "Principal components by default.", choice(*get_args(Extraction))),
        Option("factors", "How many to extract.", INTEGER),
        Option("mineigen", "Or the eigenvalue that each must exceed; 1 by default.", NUMBER),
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
def factors_(session: Session, cmd: Command, *, scores: str | bool = False, **options: Any) -> list[Result]:
    results = _in_splits(session, factor_analysis, cmd.arguments, scores=bool(scores), **options)
    found: dict[int, Any] = {}
    for result in results:
        for number, values in enumerate(result.per_row.values(), 1):
            found[number] = np.where(np.isnan(values), found.get(number, np.nan), values)
    run = next(n for n in count(1) if not any(lookup(f"FAC{i}_{n}", session.data.names) for i in found))
    columns = {f"FAC{i}_{run}" if scores is True else f"{scores}{i}": Column(own) for i, own in found.items()}
    require_new(columns, session.data.names)
    cases.add_variables(session, columns)
    if columns:
        session.say(f"({' '.join(columns)} added)")
    return results
