"""Analysis of variance, rank tests and tests of proportions: by R's stats, and under a design by survey."""

from itertools import combinations
from typing import Any

from sharestat.engine.data.dataset import Dataset, names_of
from sharestat.engine.describe import anova, binomial, oneway, rank_tests
from sharestat.engine.describe.summaries import Names
from sharestat.engine.design.design import Design
from sharestat.engine.estimate import group_tests
from sharestat.engine.estimate.binomial_intervals import binomial_proportion
from sharestat.engine.estimate.correlations import correlations
from sharestat.engine.terms.grammar import Predictors, variables_of
from sharestat.validation.registry import ITERATIVE, translates
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.descriptives import correlation_code, rows_code, vectors_code
from sharestat.validation.translations.designs import sample_code


def _by_groups(
    function: str,
    r: RScript,
    kind: str,
    data: Any,
    variable: str,
    by: str,
    where: Any,
    weight: Any,
    **options: Any,
) -> Code:
    data = Dataset.of(data)
    base = rows_code(r, data, where, weight, kind=kind)
    r.use("classical_tests")
    return call(function, base, r.column(data[variable]), r.column(data[by]), variable, r.name(by), **options)


@translates(rank_tests.ranksum)
def ranksum(r: RScript, **arguments: Any) -> Code:
    return _by_groups("check_rank_sums", r, "cases", two=True, **arguments)


@translates(rank_tests.kwallis)
def kwallis(r: RScript, **arguments: Any) -> Code:
    return _by_groups("check_rank_sums", r, "cases", two=False, **arguments)


@translates(oneway.oneway, tolerance=ITERATIVE)  # the studentized range is a numerical integral on both sides
def one_way(r: RScript, **arguments: Any) -> Code:
    return _by_groups("check_oneway", r, "aweight", other=r.name(f"less {arguments['by']}"), **arguments)


@translates(oneway.robvar, by={"stats::anova": ("F_mean", "F_median")})
def robvar(r: RScript, **arguments: Any) -> Code:
    return _by_groups("check_robvar", r, "cases", **arguments)


@translates(rank_tests.signrank)
def signrank(
    r: RScript, data: Any, variable: str, against: float | str, where: Any, weight: Any, **options: Any
) -> Code:
    data = Dataset.of(data)
    base = rows_code(r, data, where, weight, kind="cases")
    r.use("classical_tests")
    other = r.column(data[against]) if isinstance(against, str) else against
    return call("check_signrank", base, r.column(data[variable]), other, **options)


@translates(rank_tests.spearman, by={"stats::cov.wt": ("estimate",)})
def spearman(r: RScript, **arguments: Any) -> Code:
    code = correlation_code(r, covariance=False, ranked=True, kind="cases", **arguments)
    r.use("classical_tests")
    return code


@translates(anova.anova, by={"stats::lm": ("estimate", "df1", "ms", "F")})
def variance_analysis(
    r: RScript, data: Any, outcome: str, terms: Predictors, sequential: bool, **rows: Any
) -> Code:
    data = Dataset.of(data)
    model, base = anova.anova_terms(terms, data), rows_code(r, data, **rows)
    r.use("classical_tests")
    labels = [
        ":".join(("f_" if part.factor else "") + r.name(part.variable) for part in term) for term in model
    ]
    frame, names = r.frame(data, [outcome, *variables_of(model)]), list(map(anova.term_name, model))
    return call("check_anova", base, frame, r.name(outcome), labels, names, sequential)


@translates(binomial.ci_proportions)
def ci_proportions(r: RScript, data: Any, variables: Names, where: Any, weight: Any, **options: Any) -> Code:
    data, names = Dataset.of(data), names_of(variables)
    base = rows_code(r, data, where, weight, kind="cases")
    r.use("classical_tests")
    return call("check_ci_proportions", base, vectors_code(r, data, names), names, **options)


@translates(binomial.prtest, by={"stats::prop.test": ("z", "p")})
def prtest(
    r: RScript, data: Any, variable: str, against: float | str, by: str | None, where: Any, level: float
) -> Code:
    data, other = Dataset.of(data), against if isinstance(against, str) and not by else None
    base = rows_code(r, data, where)
    r.use("classical_tests")
    return call(
        "check_prtest",
        base,
        r.column(data[variable]),
        vectors_code(r, data, [other] if other else []),
        terms=[variable, other or variable],
        null=None if other else against,
        groups=by and r.column(data[by]),
        by=by and r.name(by),
        level=level,
    )


def _under_design(
    function: str, r: RScript, design: Design, variable: str, by: Names = (), **options: Any
) -> Code:
    r.use("design", "estimates", "inference", "classical_tests", "design_tests")
    return call(
        function, sample_code(r, design, [variable], names_of(by)), r.name(variable), variable, **options
    )


@translates(group_tests.equal_means, by={"survey::svymean": ("estimate", "se")})
def equal_means(r: RScript, **arguments: Any) -> Code:
    return _under_design("check_equal_means", r, **arguments)


@translates(group_tests.rank_test)
def rank_test(r: RScript, **arguments: Any) -> Code:
    return _under_design("check_rank_test", r, **arguments)


@translates(binomial_proportion, by={"survey::svymean": ("estimate", "se")})
def design_proportion(r: RScript, **arguments: Any) -> Code:
    return _under_design("check_binomial_proportion", r, **arguments)


@translates(correlations)
def design_correlations(
    r: RScript, design: Design, variables: Names, method: str, pairwise: bool, level: float
) -> Code:
    r.use("design", "estimates", "inference", "design_tests")
    names = list(dict.fromkeys(names_of(variables)))
    pairs = list(combinations(names, 2))
    samples = [r.define("sample", sample_code(r, design, pair if pairwise else names)) for pair in pairs]
    return call(
        "check_design_correlations",
        call("list", *samples),
        call("list", *map(r.names, pairs)),
        call("list", *pairs),
        r.names(["variable", "with"]),
        ranked=method == "spearman",
        pairwise=pairwise,
        level=level,
    )
