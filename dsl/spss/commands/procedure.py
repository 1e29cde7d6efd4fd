"""Running sharestat's estimation commands as one SPSS procedure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.dsl.declarations.argument_kinds import FILE, NUMBER, optional
from sharestat.dsl.declarations.command import Command, Weight
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import Subpopulation
from sharestat.dsl.runtime.interpreter import parsed, results_of
from sharestat.dsl.runtime.session import Declared, Session, located
from sharestat.dsl.spss.commands.common import NAMES, TOPIC, keywords, read_by
from sharestat.dsl.spss.commands.figures import CHOICES, Figures
from sharestat.dsl.spss.commands.plans import StoredPlan, positive
from sharestat.dsl.spss.names import existing
from sharestat.dsl.spss.rules import cases
from sharestat.dsl.spss.rules.formats import Format
from sharestat.dsl.spss.rules.inner import Inner, flattened
from sharestat.dsl.spss.rules.saving import ROLES, free_name, read_roles, saved
from sharestat.dsl.spss.words import Value, written
from sharestat.engine.base.arrays import Bools, Floats
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.data.column import Column, Level, Meta
from sharestat.engine.data.dataset import HIDDEN, Dataset
from sharestat.engine.design.conventions import SPSS, for_spss_tables
from sharestat.engine.expressions.parser import parse_expression
from sharestat.engine.postestimation.model_figures import TESTS
from sharestat.engine.postestimation.names import fit_of
from sharestat.engine.result.result import Result

_MEMBER = HIDDEN + "domain"
_RANK_TESTS = ("ranksum", "kwallis", "signrank", "spearman")


@command(
    "procedure",
    TOPIC,
    "Run estimation commands on the cases that an SPSS procedure would see.",
    'csplan write "share.csaplan", weight(dw) strata(stratum) cluster(psu) replace\n'
    'procedure using "share.csaplan" {\nmean AGE\nmean AGE, over(sex)\n}',
    using=optional(FILE),
    block="needed",
    options=[
        Option("listwise", "Use only the cases that have all of these variables.", NAMES),
        Option(
            "include",
            "Take the user-missing values of these, and of strata and clusters, as valid.",
            optional(NAMES),
        ),
        Option(
            "domain",
            "Estimate where a variable has a value.",
            read_by(
                "varname value", lambda w: (w.name(), w.value()), lambda pair: f"{pair[0]} {written(pair[1])}"
            ),
        ),
        Option(
            "save",
            "Add variables from the first model, or without a plan the last.",
            read_by(
                f"{'|'.join(ROLES)} = name ...",
                read_roles,
                lambda roles: " ".join(map("=".join, roles.items())),
            ),
        ),
        Option("df", "Degrees of freedom, in place of the design's.", NUMBER),
        Option("add", "Further figures, for those results that can have them.", keywords(CHOICES)),
        Option(
            "test",
            "The statistic of `contrast` after a model, in place of the Wald F.",
            read_by("|".join(TESTS), lambda words: words.need(" ".join(TESTS).upper()).lower()),
        ),
    ],
)
def procedure(
    session: Session,
    cmd: Command,
    *,
    listwise: Sequence[str] = (),
    include: Any = (),
    domain: tuple[str, Value] | None = None,
    df: float | None = None,
    save: dict[str, str] | None = None,
    add: Sequence[str] = (),
    test: str | None = None,
) -> list[Result]:
    """Within the block, names ignore letter case, and `cases filter` and `cases split` hold. With a plan
    file the commands use its design under SPSS's conventions; without one they use `cases weight`.
    The block may have `foreach ... of varlist` loops, and whatever it does to the data is undone."""
    if (add or test) and not cmd.using:
        raise ShareError("add() and test() need a plan file", "Write: procedure using FILE.")
    before, every = session.snapshot, session.data.names
    statements = list(flattened(session, cmd.body or ()))
    rows, weight = cases.chosen(session, weighted=not cmd.using)
    data, declared, needed = session.data, None, [*listwise, *filter(None, [weight])]
    if cmd.using:
        if not rows.all():
            session.note("Filtered cases leave the design, as in SPSS. /SUBPOP and /DOMAIN keep it whole.")
        data, declared = _planned(session, cmd, df, include=bool(include))
        needed += declared.plan.columns
    words = {word for statement in statements for word in statement.words}
    needed += [name for name in data.names if name.casefold() in words]
    data = cases.as_categories(cases.with_codes(data, () if include is True else include), needed)
    data = cases.with_seconds(data, needed)
    if domain:
        data = data.assign({_MEMBER: _members(data, *domain)})
    data, complete = data.select(list(dict.fromkeys(needed))), data.complete(listwise)
    data = cases.with_setting(cases.with_setting(data, cases.FILTER, []), cases.SPLIT, [])
    if lost := int((rows & ~complete).sum()):
        session.note(f"{counted(lost, 'case')} left out of every table for a missing value.")

    added: dict[str, Column] = {}

    def run(where: Bools) -> Iterator[Result]:
        own = data if where.all() else data.take(where)
        session.data, session.declared, session.estimates, model = own, declared, None, None
        figures = Figures(add, test)
        try:
            for statement in statements:
                with located(statement.place):
                    inner = _prepared(session, statement, every, weight, bool(domain))
                    session.declared = _for_command(declared, inner)
                    results = results_of(session, inner)
                    results = [each for result in results for each in figures.added_to(result)]
                if inner.declaration.name == "mlogit" and session.estimates:  # later tests quote its title
                    session.estimates = _as_in_spss(session.estimates, inner)
                model = session.estimates if model is None or not cmd.using else model
                yield from (_as_in_spss(result, inner) for result in results)
            if save and model:
                _gather(model, save, own, where, added)
        finally:
            session.snapshot = before

    results = list(cases.in_splits(session, rows & complete, run))
    for stem, column in added.items():
        cases.add_variables(session, {(name := free_name(stem, session.data.names)): column})
        session.say(f"(variable {name} added)")
    return results


def _gather(
    model: Result, roles: dict[str, str], data: Dataset, rows: Bools, added: dict[str, Column]
) -> None:
    """Put one split's predictions among those of the others."""
    for name, column in saved(model, data, roles):
        whole = cases.spread(column, np.flatnonzero(rows), len(rows))
        added[name] = whole.with_values(np.where(rows, whole.values, added.get(name, whole).values))


