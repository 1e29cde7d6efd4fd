"""Where sharestat's, Stata's and SPSS's answers differ for the same design."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """The choices that a front end makes. Code reads the named fields; ``name`` is only printed."""

    name: str = "sharestat"
    incomplete_rows: Literal["stay", "leave"] = "stay"
    """Whether rows with missing values stay in the design, outside the domain, or leave it."""
    filtered_rows: Literal["stay", "leave"] = "stay"
    """The same for the rows that a command's ``if`` excludes."""
    strata: Literal["group", "domain", "design"] = "group"
    """The strata that count for degrees of freedom: those that an estimate's own group touches, those
    that the domain touches, or all."""
    single_unit: Literal["error", "missing", "certainty"] = "error"
    """What the rule ``fail`` does about a stratum with one unit."""
    deff_reference: Literal["group", "population", "valid"] = "group"
    """What the simple random sample behind a design effect is drawn from: each estimate's group, the whole
    design, or the design less the domain's rows with missing values."""
    srs_replacement: bool | None = None
    """Whether that sample is drawn with replacement; None means unless the design has an fpc."""
    zero_weights: Literal["outside", "counted", "leave"] = "outside"
    """Whether rows of weight zero are outside every domain, count as observations, or leave the design."""
    missing_ids: Literal["error", "leave"] = "error"
    """What happens to a row with a weight but no stratum or cluster."""
    weights_from_fpc: bool = True
    """Whether a design with an fpc and no weight is weighted by its sampling rates, or not at all."""
    information: Literal["expected", "observed"] = "expected"
    """The information matrix in a model's variance. The two differ only for links such as the probit."""
    cv_in_percent: bool = True
    """Whether a table of percentages has its coefficients of variation in percent too, or as ratios."""
    pools_as_stata: bool = False
    """Whether pooling gives Stata's fraction of missing information, and F without the survey adjustment."""
    risks_of_larger_tables: Literal["error", "skip"] = "error"
    """What asking for odds ratios and risks does where a table is not 2 × 2."""
    survey: bool = True
    """False for Stata's commands without ``svy:``, whose models have their own small-sample factors."""
    variance: Literal["design", "model"] = "design"
    """``model`` gives the classical standard errors of independent rows, where an estimator has them."""
    weights: Literal["pweight", "aweight", "fweight", "iweight"] = "pweight"
    """What a weight means."""

    @property
    def frequencies(self) -> bool:
        """Whether a row of weight w counts as w observations."""
        return self.weights == "fweight" or (self.weights == "iweight" and self.variance == "model")


NATIVE = Conventions()
STATA = Conventions(
    name="Stata",
    incomplete_rows="leave",
    filtered_rows="leave",
    strata="domain",
    single_unit="missing",
    deff_reference="population",
    zero_weights="counted",
    missing_ids="leave",
    weights_from_fpc=False,
    information="observed",
    pools_as_stata=True,
)
SPSS = Conventions(
    name="SPSS",
    incomplete_rows="leave",
    filtered_rows="leave",
    strata="design",
    single_unit="certainty",
    deff_reference="population",
    srs_replacement=False,
    zero_weights="leave",
    missing_ids="leave",
    weights_from_fpc=False,
    information="observed",
    cv_in_percent=False,
    risks_of_larger_tables="skip",
)


def for_spss_tables(conventions: Conventions) -> Conventions:
    """CSTABULATE keeps cases with a missing answer in the design, and its deff uses the valid cases."""
    return replace(conventions, incomplete_rows="stay", deff_reference="valid")


ORDINARY = replace(
    STATA,
    name="Stata without svy",
    zero_weights="leave",
    survey=False,
    variance="model",
    pools_as_stata=False,
)
"""No survey design. Sampling weights, ``vce(robust)`` and ``vce(cluster)`` make ``variance`` ``design``."""
