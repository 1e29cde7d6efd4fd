"""Tobit, interval, instrumented and quantile regression, by survival, AER and quantreg."""

from typing import Any

from sharestat.engine.design.design import Design
from sharestat.engine.models import censored, instrumental, quantile_regression
from sharestat.engine.models.specification import Specification
from sharestat.validation.rscript import Code, RScript, call
from sharestat.validation.translations.models import model_code, terms_code, translates_model


def _fit(function: str, r: RScript, design: Design, model: Specification, *arguments: Any) -> Code:
    code = call(function, *model_code(r, design, model), *arguments)
    r.use("continuous_models")
    return code


@translates_model(censored.tobit)
def tobit(r: RScript, design: Design, **arguments: Any) -> Code:
    model, limits = censored.tobit_model(design, **arguments), (arguments["lower"], arguments["upper"])
    ends = call("tobit_ends", *(r.name(limit) if isinstance(limit, str) else limit for limit in limits))
    return _fit("fit_censored", r, design, model, ends, 2, f"var(e.{model.outcome})")


@translates_model(censored.intreg)
def intreg(r: RScript, design: Design, **arguments: Any) -> Code:
    ends = call("interval_ends", *(r.column(design.data[arguments[end]]) for end in ("lower", "upper")))
    return _fit("fit_censored", r, *censored.intreg_model(design, **arguments), ends, 1, "/lnsigma")


@translates_model(instrumental.ivregress)
def ivregress(r: RScript, design: Design, small: bool, **arguments: Any) -> Code:
    design, model, _, instruments = instrumental.instrumented_model(design, **arguments)
    return _fit("fit_ivregress", r, design, model, terms_code(r, instruments), small)


@translates_model(quantile_regression.qreg)
def qreg(r: RScript, design: Design, quantile: float, **arguments: Any) -> Code:
    model = quantile_regression.QREG.specified(design.data, **arguments)
    return _fit("fit_qreg", r, design, model, quantile_regression.share_of(quantile))
