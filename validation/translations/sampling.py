"""Plans, draws and their documents in R, by the sampling package where it has the method."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Bools
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.design.design import Design
from sharestat.engine.sampling import (
    allocation,
    effects,
    inclusion,
    outcomes,
    partners,
    sddf_rules,
    sizes,
    summary,
)
from sharestat.engine.sampling.frames import HITS, PARENT, Frame
from sharestat.engine.sampling.inputs import Amount, Data, Names, chosen_rows, dataset
from sharestat.engine.sampling.methods import METHODS
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import sample_code


def _vector(r: RScript, data: Dataset, given: Amount | None) -> Any:
    """A variable as a vector; a number or None as it is."""
    return r.column(data[given]) if isinstance(given, str) else given


def _vectors(r: RScript, data: Dataset, names: Names) -> Code:
    return call("list", *(r.column(data[name]) for name in names_of(names)))


@translates(sizes.sampsize)
def sampsize(r: RScript, **arguments: Any) -> Code:
    r.use("sampling_plans")
    return call("check_sampsize", **arguments)


@translates(allocation.allocate)
def allocate(r: RScript, data: Data, strata: Names, where: Any, seed: Any, **options: Any) -> Code:
    """R cannot repeat a random rounding, so it gets ours and checks that it is a controlled one."""
    r.use("sampling_plans")
    frame = dataset(data)
    rounded = None
    if options["controlled"]:
        rounded = r.column(
            allocation.allocate(frame, strata=strata, where=where, seed=seed, **options).values["estimate"]
        )
    for name in ("size", "variable", "sd", "cost", "minimum", "maximum"):
        options[name] = _vector(r, frame, options[name])
    rows = r.mask(chosen_rows(frame, where))
    return call("check_allocation", r.frame(frame, names_of(strata)), rows, rounded=rounded, **options)


@translates(summary.selection_table)
def draw(r: RScript, frame: Frame, selection: summary.Selection) -> Code:
    """R gets the frame and the units that were hit, and works out every size and probability itself."""
    r.use("sampling_plans", "sampling_draws")
    data, request = frame.data, frame.request
    hits = np.zeros(len(data))
    hits[frame.listed[selection.units]] = selection.hits
    rule = None if request.allocation is None else asdict(request.allocation)
    if rule:
        rule |= {name: _vector(r, data, rule[name]) for name in ("variable", "sd", "cost")}
    amounts = ("n", "rate", "size", "minimum", "maximum")
    return call(
        "check_draw",
        r.frame(data, request.strata),
        hits=r.column(hits),
        parent=r.column(data[PARENT]) if PARENT in data else 1,
        parent_hits=r.column(data[HITS]) if HITS in data else 1,
        cluster=_vectors(r, data, request.cluster),
        **{name: _vector(r, data, getattr(request, name)) for name in amounts},
        rule=rule,
        method=request.method,
        unequal=request.unequal,
        repeats=METHODS[request.method].repeats,
        takeall=request.takeall,
        most_rows=summary.MOST_ROWS,
    )


@translates(inclusion.probability_table)
def inclprob(r: RScript, data: Dataset, formula: inclusion.Formula, rows: Bools) -> Code:
    r.use("sampling_draws")
    single = ("members", "screened", "couple", "population", "pspwght")
    return call(
        "check_inclusion",
        r.frame(data, formula.by),
        r.mask(rows),
        samples=call("list", *(_vectors(r, data, names) for names in formula.samples)),
        household=_vectors(r, data, formula.household),
        drawn=_drawn(r, data) if formula.drawn else None,
        partner=_vectors(r, data, formula.partner),
        **{name: _vector(r, data, getattr(formula, name)) for name in single},
        additive=formula.additive,
        missingzero=formula.missingzero,
        truncate=formula.truncate,
    )


def _drawn(r: RScript, data: Dataset) -> Code:
    """Each stage's probabilities, units and strata, and whether it took a single unit from a stratum."""
    return call(
        "list",
        *(
            call(
                "list",
                chance=r.column(chance),
                selected=r.mask(~data[f"prob{k}"].missing),
                unit=r.column(partners.unit_ids(data, k)),
                stratum=r.column(data[f"strat{k}"]),
                one=r.mask(partners.draws_one(data, k)),
            )
            for k, chance in enumerate(partners.chances(data), 1)
        ),
    )


@translates(effects.deff)
def deff(r: RScript, design: Design, variables: Names, by: Names) -> Code:
    r.use("design", "estimates", "sampling_effects")
    design, names, over = effects.comparable(design), list(dict.fromkeys(names_of(variables))), names_of(by)
    samples = call("list", *(sample_code(r, design, [name], over) for name in names))
    everyone = sample_code(r, design, [], over)
    return call("check_deff", everyone, samples, r.names(names), terms=names, benchmark=effects.BENCHMARK)


@translates(outcomes.outcomes)
def outcome_rates(
    r: RScript,
    data: Data,
    variable: str,
    codes: Any,
    scheme: Any,
    by: Names,
    weight: Any,
    where: Any,
    **options: Any,
) -> Code:
    r.use("sampling_effects")
    frame = dataset(data)
    classes = outcomes.classes_of(frame[variable], codes, scheme)
    lists = {
        name: [level_text(code) for code in classes if classes[code] == name] for name in outcomes.CLASSES
    }
    return call(
        "check_outcomes",
        r.frame(frame, names_of(by)),
        r.mask(chosen_rows(frame, where)),
        code=Code(f"{r.frame(frame, [], keyed=[variable])}[[1]]"),
        classes=lists,
        weight=_vector(r, frame, weight or 1),
        across=r.name("rates") if names_of(by) and "rates" not in names_of(by) else None,
        **options,
    )


@translates(sddf_rules.check_sddf)
def check_sddf(r: RScript, data: Data, by: Names) -> Code:
    r.use("sampling_files")
    frame = dataset(data)
    names = sddf_rules.standard_names(frame)
    columns = {standard: r.column(frame[name]) for standard, name in names.items()}
    return call("check_design_file", call("data.frame", **columns), _vectors(r, frame, by))
