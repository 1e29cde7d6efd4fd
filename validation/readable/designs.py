"""The declared design in R, and the part of it that an estimate uses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import variable_name
from sharestat.validation.readable.code import all_of, called, formula, key, name
from sharestat.validation.readable.expressions import AND, Scope
from sharestat.validation.readable.registry import NotInRError
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

Rules = Literal["sharestat", "stata", "spss", "ordinary"]
"""Whose documented conventions hold. ``ordinary`` is Stata's without ``svy:``."""
VARIANCE_OPTIONS = "vce robust cluster subpop"
"""The options that `sample_of` reads, and that an estimator's translation therefore ignores."""
_LONELY = {"certainty": "certainty", "centered": "adjust", "centred": "adjust", "scaled": "average"}
_OTHER_RULE = {
    "adjust": "survey 4.1 centres it at zero, not at the mean",
    "average": "survey averages over the strata of each domain, not over all",
}


@dataclass(frozen=True)
class Stage:
    strata: Sequence[str] = ()
    cluster: Sequence[str] = ()
    fpc: str | None = None


@dataclass(frozen=True)
class Declaration:
    """A design as the script states it."""

    stages: Sequence[Stage] = (Stage(),)
    weight: str | None = None
    prob: Sequence[str] = ()
    rules: Rules = "sharestat"
    needs_prefix: bool = False
    singleunit: str = "fail"
    df: float | None = None
    blank: Sequence[str] | None = None
    """If given, a blank stratum is one more, and this variable or else the row replaces a blank cluster."""
    replicate_df: str | None = None
    """With replicates, code for their degrees of freedom."""
    make: Callable[[Writer, Declaration, str], str] | None = None
    """For a design that ``svydesign`` does not make: its code, from that of its data."""
    masked: bool = False
    """Whether survey forms its domains by weights of zero even without a calibration."""
    df_helper: str = "df_of"
    """The R function that gives a domain's degrees of freedom."""
    serves: frozenset[str] | None = None
    """The commands for which survey takes this design, if not all."""
    calibration: str = ""
    """Code that makes the calibrated design from ``design``."""
    calibrated_on: frozenset[str] = frozenset()
    lost: str = ""
    """Why R does not have this design, if so."""

    @property
    def ids(self) -> list[str]:
        return [own for stage in self.stages for own in (*stage.strata, *stage.cluster)]

    @property
    def variables(self) -> list[str]:
        others = [self.weight, *(self.blank or ()), *self.prob, *(stage.fpc for stage in self.stages)]
        return [*self.ids, *filter(None, others)]

    @property
    def keeps_rows(self) -> bool:
        """Whether a domain keeps the rows outside it, with their missing values."""
        return self.masked or bool(self.calibration)

    @property
    def weighted_by(self) -> set[str]:
        return {*self.prob, *filter(None, [self.weight])}

    def after_change_of(self, variables: Iterable[str]) -> Declaration:
        if touched := sorted(self.calibrated_on & set(variables)):
            return replace(self, lost=f"a calibration whose variable {touched[0]} has since changed")
        return self

    def weight_code(self) -> str | None:
        if self.prob:
            return f"1 / ({' * '.join(map(name, self.prob))})"
        return self.weight and name(self.weight)


@dataclass(frozen=True)
class Sample:
    """What an estimate is computed from. In R, ``design`` is whole and ``domain`` has its rows."""

    declared: Declaration
    subpopulation: bool = False
    classical: bool = False
    """Whether the rows are independent and unweighted, so that standard errors are the textbook's."""
    whole: bool = False
    """Whether the domain is known to have every row."""

    @property
    def rules(self) -> Rules:
        return self.declared.rules

    def df(self, by: Sequence[str] = ()) -> str:
        """Code for the degrees of freedom, of each group if they differ."""
        if self.declared.df is not None:
            return literal(self.declared.df)
        if self.declared.replicate_df:
            return self.declared.replicate_df
        if self.rules == "sharestat":
            return called(self.declared.df_helper, "domain", formula(by) if by else None)
        return "df_of(domain)" if self.rules == "stata" and self.subpopulation else "df_of(design)"

    def checked(self, rows: str = "rows", **more: str | None) -> str:
        """Code for ``surveyed`` of ``r/audit.R``: a result with the counts that describe this sample."""
        facts = {"rules": self.rules, "subpopulation": self.subpopulation}
        named = {word: literal(value) for word, value in facts.items()}
        return called("surveyed", rows, "domain", "design", self.df(), **named, **more)


