"""Checks of the last model, and the sizes behind the last estimates."""

from typing import Any

import numpy as np

from sharestat.dsl.commands.models.postestimation import LOGIT, TOPIC
from sharestat.dsl.declarations.argument_kinds import INTEGER, NUMBER, VARLIST, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.postestimation import diagnostics, effects, nested, specification_tests
from sharestat.engine.postestimation.names import joint_of
from sharestat.engine.result.result import Result

_OLS = "unweighted: regress income age i.sex\n"


@command(
    "estat gof|lfit|svylogitgof",
    TOPIC,
    "A test of the fit of the last logit or probit.",
    LOGIT + "estat gof",
    options=[Option("Group", "The number of quantile groups; ten with a design.", INTEGER)],
)
def estat_gof(session: Session, _cmd: Command, *, group: int | None = None) -> Result:
    """With a design it is Archer and Lemeshow's test. Without one it is Pearson's, or with group() Hosmer
    and Lemeshow's."""
    return diagnostics.goodness_of_fit(session.last_estimates(), groups=group)


@command("estat ic", TOPIC, "AIC and BIC of the last model.", "regress age i.sex\nestat ic")
def estat_ic(session: Session, _cmd: Command) -> Result:
    """With a design it is Lumley and Scott's design-based AIC, and there is no BIC."""
    last = session.last_estimates()
    result = nested.information_criteria(last)
    stats = {"ll_0": last.stats.get("ll_0", np.nan), "bic": np.nan, **result.stats}
    row = [stats[name] for name in ("n", "ll_0", "ll", "parameters", "aic", "bic")]
    session.returned = {"S": Matrix.of(row, ["."], ["N", "ll0", "ll", "df", "AIC", "BIC"])}
    return result


@command(
    "estat HETTest|hettest",
    TOPIC,
    "Breusch and Pagan's test of a constant variance, after regress.",
    _OLS + "estat hettest, rhs iid",
    arguments=optional(VARLIST),
    options=[
        Option("Rhs", "Test against the predictors, not the fitted values."),
        Option("IId", "Koenker's form, which does not assume normal errors."),
        Option("FStat", "The same as an F test."),
    ],
)
def estat_hettest(
    session: Session, cmd: Command, *, rhs: bool = False, iid: bool = False, fstat: bool = False
) -> Result:
    if iid and fstat:
        raise ShareError("iid and fstat are different tests", "Choose one.", "fstat")
    form: Any = "iid" if iid else "fstat" if fstat else "normal"
    return specification_tests.breusch_pagan(
        session.last_estimates(), cmd.arguments or (), rhs=rhs, form=form
    )


@command(
    "estat IMTest|imtest",
    TOPIC,
    "White's test, and tests of the residuals' skewness and kurtosis, after regress.",
    _OLS + "estat imtest",
    options=[Option("WHite", "Accepted from Stata scripts; the first row is White's test.", idle=True)],
)
def estat_imtest(session: Session, _cmd: Command, **_idle: Any) -> Result:
    result = specification_tests.information_matrix_test(session.last_estimates())
    session.returned = {
        f"{name}_{part}": value
        for name, column in (("chi2", "chi2"), ("df", "df1"), ("p", "p"))
        for part, value in zip("hskt", result.values[column], strict=True)
    }
    return result


@command("estat OVTest|ovtest", TOPIC, "Ramsey's RESET test, after a linear model.", _OLS + "estat ovtest")
def estat_ovtest(session: Session, _cmd: Command) -> Result:
    """It tests the second to fourth powers of the fitted values, with the model's own kind of variance."""
    return specification_tests.reset_test(session.last_estimates())


@command("linktest", TOPIC, "Pregibon's test of the last model's form.", LOGIT + "linktest")
def linktest(session: Session, _cmd: Command) -> Result:
    """The model is fitted again on its linear prediction, _hat, and the square of that, _hatsq, which should
    have no effect. The last estimates stay as they were."""
    result = specification_tests.linktest(session.last_estimates())
    square = dict(zip(result.terms, result.values["t"], strict=True)).get("_hatsq", np.nan)
    session.returned = {"t": square, "df": result.stats.get("df", np.nan)}
    return result


@command(
    "estat CLASsification|lstat",
    TOPIC,
    "How well the last logit or probit classifies.",
    LOGIT + "estat classification, cutoff(.3)",
    options=[Option("CUToff", "The lowest probability that counts as positive; .5 by default.", NUMBER)],
)
def estat_classification(session: Session, _cmd: Command, **options: Any) -> Result:
    result = specification_tests.classification(session.last_estimates(), **options)
    session.returned = dict(
        zip(("P_p1", "P_n0", "P_1p", "P_0n", "P_corr"), result.values["estimate"], strict=True)
    )
    return result


@command(
    "estat vif|vif",
    TOPIC,
    "Variance inflation factors, after regress.",
    "regress age i.sex poorhealth\nestat vif",
)
def estat_vif(session: Session, _cmd: Command) -> Result:
    return diagnostics.variance_inflation(session.last_estimates())


@command(
    "estat size",
    TOPIC,
    "The rows and the population behind each of the last estimates.",
    "mean age, over(sex)\nestat size",
    options=[Option("obs", "Only the rows."), Option("size", "Only the population.")],
)
def estat_size(session: Session, _cmd: Command, *, obs: bool = False, size: bool = False) -> Result:
    last = session.last_estimates()
    result, names = effects.group_sizes(last), joint_of(last).names
    session.returned = {
        key: Matrix.of(result.values[name], (), names) for key, name in (("_N", "n"), ("_N_subp", "size"))
    }
    hidden = "size" if obs and not size else "n" if size and not obs else ""
    return result.shown(show=tuple(name for name in result.layout.show if name != hidden))
