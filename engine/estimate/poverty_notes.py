"""What a reader of poverty indicators must know about the thresholds and the standard errors."""

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Bools, divide
from sharestat.engine.base.errors import counted, listing
from sharestat.engine.base.notes import Note
from sharestat.engine.data.groups import Groups
from sharestat.engine.estimate.estimand import Estimand
from sharestat.engine.estimate.incomes import Incomes
from sharestat.engine.estimate.indicator_table import is_linearised
from sharestat.engine.estimate.reporting import distribution_notes, negative_weights

_COUNTRIES = ("COUNTRY", "CNTRY", "RB020", "DB020", "HB020", "PB020")
_PERIODS = ("YEAR", "RB010", "DB010", "HB010", "PB010", "WAVE", "ESSROUND")
"""The usual names of what sets surveys apart, each of which has its own threshold."""
_HEAP_ERRORS, _HEAP_ROWS = 1.5, 15
"""A heap holds this many standard errors of the share at the median, and more rows than a household has."""


def poverty_notes(
    incomes: Incomes, estimand: Estimand, names: Sequence[str], percents: Sequence[float]
) -> list[str]:
    sample, notes = incomes.sample, list[str]()
    if incomes.line is None and set(names) - {"s80s20", "gini"}:
        if sample.design.domain is not None:
            notes.append(
                "The threshold is that of the selected rows. over() keeps the threshold of the whole."
            )
        notes += _shared_threshold(incomes)
        if is_linearised(sample) and set(names) & {"threshold", "rate", "gap", "arope"}:
            notes += _heaps(incomes, percents)
    if incomes.components and (unknown := int(incomes.parts.counts.sum() - incomes.known.counts.sum())):
        text = f"{counted(unknown, 'row')} left out of arope for a missing {' or '.join(incomes.components)}."
        notes.append(Note(text, "missing values", "arope"))
    if estimand.flat is not None:
        why = "the incomes do not vary"
        if negative_weights(sample):
            why = "negative weights, or incomes that do not vary, leave no density estimate"
        flat = estimand.flat & np.isfinite(estimand.statistic.estimate) & ~estimand.alone
        notes += estimand.rows.note(f"No standard error, as {why}", flat)
    if set(names) - {"threshold", "s80s20"}:
        notes.append("Rates, gaps and the Gini are in percent.")
    return [*notes, *distribution_notes(sample)]


def _shared_threshold(incomes: Incomes) -> list[str]:
    """A note for each of the country and the year that varies under one threshold."""
    setters, data, notes = incomes.setters, incomes.sample.design.data, []
    folded = {name.upper(): name for name in data.names}
    for usual in (_COUNTRIES, _PERIODS):
        for name in [folded[word] for word in usual if word in folded][:1]:
            codes = data[name].factor[0]
            if setters.sum(codes != setters.spread(np.append(codes, -1)[setters.first], -1)).any():
                count = Groups.of(data, [name], setters.codes < setters.size).size
                remedy = f"by({' '.join([*incomes.by, name])})"
                notes.append(
                    f"{count:,} values of {name} share a threshold. Eurostat sets one for each: {remedy}."
                )
    return notes


def _heaps(incomes: Incomes, percents: Sequence[float]) -> list[str]:
    """Rounded incomes make the median jump, which no density describes."""
    setters, weights, ranking = incomes.setters, incomes.sample.design.weights, incomes.whole_ranking
    whole = ranking.under(weights)
    error = 0.5 * np.sqrt(divide(setters.sum(weights**2), whole.total**2))
    low, high = (ranking.spread(whole.quantile(np.clip(0.5 + sign * 2 * error, 0, 1))) for sign in (-1, 1))
    near: Bools = np.zeros(len(whole.values), dtype=bool)
    for share in (100, *percents):
        near |= (whole.values >= share * low / 100) & (whole.values <= share * high / 100)
    near &= whole.shares > ranking.spread(_HEAP_ERRORS * error)
    if near.any():
        rows = ranking.under(None)
        near &= rows.shares * ranking.spread(rows.total) >= _HEAP_ROWS
    if not len(heaped := np.flatnonzero(ranking.sum(near.astype(int)))):
        return []
    where = f" ({listing(map(setters.describe, heaped), 3)})" if setters.names else ""
    text = (
        f"Incomes are heaped on round values at the median or the threshold{where}. Linearised standard "
        "errors can then be a third to twice the true ones: use `replicate bootstrap`."
    )
    return [Note(text, "heaped incomes")]