def declare(r: Writer, declared: Declaration) -> None:
    """Go on with a design. It is written at once for a reader, but `validate` waits until it is needed."""
    r.change(declared=declared, built="", fitted=None)
    if not r.checking and declared.rules == "sharestat" and not r.state.imputation:
        build(r, declared)


def recipe(r: Writer, declared: Declaration, kept: str | None = None) -> str:
    """The code that makes R's ``design`` on the rows that a condition keeps."""
    complete = r.state.variables.complete
    placed = all_of(r.known(own) for own in declared.ids if own not in complete)
    if placed and declared.blank is not None:
        weighted = all_of(r.known(own) for own in sorted(declared.weighted_by - complete))
        placed = weighted and f"({placed} | {weighted})"
    kept = all_of([kept, placed])
    code = (declared.make or svydesign)(r, declared, called("subset", "d", kept) if kept else "d")
    return "\n".join(f"design <- {own}" for own in (code, declared.calibration) if own)


def build(r: Writer, declared: Declaration, kept: str | None = None) -> None:
    """Make R's ``design``, unless it is there."""
    lonely = _LONELY.get(declared.singleunit, "certainty" if declared.rules == "spss" else "fail")
    if lonely != r.state.lonely:
        if lonely in _OTHER_RULE:
            r.note(f"Where a stratum has one PSU, standard errors can differ: {_OTHER_RULE[lonely]}.")
        r.line(f'options(survey.lonely.psu = "{lonely}")')
    if (built := recipe(r, declared, kept)) != r.state.built:
        r.line(*built.split("\n"))
        r.hidden("design <- with_plain_ids(design)")
    r.change(built=built, lonely=lonely)


def weights_of(r: Writer, declared: Declaration) -> str | None:
    """The formula of the weights, in which a missing one is zero."""
    if (code := declared.weight_code()) is None:
        return None if declared.rules == "sharestat" and declared.stages[0].fpc else "~1"
    if declared.weighted_by <= r.state.variables.complete:
        return f"~I({code})" if declared.prob else f"~{code}"
    return f"~ifelse(is.na({code}), 0, {code})"


def svydesign(r: Writer, declared: Declaration, data: str, **more: str) -> str:
    """Stages below one that has no fpc add no variance, and are left out."""
    count = next((i + 1 for i, stage in enumerate(declared.stages) if not stage.fpc), len(declared.stages))
    stages, first = declared.stages[:count], declared.stages[0].fpc

    def joined(vectors: Sequence[str], otherwise: str) -> str:
        plain = len(vectors) == 1 and declared.blank is None
        return otherwise if not vectors else vectors[0] if plain else key(vectors)

    def filled(cluster: str) -> str:
        return (
            name(cluster)
            if declared.blank is None
            else called("id_or", *map(name, [cluster, *declared.blank]))
        )

    row = f"seq_along({name(first)})" if first and count > 1 else "1"
    units = [joined([filled(own) for own in stage.cluster], row) for stage in stages]
    strata = [
        joined([name(own) for own in stage.strata], f"I({i} + 0 * {name(first or '')})")
        for i, stage in enumerate(stages)
    ]
    sizes = [name(stage.fpc) if stage.fpc else f"ifelse({name(first or '')} > 1, Inf, 0)" for stage in stages]
    if any(len(set(terms)) < count for terms in (units, strata, sizes)):
        raise NotInRError("a design that has the same variable in two stages")
    stratified = any(stage.strata for stage in stages)
    return called(
        "svydesign",
        "~" + " + ".join(units),
        strata="~" + " + ".join(strata) if stratified else None,
        weights=weights_of(r, declared),
        fpc="~" + " + ".join(sizes) if first else None,
        data=data,
        nest="TRUE" if stratified and units != ["1"] else None,
        **more,
    )


