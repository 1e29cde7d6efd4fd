"""Response, contact, cooperation and ineligibility rates, by AAPOR's definitions."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, listing, unknown
from sharestat.engine.data.column import Column, Level, level_text
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.result.recording import recorded
from sharestat.engine.result.result import Layout, Result, labels_of
from sharestat.engine.sampling.ess_standards import OUTCOME_CODES
from sharestat.engine.sampling.inputs import Data, Names, chosen_rows, dataset, require_complete, within

CLASSES = ("interview", "partial", "refusal", "noncontact", "other", "unknown", "ineligible")
SCHEMES = ("ess", "aapor")
Codes = Mapping[str, Sequence[Level]]
_HEADERS = {"estimate": "issued", "noncontact": "no contact", "ineligible": "not eligible"}
_AAPOR = (
    (1.0, 1.2, "interview"), (1.2, 1.3, "partial"), (2.1, 2.2, "refusal"), (2.2, 2.3, "noncontact"),
    (2.3, 3.0, "other"), (3.0, 4.0, "unknown"), (4.0, 5.0, "ineligible"),
)  # fmt: skip


@recorded
def outcomes(
    data: Data,
    variable: str,
    *,
    codes: Codes | None = None,
    scheme: Literal["ess", "aapor"] | None = None,
    by: Names = (),
    weight: str | None = None,
    eligibility: float | Literal["estimate"] = 1,
    percent: bool = False,
    where: object = None,
) -> Result:
    """Rates from each issued unit's final outcome.

    ``codes`` lists the codes of each of `CLASSES`, on top of a ``scheme``; with neither, the ESS's codes
    apply. A code of no class is refused. The eligible are ``I + P + R + NC + O + e·U``, where e is the
    ``eligibility`` of the unknown, or its ``estimate`` from the known. Response is ``I / eligible``, contact
    ``(I + P + R + O) / eligible``, and cooperation ``I / (I + P + R + O)``.

    ``variable`` holds the outcomes of the rows of ``data`` that ``where`` chooses. Rates are for each group
    of ``by``, under a ``weight`` if one is named, and with ``percent`` in percent.
    """
    frame, names = dataset(data), names_of(by)
    rows = chosen_rows(frame, where)
    require_complete(frame, [*names, *([weight] if weight else [])], rows)
    w = frame.numeric(weight) if weight else np.ones(len(frame))
    if (w[rows] < 0).any():
        raise ShareError(f"the weight {weight} is negative", "Decode missing-value codes first.", weight)
    if eligibility != "estimate":
        within("eligibility", eligibility, 0, 1, ends="[]")
    kind = _classified(frame[variable], variable, rows, classes_of(frame[variable], codes, scheme))
    groups = Groups.of(frame, names, rows)
    rates = _rates([groups.sum(w * (kind == k)) for k in range(len(CLASSES))], eligibility)
    counts = {name: groups.sum(kind == k) for k, name in enumerate(CLASSES)}
    labels = labels_of(frame, names)
    table = Result(
        "Units by outcome",
        ["units"] * groups.size,
        {"estimate": groups.counts, **counts},
        levels=groups.levels,
        labels=labels,
        layout=Layout(headers=_HEADERS, terms=False),
    )
    levels = {name: keys * len(rates) for name, keys in groups.levels.items()}
    terms = [term for term in rates for _ in range(groups.size)]
    across = "rates" if names and "rates" not in names else None
    notes = []
    if (count := counts["unknown"].sum()) and eligibility == 1:
        notes.append(
            f"{counted(count, 'unit')} of unknown eligibility counted as eligible; see eligibility()."
        )
    return Result(
        f"Outcome rates{', in percent' * percent}{f', weighted by {weight}' if weight else ''}",
        terms,
        {"estimate": np.concatenate(list(rates.values())) * (100 if percent else 1)},
        levels=levels | ({across: list(terms)} if across else {}),
        labels=labels,
        stats={"n": int(rows.sum())},
        notes=tuple(notes),
        layout=Layout(headers={"estimate": "Rate"}, across=across, decimals=1 if percent else 3),
        parts=(table,),
    )


def classes_of(column: Column, codes: Codes | None, scheme: str | None) -> dict[Level, str]:
    """The class of each known code."""
    if scheme not in (None, *SCHEMES):
        raise unknown("scheme", str(scheme), SCHEMES)
    known: dict[Level, str] = {}
    if scheme == "aapor" and not column.is_string:
        levels = column.factor[1].tolist()
        known = {code: name for code in levels for low, high, name in _AAPOR if low <= round(code, 5) < high}
    elif scheme == "ess" or not (scheme or codes):
        known = {float(code): name for code, (name, _) in OUTCOME_CODES.items()}
    own: dict[Level, str] = {}
    for name, listed in (codes or {}).items():
        if name not in CLASSES:
            raise unknown("class of outcome", name, CLASSES)
        for code in listed:
            key = level_text(code) if column.is_string else code
            if own.setdefault(key, name) != name:
                cause = f"code {level_text(code)} is both {own[key]} and {name}"
                raise ShareError(cause, "List each code once.", name)
    return known | own


def _classified(column: Column, name: str, rows: Bools, classes: Mapping[Level, str]) -> Ints:
    codes, levels = column.factor
    keys, counts = column.keys(levels), np.bincount(codes[rows], minlength=len(levels))
    stray = [
        f"{level_text(k) or 'blank'} ({counted(n, 'row')})"
        for k, n in zip(keys, counts, strict=True)
        if n and k not in classes
    ]
    if stray:
        options = ", ".join(f"{kind}()" for kind in CLASSES)
        remedy = f"List each code in one of {options}. Add scheme(ess) or scheme(aapor) to build on theirs."
        raise ShareError(f"{name} has outcome codes of no known class: {listing(stray)}", remedy, name)
    return np.array([CLASSES.index(classes[key]) if key in classes else -1 for key in keys])[codes]


def _rates(totals: Sequence[Floats], eligibility: float | str) -> dict[str, Floats]:
    interview, partial, refusal, noncontact, other, unresolved, ineligible = totals
    contacted = interview + partial + refusal + other
    known = contacted + noncontact
    share = divide(known, known + ineligible) if isinstance(eligibility, str) else eligibility
    eligible, issued = known + share * unresolved, known + unresolved + ineligible
    return {
        "response": divide(interview, eligible),
        "contact": divide(contacted, eligible),
        "cooperation": divide(interview, contacted),
        "refusal": divide(refusal, eligible),
        "noncontact": divide(noncontact, eligible),
        "ineligible": divide(ineligible + (1 - share) * unresolved, issued),
    }
