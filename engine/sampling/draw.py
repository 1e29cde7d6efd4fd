"""Drawing one stage of a sample."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.result.result import Result
from sharestat.engine.sampling import stages
from sharestat.engine.sampling.allocation import Allocation, Rule, Seed, table_of
from sharestat.engine.sampling.batches import deal
from sharestat.engine.sampling.frames import HITS, Frame
from sharestat.engine.sampling.inputs import (
    Amount,
    Data,
    DataWithSummary,
    Names,
    chosen_rows,
    dataset,
    rank_within,
    stable_order,
)
from sharestat.engine.sampling.methods import METHODS, MethodName, select
from sharestat.engine.sampling.request import Request
from sharestat.engine.sampling.summary import Selection, selection_table


def draw(
    data: Data,
    *,
    n: Amount | None = None,
    rate: Amount | None = None,
    method: MethodName | None = None,
    size: str | None = None,
    strata: Names = (),
    cluster: Names = (),
    sort: Names = (),
    allocate: Rule | None = None,
    variable: str | None = None,
    sd: str | None = None,
    cost: str | None = None,
    controlled: bool = False,
    minimum: Amount | None = None,
    maximum: Amount | None = None,
    takeall: bool = False,
    balance: Names = (),
    batches: int | Sequence[float] | None = None,
    flag: str | None = None,
    where: object = None,
    seed: Seed = None,
) -> DataWithSummary:
    """One stage, within the units of any earlier draws. It keeps the selected rows and writes ``prob1``,
    ``prob2``, and so on, whose product is a row's inclusion probability.

    ``n`` is per stratum, or the total that ``allocate`` spreads; ``rate · N`` is rounded to the nearest whole
    number. ``where`` is a sampling domain: other rows are left for another draw. A unit that is hit several
    times is repeated, until the next stage takes n from it for each hit. With ``flag``, no row is dropped:
    that variable marks the sample, and ``pdraw1``, ... hold every row's probability, which partners need.

    Units are rows of ``data``, or the groups of ``cluster``, within ``strata``. ``method`` defaults to srs,
    to pps with a ``size``, to systematic with an order ``sort``, and to cube with variables to ``balance``.
    ``variable``, ``sd``, ``cost``, ``controlled``, ``minimum`` and ``maximum`` are as in `allocate`.
    ``takeall`` takes the whole of a stratum that is too small, ``batches`` splits the units at random into
    so many batches or batches of these sizes, and ``seed`` fixes the random numbers.
    """
    whole, rng = dataset(data), np.random.default_rng(seed)
    if allocate is None and (variable or sd or cost):
        raise ShareError("sd() and cost() are for allocation", "Add allocate(neyman) or allocate(optimal).")
    rule = Allocation(
        method=allocate or "proportional", variable=variable, sd=sd, cost=cost, controlled=controlled
    )
    request = Request(
        n=n,
        rate=rate,
        method=method or ("cube" if balance else "pps" if size else "systematic" if sort else "srs"),
        size=size,
        strata=names_of(strata),
        cluster=names_of(cluster),
        sort=names_of(sort),
        allocation=rule if allocate or controlled else None,
        minimum=minimum,
        maximum=maximum,
        takeall=takeall,
        balance=names_of(balance),
    )
    domain = chosen_rows(whole, where)
    frame = Frame.of(whole, domain, request)
    selection, chances = _selection(frame, rng)
    roles = _unit_variables(frame, selection, rng, batches)
    summary = selection_table(frame, selection)
    summary = summary.noting(*frame.notes)
    drawn, record = _written(whole, frame, selection, roles, domain, flag, chances)
    record |= _record(frame, summary) | {
        "batches": np.unique(roles.get("batch", []), return_counts=True)[1].tolist()
    }
    branches = np.unique(stages.values(drawn, "domain", 1, 0)[stages.rows_of(drawn, record)])
    record["branches"] = [int(branch) for branch in branches if branch]
    if not domain.all() and (waiting := int((stages.progress(drawn)[0] == 0).sum())):
        summary = summary.noting(f"{waiting:,} rows outside this domain are kept for another draw.")
    return DataWithSummary(stages.with_records(drawn, [*stages.records(whole), record]), summary)


def _selection(frame: Frame, rng: np.random.Generator) -> tuple[Selection, Floats]:
    """The selected units, and the probability of every unit."""
    request, stratum = frame.request, frame.stratum
    n, expected = frame.sample_sizes(rng)
    prob = frame.probabilities(n)
    columns = [frame.totals(frame.data.numeric(name)) for name in request.balance]
    if request.method == "pivotal" and not request.sort:
        shuffled = _shuffled(stratum, rng)
        chosen = shuffled[select("pivotal", prob[shuffled], stratum, n, rng)]
    else:
        chosen = select(request.method, prob, stratum, n, rng, np.column_stack(columns) if columns else None)
    units, hits = np.unique(chosen, return_counts=True)
    if not METHODS[request.method].ordered or (request.method == "pivotal" and not request.sort):
        order = _shuffled(stratum[units], rng)
        units, hits = units[order], hits[order]
    if request.controlled:  # a stratum's size was random too, and either whole number could have come up
        up = (expected % 1)[stratum]
        below, above = frame.probabilities(np.floor(expected)), frame.probabilities(np.ceil(expected))
        prob = below + up * (above - below)
    return Selection(units, hits, prob[units]), prob


def _shuffled(stratum: Ints, rng: np.random.Generator) -> Ints:
    """Positions in random order within each stratum."""
    order = rng.permutation(len(stratum))
    return order[stable_order(stratum[order], stratum.max(initial=0))]


def _unit_variables(
    frame: Frame, selection: Selection, rng: np.random.Generator, batches: int | Sequence[float] | None
) -> dict[str, Floats]:
    """The stage's variables for each selected unit."""
    request, stratum = frame.request, frame.stratum[selection.units]
    repeats = METHODS[request.method].repeats
    fpc = np.where(
        selection.prob == 1, 1.0, 0.0 if request.unequal or request.method == "poisson" else selection.prob
    )
    roles = {
        "prob": selection.prob / frame.parent_hits[stratum],
        "unit": np.arange(len(stratum)) + 1,
        "order": rank_within(_recorded_strata(frame)[stratum]) + 1,
        "fpc": fpc * (np.nan if frame.subsample else 0 if repeats or request.controlled else 1),
    }
    roles |= {"hits": selection.hits} if repeats else {}
    return roles | ({} if batches is None else {"batch": deal(len(stratum), batches, rng)})


