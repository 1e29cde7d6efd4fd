"""What the user asks of chained equations: a model for each variable."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from sharestat.engine.base.arrays import Array, Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import names_of
from sharestat.engine.impute.flags import Flag

Rule: TypeAlias = float | str | Array | Callable[[Mapping[str, Array]], Any] | None
"""A number, a variable's name, a value for each row, or a function of the current values by name."""

MOST_CATEGORIES = 50
CATEGORICAL = ("logit", "probit", "ologit", "mlogit")
_COMMON = ("eligible", "otherwise", "shared", "flag", "predicts")
_PREDICTED = (*_COMMON, "include", "omit", "imputed", "weight")
_AMOUNT = (*_PREDICTED, "scale", "trim", "lower", "upper", "brackets")
OPTIONS = {
    "regress": _AMOUNT,
    "pmm": (*_AMOUNT, "knn"),
    "twopart": (*_AMOUNT, "knn", "owner"),
    **dict.fromkeys(CATEGORICAL, (*_PREDICTED, "lower", "upper", "continuous")),
    "poisson": _PREDICTED,
    "hotdeck": (*_COMMON, "classes", "scale", "trim", "lower", "upper", "brackets", "continuous", "joint"),
    "aggregate": ("of", "scale"),
}
"""The methods, and what each can be given."""


@dataclass(frozen=True, eq=False)
class Model:
    """How to impute some variables, each on its own.

    ``method`` is ``regress``, ``pmm``, ``logit``, ``probit``, ``ologit``, ``mlogit``, ``poisson``,
    ``hotdeck``, ``twopart`` (a probit for ownership, then the amount) or ``aggregate``. In a variable's
    name, ``@`` stands for the variable being imputed.

    - ``scale``: ``log`` or ``ihs``: the scale on which the variable is modelled, and predicts others.
    - ``trim``: the percentage of observed values to impute as outliers, half in each tail.
    - ``lower``: a lower bound for each row; a missing one is none.
    - ``upper``: an upper bound, likewise.
    - ``brackets``: the result of unfolding brackets and then their thresholds; True for ``@ub @v1 @v2 @v3``.
    - ``owner``: the ownership question, with 1 for yes. Without it, an amount of zero means no.
    - ``eligible``: the rows to which the question applies.
    - ``otherwise``: what replaces a missing value in the other rows.
    - ``shared``: whether a household has one value for all its members; or the id of those who share one.
    - ``include``: further predictors.
    - ``omit``: predictors to leave out.
    - ``imputed``: whether the other imputed variables are predictors.
    - ``predicts``: whether this variable is a predictor of the others, without their ``include``.
    - ``continuous``: whether a categorical variable predicts others by its value, not by indicators.
    - ``classes``: for a hot deck, the variables that a donor must match; the predictors by default.
    - ``joint``: for a hot deck, whether all the variables come from one donor.
    - ``knn``: the number of nearest donors to draw from; 5 by default.
    - ``weight``: the donors' weights in the fit, which are scaled to a mean of 1. By default it is
      unweighted.
    - ``of``: what an aggregate is.
    - ``flag``: the flag of imputed values, in place of the usual ones.
    """

    method: str
    variables: str | Sequence[str]
    _: KW_ONLY
    scale: str = "linear"
    trim: float = 0
    lower: Rule = None
    upper: Rule = None
    brackets: bool | Sequence[str] = False
    owner: str | None = None
    eligible: Rule = None
    otherwise: float | None = None
    shared: bool | str = False
    include: str | Sequence[str] = ()
    omit: str | Sequence[str] = ()
    imputed: bool = True
    predicts: bool = True
    continuous: bool = False
    classes: str | Sequence[str] = ()
    joint: bool = False
    knn: int | None = None
    weight: Rule = None
    of: Rule = None
    flag: int | None = None

    def __post_init__(self) -> None:
        if self.method not in OPTIONS:
            raise unknown("imputation model", self.method, OPTIONS)
        if not names_of(self.variables):
            raise ShareError(f"{self.method} has no variable to impute", "Name at least one.", self.method)
        for field in fields(self)[2:]:
            value = getattr(self, field.name)
            plain = isinstance(value, str | int | float | tuple | None)
            if not (plain and value == field.default) and field.name not in OPTIONS[self.method]:
                word = self.scale if field.name == "scale" else field.name
                raise ShareError(f"{word} does not apply to {self.method}", "Leave it out.", word)
        if self.scale not in ("linear", "log", "ihs"):
            raise unknown("scale", self.scale, ("linear", "log", "ihs"))
        if not 0 <= self.trim <= 50:
            raise ShareError(f"cannot trim {self.trim:g}%", "Give a percentage from 0 to 50.", "trim")
        if self.knn is not None and self.knn < 1:
            raise ShareError(f"knn is {self.knn}", "Give 1 or more donors.", "knn")
        if self.method == "aggregate" and self.of is None:
            raise ShareError(
                "an aggregate needs of()", "Write, for example, of(wage + pension).", "aggregate"
            )
        if self.flag is not None and self.flag not in list(Flag):
            raise ShareError(f"{self.flag} is not one of SHARE's flags", "Give a code from 1 to 14.", "flag")
        bounded = self.lower is not None or self.upper is not None or self.brackets or self.trim
        if self.joint and (bounded or self.shared):
            cause = "a joint hot deck takes no bounds, brackets, trimming or sharing"
            raise ShareError(cause, "Impute such a variable on its own.", "joint")
        if self.otherwise is not None and self.eligible is None:
            raise ShareError("otherwise() needs a condition", "Add eligible(), or leave it out.", "otherwise")


@dataclass(frozen=True, eq=False)
class Reading:
    """A rule, with the variables that it reads."""

    names: tuple[str, ...]
    source: float | str | Callable[[Mapping[str, Array]], Any]

    def __call__(self, table: Mapping[str, Array], size: int) -> Floats:
        source = self.source
        with np.errstate(all="ignore"):
            found = (
                source(table) if callable(source) else table[source] if isinstance(source, str) else source
            )
        try:
            return np.broadcast_to(np.asarray(found, dtype=float), size)
        except (ValueError, TypeError):
            what = " ".join(self.names)
            raise ShareError(
                f"the rule on {what} is not a number for each row", "Use numeric variables."
            ) from None


class Recorder(Mapping[str, Array]):
    """Variables by name, which remembers those that were asked for."""

    def __init__(self, fetch: Callable[[str], Array]) -> None:
        self.fetch, self.seen = fetch, dict[str, Array]()

    def __getitem__(self, name: str) -> Array:
        return self.seen.setdefault(name, self.fetch(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.seen)

    def __len__(self) -> int:
        return len(self.seen)


def on_scale(values: Floats, scale: str) -> Floats:
    """The log takes anything below zero to minus infinity, as a bound needs."""
    if scale != "log":
        return np.arcsinh(values) if scale == "ihs" else values
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))


def off_scale(values: Floats, scale: str) -> Floats:
    if scale == "linear":
        return values
    return (np.exp if scale == "log" else np.sinh)(np.clip(values, -700, 700))
