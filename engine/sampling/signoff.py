"""The ESS's sign-off form, from the plan and the draws."""

from collections.abc import Sequence

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.result.result import Result
from sharestat.engine.sampling import ess_standards as ess
from sharestat.engine.sampling import stages
from sharestat.engine.sampling.form import Form, Requirement, Section
from sharestat.engine.sampling.inputs import Data, dataset, within
from sharestat.engine.sampling.methods import METHODS

_NOT_GIVEN = "(not given)"
_TARGET = "All persons aged 15 and over who live in private households"


def signoff(
    data: Data,
    plan: Result,
    *,
    outcomes: Result | None = None,
    population: float | None = None,
    country: str = "",
    coordinator: str = "",
    institute: str = "",
    target: str = _TARGET,
    frame: str = "",
    remarks: str = "",
) -> Form:
    """The form for a drawn sample and its ``plan`` from `sampsize`, with each ESS requirement marked.

    Without ``population``, its size is the Horvitz-Thompson estimate of the frame's rows. What no
    calculation can show, such as the absence of substitution, is marked "to confirm".

    ``data`` is the sample, and ``outcomes`` the result of `outcomes` after fieldwork. ``country``,
    ``coordinator``, ``institute``, the ``target`` population, the ``frame`` and ``remarks`` are text for the
    form.
    """
    within("population", population, 0)
    if plan.call is None or plan.call.kind != "sample size":
        raise ShareError("the plan is not a result of sampsize", "Pass what `sampsize` returned.")
    if not (draws := stages.records(dataset(data))) or not draws[-1]["gross"]["rows"]:
        raise ShareError("these data hold no record of a drawn sample", "Run `draw` first, and save as .dta.")
    gross, asked = draws[-1]["gross"], plan.call.arguments
    people = population or gross["weights"]
    sizes = dict(zip(plan.terms, plan.values["estimate"], strict=True))
    expected = _expected(gross, plan, sizes)
    about = {"Country": country, "National coordinator": coordinator, "Survey institute": institute}
    size = f"{people:,.0f}{'' if population else ', estimated from the rows of the frame'}"
    rates = [
        (name, f"{asked[key]:.1%}")
        for name, key in (("Response rate", "response"), ("Ineligible", "ineligible"))
    ]
    planned = [
        (meaning, _figure(value))
        for meaning, value in zip(plan.values["meaning"], sizes.values(), strict=True)
    ]
    sections = [
        Section("Survey", [(name, text or _NOT_GIVEN) for name, text in about.items()]),
        Section(
            "Target population", [("Definition", target), ("Size", size), ("Frame", frame or _NOT_GIVEN)]
        ),
        *(section for record in draws for section in _stage(record)),
        Section("Planned sample size", [*rates, *planned]),
        Section("The sample as drawn", [(name, _figure(value)) for name, value in expected.items()]),
        Section("Design file", [("Variables", _design_variables(draws))]),
    ]
    sections += [_fieldwork(outcomes)] if outcomes else []
    sections += [Section("Other", [("Remarks", remarks)])] if remarks else []
    requirements = _requirements(draws, sizes, expected["Expected effective size"], asked["response"], people)
    requirements += _after_fieldwork(outcomes)
    return Form(f"Sampling sign-off form{f': {country}' if country else ''}", requirements, sections)


def _expected(gross: dict[str, float], plan: Result, sizes: dict[str, float]) -> dict[str, float]:
    """The precision to expect from the draw. The plan's deff_p stands if it is larger, as interviewers may
    still select a person at each address."""
    assert plan.call is not None
    new = gross["rows"] * float(plan.stats["yield"])
    weighting = gross["rows"] * gross["squares"] / gross["weights"] ** 2
    rho = plan.call.arguments["rho"]
    b_star = 1 + (gross["psu_squares"] / gross["squares"] - 1) * float(plan.stats["yield"])
    clustering = 1 + (b_star - 1) * (ess.DEFAULT_RHO if rho is None else rho)
    effect = max(weighting, sizes.get("deff_p", 1)) * clustering
    if plan.call.arguments["deff"] is not None:
        effect = max(sizes["deff"], weighting)
    return {
        "Units drawn": gross["rows"],
        "PSUs, counting each hit": gross["psus"],
        "Expected interviews": new,
        "Expected weighted cluster size, b*": b_star,
        "Design effect of the drawn probabilities": weighting,
        "Expected design effect": effect,
        "Expected effective size": (new + sizes.get("n_panel", 0)) / effect,
    }


