"""Effective, net and gross sample sizes, as the ESS and SHARE plan them."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from sharestat.engine.base.errors import ShareError
from sharestat.engine.result.recording import makes, recorded
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.sampling.ess_standards import DEFAULT_RHO
from sharestat.engine.sampling.inputs import within

MEANINGS = {
    "deff_p": "Design effect of unequal probabilities",
    "deff_c": "Design effect of clustering",
    "deff": "Design effect",
    "n_eff": "Effective sample size",
    "n_net": "Interviews",
    "n_panel": "Interviews with the surviving panel",
    "n_refresh": "Interviews with the refreshment sample",
    "n_primary": "New interviews with sampled persons",
    "n_partners": "New interviews with their partners",
    "n_gross": "Units to draw",
    "n_oversample": "New interviews in the cohort oversample",
    "n_main": "New interviews across all ages",
    "n_cohort": "New interviews with the cohort, in both",
    "gross_oversample": "Units to draw for the cohort oversample",
    "gross_main": "Units to draw across all ages",
    "clusters": "Clusters",
    "gross_per_cluster": "Units to draw in each cluster",
}
_LARGEST = 1e12


def round_up(size: float) -> int:
    """The next whole number, where 2610.0000000000005 counts as 2610."""
    return ceil(size * (1 - 1e-12))


@recorded
@makes("sample size")
def sampsize(
    *,
    neff: float | None = None,
    net: float | None = None,
    gross: float | None = None,
    deff: float | None = None,
    rho: float | None = None,
    clustersize: float | None = None,
    deffp: float | None = None,
    hhsizes: Sequence[float] = (),
    shares: Sequence[float] = (),
    oversample: Sequence[float] = (),
    response: float = 1,
    ineligible: float = 0,
    screening: float = 1,
    screenresponse: float = 1,
    partners: float = 0,
    partnerresponse: float | None = None,
    panel: float | None = None,
    retention: float | None = None,
    cohort: float | None = None,
) -> Result:
    """From one of the effective, net and gross sizes to the other two.

    ``n_net = n_eff · deff`` and ``n_gross = n_net / yield``, where a unit yields ``(1 − ineligible) ·
    screenresponse · screening · response · (1 + partners · partnerresponse)`` interviews. Required sizes
    are rounded up; expected ones are not rounded. A ``panel`` gives ``panel · retention`` of the interviews,
    and ``cohort`` is the share of the population that has become eligible since it was drawn.

    Give one of ``neff``, ``net`` and ``gross``. Give the design effect ``deff``, or its parts: the intraclass
    correlation ``rho`` and the mean ``clustersize``; and ``deffp`` for unequal probabilities, which may
    instead follow from ``hhsizes``, the shares of households with 1, 2, ... eligible members, or from groups'
    population ``shares`` and their relative rates ``oversample``.

    ``response`` is the rate among the eligible, and ``ineligible`` the share of drawn units that are not.
    ``screenresponse`` is the share that complete a screening, and ``screening`` the share of those that hold
    someone eligible. ``partners`` is the share of respondents with a partner, whose rate is
    ``partnerresponse``. ``retention`` is the share of the panel that will be interviewed again.
    """
    if [neff, net, gross].count(None) != 2:
        raise ShareError("one size is needed to start from", "Give one of neff(), net() and gross().")
    for name, size in {"neff": neff, "net": net, "gross": gross, "panel": panel}.items():
        within(name, size, 0, _LARGEST)
    rates = {"response": response, "screening": screening, "screenresponse": screenresponse}
    for name, rate in (rates | {"retention": retention}).items():
        within(name, rate, 0, 1)
    within("ineligible", ineligible, 0, 1, ends="[)")
    within("cohort", cohort, 0, 1, ends="()")
    if panel is None and (retention, cohort) != (None, None):
        raise ShareError("retention() and cohort() describe a panel", "Give its size in panel().")

    notes: list[str] = []
    rows = _design_effects(deff, rho, clustersize, deffp, hhsizes, shares, oversample, notes)
    per_primary = _with_partners(partners, partnerresponse, notes)
    per_unit = (1 - ineligible) * screenresponse * screening * response * per_primary
    if not rows["deff"] < _LARGEST or per_unit < 1 / _LARGEST:
        raise ShareError(
            "these rates lead to no usable sample size", "Check the rates and the design effect."
        )
    surviving = (panel or 0) * (retention or 1)
    extra = surviving * cohort / (1 - cohort) if cohort else 0.0
    if gross is None:
        target = net or round_up((neff or 0) * rows["deff"])
        new = _refreshment(target - surviving, extra, notes) if panel else target
        gross, net = (
            round_up(new / per_unit),
            max(target, surviving + new) if extra > target - surviving else target,
        )
    else:
        new = gross * per_unit
        net = surviving + new
        if extra > new:
            cause = f"the cohort alone needs {round_up(extra / per_unit):,} units, more than gross({gross:g})"
            raise ShareError(cause, "Draw at least that many.", "gross")

    rows |= {"n_eff": neff or net / rows["deff"], "n_net": net}
    rows |= {"n_panel": surviving, "n_refresh": new} if panel else {}
    rows |= {"n_primary": new / per_primary, "n_partners": new - new / per_primary} if partners else {}
    rows["n_gross"] = gross
    if cohort:
        rows |= {"n_oversample": extra, "n_main": new - extra, "n_cohort": extra + cohort * (new - extra)}
        rows["gross_oversample"] = min(round_up(extra / per_unit), gross)
        rows["gross_main"] = gross - rows["gross_oversample"]
    if clustersize and new:
        rows["clusters"] = round_up(new / clustersize)
        rows["gross_per_cluster"] = gross / rows["clusters"]
    return Result(
        "Sample size",
        list(rows),
        {"estimate": np.array(list(rows.values()), dtype=float), "meaning": [MEANINGS[row] for row in rows]},
        stats={"yield": per_unit},
        notes=tuple(notes),
        layout=Layout(
            headers={"estimate": "Value", "meaning": "Meaning", "yield": "Interviews per unit drawn"}
        ),
    )


def _design_effects(
    deff: float | None,
    rho: float | None,
    clustersize: float | None,
    deffp: float | None,
    hhsizes: Sequence[float],
    shares: Sequence[float],
    oversample: Sequence[float],
    notes: list[str],
) -> dict[str, float]:
    """``deff = deff_p · deff_c``, with ``deff_c = 1 + (b − 1)ρ``."""
    within("deff", deff, 0)
    within("rho", rho, -1, 1)
    within("clustersize", clustersize, 1, ends="[]")
    within("deffp", deffp, 1, ends="[]")
    classes = len(hhsizes) + len(shares) + len(oversample)
    if deff is not None:
        if rho is not None or deffp is not None or classes:
            raise ShareError("deff() was given together with its parts", "Give it, or its parts.", "deff")
        return {"deff": deff}
    if deffp is not None and classes:
        raise ShareError("deffp() was given together with what it follows from", "Give one of them.", "deffp")
    if clustersize is None and rho is not None:
        raise ShareError(
            "rho() needs clustersize()", "Give the mean number of interviews in a cluster.", "rho"
        )
    if clustersize is None and deffp is None and not classes:
        notes.append("No design effect was given, so it is 1, as in a simple random sample.")
        return {"deff": 1.0}
    if clustersize is not None and rho is None:
        rho = DEFAULT_RHO
        notes.append(f"No rho() was given, so it is {rho}, the ESS's value where nothing is known.")
    clustering = 1 + ((clustersize or 1) - 1) * (rho or 0)
    if clustering <= 0:
        raise ShareError(
            f"rho({rho:g}) is impossible in clusters of {clustersize:g}", "Give a larger one.", "rho"
        )
    weighting = deffp or _household_effect(hhsizes) * _oversampling_effect(shares, oversample)
    return {"deff_p": weighting, "deff_c": clustering, "deff": weighting * clustering}


def _household_effect(hhsizes: Sequence[float]) -> float:
    """Kish's ``Σ m·w² / (Σ m·w)²``, where one person stands for a household of w."""
    if not len(hhsizes):
        return 1.0
    share, weight = _as_shares("hhsizes", hhsizes), np.arange(1, len(hhsizes) + 1)
    return float(share @ weight**2 / (share @ weight) ** 2)


