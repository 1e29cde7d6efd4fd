"""Inclusion probabilities of persons and couples, and the ESS's weights from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, divide
from sharestat.engine.base.errors import ShareError, counted, listing
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.design.blanks import blank_ids, own_ids, singles_note
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.sampling import partners, stages
from sharestat.engine.sampling.ess_standards import PWEIGHT_UNIT
from sharestat.engine.sampling.inputs import (
    Amount,
    Data,
    DataWithSummary,
    Names,
    Strata,
    chosen_rows,
    dataset,
    require_complete,
    within,
)

_LABELS = {
    "generate": "Inclusion probability",
    "weight": "Design weight, 1 over the inclusion probability",
    "dweight": "Design weight, scaled to mean 1",
    "pweight": "Population size weight",
    "anweight": "Analysis weight",
}
_HEADERS = {
    "prob_min": "Lowest probability", "prob_max": "Highest probability", "estimate": "Sum of 1/π",
    "dweight_max": "Largest dweight", "truncated": "Truncated",
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Formula:
    """How the probabilities and weights follow from the variables."""

    samples: tuple[tuple[str, ...], ...]
    household: tuple[str, ...]
    partner: tuple[str, ...]
    members: str | None
    screened: str | None
    couple: str | None
    additive: bool
    missingzero: bool
    by: tuple[str, ...]
    truncate: float | None
    population: Amount | None
    pspwght: str | None
    drawn: bool = False
    """Whether the draws themselves give the chances of the household's members who were not selected."""

    def __post_init__(self) -> None:
        if not self.samples or not all(self.samples):
            raise ShareError("no probability was given", "Name the variables with each stage's probability.")
        if bool(self.household) + bool(self.partner) + bool(self.members) > 1:
            raise ShareError("household(), partner() and members() would count a person twice", "Give one.")
        if self.partner and len(self.partner) != len(self.samples):
            raise ShareError("partner() needs one variable for each sample", "Give as many.", "partner")
        if self.couple and not self.screened:
            raise ShareError(
                "couple() is for screening", "Add screened(), or use household() or partner().", "couple"
            )
        within("truncate", self.truncate, 1)


def inclprob(
    data: Data,
    *samples: Names,
    household: Names = (),
    partner: Names = (),
    members: str | None = None,
    screened: str | None = None,
    couple: str | None = None,
    additive: bool = False,
    missingzero: bool = False,
    by: Names = (),
    truncate: float | None = None,
    population: Amount | None = None,
    pspwght: str | None = None,
    generate: str | None = None,
    weight: str | None = None,
    dweight: str | None = None,
    pweight: str | None = None,
    anweight: str | None = None,
    where: object = None,
) -> DataWithSummary:
    """``π = 1 − Π (1 − p)`` over every way in; with ``additive``, ``Σ p``.

    Each of ``samples`` names variables whose product is a row's probability p in that sample. A row also
    enters through the other rows of its ``household``, through a ``partner`` whose p is on the same row, or
    as one of so many ``members`` with the same p. After screening, p is multiplied by 1, or 2 for a
    ``couple``, over the ``screened`` number of age-eligible members. A blank ``household`` id
    means single. ``missingzero`` takes a missing p for no chance, and ``where`` chooses rows of ``data``.

    With no ``samples``, p is from the draws. If they kept every row (``flag``), the partners of selected
    persons get their household's probability, from the chances that each member had at each stage.

    ``generate`` names a variable for π, and ``weight`` one for 1/π.
    ``dweight`` is 1/π scaled to mean 1 in each ``by`` group and at most ``truncate``; ``pweight`` is
    ``population / (10,000 n)``; ``anweight`` is ``pweight`` times ``pspwght``, or else ``dweight``.
    """
    frame = dataset(data)
    if not samples and stages.stage_count(frame):
        samples = ([f"prob{k}" for k in range(1, stages.stage_count(frame) + 1)],)
    formula = Formula(
        samples=tuple(map(names_of, samples)),
        household=names_of(household),
        partner=names_of(partner),
        members=members,
        screened=screened,
        couple=couple,
        additive=additive,
        missingzero=missingzero,
        by=names_of(by),
        truncate=truncate,
        population=population,
        pspwght=pspwght,
        drawn=bool(household) and not (screened or additive) and _from_draws(frame, samples),
    )
    if bool(pweight or anweight) != (population is not None):
        raise ShareError("population() goes with pweight or anweight", "Give the population and one of them.")
    if (pspwght and not anweight) or (truncate and not (dweight or (anweight and not pspwght))):
        raise ShareError("pspwght() is for anweight, and truncate() for dweight", "Ask for that weight too.")
    rows = chosen_rows(frame, where)
    computed = _weights(frame, formula, rows)[0]
    for role, name in zip(_LABELS, (generate, weight, dweight, pweight, anweight), strict=True):
        if name:
            frame.require_new(name)
            frame = frame.assign({name: Column(computed[role], Meta(_LABELS[role]))})
    return DataWithSummary(frame, probability_table(frame, formula, rows))


