"""The statistics that `predict` and `margins` can be asked for. A model refuses those that it lacks."""

from typing import Any

from sharestat.dsl.declarations.argument_kinds import STRING, choice
from sharestat.dsl.declarations.declare import Option
from sharestat.engine.base.errors import ShareError

STATISTICS = [
    Option("Pr", "The probability; the default for binary, ordered and multinomial models."),
    Option("Mu", "The expected outcome; the default for glm."),
    Option("n", "The expected count; the default for poisson."),
    Option("ir", "The rate, which is the expected count without the exposure."),
    Option("xb", "The linear prediction; the default for regress."),
    Option("stdp", "The standard error of the linear prediction."),
    Option("Residuals", "The outcome less its prediction; after logit and probit, Pearson's, row by row."),
    Option("Outcome|EQuation", "One category: a code, a label, or #1 for the first.", STRING),
    Option("NOOFFset", "Leave out the offset or exposure."),
    Option("Leverage|Hat", "After ordinary least squares, the leverage."),
    Option("stdf", "After ordinary least squares, the standard error of a forecast."),
    Option("stdr", "After ordinary least squares, the standard error of the residual."),
    Option("RSTAndard", "After ordinary least squares, the standardised residual."),
    Option("RSTUdent", "After ordinary least squares, the studentised residual."),
    Option("Cooksd", "After ordinary least squares, Cook's distance."),
    Option("DFIts", "After ordinary least squares, the scaled change in the fit without the row."),
    Option("u", "After xtreg, the panel's effect."),
    Option("e", "After xtreg, the residual less the panel's effect."),
    Option("ue", "After xtreg, the residual with the panel's effect."),
    Option("xbu", "After xtreg, the prediction with the panel's effect."),
    Option("d", "After areg or reghdfe, the sum of the absorbed effects."),
    Option("DResiduals", "After areg or reghdfe, the residual with the absorbed effects."),
    Option("xbd", "After areg or reghdfe, the prediction with the absorbed effects."),
    Option("pc1", "After clogit, the probability if the group has one positive outcome; the default."),
    Option("pu0", "After clogit or xtlogit, the probability if the group's effect is zero."),
    Option("REFfects", "After a multilevel model, the predicted random effects, from the top level down."),
    Option("RESEs", "After a multilevel model, their standard errors."),
    Option("RELEVel", "Only the random effects of this level.", STRING),
    Option("FITted", "After mixed, the prediction with the random effects."),
    Option("eta", "After melogit, the linear prediction with the random effects."),
    Option("MARGinal", "After melogit, the probability averaged over random intercepts; margins' default."),
    Option("FIXEDonly", "After melogit, the probability with the random effects at zero."),
    Option("CONDitional", "The same as fixedonly; or ebmeans, the default.", choice("FIXEDonly", "EBMEANs")),
    Option("REGression", "After factor, regression scores; the default."),
    Option("Bartlett", "After factor, Bartlett's scores."),
    Option("SCore", "After pca, the components; the default."),
    Option("NOROTated", "After rotate, the scores of the factors as they were."),
]


def prediction_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """The engine's keywords for the options that choose a prediction."""
    chosen = [name for name in options if name not in ("outcome", "nooffset", "conditional", "relevel")]
    if options.get("conditional") == "fixedonly":
        chosen.append("fixedonly")
    if {"fixedonly", "marginal"} & set(chosen):  # these say which mean or probability
        chosen = [name for name in chosen if name not in ("mu", "pr")]
    if len(chosen) > 1:
        raise ShareError(f"{chosen[0]} and {chosen[1]} are different predictions", "Choose one.", chosen[1])
    return {
        "statistic": chosen[0] if chosen else None,
        "outcome": options.get("outcome"),
        "offset": "nooffset" not in options,
    }
