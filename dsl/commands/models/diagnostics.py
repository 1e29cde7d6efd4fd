"""Checks of the last model, and the sizes behind the last estimates."""

from sharestat.dsl.commands.models.postestimation import LOGIT, TOPIC
from sharestat.dsl.declarations.argument_kinds import INTEGER
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.expressions.matrices import Matrix
from sharestat.dsl.runtime.session import Session
from sharestat.engine.postestimation import diagnostics, effects
from sharestat.engine.postestimation.names import joint_of
from sharestat.engine.result.result import Result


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


@command(
    "estat ic", TOPIC, "AIC and BIC of a model without a design.", "unweighted: regress age i.sex\nestat ic"
)
def estat_ic(session: Session, _cmd: Command) -> Result:
    last = session.last_estimates()
    result = diagnostics.information_criteria(last)
    n, height, k = (result.stats[name] for name in ("n", "ll", "parameters"))
    row = [n, last.stats.get("ll_0", float("nan")), height, k, *result.values["estimate"]]
    session.returned = {"S": Matrix.of(row, ["."], ["N", "ll0", "ll", "df", "AIC", "BIC"])}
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
