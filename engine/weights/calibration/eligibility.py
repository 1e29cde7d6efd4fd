"""Which rows a calibration gives a weight, and why the others get none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Column
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.design import Design
from sharestat.engine.design.replicates.resampling import Resampling, with_recipe
from sharestat.engine.weights.calibration.cells import households_of, require_shared
from sharestat.engine.weights.calibration.equations import Findings, group_keys, group_name
from sharestat.engine.weights.calibration.settings import Settings
from sharestat.engine.weights.calibration.terms import describe_levels
from sharestat.engine.weights.margins.tables import Totals


@dataclass(frozen=True, eq=False)
class Eligible:
    groups: Groups
    counted: Bools
    """The rows that add to the margins."""
    weighted: Bools
    """Those, and any other members who share their household's weight."""
    zero: Bools
    """The eligible rows whose starting weight is zero, and stays so."""
    reasons: dict[str, int]
    notes: list[str]


def eligible_rows(
    data: Dataset,
    settings: Settings,
    within: tuple[str, ...],
    asked: Bools,
    start: Floats,
    totals: Totals | None,
    declared: Column | None,
) -> Eligible:
    """The rows that were asked for, and have a starting weight and every variable that their group needs."""
    has_weight = asked & ~np.isnan(start)
    identified = data.complete([*within, *([settings.household] if settings.household else [])])
    positive = identified & (start > 0)
    if declared is not None:
        positive &= ~declared.missing & (declared.values != 0)
    groups = Groups.of(data, within, positive if settings.all_members else positive & asked)
    complete, notes = identified & has_weight, list[str]()
    if totals is None:
        complete &= data.complete(name for term in settings.terms for name in term.variables)
    else:
        complete, notes = _with_margins(data, settings, groups, complete, totals)
    counted = weighted = complete & positive
    if not counted.any():
        remedy = "Check the condition, and for missing values in the weight and the calibration variables."
        raise ShareError("no row can be given a weight", remedy)
    if settings.household and settings.all_members:
        home, homes = households_of(data, settings.household, groups, positive)
        weighted = positive & (np.bincount(home, counted, homes + 1) > 0)[home]
    if np.count_nonzero(weighted) < np.count_nonzero(groups.codes < groups.size):
        groups = Groups.of(data, within, weighted)
    left = ~weighted & ~complete
    reasons = {"ineligible": ~asked, "no_weight": asked & ~has_weight, "incomplete": has_weight}
    counts = {reason: int(np.count_nonzero(rows & left)) for reason, rows in reasons.items()}
    return Eligible(groups, counted, weighted, complete & ~positive, counts, notes)


def _with_margins(
    data: Dataset, settings: Settings, groups: Groups, rows: Bools, totals: Totals
) -> tuple[Bools, list[str]]:
    """The rows that are complete in the terms that their group has margins for."""
    keys, findings, notes = group_keys(groups, settings.by), Findings(), []
    given = {term: np.array([key in totals[term] for key in keys] + [True]) for term in settings.terms}
    covered = np.logical_or.reduce(list(given.values()))
    if not covered.all():
        usable = rows & data.complete(name for term in settings.terms for name in term.variables)
        for group in np.flatnonzero(~covered[:-1] & (groups.sum(usable) > 0)).tolist():
            remedy = "Add margins for each group, by its code or its value label, or exclude it with `if`."
            findings.add(group_name(groups, group), "the margins have no row for this group", remedy)
        rows = rows & covered[groups.codes]
    for term, has in given.items():
        present = data.complete(term.variables)
        rows = rows & (present if has.all() else present | ~has[groups.codes])
        if not len(without := np.flatnonzero(covered & ~has)):
            continue
        levels = Groups.of(data, [*groups.names, *term.variables], present & (groups.codes < groups.size))
        varying = np.bincount(groups.codes[levels.first], minlength=groups.size) > 1
        for group in without[varying[without] & (not settings.partial)]:
            remedy = "Add the missing margins, or the option partial to leave a term out where it has none."
            findings.add(group_name(groups, group), f"the margins have no row for {term}", remedy)
        where = listing(describe_levels(data, settings.by, keys[group]) for group in without)
        notes.append(f"{term} has no margins in {where}, and is left out there.")
    findings.refuse()
    used = set(keys if rows.all() else compress(keys, groups.sum(rows) > 0))
    if settings.by and (spare := {key: 0 for term in totals.values() for key in term if key not in used}):
        where = listing(describe_levels(data, settings.by, key) for key in spare)
        notes.append(f"The margins of {where} are not used, as no eligible row is there.")
    return rows, notes


def with_households(
    design: Design,
    data: Dataset,
    settings: Settings,
    eligible: Eligible,
    start: Floats,
    declared: Column | None,
) -> tuple[Design, list[str]]:
    """Check that each household has one starting weight and one PSU; with no PSUs, make households those.

    Replicates must keep households whole too: built ones are built again, and supplied ones are checked.
    """
    name, plan = settings.household, design.plan
    if name is None:
        return design, []
    home, homes = households_of(data, name, eligible.groups, eligible.weighted)
    remedy = (
        "A household needs one starting weight. Declare its design weight with `csplan` before this step."
    )
    require_shared(data, name, home, homes, start, "the starting weight", remedy)
    if declared is not None:
        remedy = "Leave household() out for the weights of persons."
        require_shared(data, name, home, homes, declared.values, "the calibrated weight", remedy)
    first = plan.stages[0]
    for variable in first.ids:
        remedy = f"A household lies in one PSU. If {name} repeats, make a unique id with `egen group()`."
        require_shared(data, name, home, homes, design.ids[variable].factor[0], variable, remedy)
    if plan.replicates and not isinstance(plan.replicates, Resampling):
        remedy = f"These replicates resample persons. Declare cluster({name}), and build others."
        for column in plan.replicates.columns:
            values = np.nan_to_num(design.data.numeric(column))
            require_shared(data, name, home, homes, values, f"the replicate weight {column}", remedy)
        return design, []
    if first.cluster:
        return design, []
    if first.fpc:
        remedy = f"Declare cluster({name}), with an fpc that counts households."
        raise ShareError("households are calibrated, but the design samples persons", remedy, name)
    stage = replace(first, cluster=(*(by for by in settings.by if by not in first.strata), name))
    note = f"The design had no clusters, so the households ({name}) are now its sampling units."
    singles = design.data[name].missing.any() and plan.blank is None
    design = design.with_plan(stages=(stage,), blank=() if singles else plan.blank)
    if isinstance(recipe := plan.replicates, Resampling) and recipe.scheme:
        design = with_recipe(design, replace(recipe, scheme=None))
        note += " The replicates were built again, to resample households."
    return design, [note]
