"""Models with an effect for each person or group."""

from dataclasses import replace
from typing import Any

from sharestat.dsl.commands.models.factor_arguments import TERMS
from sharestat.dsl.commands.models.fitting import ITERATE, NO_CONSTANT, ODDS, OFFSET, fit_model, model_shape
from sharestat.dsl.commands.models.multilevel import ADAPTIVE, POINTS
from sharestat.dsl.commands.models.xtset import EXAMPLE, TOPIC
from sharestat.dsl.declarations.argument_kinds import (
    VARIABLE,
    VARLIST,
    Kind,
    choice,
)
from sharestat.dsl.declarations.command import Command
from sharestat.dsl.declarations.declare import Option, command
from sharestat.dsl.runtime.designs import VCE_OPTIONS
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.models import conditional_logit, fixed_effects
from sharestat.engine.models import panel as linear
from sharestat.engine.models.multilevel.logistic import xtlogit_re
from sharestat.engine.result.result import Result
from sharestat.engine.syntax.source import Text

PANEL = Option("i", "The panel's id, in place of that of xtset.", VARIABLE)


def _chosen(options: dict[str, Any], kinds: tuple[str, ...]) -> str | None:
    """The one of some flags that was given, which is taken out of the options."""
    given = [kind for kind in kinds if options.pop(kind, False)]
    if len(given) > 1:
        raise ShareError(f"{given[0]} and {given[1]} are different models", "Choose one.", given[1])
    return given[0] if given else None


@command(
    "xtreg",
    TOPIC,
    "Linear models of a panel.",
    EXAMPLE + "unweighted: xtreg age i.poorhealth i.time, fe vce(robust)",
    **model_shape(
        Option("fe", "Fixed effects: the within estimator."),
        Option("re", "Random effects, by GLS; the default."),
        Option("be", "The regression of the panels' means."),
        Option("wls", "With be, weight each panel by its number of rows."),
        PANEL,
    ),
)
def xtreg(session: Session, cmd: Command, **options: Any) -> Result:
    """vce(robust) clusters on the panel. Only fe takes weights or a design; the weight must be constant in a
    panel, and each panel must lie in one cluster. For weights that differ by wave, use areg or reghdfe."""
    if effects := _chosen(options, ("fe", "re", "be")):
        options["effects"] = effects
    if "i" in options:
        options["panel"] = options.pop("i")
    return fit_model(session, cmd, linear.xtreg, options)


@command(
    "areg",
    TOPIC,
    "Linear regression with one absorbed effect.",
    "areg age i.sex, absorb(country)",
    **model_shape(Option("Absorb", "The variable whose levels get effects.", TERMS)),
)
def areg(session: Session, cmd: Command, **options: Any) -> Result:
    """The effects count in the degrees of freedom also where they are nested in clusters, unlike xtreg's."""
    _require_option(cmd, options, "absorb")
    return fit_model(session, cmd, fixed_effects.areg, options)


def _require_option(cmd: Command, options: dict[str, Any], name: str) -> None:
    if cmd.arguments and name not in options:
        raise ShareError(
            f"{cmd.declaration.name} needs the option {name}()", f"Add, for example, {name}(id)."
        )


_VCE_KIND = choice("Robust", "CLuster", "UNadjusted", "ols")
_VCE, _, _CLUSTER, _ = VCE_OPTIONS


def _parse_vce(text: Text) -> tuple[str, Any]:
    first = text.words()[0]
    kind, rest = _VCE_KIND.parse(first), text[len(first) :].strip()
    if bool(rest) != (kind == "cluster"):
        raise text.error(f"vce({text}) is not understood", "Write vce(robust) or vce(cluster A [B]).")
    return "ols" if kind == "unadjusted" else kind, VARLIST.parse(rest) if rest else None


def _resolve_vce(vce: tuple[str, Any], session: Any) -> tuple[str, list[str]]:
    return vce[0], VARLIST.resolve(vce[1], session) if vce[1] else []


