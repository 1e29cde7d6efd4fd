"""Small-area estimates."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.declarations.argument_kinds import FILE, TEXT, WORDS, choice, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import valid_name, variable_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.estimate.small_areas import small_area
from sharestat.engine.io.files import read_data, with_suffix
from sharestat.engine.result.result import Result

_MADE = {"estimate": "Small-area prediction", "se": "Root mean squared error"}


@command(
    "smallarea",
    "Estimates",
    "Fay and Herriot's predictions for small areas, with their mean squared errors.",
    "sysuse silc, clear\ncsplan, weight(weight) strata(stratum) cluster(psu)\n"
    "mean lacks9, over(region)\nsmallarea i.country",
    arguments=optional(TEXT),
    clauses="if in",
    using=optional(FILE),
    options=[
        Option("VARiance", "The sampling variance of the direct estimate, which then comes first.", WORDS),
        Option("area", "What identifies an area; by default the groups of the last estimates.", WORDS),
        Option(
            "Method",
            "How the variance between areas is estimated; reml by default.",
            choice("reml", "ml", "MOMents"),
        ),
        Option("GENerate", "Names for the prediction and, if you like, its root mean squared error.", WORDS),
        LEVEL,
    ],
)
def smallarea(
    session: Session, cmd: Command, *, variance: Any = (), area: Any = (), generate: Any = (), **options: Any
) -> list[Result]:
    """With variance(), the data have a row for each area, and the variables are the direct estimate and then
    the predictors. Without, it takes the last estimates, which have one for each area, and the variables are
    all predictors. They are read from the using file if there is one, so that it can list areas with no
    sample.

    An area with no direct estimate, or a variance of zero, gets the model's prediction alone.
    """
    data = _areas(session, cmd)
    names = [valid_name(cmd.text.find(word)) for word in generate]
    if len(names) > len(_MADE) or len(set(names)) < len(names) or len(variance) > 1:
        raise ShareError(
            "too many variables are named", "Give one in variance(), and up to two in generate()."
        )
    for name in names:
        session.data.require_new(name)
    given, area = cmd.arguments or cmd.text[:0], [variable_name(cmd.text.find(word), data) for word in area]
    if not variance:
        result = small_area(data, session.last_estimates(), given.value, area=area, **options)
    elif given:
        first, own = given.words()[0], variable_name(cmd.text.find(variance[0]), data)
        result = small_area(
            data, variable_name(first, data), given.value[len(first) :], variance=own, area=area, **options
        )
    else:
        raise ShareError(
            "the direct estimate is not named", "Write: smallarea direct predictors, ...", "variance"
        )
    if names:
        session.data = session.data.assign(_columns(session.data, result, names))
    return [*result.parts, replace(result, parts=())]


def _areas(session: Session, cmd: Command) -> Dataset:
    if cmd.using is None:
        return session.data.take(session.rows(cmd))
    if cmd.condition or cmd.range:
        raise ShareError("if and in do not apply to the using file", "Save the areas that you want.", "using")
    path: Path = with_suffix(cmd.using)
    data, notes = read_data(session.reading(path))
    for note in notes:
        session.note(note)
    return data


def _columns(data: Dataset, result: Result, names: list[str]) -> dict[str, Column]:
    """The predictions, in the rows of their areas."""
    groups = Groups.of(data, list(result.levels))
    row_of = {key: row for row, key in enumerate(zip(*result.levels.values(), strict=True))}
    rows = [row_of.get(key, -1) for key in zip(*groups.levels.values(), strict=True)]
    return {
        name: Column(groups.spread(np.append(result.values[column], np.nan)[rows]), Meta(label))
        for name, (column, label) in zip(names, _MADE.items(), strict=False)
    }
