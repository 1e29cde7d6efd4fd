"""Unequal probabilities without replacement, and second phases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import variable_name
from sharestat.validation.readable.code import called, column, formula, name, vector
from sharestat.validation.readable.commands.group_tests import is_surveyed
from sharestat.validation.readable.commands.quantiles import in_groups
from sharestat.validation.readable.designs import (
    VARIANCE_OPTIONS,
    Declaration,
    Stage,
    declare,
    sample_of,
    svydesign,
)
from sharestat.validation.readable.estimates import groups_of, rows_of, tidied
from sharestat.validation.readable.registry import NotInRError, in_r, refuse
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_CERTAIN = "certain.unit"
"""R's mark of the units that have probability one. No variable of a script has such a name."""
_DF = "two_phase_df"
_MOST_ROWS = 5000
_TOO_LARGE = "twophase needs a matrix of all pairs of rows, which is too large here"
_IN_TWO_PHASES = (
    "mean", "total", "ratio", "proportion", "regress", "logit", "logistic", "probit", "cloglog", "poisson",
    "glm",
)  # fmt: skip


def _has_pps(_r: Writer, cmd: Command) -> bool:
    return any("pps" in stage.keywords for stage in (cmd, *cmd.stages))


@in_r("csplan", when=_has_pps)
def unequal_probabilities(
    r: Writer,
    cmd: Command,
    *,
    pps: str | None = None,
    strata: Sequence[str] = (),
    cluster: Sequence[str] = (),
    fpc: str | None = None,
    prob: Sequence[str] = (),
    weight: str | None = None,
    df: float | None = None,
    **others: Any,
) -> None:
    refuse(others)
    chance = fpc or (prob[0] if len(prob) == 1 else None)
    if pps != "brewer" or cmd.stages or cmd.using or not chance:
        raise NotInRError("pps() other than Brewer's in a design of one stage")
    prob = prob or (() if weight else [chance])
    declare(r, Declaration([Stage(strata, cluster, chance)], weight, prob, df=df, make=_brewer, masked=True))


def _brewer(r: Writer, declared: Declaration, data: str) -> str:
    """Certain units form a stratum of their own."""
    (stage,) = declared.stages
    marked = called("transform", data, f"{_CERTAIN} = {name(stage.fpc or '')} == 1")
    apart = replace(declared, stages=[replace(stage, strata=[*stage.strata, _CERTAIN])])
    return called("in_order", svydesign(r, apart, marked, pps='"brewer"'))


@in_r("csplan phase2")
def second_phase(
    r: Writer,
    cmd: Command,
    *,
    strata: Sequence[str] = (),
    cluster: Sequence[str] = (),
    generate: str | None = None,
) -> None:
    first = r.state.declared
    if not first or first.lost or first.make or first.calibration or r.state.imputation:
        raise NotInRError("a second phase of this design")
    if first.rules != "sharestat" or first.singleunit != "fail" or (first.stages[1:] and first.stages[0].fpc):
        raise NotInRError("a second phase after other conventions, singleunit() or an fpc of several stages")
    if generate:
        _weigh_both_phases(r, first, generate, cmd.arguments, strata, cluster)

    def make(r: Writer, own: Declaration, data: str) -> str:
        r.hidden(f'if (sum(!{column(cmd.arguments)} %in% c(0, NA)) > {_MOST_ROWS}) stop("{_TOO_LARGE}")')
        named = {word: vector(names) for word, names in (("strata", strata), ("cluster", cluster)) if names}
        return called("two_phase", svydesign(r, own, data), literal(cmd.arguments), **named)

    used = frozenset({cmd.arguments, *strata, *cluster, *first.variables, *filter(None, [generate])})
    special: dict[str, Any] = {"df_helper": _DF, "serves": frozenset(_IN_TWO_PHASES)}
    declare(r, replace(first, make=make, masked=True, calibrated_on=used, **special))


def _has_two_phases(r: Writer, cmd: Command) -> bool:
    return bool(is_surveyed(r, cmd) and r.state.declared and r.state.declared.df_helper == _DF)


@in_r("ratio", ignores=f"{VARIANCE_OPTIONS} deff", when=_has_two_phases)
def ratio(r: Writer, cmd: Command, *, over: Sequence[str] = (), level: float | None = None) -> None:
    """By the delta method on two totals, as svyratio fails on a two-phase domain with missing values."""
    if not cmd.arguments or len(cmd.arguments) > 1:
        raise NotInRError("several ratios in one command")
    title, *sides = cmd.arguments[0]
    top, bottom = (variable_name(side, r.data) for side in sides)
    sample = sample_of(r, cmd, [top, bottom, *cmd.by, *over])
    totals = called("svytotal", formula([top, bottom]), "domain", na_rm="TRUE")
    fit = called("svycontrast", totals, f"quote({name(top)} / {name(bottom)})")
    rows = tidied(r, fit, rows_of([title or f"{top}/{bottom}"]), sample.df(), level)
    r.table(
        in_groups(rows, groups_of(cmd, over, sample)),
        by={"survey::svytotal and svycontrast": ("estimate", "se")},
        checked=sample.checked(),
    )


def _weigh_both_phases(
    r: Writer, first: Declaration, new: str, selected: str, strata: Sequence[str], cluster: Sequence[str]
) -> None:
    """The first weight, times the stratum's units over those selected."""
    weight = first.weight_code()
    if not weight or cluster or not set(first.ids) <= r.state.variables.complete:
        raise NotInRError("generate() with this design")
    chosen = f"!is.na({weight}) & {weight} > 0"
    share = f"ave(as.numeric(!{name(selected)} %in% c(0, NA)), {', '.join([chosen, *map(name, strata)])})"
    r.assign(new, f"ifelse({chosen} & !{name(selected)} %in% c(0, NA), {weight} / {share}, NA)")
