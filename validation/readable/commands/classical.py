"""The classical tests, by base R and svyranktest."""

from sharestat.dsl.declarations.command import Command
from sharestat.validation.readable.code import called, name, vector
from sharestat.validation.readable.commands.describing import selected
from sharestat.validation.readable.designs import VARIANCE_OPTIONS, sample_of
from sharestat.validation.readable.estimates import plain_levels
from sharestat.validation.readable.registry import NotInRError, in_r
from sharestat.validation.readable.writer import Writer
from sharestat.validation.rscript import literal


def _test(r: Writer, code: str, function: str, **stats: str) -> None:
    """Print a test, and compare the statistics that some code takes from it."""
    taken = called("list", **{statistic: f"unname(c({own}))" for statistic, own in stats.items()})
    r.table(code, by={function: tuple(stats)}, checked=f"with(rows, result(stats = {taken}))")


def _by_groups(r: Writer, cmd: Command, outcome: str, groups: str) -> tuple[str, str]:
    if r.is_text(outcome):
        raise NotInRError("a test of text")
    return f"{name(outcome)} ~ factor({name(groups)})", selected(r, cmd, r.known(outcome), r.known(groups))


@in_r("ttest", ignores="level")
def ttest(r: Writer, cmd: Command, *, by: str | None = None, unequal: bool = False) -> None:
    outcome, other = cmd.arguments
    if by:
        model, rows = _by_groups(r, cmd, outcome, by)
        test = called("t.test", model, rows, var_equal=literal(not unequal))
    elif isinstance(other, str):
        rows = selected(r, cmd, r.known(outcome), r.known(other))
        test = f"with({rows}, t.test({name(outcome)}, {name(other)}, paired = TRUE))"
    else:
        test = f"with({selected(r, cmd)}, t.test({name(outcome)}, mu = {literal(other)}))"
    _test(r, test, "stats::t.test", t="statistic", df="parameter", p="p.value")


@in_r("oneway", ignores="tabulate means standard freq obs wrap")
def oneway(r: Writer, cmd: Command) -> None:
    test = called("oneway.test", *_by_groups(r, cmd, *cmd.arguments), var_equal="TRUE")
    _test(r, test, "stats::oneway.test", F="statistic", df1="parameter[1]", df2="parameter[2]", p="p.value")


@in_r("ranksum", "kwallis", ignores=VARIANCE_OPTIONS)
def rank_test(r: Writer, cmd: Command, *, by: str) -> None:
    declared, two = r.state.declared, cmd.declaration.name == "ranksum"
    if cmd.svy is None and (declared is None or declared.needs_prefix or cmd.unweighted):
        model, rows = _by_groups(r, cmd, cmd.arguments, by)
        if two:
            test = called("wilcox.test", model, rows, exact="FALSE", correct="FALSE")
            _test(r, test, "stats::wilcox.test", p="p.value")
        else:
            _test(
                r, called("kruskal.test", model, rows), "stats::kruskal.test", chi2="statistic", p="p.value"
            )
        return
    if r.state.imputation:
        raise NotInRError("a test on imputations")
    sample_of(r, cmd, [cmd.arguments, by])
    r.note("survey's test has other degrees of freedom than the adjusted Wald test, so its p-value differs.")
    test = '"wilcoxon"' if two else '"KruskalWallis"'
    r.printed(called("svyranktest", f"{name(cmd.arguments)} ~ factor({name(by)})", "domain", test))


@in_r("correlate", ignores="wrap")
def correlate(r: Writer, cmd: Command) -> None:
    names = plain_levels(cmd.arguments or ())
    if len(names) < 2 or any(r.is_text(own) for own in names):
        raise NotInRError("this form of correlate")
    r.table(
        f'cor({selected(r, cmd)}[{vector(names)}], use = "complete.obs")',
        by={"stats::cor": ("estimate",)},
        checked="correlation_table(rows)",
    )
