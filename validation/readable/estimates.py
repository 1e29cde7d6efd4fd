"""What the translations of estimators share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, formula, name, vector
from sharestat.validation.readable.designs import Sample
from sharestat.validation.readable.registry import NotInRError
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal

_COLUMNS = {"term", "estimate", "se", "ci_low", "ci_high", "df", "n", "t", "p", "deff", "cv", "null"}


@dataclass(frozen=True)
class Fitted:
    """The last estimates, for the commands that follow them."""

    sample: Sample
    df: str
    coefficient: Callable[[str], str]
    """R's name for an estimate that has a name in Stata."""
    with_covariance: str = "fit"
    """Code for an object that has ``coef`` and the whole ``vcov``."""
    eform: bool = False
    factors: Sequence[str] = ()
    terms: Sequence[str] = ()
    """A model's terms in R's formula."""
    tolerance: float = 1e-8


def groups_of(cmd: Command, over: Sequence[str], sample: Sample | None = None) -> list[str]:
    """The variables of ``by:`` and ``over()``."""
    if cmd.by and sample and sample.rules != "sharestat":
        raise NotInRError("by: under these conventions")
    return plain_levels([*cmd.by, *over])


def plain_variables(cmd: Command) -> list[str]:
    if not cmd.arguments:
        raise NotInRError("showing the last estimates again")
    if any(len(term) > 1 or term[0].factor for term in cmd.arguments):
        raise NotInRError("factor notation here")
    return [term[0].variable for term in cmd.arguments]


def plain_levels(variables: Sequence[str]) -> list[str]:
    if clash := sorted(_COLUMNS & set(variables)):
        raise NotInRError(f"a grouping variable called {clash[0]}, like a column of the table")
    return list(dict.fromkeys(variables))


def grouped(function: str, of: str, by: Sequence[str], design: str = "domain", **named: str | None) -> str:
    """A call of one of survey's estimators, through ``svyby`` if there are groups."""
    if by:
        return called("svyby", of, formula(by), design, function, **named)
    return called(function, of, design, **named)


def tidied(r: Writer, fit: str, rows: str, df: str, level: float | None, **named: str | None) -> str:
    """A call of the helper ``tidy``."""
    level = r.state.level if level is None else level
    if level != 95 and r.step.each_imputation is not None:
        raise NotInRError("level() with imputations")
    return called("tidy", fit, rows, df, level=None if level == 95 else literal(level / 100), **named)


def rows_of(terms: Sequence[str], levels: Mapping[str, str] | None = None) -> str:
    """Code for what each estimate is about. The first of the ``levels`` runs fastest."""
    crossed = [f"{name(variable)} = {code}" for variable, code in (levels or {}).items()]
    return called("expand.grid" if len(crossed) > 1 else "data.frame", f"term = {vector(terms)}", *crossed)


def na_rm(sample: Sample) -> str | None:
    """A calibrated design keeps the rows outside a domain, with their missing values."""
    return "TRUE" if sample.declared.keeps_rows else None


def deff_of(sample: Sample, asked: bool) -> str | None:
    """survey's design effect is ours under sharestat's conventions."""
    if not asked or sample.rules != "sharestat" or sample.declared.replicate_df:
        return None
    return "TRUE" if sample.declared.stages[0].fpc else '"replace"'
