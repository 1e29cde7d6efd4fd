"""Tests of groups under a design, analysis of variance, correlations and tests of proportions."""

from collections.abc import Sequence
from itertools import combinations

from sharestat.dsl.declarations.command import Command
from sharestat.engine.describe.anova import anova_terms, term_name
from sharestat.validation.readable.code import called, formula, name, vector
from sharestat.validation.readable.commands.describing import selected
from sharestat.validation.readable.commands.models import terms_in_r
from sharestat.validation.readable.designs import VARIANCE_OPTIONS, Sample, sample_of
from sharestat.validation.readable.estimates import grouped, na_rm, plain_levels, rows_of, tidied
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.registry import ITERATIVE
from sharestat.validation.rscript import literal

_ONE_PSU = 'if (has_doubtful_psu(design)) stop("a stratum has one PSU")'


def is_surveyed(r: Writer, cmd: Command) -> bool:
    """Whether the declared design applies to a command."""
    declared = r.state.declared
    return cmd.svy is not None or not (declared is None or declared.needs_prefix or cmd.unweighted)


def single_sample(r: Writer, cmd: Command, variables: Sequence[str]) -> Sample:
    """The sample of a command that R repeats neither for groups nor for imputations."""
    if r.state.imputation or cmd.by:
        raise NotInRError("this command with imputations or by:")
    return sample_of(r, cmd, variables)


def weighted_rows(r: Writer, variables: Sequence[str]) -> None:
    """Make ``w`` and the matrix ``items``, of the rows of ``domain`` that have weight."""
    r.line('w <- c(as.matrix(weights(domain, "sampling")))')
    r.line(f"items <- as.matrix(domain$variables[w != 0, {vector(variables)}]); w <- w[w != 0]")


def _equal_means(r: Writer, cmd: Command, outcome: str, by: str, level: float | None) -> None:
    sample = single_sample(r, cmd, [outcome, *plain_levels([by])])
    r.hidden(_ONE_PSU)
    r.line(f"means <- {grouped('svymean', formula([outcome]), [by], na_rm=na_rm(sample))}")
    r.line(f"means <- {tidied(r, 'means', rows_of([outcome]), sample.df([by]), level)}")
    r.hidden('if (!isTRUE(all(means$se > 1e-6 * abs(means$estimate)))) stop("a mean has no variance")')
    (term,) = terms_in_r(r, anova_terms(by, r.data))
    r.line(f"gaps <- regTermTest(svyglm({name(outcome)} ~ {term}, domain), ~{term}, df = Inf)")
    test = called("wald_f", "gaps$chisq", "gaps$df", sample.df())
    r.table(
        "means",
        by={"survey::svymean": ("estimate", "se"), "survey::regTermTest": ("F",)},
        checked=sample.checked(stats=test),
        tolerance=ITERATIVE,
    )
    r.printed(test)


@in_r("oneway", ignores=f"{VARIANCE_OPTIONS} tabulate means standard freq obs wrap", when=is_surveyed)
def oneway(r: Writer, cmd: Command, *, level: float | None = None) -> None:
    outcome, by = cmd.arguments
    _equal_means(r, cmd, outcome, by, level)


@in_r("prtest", ignores=VARIANCE_OPTIONS)
def prtest(r: Writer, cmd: Command, *, by: str | None = None, level: float | None = None) -> None:
    outcome, against = cmd.arguments
    if by and is_surveyed(r, cmd):
        _equal_means(r, cmd, outcome, by, level)
        return
    if cmd.by or isinstance(against, str):
        raise NotInRError("this form of prtest")
    rows, ones = selected(r, cmd, *map(r.known, filter(None, [outcome, by]))), name(outcome)
    counts = f"table({name(by)}, factor({ones}, 1:0))" if by else f"sum({ones}), length({ones})"
    level = r.state.level if level is None else level
    settings = {"p": None if by else literal(against), "conf_level": literal(level / 100), "correct": "FALSE"}
    r.table(
        f"with({rows}, {called('prop.test', counts, **settings)})",
        by={"stats::prop.test": ("p",)},
        checked="result(stats = list(p = rows$p.value))",
    )


def _ranks_by_survey(r: Writer, cmd: Command) -> bool:
    """svyranktest ranks all the rows that a domain keeps, and has its own variance for replicates."""
    declared = r.state.declared
    return bool(declared and is_surveyed(r, cmd) and not declared.keeps_rows and not declared.replicate_df)