_TWO_WAY = {
    _VCE: replace(
        _VCE,
        help="Without a survey design: robust, or cluster and one or two variables.",
        kind=Kind("type", _parse_vce, _resolve_vce),
    ),
    _CLUSTER: replace(_CLUSTER, kind=VARLIST),
}
_REGHDFE = model_shape(
    Option("Absorb", "The variables, or crossings such as country#wave, whose levels get effects.", TERMS),
    Option("KEEPSINgletons", "Keep the rows that are alone in a level."),
    Option(
        "NOCONStant",
        "Accepted from Stata scripts; the constant, which changes no slope, is shown.",
        idle=True,
    ),
    Option("RESiduals", "Accepted from Stata scripts; predict gives the residuals.", idle=True),
)


@command(
    "reghdfe",
    TOPIC,
    "Linear regression with several absorbed effects.",
    "unweighted: reghdfe age i.poorhealth, absorb(country#sex stratum) vce(cluster psu)",
    **_REGHDFE | {"options": [_TWO_WAY.get(option, option) for option in _REGHDFE["options"]]},
)
def reghdfe(session: Session, cmd: Command, *, keepsingletons: bool = False, **options: Any) -> Result:
    """Rows that are alone in a level leave, repeatedly. Effects that are nested in a cluster cost no degrees
    of freedom. With two clusters, the degrees of freedom are those of the one with fewer."""
    _require_option(cmd, options, "absorb")
    kind, clusters = options.get("vce", (None, options.get("cluster", [])))
    if len(clusters) > 2:
        raise ShareError("there are more than two clusters", "Give one or two.", clusters[2])
    first = clusters[0] if clusters else None
    single = {_TWO_WAY[_VCE]: (_VCE, (kind, first)), _TWO_WAY[_CLUSTER]: (_CLUSTER, first)}
    cmd = replace(
        cmd, options=dict(single.get(option, (option, value)) for option, value in cmd.options.items())
    )
    options = {name: value for name, value in options.items() if name not in ("noconstant", "residuals")}
    if cmd.arguments:
        options |= {
            "keep_singletons": keepsingletons,
            "second_cluster": clusters[1] if clusters[1:] else None,
        }
    return fit_model(session, cmd, fixed_effects.reghdfe, options)


@command(
    "CLOGit",
    TOPIC,
    "Conditional logistic regression.",
    EXAMPLE + "unweighted: clogit poorhealth age, group(id) or",
    **model_shape(
        Option("GRoup|STRata", "The variable whose levels get effects.", VARIABLE), ODDS, OFFSET, ITERATE
    ),
)
def clogit(session: Session, cmd: Command, **options: Any) -> Result:
    """The likelihood is exact for any number of positive outcomes. Groups whose outcome does not vary leave.
    A weight must be constant in a group, and each group must lie in one cluster."""
    _require_option(cmd, options, "group")
    return fit_model(session, cmd, conditional_logit.clogit, options)


@command(
    "xtlogit",
    TOPIC,
    "Logistic models of a panel.",
    EXAMPLE + "unweighted: xtlogit poorhealth age, fe",
    **model_shape(
        Option("fe", "Fixed effects, by the conditional likelihood of clogit."),
        Option("re", "A normal random intercept; the default."),
        PANEL,
        POINTS,
        ADAPTIVE,
        NO_CONSTANT,
        ODDS,
        OFFSET,
        ITERATE,
    ),
)
def xtlogit(session: Session, cmd: Command, **options: Any) -> Result:
    """With re it is melogit with a random intercept; estat icc then gives rho."""
    if "i" in options:
        options["group"] = options.pop("i")
    options.pop(ADAPTIVE.keyword, None)
    fixed = _chosen(options, ("fe", "re")) == "fe"
    if foreign := sorted(options.keys() & ({"intpoints", "noconstant"} if fixed else {"deff"})):
        raise ShareError(
            f"{foreign[0]} does not go with {'fe' if fixed else 're'}", "Leave it out.", foreign[0]
        )
    if fixed:
        return fit_model(session, cmd, conditional_logit.clogit, options)
    if "intpoints" in options:
        options["points"] = options.pop("intpoints")
    return fit_model(session, cmd, xtlogit_re, options, [conditional_logit.clogit])
