"""Fixed effects by plm, and small areas by metafor."""

from collections.abc import Sequence

from sharestat.dsl.declarations.command import Command
from sharestat.dsl.syntax.lists import Varlist
from sharestat.validation.readable.code import called, name
from sharestat.validation.readable.commands.models import OPTIMISER, model_sample, terms_in_r
from sharestat.validation.readable.commands.rows import sort_by
from sharestat.validation.readable.designs import VARIANCE_OPTIONS
from sharestat.validation.readable.estimates import tidied
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal


@in_r("xtset", ignores="noquery")
def xtset(r: Writer, cmd: Command) -> None:
    if cmd.arguments:
        r.change(panel=cmd.arguments[0])
        sort_by(r, [(own, False) for own in cmd.arguments])


@in_r("xtreg", "areg", ignores=VARIANCE_OPTIONS)
def fixed_effects(
    r: Writer,
    cmd: Command,
    *,
    fe: bool = False,
    i: str | None = None,
    absorb: str | None = None,
    level: float | None = None,
) -> None:
    unit = (i or r.state.panel) if fe else absorb
    if not unit or unit not in r.data or r.state.imputation:
        raise NotInRError("this model")
    sample, outcome, terms = model_sample(r, cmd, unit)
    if not terms or not sample.classical:
        raise NotInRError("fixed effects with a design or robust standard errors")
    model = f"{name(outcome)} ~ {' + '.join(terms_in_r(r, terms))}"
    factors, df = "lapply(Filter(is.factor, domain$variables), levels)", "df.residual(fit)"
    r.line(f"fit <- plm::plm({model}, domain$variables, index = {literal(unit)})")
    r.hidden('if (any(fit$aliased)) stop("some terms are collinear")')
    r.table(
        called("tested", tidied(r, "fit", "data.frame(term = names(coef(fit)))", df, level)),
        by={"plm::plm": ("estimate", "se")},
        checked=f"some_terms(result(transform(rows, term = stata_names(term, {factors}))))",
        tolerance=ITERATIVE,
    )


@in_r("smallarea", ignores="area level")
def small_areas(r: Writer, cmd: Command, *, variance: Sequence[str] = (), method: str = "reml") -> None:
    plain = cmd.arguments and cmd.arguments.value.replace(" ", "").isidentifier() and len(variance) == 1
    if cmd.condition or cmd.range or method not in ("reml", "ml") or not plain:
        raise NotInRError("this form of smallarea")
    direct, *predictors = Varlist.parse(cmd.arguments).expand(r.data)
    settings = {"data": f"subset(d, {name(variance[0])} > 0)", "method": literal(method.upper())}
    mods = "~" + (" + ".join(map(name, predictors)) or "1")
    r.line(f"fit <- {called('metafor::rma', name(direct), name(variance[0]), mods=mods, **settings)}")
    r.printed("metafor::blup(fit)")
    r.table(
        'data.frame(term = sub("intrcpt", "_cons", names(coef(fit))), estimate = coef(fit), se = fit$se)',
        by={"metafor::rma": ("estimate", "se")},
        checked="some_terms(result(rows))",
        tolerance=OPTIMISER,
    )