def _recorded_strata(frame: Frame) -> Ints:
    """Under controlled rounding a cell may get one unit or none, so the table's rows serve as the strata."""
    return table_of(frame.strata.groups)[0] if frame.request.controlled else np.arange(len(frame.units))


def _written(
    whole: Dataset,
    frame: Frame,
    selection: Selection,
    roles: dict[str, Floats],
    domain: Bools,
    flag: str | None,
    chances: Floats,
) -> tuple[Dataset, stages.Record]:
    """The data after the draw, and the number of its domain."""
    k = frame.stage
    whole = _without_leftovers(whole, k)
    members, unit = frame.members(selection.units)
    copies = (~domain).astype(np.int32)
    if flag:
        copies[frame.rows] = copies[stages.progress(whole)[1]] = 1
    copies[frame.rows[members]] = selection.hits[unit]
    kept = np.flatnonzero(copies)
    source = np.repeat(kept, copies[kept])
    data = whole.take(copies > 0 if len(source) == len(kept) else source)

    def place_among(rows: Ints, places: Ints) -> Ints:
        index = np.full(len(whole), -1)
        index[rows] = places
        return index[source]

    unit, row = place_among(frame.rows[members], unit), place_among(frame.rows, np.arange(len(frame.rows)))
    selected, considered = unit >= 0, row >= 0
    stratum = frame.strata.groups.codes[row[considered]]
    offset = {
        role: np.max(stages.values(whole, role, k, 0)) if f"{role}{k}" in whole else 0
        for role in ("strat", "unit", "domain")
    }
    changes = {
        role: (selected, values[unit[selected]] + offset.get(role, 0)) for role, values in roles.items()
    }
    changes["strat"] = considered, _recorded_strata(frame)[stratum] + 1 + offset["strat"]
    number = int(offset["domain"]) + 1 + (f"prob{k}" in whole and f"domain{k}" not in whole)
    if not domain.all():
        changes["domain"] = considered, np.full(len(stratum), number)
    if flag:
        rows, units = frame.members(np.arange(len(chances)))
        by_row = np.empty(len(frame.rows))
        by_row[rows] = (chances / frame.parent_hits[frame.stratum])[units]
        changes["pdraw"] = considered, by_row[row[considered]]
    if "hits" in roles:
        changes["hit"] = selected, rank_within(source)[selected] + 1
    columns = {
        f"{role}{k}": _column(data, role, k, *changes[role]) for role in stages.LABELS if role in changes
    }
    if HITS in frame.data:  # deal the selected units to the hits of the unit above
        own = frame.stratum[selection.units]
        turn = np.arange(len(own)) % frame.parent_hits[own] + 1
        columns[f"hit{k - 1}"] = _column(data, "hit", k - 1, selected, turn[unit[selected]])
    data = _with_unused_stages(data.assign(columns))
    return _flagged(data, flag) if flag else data, {"stage": k, "domain": number}


