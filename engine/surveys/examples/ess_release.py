"""The synthetic ESS round as an archive publishes one: a main file, and a design file apart from it.

Missing answers are codes whose width depends on the variable. Strata and PSUs are numbered within countries,
some PSU codes span two strata, some strata have one PSU, and one country's probabilities are all 1.
"""

from dataclasses import replace

import numpy as np

from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.missing import name_tag, tags
from sharestat.engine.surveys.examples import ess

_DESIGN = ("prob", "stratum", "psu")
_WIDTHS = {"eisced": 2, "eduyrs": 2, "hinctnta": 2, "wkhtot": 3, "polintr": 1, "health": 1, "vote": 1}
"""The digits of each variable's missing codes, where they are not the two of a scale from 0 to 10."""


def _coded(name: str, column: Column) -> Column:
    """Missing answers as 6, 7, 8 and 9, or 66 to 99, or 666 to 999."""
    ones = int("1" * _WIDTHS.get(name, 2))
    labels: dict[float | str, str] = {
        float((5 + (name_tag(key) or 0)) * ones) if isinstance(key, str) else key: text
        for key, text in column.meta.value_labels.items()
    }
    values = np.where(column.missing, (5 + tags(column.values)) * ones, column.values)
    return Column(values, replace(column.meta, value_labels=labels))


def _main_file() -> Dataset:
    """As in round 8, it has neither the design variables nor ``anweight``."""
    people = ess.DATASETS["ess"]().drop([*_DESIGN, "anweight"])
    asked = [name for name in people.names if name != "domicil" and people[name].missing.any()]
    coded = people.assign({name: _coded(name, people[name]) for name in asked})
    return replace(coded, label="Synthetic European Social Survey: main file of a release")


def _design_file() -> Dataset:
    people, rng = ess.DATASETS["ess"](), np.random.default_rng(82)
    country = people["cntry"].values
    stratum, psu = people.numeric("stratum") % 100, people.numeric("psu") % 10_000
    spanning = (country == "ES") & (psu % 36 == 1) & (psu > 1)  # the first PSU of a stratum
    single = np.isin(country, ["CZ", "PT"]) & (psu % 50 == 0)
    columns = {
        "domain": Column(np.where((country == "DE") & (stratum > 9), 2, 1), Meta("Sampling domain")),
        "stratum": people["stratum"].with_values(np.where(single, 12 + psu // 50, stratum)),
        "psu": people["psu"].with_values(psu - spanning),
        "prob": people["prob"].with_values(np.where(country == "FI", 1, people.numeric("prob"))),
    }
    design = people.select(["essround", "cntry", "idno"]).assign(columns).take(rng.permutation(len(people)))
    return replace(design, label="Synthetic European Social Survey: sample design data file of a release")


DATASETS = {"ess_release": _main_file, "ess_sddf": _design_file}