@in_r("ranksum", "kwallis", ignores=VARIANCE_OPTIONS, when=_ranks_by_survey)
def rank_test(r: Writer, cmd: Command, *, by: str) -> None:
    sample = single_sample(r, cmd, [cmd.arguments, by])
    r.hidden(_ONE_PSU)
    test = called("svyranktest", f"{name(cmd.arguments)} ~ factor({name(by)})", "domain", '"KruskalWallis"')
    r.table(
        called("rank_f", test, f"length(unique(domain$variables${name(by)})) - 1", sample.df()),
        by={"survey::svyranktest": ("F",)},
        checked="result(stats = rows)",
        tolerance=ITERATIVE,
    )


@in_r("anova", ignores=f"{VARIANCE_OPTIONS} partial")
def anova(r: Writer, cmd: Command, *, sequential: bool = False) -> None:
    outcome, terms = cmd.arguments[0], anova_terms(cmd.arguments[1], r.data)
    parts = [part for term in terms for part in term]
    sample = single_sample(r, cmd, [outcome, *(part.variable for part in parts)])
    if not (sample.classical or is_surveyed(r, cmd)):
        raise NotInRError("weights without a design")
    members = [{part.variable for part in term} for term in terms]
    if not sequential:  # R puts interactions last
        terms = tuple(sorted(terms, key=lambda term: len({part.variable for part in term})))
    elif any(later < earlier for earlier, later in combinations(members, 2)):
        raise NotInRError("an interaction before one of its parts")
    model = f"{name(outcome)} ~ {' + '.join(terms_in_r(r, terms))}"
    model = f"terms({model}, keep.order = TRUE)" if sequential else model
    coding = dict.fromkeys(f'{name(part.variable)} = "contr.sum"' for part in parts if part.factor)
    contrasts, titles = called("list", *coding) if coding else None, vector(map(term_name, terms))
    if sample.classical:
        r.line(f"fit <- {called('lm', model, 'domain$variables', contrasts=contrasts)}")
        r.hidden('if (anyNA(coef(fit))) stop("a cell is empty")')
        function = "stats::anova" if sequential else "stats::drop1"
        table = "head(anova(fit), -1)" if sequential else 'drop1(fit, labels(terms(fit)), test = "F")[-1, ]'
        squares = "`Sum Sq`" if sequential else "`Sum of Sq`"
        columns = f"term = {titles}, estimate = {squares}, df1 = Df, F = `F value`, p = `Pr(>F)`"
        rows = f"with({table}, data.frame({columns}))"
    else:
        r.line(f"fit <- {called('svyglm', model, 'domain', contrasts=contrasts)}")
        r.hidden("require_plain_fit(fit)", _ONE_PSU)
        function = "survey::regTermTest"
        test = "function(term) with(regTermTest(fit, term, df = Inf), wald_f(chisq, df, design_df))"
        r.line(f"design_df <- {sample.df()}")
        rows = f"cbind(term = {titles}, do.call(rbind, lapply(labels(terms(fit)), {test})))"
    checked = "some_terms(result(rows))" if sample.classical else "result(rows)"
    r.table(rows, by={function: ("estimate", "F")}, checked=checked, tolerance=ITERATIVE)


@in_r("spearman", ignores=f"{VARIANCE_OPTIONS} stats star matrix")
def spearman(r: Writer, cmd: Command, *, pw: bool = False) -> None:
    names = plain_levels(cmd.arguments or ())
    if len(names) < 2 or cmd.by or any(r.is_text(own) for own in names):
        raise NotInRError("this form of spearman")
    if not is_surveyed(r, cmd):
        use = '"pairwise"' if pw else '"complete.obs"'
        code = called("cor", f"{selected(r, cmd)}[{vector(names)}]", method='"spearman"', use=use)
        r.table(code, by={"stats::cor": ("estimate",)}, checked="correlation_table(rows)")
        return
    if pw and len(names) > 2:
        raise NotInRError("pw under a design")
    _weighted_correlations(r, cmd, names, "apply(items, 2, function(x) midranks(x, w))")


@in_r("correlate", ignores=f"{VARIANCE_OPTIONS} wrap", when=lambda _r, cmd: cmd.svy is not None)
def correlate(r: Writer, cmd: Command) -> None:
    names = plain_levels(cmd.arguments or ())
    if len(names) < 2 or any(r.is_text(own) for own in names):
        raise NotInRError("this form of correlate")
    _weighted_correlations(r, cmd, names, "items")


def _weighted_correlations(r: Writer, cmd: Command, names: Sequence[str], scores: str) -> None:
    single_sample(r, cmd, names)
    weighted_rows(r, names)
    r.note("survey has no function for correlations, so R gives no standard errors.")
    r.table(
        f"cov.wt({scores}, w / sum(w), cor = TRUE)$cor",
        by={"stats::cov.wt": ("estimate",)},
        checked="result(subset(correlation_table(rows)$rows, variable != with))",
        tolerance=ITERATIVE,
    )
