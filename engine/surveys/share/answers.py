"""Answers that SHARE asks of one member of a household, or in one wave, put where an analysis needs them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sharestat.engine.base.arrays import Bools, Ints
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import tags
from sharestat.engine.impute.households import best_informed, homes, partners
from sharestat.engine.transform.joining import match
from sharestat.engine.transform.reconciling import same_missing_codes

RESPONDENTS = {
    **dict.fromkeys(("ho", "hh", "co"), ("hou_resp", "hhid")),
    **dict.fromkeys(("as", "ft"), ("fin_resp", "coupleid")),
    "ch": ("fam_resp", "coupleid"),
}
"""For the modules that one person answers for several: the mark of that person, and the id of them all."""
BASELINE = {
    "dn": (
        "dn002_", "dn003_", "dn004_", "dn005*", "dn006_", "dn007_", "dn008*", "dn010_", "dn011*", "dn012*",
        "dn013*", "dn014_", "dn041_", "dn042_",
    ),
    "ph": ("ph013_",),
    "br": ("br001_",),
    "cf": ("cf001_", "cf002_"),
}  # fmt: skip
"""The questions that are put in a person's first interview, and later at most after a change."""


def not_asked(column: Column) -> Bools:
    """Where a variable is ``.``, and not a code such as that of a refusal."""
    return column.values == "" if column.is_string else tags(column.values) == 0


def rows_in(data: Dataset, other: Dataset, keys: Sequence[str]) -> Ints:
    """For each row of ``data``, the one of ``other`` with the same keys, or -1."""
    pairs, rows = match(data, other, keys), np.full(len(data), -1)
    rows[pairs.master[pairs.master >= 0]] = pairs.using[pairs.master >= 0]
    return rows


def copied_to_members(data: Dataset, names: Sequence[str], module: str) -> tuple[Dataset, int]:
    """The respondent's answers in the rows of the others for whom they hold, and how many rows gained any.

    A member who answered the module as well, as partners with separate finances do, keeps those answers.
    """
    mark, unit = RESPONDENTS[module]
    if unit not in data or not names:
        return data, 0
    rows, blanks = np.arange(len(data)), {name: not_asked(data[name]) for name in names}
    answers = len(names) - np.sum(list(blanks.values()), axis=0)
    chosen = data.numeric(mark) == 1 if mark in data else answers > 0
    best = best_informed(homes(data, [unit]), np.where(answers > 0, answers + len(names) * chosen, 0))
    takers = (best != rows) & (answers[best] > 0) & ((answers == 0) | (chosen[best] & ~chosen))
    columns = {name: data[name].take(np.where(takers & blank, best, rows)) for name, blank in blanks.items()}
    return data.assign(columns), int(takers.sum())


def carried_forward(data: Dataset, earlier: Dataset, names: Sequence[str]) -> tuple[Dataset, Bools]:
    """With an ``earlier`` wave's answers where a question was not put again; and the rows that got any."""
    rows, columns, gained = rows_in(data, earlier, ["mergeid"]), {}, np.zeros(len(data), dtype=bool)
    for name in names:
        before = earlier[name].take_or_missing(rows)
        now = data[name] if name in data else before.take_or_missing(np.full(len(data), -1))
        if now.is_string != before.is_string:
            continue
        now, before = same_missing_codes(now, before)
        taking = not_asked(now) & ~not_asked(before)
        labels = {**before.meta.value_labels, **now.meta.value_labels}
        columns[name] = now.with_values(np.where(taking, before.values, now.values)).with_meta(
            value_labels=labels
        )
        gained |= taking
    return data.assign(columns), gained


def partner_rows(data: Dataset, within: Sequence[str]) -> Ints:
    """Each row's partner, by ``mergeidp`` or else ``coupleid``; -1 for a single or a partner with no row."""
    rows = partners(data, [*within, "coupleid"] if "coupleid" in data else [])
    if "mergeidp" not in data or not data["mergeidp"].is_string:
        return rows
    named = rows_in(data.assign({"mergeid": data["mergeidp"]}), data, [*within, "mergeid"])
    return np.where(named >= 0, named, rows)
