"""Combinations, tests, contrasts and design effects of the last estimates."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sharestat.dsl.commands.estimates.appearance import DISPLAY_OPTIONS, displayed, without_display
from sharestat.dsl.commands.estimates.estimation import LEVEL
from sharestat.dsl.declarations.argument_kinds import STRING, Kind, optional
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.session import Session
from sharestat.dsl.runtime.stored_results import returned_by
from sharestat.engine.base.arrays import divide
from sharestat.engine.base.errors import ShareError
from sharestat.engine.expressions.matrices import Matrix
from sharestat.engine.postestimation import combinations, contrasts, effects, hypotheses
from sharestat.engine.postestimation.names import joint_of
from sharestat.engine.postestimation.of_estimates import parse_sides
from sharestat.engine.result.display.text import render
from sharestat.engine.result.result import Layout, Result
from sharestat.engine.syntax.source import Text

TOPIC = "Models"
LOGIT = "logit poorhealth i.sex##c.age\n"
EFORM = Option("eform|or|irr|rrr|hr", "Report exponentiated estimates.")
POST = Option("post", "Make these the last estimates, for test, lincom and _b[].")
NO_ADJUSTMENT = Option("NOSVYadjust", "Leave out the survey adjustment of the F test.")


def _expressions(text: Text) -> str:
    for expression in combinations.named_expressions(text.value).values():
        parse_sides(expression)
    return text.value


def _terms(text: Text) -> str:
    contrasts.parse_effects(text.value)
    return text.value


def posted(session: Session, result: Result, post: bool) -> Result:
    if post:
        session.estimates, session.estimated = result, {}
    return result


@command(
    "lincom",
    TOPIC,
    "A linear combination of the last estimates.",
    "mean age, over(sex)\nlincom c.age@2.sex - c.age@1.sex",
    arguments=Kind("exp", _expressions),
    options=[EFORM, LEVEL, *DISPLAY_OPTIONS],
)
def lincom(session: Session, cmd: Command, **options: Any) -> Result:
    """It follows a model, a mean, a total, a proportion, a ratio or a table. Estimates have Stata's names:
    age, 2.educ, 2.sex#c.age, [outcome]age, c.y@1.sex, or the older [y]Male. After logistic it gives an odds
    ratio."""
    last = session.last_estimates()
    scalars = combinations.scalars_for([cmd.arguments], last, session)
    return displayed(
        combinations.lincom(last, cmd.arguments, scalars=scalars, **without_display(options)), cmd
    )


@command(
    "nlcom",
    TOPIC,
    "Nonlinear combinations of the last estimates.",
    "mean age, over(sex)\nnlcom (ratio: _b[c.age@2.sex]/_b[c.age@1.sex])",
    arguments=Kind("([name:] exp) ...", _expressions),
    options=[POST, EFORM, LEVEL, *DISPLAY_OPTIONS],
)
def nlcom(session: Session, cmd: Command, *, post: bool = False, **options: Any) -> Result:
    """Standard errors are by the delta method. An expression may hold any function, scalar, matrix
    element or stored result. With a design, intervals use t."""
    last = session.last_estimates()
    scalars = combinations.scalars_for([cmd.arguments], last, session)
    result = combinations.nlcom(last, cmd.arguments, scalars=scalars, **without_display(options))
    return posted(session, displayed(result, cmd), post)


@dataclass
class _Tested:
    """The hypotheses of the last test, which the next may add to."""

    estimates: Result | None = None
    hypotheses: list[str] = field(default_factory=list)


@command(
    "TEst|testnl",
    TOPIC,
    "A Wald test of hypotheses about the last estimates.",
    LOGIT + "test 2.sex 2.sex#c.age",
    arguments=optional(Kind("hypotheses", lambda text: text.value)),
    options=[
        Option("Accumulate", "Test jointly with the previous hypotheses."),
        Option("NOTest", "Only remember the hypotheses."),
        NO_ADJUSTMENT,
    ],
)
def wald_test(
    session: Session,
    cmd: Command,
    *,
    accumulate: bool = False,
    notest: bool = False,
    nosvyadjust: bool = False,
) -> Result | None:
    """Write a b (both are zero), a = b = c, or several in parentheses: (a = 1) (b = 2*c). After mlogit, [2]
    tests an equation's slopes and [2=3] that two equations have the same. Hypotheses may be nonlinear."""
    last, state = session.last_estimates(), session.state(_Tested)
    earlier = state.hypotheses if state.estimates is last and (accumulate or not cmd.arguments) else []
    if not (texts := [*earlier, *filter(None, [cmd.arguments])]):
        raise ShareError("test needs a hypothesis", "Write, for example, test x = 0.")
    result = hypotheses.wald_test(
        last, texts, adjust=not nosvyadjust, scalars=combinations.scalars_for(texts, last, session)
    )
    state.estimates, state.hypotheses = last, texts
    return None if notest else result