def _from_draws(data: Dataset, samples: Sequence[Names]) -> bool:
    own = tuple(f"prob{k}" for k in range(1, stages.stage_count(data) + 1))
    return [*map(names_of, samples)] == [own] and partners.has_chances(data)


def homes_of(data: Dataset, by: Sequence[str], household: Sequence[str], rows: Bools) -> Groups:
    """The households of some rows. A row with a blank id is single."""
    return Groups.of(data.assign({name: own_ids(data, name) for name in household}), [*by, *household], rows)


def _why_missing(formula: Formula) -> str:
    if formula.drawn:
        return "missing: nobody in their household was selected"
    if formula.household:
        return (
            "missing for a member of their household. A partner who could have been selected needs one too: "
            "draw with flag(), or use partner() or members(). Add missingzero only if they had no chance"
        )
    return "missing; if that means no chance of selection, add missingzero"


@recorded
def probability_table(data: Dataset, formula: Formula, rows: Bools) -> Result:
    """The probabilities and weights of each group, in brief."""
    computed, groups = _weights(data, formula, rows)
    prob, scaled = computed["generate"], np.nan_to_num(computed["dweight"])

    def extreme(choose: np.ufunc, values: Floats) -> Floats:
        found = np.full(groups.size + 1, np.nan)
        choose.at(found, groups.codes, values)
        return found[:-1]

    values = {
        "n": groups.counts,
        "prob_min": extreme(np.fmin, prob),
        "prob_max": extreme(np.fmax, prob),
        "estimate": groups.sum(computed["weight"]),
        "dweight_max": extreme(np.fmax, scaled),
        "deff_p": divide(groups.sum(scaled**2), groups.counts),
    }
    if formula.truncate:
        values["truncated"] = groups.sum(scaled >= formula.truncate * (1 - 1e-12))
    shown = tuple(values)
    if formula.population is not None:
        values |= {"pweight": extreme(np.fmax, computed["pweight"])}
        values |= {"anweight_sum": groups.sum(np.nan_to_num(computed["anweight"]))}
    notes = [
        f"{counted(count, 'row has', 'rows have')} no weight, as the probability is {reason}."
        for lacking, reason in (
            (np.isnan(prob), _why_missing(formula)),
            (prob == 0, "zero"),
        )
        if (count := (lacking & rows).sum())
    ]
    if formula.drawn and (count := int(np.count_nonzero((prob > 0) & data["strat1"].missing))):
        notes.append(f"{counted(count, 'partner')} outside every draw had no chance of their own.")
    notes += [singles_note(n, blank) for n in formula.household if (blank := blank_ids(data[n]) & rows).any()]
    return Result(
        "Inclusion probabilities",
        ["population"] * groups.size,
        values,
        levels=groups.levels,
        labels=labels_of(data, formula.by),
        stats={"n": int(groups.counts.sum())},
        notes=tuple(notes),
        layout=Layout(show=shown, headers=_HEADERS, terms=False),
    )


