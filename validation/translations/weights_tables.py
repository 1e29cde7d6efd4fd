"""Population margins, balanced samples and the checks of weights in R."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sharestat.engine.data.column import level_text
from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.design.design import Design
from sharestat.engine.weights import balance, diagnostics
from sharestat.engine.weights.calibration.terms import variables_of
from sharestat.engine.weights.margins import population
from sharestat.engine.weights.margins.areas import Area
from sharestat.engine.weights.weighting_step import groups_in
from sharestat.validation.registry import translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.designs import plan_code
from sharestat.validation.translations.weights import LIBRARIES, term_code


@translates(population.margins_from)
def margins(
    r: RScript,
    people: pd.DataFrame,
    dead: pd.DataFrame,
    areas: Sequence[Area],
    columns: Sequence[str],
    **options: Any,
) -> Code:
    r.use("population")

    def counts(table: pd.DataFrame) -> Code:
        columns = {name: table[name].to_numpy(object) for name in ("geo", "sex")}
        columns |= {name: table[name].to_numpy(float) for name in ("year", "low", "high", "value")}
        return call("data.frame", **{name: r.column(values) for name, values in columns.items()})

    def area(own: Area) -> Code:
        regions = call("list", *map(area, own.regions))
        return call(
            "list", level=level_text(own.level), population=own.population, deaths=own.deaths, regions=regions
        )

    options["sexes"] = [level_text(sex) for sex in options["sexes"]]
    terms = ["#".join(columns[1:3]), columns[3]]
    areas_code = call("list", *map(area, areas))
    return call(
        "check_population",
        counts(people),
        counts(dead),
        areas_code,
        columns=r.names(columns),
        terms=terms,
        **options,
    )


@translates(balance.balance)
def balanced(
    r: RScript, data: Any, wave: str | None, waves: Sequence[float], eligible: Any, **lists: Any
) -> Code:
    r.use("population")
    data, names = Dataset.of(data), {role: names_of(value) for role, value in lists.items()}
    variables = dict.fromkeys([*(name for some in names.values() for name in some), *names_of(wave)])
    return call(
        "check_balance",
        r.frame(data, variables, keyed=names["by"]),
        **{role: r.names(some) for role, some in names.items()},
        terms=names["indicators"],
        wave=wave and r.name(wave),
        waves=list(waves),
        eligible=r.mask(None if eligible is None else np.asarray(eligible, dtype=bool)),
    )


@translates(diagnostics.weight_summary)
def summary(r: RScript, design: Design, by: Any, before: str | None) -> Code:
    within = groups_in(design, names_of(by))
    return call(
        "check_spread",
        _weights(r, design, before, design.domain),
        r.frame(design.data, within),
        by=r.names(within),
    )


@translates(diagnostics.compare_margins)
def compared(r: RScript, design: Design, marks: diagnostics.Benchmarks, before: str | None) -> Code:
    within, terms = groups_in(design, marks.by), []
    for term in marks.terms:
        table = None
        if marks.totals is not None:
            rows = [(by + key, total) for by, own in marks.totals[term].items() for key, total in own.items()]
            names = enumerate((*marks.by, *term.factors))
            levels = {r.name(name): [level_text(row[0][i]) for row in rows] for i, name in names}
            table = call("margin_table", levels, total=[row[1] for row in rows])
        terms.append(term_code(r, term, table))
    factors = [*within, *(name for term in marks.terms for name in term.factors)]
    return call(
        "check_weighted_margins",
        _weights(r, design, before, marks.rows),
        r.frame(marks.data, dict.fromkeys([*within, *variables_of(marks.terms)])),
        keys=r.frame(marks.data, (), keyed=list(dict.fromkeys(factors))),
        by=r.names(within),
        terms=call("list", *terms),
        labels=[str(term) for term in marks.terms],
    )


def _weights(r: RScript, design: Design, before: str | None, rows: Any) -> Code:
    r.use(*LIBRARIES)
    return call(
        "weights_now",
        plan_code(r, design.with_plan(replicates=None)),
        before=before and r.column(design.data[before]),
        asked=r.mask(rows),
    )