def _planned(session: Session, cmd: Command, df: float | None, *, include: bool) -> tuple[Dataset, Declared]:
    stored = StoredPlan.read(session, cmd.using)
    plan, columns = stored.on(session.data)
    if any(stage.pps for stage in plan.stages):
        session.note(
            "UNEQUAL_WOR is estimated by Brewer's approximation, which needs no joint probabilities. "
            "Standard errors differ a little from SPSS's."
        )
    data = positive(session.data.assign(columns), plan.weight or "")
    if include:
        data = cases.with_codes(data, (name for stage in plan.stages for name in stage.ids))
    return data, Declared(replace(plan, df=df), replace(SPSS, srs_replacement=stored.whole("srs") == "wr"))


def _for_command(declared: Declared | None, cmd: Command) -> Declared | None:
    """In a table, as in CSTABULATE, a case with a missing answer stays in the design."""
    if declared is None or cmd.declaration.name != "tabulate":
        return declared
    return replace(declared, conventions=for_spss_tables(declared.conventions))


def _members(data: Dataset, name: str, value: Value) -> Floats:
    column = data[name := existing(name, data.names)]
    if column.is_string != isinstance(value, str):
        value = Format("F").read(value) if isinstance(value, str) else f"{value:.16g}"
    if not (found := column.values == value).any():
        raise ShareError(f"no case has this value of {name}", "Give a code, not a label.", name)
    return np.where(column.missing, np.nan, found)


def _prepared(
    session: Session, inner: Inner, every: list[str], weight: str | None, in_domain: bool
) -> Command:
    cmd = parsed(session, text := inner.text)
    if cmd.declaration.topic != TOPIC and not cmd.declaration.name.startswith("estat"):
        cmd = parsed(session, text := inner.respelled(list(dict.fromkeys(every + session.data.names))))
    if cmd.declaration.name == "ologit" and cmd.arguments:
        session.data = _ordered(session.data, text.words()[1].value)
    fresh = cmd.arguments is not None and (cmd.declaration.estimation or cmd.declaration.by == "each")
    if fresh and in_domain:
        cmd = replace(cmd, svy=Subpopulation(_MEMBER))
    if fresh and weight:
        whole = not (session.data.numeric(weight) % 1).any()
        if cmd.weight or "weight" not in cmd.declaration.clauses:
            remedy = "Give WEIGHT OFF, or use CSGLM or CSDESCRIPTIVES with a plan."
            raise ShareError(f"this procedure cannot use the weight {weight}", remedy)
        if not whole and cmd.declaration.name in _RANK_TESTS:
            session.note("The weights are taken with their fractions, where SPSS would round them.")
        cmd = replace(
            cmd, weight=Weight("fweight" if whole else "iweight", parse_expression(text.standing_for(weight)))
        )
    return cmd


def _ordered(data: Dataset, name: str) -> Dataset:
    """An ordinal outcome may be text, in alphabetical order."""
    if not data[name].is_string:
        return data
    codes, levels = data[name].factor
    labels: dict[Level, str] = {code + 1.0: level for code, level in enumerate(levels)}
    return data.assign(
        {name: Column(np.where(data[name].missing, np.nan, codes + 1), Meta(value_labels=labels))}
    )


def _as_in_spss(result: Result, cmd: Command) -> Result:
    """With the headings that fit: a multinomial model of two outcomes is a logistic one."""
    if cmd.declaration.name != "mlogit" or not result.joint or not (fit := fit_of(result)):
        return result
    if len(fit.problem.outcomes) == 2:
        result = replace(result, title=f"Logistic regression of {fit.problem.model.outcome}")
    if "rrr" in cmd.keywords:
        result = result.shown(headers={**result.layout.headers, "estimate": "Exp(B)"})
    return result
