"""What a model is, by name: shared by the fit, predictions and the translation to R."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sharestat.engine.base.errors import ShareError, listing, unknown
from sharestat.engine.data.column import Level, level_text
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.likelihood.families import (
    DISTRIBUTIONS,
    FAMILIES,
    Family,
    FamilyName,
    Link,
    LinkName,
    link_of,
)
from sharestat.engine.result.result import Ratio
from sharestat.engine.terms.grammar import Base, Predictors, Term, base_of, terms_of, variables_of

Outcome: TypeAlias = Literal[FamilyName, "ordinal", "multinomial"]
_RATIOS: dict[tuple[Outcome, str], Ratio] = {
    ("binomial", "logit"): "odds",
    ("ordinal", "logit"): "odds",
    ("multinomial", "logit"): "relative risk",
    ("binomial", "log"): "risk",
    ("binomial", "cloglog"): "hazard",
    ("poisson", "log"): "rate",
    ("nbinomial", "log"): "rate",
}
_HEADINGS: dict[Ratio, str] = {
    "odds": "Odds ratio", "relative risk": "RRR", "risk": "Risk ratio", "rate": "IRR", "hazard": "Haz. ratio",
    "time": "Time ratio", "other": "exp(b)",
}  # fmt: skip


@dataclass(frozen=True)
class ModelKind:
    """What every fit of one command has in common."""

    command: str
    name: str
    """Such as ``Probit regression``. ``{link}`` in it stands for the link."""
    family: Outcome = "gaussian"
    """It decides which outcomes are accepted. With the link, it gives the default likelihood."""
    link: LinkName | None = "identity"
    """It turns the index into the default prediction; None for the family's own."""
    binary: bool = False
    """Whether any outcome but 0 counts as 1."""
    absorbed: bool = False
    """Whether something else, such as cut points or a baseline hazard, takes the place of the constant."""
    ratio: Ratio | None = None
    """What exp(b) is, if the family and the link do not tell."""
    predicts: str = ""
    """The default prediction in words, if it is not the outcome's mean or probability."""
    statistic: str = "mean"
    """Stata's name for the default prediction."""

    def specified(
        self,
        data: Dataset,
        outcome: str,
        predictors: Predictors,
        *,
        family: FamilyName | None = None,
        link: LinkName | float | None = None,
        dispersion: float = 1,
        base: Level | None = None,
        **fields: Any,
    ) -> Specification:
        """One such model. ``fields`` are those of `Specification`."""
        if family is not None and family not in FAMILIES:
            raise unknown("family", family, FAMILIES)
        own = family or self.family
        link = (self.link or FAMILIES[family or "gaussian"]) if link is None else link
        if own == "ordinal" and link not in DISTRIBUTIONS:
            raise unknown("link", str(link), DISTRIBUTIONS)
        if not dispersion > 0 or (dispersion != 1 and own != "nbinomial"):
            remedy = "Only the negative binomial has one, and it is positive."
            raise ShareError(f"the dispersion cannot be {dispersion:g} here", remedy, "family")
        typed = "frequent" if base is None else level_text(base)
        return Specification(
            kind=self,
            outcome=outcome,
            terms=terms_of(predictors, data),
            family=Family(own, dispersion),
            link=link_of(link),
            base=base_of(typed, data[outcome], outcome) if own == "multinomial" else None,
            **fields,
        )


@dataclass(frozen=True, kw_only=True)
class Specification:
    kind: ModelKind
    outcome: str
    terms: tuple[Term, ...]
    family: Family
    link: Link
    constant: bool = True
    offset: str | None = None
    exposure: str | None = None
    trials: str | float = 1
    base: Base | None = None
    """The reference outcome of a multinomial model."""
    needs: tuple[str, ...] = ()
    """Other variables without which a row cannot be used, such as the id of its panel."""

    def __post_init__(self) -> None:
        outcome = self.outcome
        if outcome in variables_of(self.terms):
            raise ShareError(f"{outcome} is both the outcome and a predictor", "Take it out of one.", outcome)
        if self.offset and self.exposure:
            raise ShareError("both an offset and an exposure are given", "Give one of them.", "exposure")
        if not self.terms and not self.constant:
            raise ShareError("the model has neither predictors nor a constant", "Add a predictor.")
        if self.trials != 1 and self.family.name != "binomial":
            raise ShareError("only a binomial outcome has trials", "Choose that family.", "family")

    @property
    def command(self) -> str:
        return self.kind.command

    @property
    def binary(self) -> bool:
        return self.kind.binary

    @property
    def absorbed(self) -> bool:
        return self.kind.absorbed

    @property
    def extras(self) -> list[str]:
        """The variables that enter with no coefficient."""
        return [name for name in (self.offset, self.exposure, self.trials) if isinstance(name, str)]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([self.outcome, *variables_of(self.terms), *self.extras, *self.needs]))

    @property
    def categorical(self) -> bool:
        return self.family.name in ("ordinal", "multinomial")

    @property
    def title(self) -> str:
        title = f"{self.kind.name.format(link=self.link.name)} of {self.outcome}"
        words = [] if self.kind.link else [f"{self.family.name} family", f"{self.link.name} link"]
        words += [
            f"{role} {name}" for role, name in (("offset", self.offset), ("exposure", self.exposure)) if name
        ]
        return f"{title} ({listing(words)})" if words else title

    @property
    def ratio(self) -> Ratio:
        """What exponentiated coefficients are."""
        return self.kind.ratio or _RATIOS.get((self.family.name, self.link.name), "other")

    @property
    def ratio_heading(self) -> str:
        return _HEADINGS[self.ratio]
