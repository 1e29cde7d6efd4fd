"""oneway, anova, robvar and the rank tests. All but robvar and signrank follow the declared design."""

from typing import Any

from sharestat.dsl.commands.data.common import no_effect
from sharestat.dsl.commands.describing.classical import HYPOTHESIS
from sharestat.dsl.commands.describing.running import COUNTING, refuse_under_design, run_classical, stats_as
from sharestat.dsl.commands.describing.summaries import DESCRIPTIVE
from sharestat.dsl.commands.estimates.estimation import ESTIMATION, LEVEL, estimate
from sharestat.dsl.commands.models.factor_arguments import TERMS
from sharestat.dsl.declarations.argument_kinds import VARIABLE, VARLIST, Kind, choice
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import design_for, uses_survey_design
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.syntax.lists import variable_name
from sharestat.engine.base.errors import ShareError
from sharestat.engine.describe import anova as variance_analysis
from sharestat.engine.describe import oneway as one_way
from sharestat.engine.describe import rank_tests
from sharestat.engine.estimate import group_tests
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

_GROUPS = Option("by", "The variable that forms the groups.", VARIABLE, required=True)
_EXACT = Option("exact", "Add the exact p-value, for up to 200 rows.")
DESIGN_TEST = stats_as(N="n", F="F", df="df1", df_r="df2", p="p")


def by_design(
    session: Session, cmd: Command, estimator: Any, *arguments: Any, **options: Any
) -> list[Result]:
    """A test under the design, which leaves r(N), r(F), r(df), r(df_r) and r(p)."""
    result = estimate(session, cmd, estimator, *arguments, **options)
    session.returned = DESIGN_TEST(result)
    return [result]


def _analysed(result: Result) -> dict[str, Any]:
    between, within, _ = result.parts[0].values["estimate"]
    named = stats_as(N="n", F="F", df_m="df1", df_r="df2", p="p", chi2bart="chi2_bartlett")(result)
    return named | {"mss": between, "rss": within, "df_bart": (result.values["n"] > 1).sum() - 1.0}


@command(
    "ONEway",
    "Describing data",
    "Test that a mean is the same in all groups.",
    "oneway age educ",
    arguments=Kind("outcome group", VARLIST.parse, VARLIST.resolve),
    options=[
        Option("Bonferroni", "Compare all pairs of groups, adjusting by Bonferroni's rule."),
        Option("SIdak", "The same by Šidák's."),
        Option("SCheffe", "The same by Scheffé's."),
        Option("tukey", "The same by Tukey and Kramer's."),
        Option("lsd", "The same with no adjustment."),
        Option("welch", "Add Welch's test, which lets the variances differ."),
        LEVEL,
        *(no_effect(flag) for flag in ("Tabulate", "MEANs", "STandard", "Freq", "Obs", "Wrap")),
    ],
    **ESTIMATION,
)
def oneway(
    session: Session, cmd: Command, *, welch: bool = False, level: float = 95, **flags: bool
) -> list[Result]:
    """Without a design it is the analysis of variance, with Bartlett's test of equal variances, and leaves
    r(F), r(df_m), r(df_r), r(mss), r(rss) and r(chi2bart). Under one it is the adjusted Wald test."""
    if len(cmd.arguments) != 2:
        raise ShareError("oneway needs an outcome and a grouping variable", "Write: oneway y group")
    (variable, by), pairs = cmd.arguments, [name for name in one_way.COMPARISONS if name in flags]
    if uses_survey_design(session, cmd):
        refuse_under_design(welch=welch, **dict.fromkeys(pairs, True))
        return by_design(session, cmd, group_tests.equal_means, variable, by=by, level=level)
    options = {"by": by, "comparisons": pairs, "welch": welch, "level": level}
    return run_classical(session, cmd, one_way.oneway, _analysed, variable, **options)


def _model(text: Text) -> tuple[Text, str]:
    outcome = text.words()[0]
    if not (terms := text[len(outcome) :].strip()):
        raise text.error("anova needs an outcome and terms", "Write, for example, y a##b c.x.")
    if set(terms.value) & set("/|"):
        raise terms.error("error terms and nesting are not supported", "Use `mixed`.").unsupported()
    return outcome, TERMS.parse(terms).value


@command(
    "ANova",
    "Describing data",
    "Analysis of variance and covariance.",
    "anova age sex##educ",
    arguments=Kind(
        "outcome terms", _model, lambda own, session: (variable_name(own[0], session.data), own[1])
    ),
    options=[
        Option("Partial", "Test each term after all others (type III); the default."),
        Option("SEquential", "Test each term after those before it (type I)."),
    ],
    **ESTIMATION,
)
def anova(session: Session, cmd: Command, *, partial: bool = False, sequential: bool = False) -> list[Result]:
    """Variables are categories unless written as c.age. Under a design each term gets an adjusted Wald test.
    The same model stays behind as a regression, for `regress`, `margins`, `contrast` and `predict`."""
    from sharestat.engine.models.regression import regress
    from sharestat.engine.postestimation.contrasts import contrast

    if partial and sequential:
        raise ShareError("partial and sequential exclude each other", "Give one of them.", "sequential")
    outcome, terms = cmd.arguments[0], variance_analysis.anova_terms(cmd.arguments[1], session.data)
    if designed := uses_survey_design(session, cmd):
        refuse_under_design(sequential=sequential)
    else:
        results = run_classical(
            session, cmd, variance_analysis.anova, lambda _: {}, outcome, terms, sequential=sequential
        )
    fit = regress(design_for(session, cmd), outcome, terms)
    session.estimates = fit
    session.estimated |= {"cmd": "anova", "cmdline": cmd.text.value}
    if designed:
        return [contrast(fit, " ".join(map(variance_analysis.term_name, terms))).noting(*fit.notes)]
    if len(results) == 1:
        for number in range(1, len(terms) + 1):
            columns = {"ss": "estimate", "df": "df1", "F": "F"}
            session.estimated |= {f"{e}_{number}": results[0].values[c][number] for e, c in columns.items()}
    return results