def _column(data: Dataset, role: str, stage: int, rows: Bools, values: Floats) -> Column:
    column = stages.values(data, role, stage)
    column[rows] = values
    return Column(column, Meta(stages.label(role, stage)))


def _without_leftovers(data: Dataset, stage: int) -> Dataset:
    """Make room for a new stage, whose names may be held by what is left of a discarded draw."""
    if f"prob{stage}" in data:
        return data
    names = {f"{role}{stage}": stages.label(role, stage) for role in stages.LABELS}
    for name, label in names.items():
        if name in data and data[name].meta.label != label:
            raise ShareError(
                f"variable {name} already exists, and a draw needs that name",
                "`rename` or `drop` it.",
                kind="name exists",
            )
    return data.drop(name for name in names if name in data)


def _with_unused_stages(data: Dataset) -> Dataset:
    """Give the probability 1 at the stages that a row's domain lacks, and none where it was not selected."""
    alive, columns = ~np.isnan(stages.values(data, "unit", 1, np.nan if "unit1" in data else 1)), {}
    for k in range(2, stages.stage_count(data) + 1):
        if f"strat{k}" in data:
            used, selected = ~data[f"strat{k}"].missing, ~data[f"unit{k}"].missing
            alive &= selected | ~used
            prob = np.where(selected, data.numeric(f"prob{k}"), np.where(alive, 1, np.nan))
            columns[f"prob{k}"] = data[f"prob{k}"].with_values(prob)
    return data.assign(columns)


def _flagged(data: Dataset, name: str) -> Dataset:
    if name in data and data[name].meta.label != stages.FLAG:
        data.require_new(name)
    depth, passed_over = stages.progress(data)
    return data.assign({name: Column(np.where(depth == 0, np.nan, ~passed_over), Meta(stages.FLAG))})


def _record(frame: Frame, summary: Result) -> stages.Record:
    names = [
        " / ".join(summary.level_label(v, keys[i]) for v, keys in summary.levels.items())
        for i in range(len(summary))
    ]
    table = zip(names, summary.values["units"].tolist(), summary.values["estimate"].tolist(), strict=True)
    return asdict(frame.request) | {
        "unequal": frame.request.unequal,
        "subsample": frame.subsample,
        "parents": frame.parents,
        "frame_rows": len(frame.rows),
        "stats": dict(summary.stats),
        "table": list(table) if summary.levels else [],
    }
