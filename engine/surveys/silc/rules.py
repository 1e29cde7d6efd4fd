"""The rules, country by country, by which EU-SILC's design is rebuilt from the user database.

Those for 2013 are Goedemé and Zardo Trindade's, as Herter and Wirth (GESIS Papers 2018/16) give them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset

YEAR = 2013
OTHERS = "*"
"""The row for every country that has none of its own."""
_OLDER_CODES = {"GR": "EL", "GB": "UK"}
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_MERGER = re.compile(r"\w+(\+\w+)+(=\w+)?")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """What is done in one country."""

    psu: bool = True
    """Whether DB060 can be trusted as the PSU."""
    regions: bool = False
    """Whether the regions of DB040 are strata."""
    merge: str = ""
    """Regions that form one stratum, as ``ES63+ES64=ES80``; several such, with spaces between."""
    regroup: bool = False
    """Whether a PSU that spans strata moves to the one with most of its households."""
    rotations: int = 0
    """A PSU in this many rotation groups or more is self-representing: a stratum of households."""
    discard: str = ""
    """A region whose largest PSU is no real one."""
    rest: bool = False
    """Whether the households without a PSU form a stratum of their own."""

    @property
    def mergers(self) -> dict[str, str]:
        """The stratum of each merged region."""
        pairs = (merger.partition("=") for merger in self.merge.split())
        return {region: name or regions for regions, _, name in pairs for region in regions.split("+")}


_REGIONAL = Rule(regions=True, regroup=True)
RULES: Mapping[str, Rule] = {
    "BE": _REGIONAL,
    "BG": Rule(psu=False),
    "CZ": _REGIONAL,
    "EL": Rule(regions=True),
    "ES": replace(_REGIONAL, merge="ES63+ES64=ES80"),
    "FR": _REGIONAL,
    "IT": replace(_REGIONAL, rotations=3),
    "PL": Rule(psu=False),
    "RO": _REGIONAL,
    "UK": Rule(discard="UKN", rest=True),
    OTHERS: Rule(),
}


def silc_rules(changes: pd.DataFrame | Dataset | None = None) -> pd.DataFrame:
    """The rules of 2013 as a table, with any ``changes``: a table like it, of some rows and columns."""

    def cell(value: Any) -> str:
        return ("yes" if value else "no") if isinstance(value, bool) else str(value or "no")

    rules = rules_with(changes)
    return pd.DataFrame(
        {"country": country, **{name: cell(value) for name, value in vars(rules[country]).items()}}
        for country in sorted(rules, key=lambda code: (code == OTHERS, code))
    )


def country_code(text: str) -> str:
    code = text.strip().upper()
    return _OLDER_CODES.get(code, code)


def rules_with(changes: pd.DataFrame | Dataset | None) -> dict[str, Rule]:
    """The rules after a table of changes, in which an empty cell changes nothing and ``no`` switches off."""
    rules = dict(RULES)
    if changes is None:
        return rules
    table, seen = _as_text(Dataset.of(changes)), set()
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True) if any(row)]
    for row in sorted(rows, key=lambda row: row["country"] != OTHERS):
        country = country_code(row.pop("country"))
        if not re.fullmatch(r"[A-Z]{2}|\*", country) or country in seen:
            cause = f'the rules have {"two rows" if country in seen else "a row"} for the country "{country}"'
            raise ShareError(
                cause, "Give each country one row, under its two-letter code; * is for all others."
            )
        seen.add(country)
        given = {name: _value(country, name, text) for name, text in row.items() if text}
        rules[country] = replace(rules.get(country, rules[OTHERS]), **given)
    return rules


def _as_text(data: Dataset) -> dict[str, list[str]]:
    known, table = ["country", *(field.name for field in fields(Rule))], {}
    for name in data.names:
        if (key := name.strip().lower()) not in known:
            raise unknown("column of the rules", name, known)
        if key in table:
            raise ShareError(f"the rules have the column {key} twice", "Keep one.")
        cells = zip(data[name].values.tolist(), data[name].missing, strict=True)
        table[key] = ["" if absent else level_text(value).strip() for value, absent in cells]
    if "country" not in table:
        raise ShareError(
            "the rules have no column country", "`silcdesign rules, saving(FILE)` writes a model."
        )
    return table


def _value(country: str, name: str, text: str) -> Any:
    default, answer = getattr(Rule(), name), _ANSWERS.get(text.lower())
    value: Any
    if isinstance(default, bool):
        valid, value, wanted = answer is not None, answer, "yes or no"
    elif answer is False:
        return default
    elif name == "rotations":
        valid, wanted = bool(re.fullmatch(r"[2-9]", text)), "a number from 2 to 9, or no"
        value = int(text) if valid else None
    elif name == "merge":
        value = re.sub(r"\s*([+=])\s*", r"\1", text.upper())
        valid, wanted = all(map(_MERGER.fullmatch, str(value).split())), "regions as in ES63+ES64, or no"
    else:
        valid, value = bool(re.fullmatch(r"\w+", text)) and answer is None, text.upper()
        wanted = "a region such as UKN, or no"
    if not valid:
        raise ShareError(f'the rule {name} of {country} is "{text}"', f"Give {wanted}.")
    return value