@command(
    "robvar",
    "Describing data",
    "Levene's and Brown and Forsythe's tests of equal variances, without the design.",
    "robvar age, by(educ)",
    arguments=VARIABLE,
    options=[_GROUPS],
    **DESCRIPTIVE,
)
def robvar(session: Session, cmd: Command, *, by: str) -> list[Result]:
    """It leaves r(w0), r(p_w0), r(w50), r(p_w50), r(df_1) and r(df_2)."""
    returned = stats_as(
        N="n", w0="F_mean", p_w0="p_mean", w50="F_median", p_w50="p_median", df_1="df1", df_2="df2"
    )
    return run_classical(session, cmd, one_way.robvar, returned, cmd.arguments, kinds=COUNTING, by=by)


def _rank_sums(result: Result) -> dict[str, Any]:
    named = stats_as(N="n", z="z", p="p", Var_a="variance", porder="porder", p_exact="p_exact")(result)
    first = {"sum_obs": result.values["estimate"][0], "sum_exp": result.values["expected"][0]}
    sizes = {"N_1": result.values["n"][0], "N_2": result.values["n"][1]}
    return named | first | sizes | {"group1": next(iter(result.levels.values()))[0]}


@command(
    "ranksum",
    "Describing data",
    "The Wilcoxon rank-sum (Mann-Whitney) test of two groups.",
    "ranksum age, by(sex)",
    arguments=VARIABLE,
    options=[
        _GROUPS,
        _EXACT,
        Option("porder", "Accepted from Stata; that probability is always shown.", idle=True),
    ],
    **ESTIMATION,
)
def ranksum(
    session: Session, cmd: Command, *, by: str, exact: bool = False, porder: bool = False
) -> list[Result]:
    """Without a design it leaves r(z), r(p), r(sum_obs), r(sum_exp), r(Var_a) and r(porder). Under one it is
    the design-based test of Lumley and Scott."""
    if not uses_survey_design(session, cmd):
        options = {"by": by, "exact": exact}
        return run_classical(
            session, cmd, rank_tests.ranksum, _rank_sums, cmd.arguments, kinds=COUNTING, **options
        )
    refuse_under_design(exact=exact, porder=porder)
    (result,) = by_design(session, cmd, group_tests.rank_test, cmd.arguments, by=by)
    if float(result.stats["df1"]) > 1:
        raise ShareError(f"{by} has more than 2 groups here", "Choose two with `if`, or use `kwallis`.", by)
    return [result]


@command(
    "kwallis",
    "Describing data",
    "The Kruskal-Wallis rank test of several groups.",
    "kwallis age, by(educ)",
    arguments=VARIABLE,
    options=[_GROUPS],
    **ESTIMATION,
)
def kwallis(session: Session, cmd: Command, *, by: str) -> list[Result]:
    """Without a design it leaves r(chi2_adj), which allows for ties, r(chi2) and r(df). Under one it is the
    design-based test of Lumley and Scott."""
    if uses_survey_design(session, cmd):
        return by_design(session, cmd, group_tests.rank_test, cmd.arguments, by=by)
    returned = stats_as(N="n", df="df_chi2", chi2="chi2_untied", chi2_adj="chi2", p="p")
    return run_classical(session, cmd, rank_tests.kwallis, returned, cmd.arguments, kinds=COUNTING, by=by)


def _signed_sums(result: Result) -> dict[str, Any]:
    named = stats_as(N="n", z="z", p="p", Var_a="variance", p_exact="p_exact")(result)
    counts = dict(zip(("N_pos", "N_neg", "N_tie"), result.values["n"], strict=True))
    return named | counts | dict(zip(("sum_pos", "sum_neg"), result.values["estimate"], strict=False))


@command(
    "signrank",
    "Describing data",
    "The Wilcoxon signed-rank test of paired values, without the design.",
    "signrank age = 65",
    arguments=HYPOTHESIS,
    options=[
        _EXACT,
        Option(
            "zeros",
            "Whether differences of zero are ranked, the default, or dropped.",
            choice("ranked", "dropped"),
        ),
    ],
    **DESCRIPTIVE,
)
def signrank(session: Session, cmd: Command, **options: Any) -> list[Result]:
    """It leaves r(z), r(p), r(N_pos), r(N_neg), r(N_tie), r(sum_pos), r(sum_neg) and r(Var_a)."""
    variable, against = cmd.arguments
    if against is None:
        raise ShareError(
            "signrank needs something to compare with", "Write signrank x = y, or signrank x = 5."
        )
    return run_classical(
        session, cmd, rank_tests.signrank, _signed_sums, variable, kinds=COUNTING, against=against, **options
    )