@command(
    "testparm",
    TOPIC,
    "A Wald test of all coefficients of some terms.",
    "regress age i.country i.sex\ntestparm i.country",
    arguments=Kind("terms", lambda text: text.value),
    options=[
        Option("Equal", "Test that they are equal, rather than zero."),
        Option("EQuation", "Only in this outcome's equation.", STRING),
        NO_ADJUSTMENT,
    ],
)
def term_test(session: Session, cmd: Command, *, nosvyadjust: bool = False, **options: Any) -> Result:
    return hypotheses.testparm(session.last_estimates(), cmd.arguments, adjust=not nosvyadjust, **options)


@command(
    "contrast",
    TOPIC,
    "Tests of main effects and interactions, and comparisons of levels.",
    "regress age i.sex##i.poorhealth\ncontrast sex##poorhealth r.sex@poorhealth",
    arguments=Kind("terms", _terms),
    options=[
        Option("EFFects|CIeffects|PVeffects", "Show the single contrasts of terms with no operator too."),
        EFORM,
        NO_ADJUSTMENT,
        LEVEL,
        *DISPLAY_OPTIONS,
    ],
)
def contrast(session: Session, cmd: Command, *, nosvyadjust: bool = False, **options: Any) -> Result:
    """An operator compares each level with the base (r., or rb2. for level 2), the next level (a.), the
    previous (ar.), the mean of all (g.), of the later ones (h.) or of the earlier ones (j.). a@b is a within
    each level of b. After a model, other factors are balanced; after means, each is kept apart."""
    last = session.last_estimates()
    return displayed(
        contrasts.contrast(last, cmd.arguments, adjust=not nosvyadjust, **without_display(options)), cmd
    )


@command(
    "estat EFFects",
    TOPIC,
    "Design effects of the last estimates.",
    "mean age, over(sex)\nestat effects",
    options=[
        Option("deff", "Show deff."),
        Option("deft", "Show deft."),
        Option("SRSsubpop", "Compare with a simple random sample of each group."),
    ],
)
def estat_effects(
    session: Session, _cmd: Command, *, deff: bool = False, deft: bool = False, srssubpop: bool = False
) -> Result:
    """Deff compares with simple random sampling, without replacement if the design has an fpc. Deft is the
    root of the comparison with sampling with replacement."""
    last = session.last_estimates()
    result = effects.design_effects(last, srssubpop=srssubpop)
    matrices = {name: Matrix.of(result.values[name], (), joint_of(last).names) for name in ("deff", "deft")}
    session.returned = returned_by(result) | matrices
    hidden = "deft" if deff and not deft else "deff" if deft and not deff else ""
    return result.shown(show=tuple(name for name in result.layout.show if name != hidden))


@command(
    "estat cv", TOPIC, "Coefficients of variation of the last estimates.", "mean age, over(sex)\nestat cv"
)
def estat_cv(session: Session, _cmd: Command) -> Result:
    return effects.variation(session.last_estimates())


@command("estat sd", TOPIC, "Standard deviations, after mean.", "mean age, over(sex)\nestat sd")
def estat_sd(session: Session, _cmd: Command) -> Result:
    last = session.last_estimates()
    result = effects.standard_deviations(last)
    columns = {
        "mean": result.values["estimate"],
        "sd": result.values["sd"],
        "variance": result.values["sd"] ** 2,
    }
    session.returned = {name: Matrix.of(values, (), joint_of(last).names) for name, values in columns.items()}
    return result


@command(
    "estat vce",
    TOPIC,
    "The covariance matrix of the last estimates.",
    LOGIT + "estat vce, correlation",
    options=[Option("Correlation", "Show correlations.")],
)
def estat_vce(session: Session, _cmd: Command, *, correlation: bool = False) -> None:
    """The matrix is left in r(V)."""
    joint = joint_of(session.last_estimates())
    matrix, se = joint.covariance, np.sqrt(joint.covariance.diagonal())
    matrix = divide(matrix, np.outer(se, se)) if correlation else matrix
    columns = {f"column {number}": column for number, column in enumerate(matrix)}
    layout = Layout(headers=dict(zip(columns, joint.names, strict=True)), digits=5)
    title = f"{'Correlations' if correlation else 'Covariances'} of the estimates"
    session.say(f"\n{render(Result(title, joint.names, columns, layout=layout))}\n")
    session.returned = {"V": Matrix.of(matrix, joint.names, joint.names)}