def sample_of(r: Writer, cmd: Command, variables: Sequence[str]) -> Sample:
    """Make R's ``domain``: the design of the rows that a command selects and that have some variables."""
    if odd := [own for own in variables if name(own) != own]:
        raise NotInRError(f"the name {odd[0]}, which survey's formulas do not take")
    declared, options = r.state.declared, cmd.keywords
    classical = False
    if cmd.svy is None and (declared is None or declared.needs_prefix or cmd.unweighted):
        declared, classical = _ordinary(r, cmd)
    if declared is None or declared.lost:
        raise NotInRError(declared.lost if declared else "a design that came with the data")
    if declared.serves is not None and cmd.declaration.name not in declared.serves:
        raise NotInRError("this command under this kind of design")
    if r.state.imputation:
        r.step.each_imputation = len(r.step.lines)
        r.change(built="")
    scope, facts = Scope(r, by_row=False), r.state.variables
    condition = scope.rows(cmd)
    present = all_of(r.known(own) for own in variables)
    given = [*filter(None, [cmd.svy and cmd.svy.subpop, options.get("subpop")])]
    members = all_of(_membership(scope, *own) for own in given)
    code = declared.weight_code()
    doubtful = not declared.calibration and not declared.weighted_by <= facts.positive
    weighted = f"{code} > 0" if doubtful else None
    if declared.rules == "sharestat":
        kept, within = None, all_of([condition, members, present, weighted])
    elif declared.rules == "stata":  # rows of weight zero, and those outside the subpopulation, always stay
        stay = [present, members and f"!({members})", f"{code} %in% 0" if doubtful else None]
        whole = f"({' | '.join(filter(None, stay))})" if any(stay[1:]) and present else present
        known = (r.known(own) for own, _ in given if own)
        kept = all_of([condition, whole, *known, f"!is.na({code})" if doubtful else None])
        within = all_of([members, weighted])
    else:
        asked = f"({present} | !({members}))" if members and present else present
        stays = declared.rules == "spss" and cmd.declaration.name == "tabulate" and cmd.svy is not None
        kept = all_of([condition, None if stays else asked, weighted, cmd.svy and cmd.svy.listwise])
        within = all_of([members, present if stays else None])
    declared = replace(declared, df=cmd.svy.df) if cmd.svy and cmd.svy.df is not None else declared
    build(r, declared, kept)
    r.line(f"domain <- {called('subset', 'design', within) if within else 'design'}")
    every = not condition and not members and set(variables) <= facts.complete
    return Sample(declared, bool(members), classical, every)


@dataclass(frozen=True)
class Svy:
    """What ``svy:`` hands to the command after it."""

    subpop: Any = None
    df: float | None = None
    listwise: str | None = None
    """The condition under which a case stays in an SPSS procedure."""


def _membership(scope: Scope, variable: str | None, condition: Any) -> str | None:
    marked = variable and f"!{name(variable)} %in% 0 & !is.na({name(variable)})"
    return all_of([marked, condition and scope.value(condition).truth.within(AND)])


def _ordinary(r: Writer, cmd: Command) -> tuple[Declaration, bool]:
    """The design of a command without one, and whether its variance is the classical one."""
    options, weight = cmd.keywords, None
    if cmd.weight:
        if cmd.weight.kind != "pweight" or cmd.weight.expression.form != "name":
            raise NotInRError(f"this {cmd.weight.kind}")
        weight = variable_name(cmd.weight.expression.text, r.data)
    vce, cluster = options.get("vce", (None, None))
    cluster = cluster or options.get("cluster")
    robust = weight or cluster or "robust" in options or vce in ("robust", "linearized")
    return Declaration([Stage(cluster=[cluster] if cluster else ())], weight, rules="ordinary"), not robust
