"""What a model is, by name: shared by the fit, predictions and the translation to R."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.likelihood.families import DISTRIBUTIONS, FAMILIES, Family, Link, link_of
from sharestat.engine.terms.grammar import Base, Predictors, Term, base_of, terms_of, variables_of

_MODELS: dict[str, tuple[str, str, str | None]] = {
    "regress": ("Linear regression", "gaussian", "identity"),
    "logit": ("Logistic regression", "binomial", "logit"),
    "logistic": ("Logistic regression", "binomial", "logit"),
    "probit": ("Probit regression", "binomial", "probit"),
    "poisson": ("Poisson regression", "poisson", "log"),
    "cloglog": ("Complementary log-log regression", "binomial", "cloglog"),
    "nbreg": ("Negative binomial regression", "poisson", "log"),
    "glm": ("Generalised linear model", "gaussian", None),
    "ologit": ("Ordered regression", "ordinal", "logit"),
    "oprobit": ("Ordered regression", "ordinal", "probit"),
    "mlogit": ("Multinomial logistic regression", "multinomial", "logit"),
}


@dataclass(frozen=True, kw_only=True)
class Specification:
    command: str
    outcome: str
    terms: tuple[Term, ...]
    family: Family
    """Besides those of `glm`, ``ordinal`` and ``multinomial``."""
    link: Link
    constant: bool = True
    offset: str | None = None
    exposure: str | None = None
    trials: str | float = 1
    base: Base | None = None
    """The reference outcome of a multinomial model."""

    @classmethod
    def of(
        cls,
        command: str,
        data: Dataset,
        outcome: str,
        predictors: Predictors,
        *,
        family: str | None = None,
        link: str | float | None = None,
        dispersion: float = 1,
        base: Level | None = None,
        **fields: Any,
    ) -> Specification:
        if family is not None and family not in FAMILIES:
            raise unknown("family", family, FAMILIES)
        family = family or _MODELS[command][1]
        link = (_MODELS[command][2] or FAMILIES[family]) if link is None else link
        if family == "ordinal" and link not in DISTRIBUTIONS:
            raise unknown("link", str(link), DISTRIBUTIONS)
        if not dispersion > 0 or (dispersion != 1 and family != "nbinomial"):
            remedy = "Only the negative binomial has one, and it is positive."
            raise ShareError(f"the dispersion cannot be {dispersion:g} here", remedy, "family")
        typed = "frequent" if base is None else base if isinstance(base, str) else f"{base:.16g}"
        model = cls(
            command=command,
            outcome=outcome,
            terms=terms_of(predictors, data),
            family=Family(family, dispersion),
            link=link_of(link),
            base=base_of(typed, data[outcome], outcome) if family == "multinomial" else None,
            **fields,
        )
        if outcome in variables_of(model.terms):
            raise ShareError(f"{outcome} is both the outcome and a predictor", "Take it out of one.", outcome)
        if model.offset and model.exposure:
            raise ShareError("both an offset and an exposure are given", "Give one of them.", "exposure")
        if not model.terms and not model.constant:
            raise ShareError("the model has neither predictors nor a constant", "Add a predictor.")
        if model.trials != 1 and family != "binomial":
            raise ShareError("only a binomial outcome has trials", "Choose that family.", "family")
        return model

    @property
    def extras(self) -> list[str]:
        """The variables that enter with no coefficient."""
        return [name for name in (self.offset, self.exposure, self.trials) if isinstance(name, str)]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([self.outcome, *variables_of(self.terms), *self.extras]))

    @property
    def categorical(self) -> bool:
        return self.family.name in ("ordinal", "multinomial")

    @property
    def binary(self) -> bool:
        """Whether any outcome but 0 counts as 1."""
        return self.command in ("logit", "logistic", "probit", "cloglog")

    @property
    def title(self) -> str:
        title = f"{_MODELS[self.command][0]} of {self.outcome}"
        if self.family.name == "ordinal":
            title = title.replace("Ordered", f"Ordered {self.link.name}")
        words = [f"{self.family.name} family", f"{self.link.name} link"] * (self.command == "glm")
        words += [f"{role} {name}" for role in ("offset", "exposure") if (name := getattr(self, role))]
        return f"{title} ({listing(words)})" if words else title

    @property
    def ratio_heading(self) -> str:
        """What exponentiated coefficients are."""
        headings = {
            ("binomial", "logit"): "Odds ratio",
            ("ordinal", "logit"): "Odds ratio",
            ("multinomial", "logit"): "RRR",
            ("binomial", "log"): "Risk ratio",
            ("poisson", "log"): "IRR",
            ("nbinomial", "log"): "IRR",
        }
        return headings.get((self.family.name, self.link.name), "exp(b)")