def _weights(data: Dataset, formula: Formula, rows: Bools) -> tuple[dict[str, Floats], Groups]:
    """Every variable that can be asked for, and the groups of the rows that have a weight."""
    require_complete(data, formula.by, rows)
    prob = np.where(rows, _probabilities(data, formula, rows), np.nan)
    if not (usable := prob > 0).any():
        raise ShareError("no row has a positive probability", f"It is zero, or {_why_missing(formula)}.")
    groups, weight = Groups.of(data, formula.by, usable), divide(1.0, prob)
    scaled = _scaled(weight, groups, formula.truncate or np.inf)
    computed = {"generate": prob, "weight": weight, "dweight": scaled}
    if formula.population is not None:
        names = [*formula.by, *([formula.population] if isinstance(formula.population, str) else [])]
        cells = Strata(Groups.of(data.select(names).take(usable), formula.by), formula.by)
        people = cells.amount(formula.population)
        cells.refuse(
            ~(people > 0), "the population is not positive", "Give the number of people.", "population"
        )
        computed["pweight"] = groups.spread(people / (PWEIGHT_UNIT * groups.counts))
        computed["anweight"] = computed["pweight"] * (
            data.numeric(formula.pspwght) if formula.pspwght else scaled
        )
    return {role: np.where(np.isnan(values), np.nan, values) for role, values in computed.items()}, groups


def _probabilities(data: Dataset, formula: Formula, rows: Bools) -> Floats:
    homes = homes_of(data, formula.by, formula.household, rows)
    if formula.drawn:
        return partners.household_probability(data, homes.codes, homes.size)
    factor = _screening(data, formula, rows)
    ways = [_product(data, names, rows, factor) for names in formula.samples]
    ways = [np.nan_to_num(way) for way in ways] if formula.missingzero else ways
    ways += [np.nan_to_num(_product(data, [name], rows, factor)) for name in formula.partner]
    with np.errstate(divide="ignore"):  # a certain way in leaves log 0
        total = np.sum(ways if formula.additive else np.log1p(-np.array(ways)), axis=0)
    if formula.members:
        total = total * _count(data, formula.members, rows)
    if formula.household:
        total = homes.spread(homes.sum(total))
    if not formula.additive:
        return 0.0 - np.expm1(total)
    _refuse(
        rows & (total > 1 + 1e-9),
        "the probabilities add up to more than 1",
        "Leave out additive.",
        "additive",
    )
    return np.minimum(total, 1)


def _product(data: Dataset, names: Sequence[str], rows: Bools, factor: Floats) -> Floats:
    """One way in. A single factor may exceed 1, as a PSU's expected hits do."""
    product = np.where(rows, factor, np.nan)
    for name in names:
        _refuse(
            rows & (data.numeric(name) < 0), f"{name} is negative", "Decode missing-value codes first.", name
        )
        product = product * data.numeric(name)
    remedy = "Give probabilities, not weights or percentages."
    _refuse(product > 1 + 1e-9, f"the probability {' × '.join(names)} is above 1", remedy, names[0])
    return np.minimum(product, 1)


def _screening(data: Dataset, formula: Formula, rows: Bools) -> Floats:
    if not formula.screened:
        return np.ones(len(data))
    eligible, pair = _count(data, formula.screened, rows), np.zeros(len(data))
    if name := formula.couple:
        pair = data.numeric(name)
        remedy = "Give 1 where the selected person has an age-eligible partner, and 0 elsewhere."
        _refuse(rows & ~np.isin(pair, (0, 1)) & ~np.isnan(pair), f"{name} is neither 0 nor 1", remedy, name)
        _refuse(rows & (pair + 1 > eligible), "a couple has only one age-eligible member", remedy, name)
    return (1 + pair) / eligible


def _count(data: Dataset, name: str, rows: Bools) -> Floats:
    count = np.where(rows, data.numeric(name), np.nan)
    _refuse(
        (count < 1) | (count % 1 > 0),
        f"{name} is not a whole number from 1",
        "Count the eligible members.",
        name,
    )
    return count


def _scaled(weight: Floats, groups: Groups, cap: float) -> Floats:
    """Weights of mean 1 in each group. Those above the cap are set to it, and the others scaled up."""
    capped = np.zeros(len(weight), dtype=bool)
    while True:
        room = groups.counts - groups.sum(np.where(capped, cap, 0))
        scaled = np.where(capped, cap, weight * groups.spread(divide(room, groups.sum(weight * ~capped))))
        if not (scaled > cap).any():
            return scaled
        capped |= scaled > cap


def _refuse(rows: Bools, problem: str, remedy: str, subject: str) -> None:
    if len(where := np.flatnonzero(rows) + 1):
        raise ShareError(f"{problem} in {counted(len(where), 'row')} ({listing(where, 5)})", remedy, subject)