def _oversampling_effect(shares: Sequence[float], rates: Sequence[float]) -> float:
    """``Σ W·r · Σ W/r``, for groups with population shares W and relative sampling rates r."""
    if len(shares) != len(rates):
        remedy = "Give each group's share of the population, and its relative sampling rate."
        raise ShareError("shares() and oversample() do not pair off", remedy, "oversample")
    if not len(shares):
        return 1.0
    for rate in rates:
        within("oversample", rate, 0)
    share = _as_shares("shares", shares)
    return float((share @ np.array(rates)) * (share @ (1 / np.array(rates))))


def _as_shares(name: str, values: Sequence[float]) -> np.ndarray:
    """Shares, percentages or counts, scaled to sum to 1."""
    for value in values:
        within(name, value, 0, ends="[]")
    total = float(sum(values))
    if max(values) < 1 and abs(total - 1) > 0.025:
        raise ShareError(
            f"the shares in {name}() sum to {total:g}", "List every class, so that they sum to 1.", name
        )
    return np.array(values) / total


def _with_partners(partners: float, partnerresponse: float | None, notes: list[str]) -> float:
    """Interviews for each responding sampled person."""
    within("partners", partners, 0, 1, ends="[]")
    within("partnerresponse", partnerresponse, 0, 1, ends="[]")
    if partnerresponse is None:
        notes += ["No partnerresponse() was given, so every partner is taken to respond."] if partners else []
        return 1 + partners
    if not partners:
        raise ShareError(
            "partnerresponse() needs partners()", "Give the share of respondents with a partner."
        )
    return 1 + partners * partnerresponse


def _refreshment(shortfall: float, oversample: float, notes: list[str]) -> int:
    if oversample > max(shortfall, 0):
        notes.append("Representing the new cohort takes more interviews than the target asks for.")
    elif shortfall <= 0:
        notes.append("The surviving panel reaches the target without a refreshment sample.")
    return round_up(max(shortfall, oversample))
