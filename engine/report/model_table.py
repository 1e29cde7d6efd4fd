"""Several models, or other results, in one table."""

from collections.abc import Mapping

import numpy as np

from sharestat.engine.data.column import Level
from sharestat.engine.result.result import Layout, Result

_COLUMNS = ("estimate", "se", "ci_low", "ci_high", "p")


def side_by_side(results: Mapping[str, Result]) -> Result:
    """A column for each named result and a row for each term, with their statistics as a further table."""
    labels: list[Level | None] = [label for result in results.values() for label in row_labels(result)]
    models: list[Level | None] = [name for name, result in results.items() for _ in result.terms]
    values = {
        name: np.concatenate(
            [result.values.get(name, np.full(len(result), np.nan)) for result in results.values()]
        )
        for name in _COLUMNS
    }
    levels = {"row": labels, "model": models}
    return Result(
        ", ".join(results),
        [term for result in results.values() for term in result.terms],
        values,
        levels,
        notes=tuple(
            f"{name}: {text}"
            for name, result in results.items()
            for text in (
                ". ".join(filter(None, [result.title, result.design and f"Design: {result.design}"])),
                *result.notes,
            )
        ),
        layout=Layout(show=("estimate", "se"), across="model"),
        parts=(_statistics(results),),
    )


def row_labels(result: Result) -> list[str]:
    """Each row in words: its term and its levels."""
    labels = []
    for row, term in enumerate(result.terms):
        present = {name: keys[row] for name, keys in result.levels.items() if keys[row] is not None}
        words = [f"{name} = {result.level_label(name, key)}" for name, key in present.items()]
        if "label" in result.values and result.values["label"][row]:  # a factor's level in a model
            term = f"{term} ({result.values['label'][row]})"
        named = term in present or (words and not result.layout.terms)
        labels.append(", ".join(words if named else [term, *words]))
    return labels


def _statistics(results: Mapping[str, Result]) -> Result:
    names = dict.fromkeys(
        name for r in results.values() for name, v in r.stats.items() if not isinstance(v, str)
    )
    values = {
        name: np.array([r.stats.get(name, np.nan) for r in results.values()], dtype=float) for name in names
    }
    return Result("Statistics", list(results), values, layout=Layout(transposed=True))
