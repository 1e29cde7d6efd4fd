"""Calibration of weights to population margins (Deville and Särndal 1992)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.base.progress import track
from sharestat.engine.base.threads import one_thread
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.describe.statistics import quantiles
from sharestat.engine.design.blanks import blank_ids, own_ids, singles_note
from sharestat.engine.design.design import Design
from sharestat.engine.weights.calibration.cells import Cells, cells_of
from sharestat.engine.weights.calibration.eligibility import Eligible, eligible_rows, with_households
from sharestat.engine.weights.calibration.equations import Findings, System, systems_of
from sharestat.engine.weights.calibration.fitting import Fit, Moments, fit_group
from sharestat.engine.weights.calibration.settings import (
    Method,
    Settings,
    bound_pairs,
    checked_limits,
    cut_off,
)
from sharestat.engine.weights.calibration.step import Calibration
from sharestat.engine.weights.calibration.terms import terms_of, variables_of
from sharestat.engine.weights.margins.levels import Match
from sharestat.engine.weights.margins.tables import Table, Totals, read_margins
from sharestat.engine.weights.weighting_step import groups_in, inputs_of, rows_asked, starting_weights

Names = str | Sequence[str]


def calibrate(
    design: Design,
    terms: Names,
    margins: Table | Sequence[Table],
    *,
    generate: str = "calibrated",
    by: Names = (),
    household: str | None = None,
    all_members: bool = False,
    method: Method = "logit",
    bounds: Sequence[float] | Literal["grid"] | None = None,
    lower: Sequence[float] = (),
    upper: Sequence[float] = (),
    scale: bool = False,
    limits: Sequence[float | None] | None = None,
    merge: int = 0,
    partial: bool = False,
    reconcile: bool = False,
    flag: str | None = None,
    match: Match | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Design:
    """The design with weights ``w = d·F(x'λ)`` that meet the margins, and standard errors that know it.

    ``terms`` are such as ``"sex#agegrp nuts1 c.income"``. ``margins`` are frames or files with a column per
    variable, ``total``, and ``of`` for numeric totals; or a dictionary such as ``{"sex": {1: 490, 2: 510}}``.
    ``match`` says whether their levels are ``codes`` or ``labels``, where both fit, and ``reading`` holds
    options for files, such as ``decimal``. Each group of ``by`` is calibrated apart. Rows outside
    ``design.where(...)`` are ineligible. ``generate`` names the new weight, and ``flag`` a variable that is 1
    where it is missing.

    ``method`` is logit, truncated, linear, raking, hellinger or entropy. The first four take ``bounds``
    on the ratio w/d. The default, ``"grid"``, scales d to the population size, tries 440 pairs and keeps the
    weights with the smallest standard deviation; ``lower`` and ``upper`` list other pairs, and ``scale``
    scales d for those. ``limits`` bound w itself. With ``household``, x is the sum over a household's
    eligible members, who share one weight; ``all_members`` gives it to the others too.

    ``merge`` joins levels with fewer respondents than this to their neighbours. ``partial`` leaves a term out
    in groups that have no margins for it, and ``reconcile`` scales each term to the first one's grand total.
    `weighting_report` describes the outcome.
    """
    starting_weights(design)
    design.data.require_new(generate)
    if not (parsed := terms_of(terms, design.data)):
        raise ShareError("no term was given", "Name at least one, such as sex#agegrp.")
    if all_members and household is None:
        raise ShareError("allmembers applies only to households", "Add household(), or leave it out.")
    if merge < 0:
        raise ShareError("merge() is negative", "Give the minimum number of respondents in a cell.", "merge")
    method = cut_off(method, bounds, lower, upper)
    pairs, standard = bound_pairs(method, bounds, lower, upper)
    settings = Settings(
        terms=parsed,
        pairs=pairs,
        method=method,
        by=tuple(dict.fromkeys(names_of(by))),
        household=household,
        all_members=all_members,
        scale=scale or standard,
        limits=checked_limits(limits, "weight"),
        merge=merge,
        partial=partial,
        reconcile=reconcile,
    )
    if all(term.of for term in parsed) and settings.scale:
        if scale:
            raise ShareError("scale needs a population size", "Add a categorical term, or _cons.", "scale")
        settings = replace(settings, scale=False)
    totals, notes = read_margins(
        margins, design.data, parsed, settings.by, **{"match": match, **(reading or {})}
    )
    return calibrated(
        design, design.data, settings, totals, generate, asked=rows_asked(design), flag=flag, notes=notes
    )


def calibrated(
    design: Design,
    data: Dataset,
    settings: Settings,
    totals: Totals | None,
    name: str,
    *,
    asked: Bools,
    flag: str | None = None,
    notes: Sequence[str] = (),
    declared: Column | None = None,
) -> Design:
    """Calibrate on the variables in ``data``. With no ``totals``, the starting weights' own are kept.

    ``declared`` weights were calibrated elsewhere: they are the solution, and their totals the targets.
    """
    start, within = starting_weights(design), groups_in(design, settings.by)
    inputs = inputs_of(design, data, [*within, settings.household, *variables_of(settings.terms)])
    if (
        settings.household
        and (blank := blank_ids(inputs[settings.household]) & asked & (start.values > 0)).any()
    ):
        person = design.plan.imputations.ids if design.plan.imputations else ()
        inputs = inputs.assign({settings.household: own_ids(data, settings.household, person)})
        notes = [*notes, singles_note(settings.household, blank)]
    eligible = eligible_rows(inputs, settings, within, asked, start.values, totals, declared)
    design, said = with_households(design, inputs, settings, eligible, start.values, declared)
    cells = cells_of(inputs, settings, eligible.groups, eligible.counted, eligible.weighted, start.values)
    findings = Findings()
    systems = systems_of(inputs, settings, eligible.groups, cells, totals, findings)
    moments = Moments(cells.units, cells.sum(start.values), cells.sum(start.values**2))
    own = moments.start if declared is None else cells.sum(declared.values)
    targets = [own[system.cells] @ system.x if totals is None else system.targets for system in systems]
    if declared is None:
        limits = [weight_limits(settings, moments[system.cells]) for system in systems]
        with one_thread():
            fits = _fit_all(systems, settings, moments, targets, limits, findings)
        weights = _weights(start.values, settings, eligible, cells, fits, limits)
    else:
        fits, weights = [Fit(np.ones(system.x.shape[0])) for system in systems], declared.values
    label = ("Trimmed" if settings.kind == "trim" else "Calibrated") + " household" * bool(settings.household)
    step = Calibration(
        previous=design.plan,
        inputs=inputs,
        groups=within,
        asked=asked,
        before=start,
        after=Column(weights, Meta(f"{label} weight")) if declared is None else declared,
        name=name,
        notes=(*notes, *eligible.notes, *said, *findings.notes, *_notes(systems, fits, weights, eligible)),
        settings=settings,
        totals=totals,
        systems=systems,
        fits=fits,
        targets=targets,
        moments=moments,
        grouping=eligible.groups,
        cells=cells,
        reasons=eligible.reasons,
    )
    return step.added_to(design, flag)


def _weights(
    start: Floats,
    settings: Settings,
    eligible: Eligible,
    cells: Cells,
    fits: Sequence[Fit],
    limits: Sequence[Floats | None],
) -> Floats:
    weights = start * np.concatenate([*(fit.scale * fit.ratios for fit in fits), [np.nan]])[cells.codes]
    if settings.limits:  # rounding must not take a weight past its limit
        weights = np.clip(weights, *(eligible.groups.spread(end) for end in np.array(limits).T))
    weights[eligible.zero] = 0.0
    return weights


def weight_limits(settings: Settings, moments: Moments) -> Floats | None:
    """A group's minimum and maximum weight. Percentiles are unweighted, and interpolate as R's do."""
    if settings.limits is None:
        return None
    ends = np.array(settings.limits, dtype=float)
    if settings.limit_unit != "weight":
        weights = np.repeat(moments.start / moments.units, moments.units.astype(int))
        if settings.limit_unit == "percentile":
            ends = np.where(np.isnan(ends), np.nan, quantiles(weights, np.nan_to_num(ends) / 100, rule="hf7"))
        else:
            ends *= weights.mean() if settings.limit_unit == "mean" else quantiles(weights, [0.5])[0]
    return np.where(
        np.isnan(ends), [settings.distance.range[0] if settings.distance.range else -np.inf, np.inf], ends
    )


def _fit_all(
    systems: Sequence[System],
    settings: Settings,
    moments: Moments,
    targets: Sequence[Floats],
    limits: Sequence[Floats | None],
    findings: Findings,
) -> list[Fit]:
    """Solve every group whose margins are in order, so that one message names all that fail."""
    fits, faulty = [], set(findings.groups)
    jobs, alone = zip(systems, targets, limits, strict=True), len(systems) == 1
    for system, wanted, ends in jobs if alone else track(jobs, "Calibrating", len(systems)):
        if system.name not in faulty:
            try:
                fits.append(fit_group(system, settings, moments[system.cells], wanted, ends, tracked=alone))
            except ShareError as error:
                findings.add(system.name, error.cause, error.remedy)
    findings.refuse()
    return fits


def _notes(systems: Sequence[System], fits: Sequence[Fit], weights: Floats, eligible: Eligible) -> list[str]:
    notes = []
    if any(fit.ratios.min() <= 0 for fit in fits):
        if negative := int(np.count_nonzero(weights < 0)):
            notes.append(
                f"{counted(negative, 'weight is', 'weights are')} negative; method(logit) avoids that."
            )
        if zeros := int(np.count_nonzero((weights == 0) & ~eligible.zero)):
            notes.append(f"{counted(zeros, 'weight has', 'weights have')} become zero.")
    if rounded := [
        system.name or "the sample" for system, fit in zip(systems, fits, strict=True) if fit.absorbed
    ]:
        notes.append(
            f"Overlapping margins differ by rounding in {listing(rounded, 6)}; the earlier ones are met."
        )
    return notes