def _requirements(
    draws: Sequence[stages.Record], sizes: dict[str, float], expected: float, response: float, people: float
) -> list[Requirement]:
    gross, least = draws[-1]["gross"], ess.required_effective_size(people)
    small = " (under two million people)" if least < ess.MINIMUM_EFFECTIVE_SIZE else ""
    first = [record for record in draws if record["stage"] == 1]
    stratified = (
        any(record["strata"] or record["sort"] or record["balance"] for record in first) or len(first) > 1
    )
    undrawn = f"{gross['undrawn']:,.0f} rows in no draw" if gross["undrawn"] else "every row of the frame"
    return [
        Requirement("Random selection with known probabilities", True, "every recorded stage"),
        Requirement("A chance of selection for the whole frame", not gross["undrawn"], undrawn),
        Requirement(
            f"Planned effective size of {least:,}{small}",
            sizes["n_eff"] >= least - 1e-6,
            _figure(sizes["n_eff"]),
        ),
        Requirement(
            "The planned gross size is drawn",
            gross["rows"] >= sizes["n_gross"],
            f"{gross['rows']:,} of {_figure(sizes['n_gross'])}",
        ),
        Requirement(
            f"Effective size of {least:,} expected from the draw", expected >= least - 1e-6, _figure(expected)
        ),
        Requirement(
            f"Target response rate of {ess.TARGET_RESPONSE_RATE:.0%}",
            None if response == 1 else response >= ess.TARGET_RESPONSE_RATE,
            "none planned" if response == 1 else f"{response:.1%} planned",
        ),
        Requirement("Stratification (recommended)", stratified, "at stage 1" if stratified else "none"),
        Requirement("The frame covers the target population", None),
        Requirement("No quotas and no substitution", None),
        Requirement("No oversampling to offset low response", None),
    ]


def _after_fieldwork(outcomes: Result | None) -> list[Requirement]:
    """The limit on non-contacts is a share of all sampled units, as the round 2 specification has it."""
    response = f"Achieved response rate of {ess.TARGET_RESPONSE_RATE:.0%}"
    contact = f"Non-contacts at most {ess.MAXIMUM_NONCONTACT_RATE:.0%} of the sample"
    if outcomes is None:
        return [Requirement(contact, None, "after fieldwork")]
    counts = {name: float(values.sum()) for name, values in outcomes.parts[0].values.items()}
    rate = counts["interview"] / max(counts["estimate"] - counts["ineligible"], 1)
    missed = counts["noncontact"] / counts["estimate"]
    return [
        Requirement(response, rate >= ess.TARGET_RESPONSE_RATE, f"{rate:.1%}"),
        Requirement(contact, missed <= ess.MAXIMUM_NONCONTACT_RATE, f"{missed:.1%}"),
    ]


def _fieldwork(outcomes: Result) -> Section:
    counts = outcomes.parts[0].values
    return Section(
        "Fieldwork",
        [(name.replace("estimate", "issued").capitalize(), _figure(v.sum())) for name, v in counts.items()],
    )


def _stage(record: stages.Record) -> list[Section]:
    stats, k, rule = record["stats"], record["stage"], record["allocation"]
    asked = f"n = {_figure(record['n'])}" if record["rate"] is None else f"a rate of {record['rate']}"
    cells = ["unit of the stage before"] * bool(record["parents"]) + ["stratum"] * bool(record["strata"])
    allocation = f"{asked} for each {' and '.join(cells)}" if cells else asked
    if rule:
        allocation = f"{asked} in all, {rule['method']}{', by controlled rounding' * rule['controlled']}"
    released = ", ".join(f"{batch:g}" for batch in record.get("released", []))
    facts = {
        "Unit": " ".join(record["cluster"]) or "a row of the frame",
        "Within": f"the sample of stage {k - 1}" if record["subsample"] else " ".join(record["parents"]),
        "Units in the frame": _figure(stats["units"]),
        "Units selected": _figure(stats["selected"]),
        "Explicit strata": " × ".join(record["strata"]) or "none",
        "Implicit strata": ", ".join(record["sort"]),
        "Balanced on": ", ".join(record["balance"]),
        "Allocation": allocation,
        "Algorithm": METHODS[record["method"]].words,
        "Measure of size": record["size"] or "",
        "Batches": ", ".join(map(_figure, record["batches"]))
        + (f"; released: {released}" if released else ""),
        f"PROB{k}": _formula(record) + (", times the share of the units released" if released else ""),
    }
    title = f"Stage {k}" + (f", domain {listing(record['branches'])}" if record["branches"] else "")
    sections = [Section(title, [(name, text) for name, text in facts.items() if text])]
    if record["table"]:
        rows = [(name, _figure(units), _figure(n)) for name, units, n in record["table"]]
        sections.append(Section(f"{title}: strata", rows, ("Stratum", "In the frame", "Selected")))
    return sections


def _formula(record: stages.Record) -> str:
    n = "the expected n" if record["allocation"] and record["allocation"]["controlled"] else "n"
    if not record["unequal"]:
        return f"{n} / N, where N units of the stratum are in the frame"
    share = f"{n} · x / Σx, where x is the unit's size and the sum is over its stratum"
    if METHODS[record["method"]].repeats:
        return f"{share}; this is the expected number of hits"
    return f"{share}; units that reach 1 are certain, and leave n and the sum"


def _design_variables(draws: Sequence[stages.Record]) -> str:
    count = max(record["stage"] for record in draws)
    first = [record for record in draws if record["stage"] == 1]
    names = ["IDNO", "PSU", "OUTCOME", *(f"PROB{k}" for k in range(1, min(count, 4) + 1))]
    names += ["STRATEX1"] * (len(first) > 1 or any(record["strata"] for record in first))
    names += ["STRATIM1"] * any(METHODS[record["method"]].ordered for record in first)
    sorted_by = min(max((len(record["sort"]) for record in first), default=0), 3)
    return ", ".join([*names, *(f"STRATVAL{k}" for k in range(1, sorted_by + 1))])


def _figure(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value == round(value) else f"{value:,.{1 if value >= 10 else 3}f}"
