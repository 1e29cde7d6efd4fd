"""Numbers as a reader wants them: lined up, and with as many digits as the standard error supports."""

from __future__ import annotations

import re
from collections.abc import Sequence
from math import isfinite, isnan
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from sharestat.engine.result.result import Result

ON_THE_ESTIMATES_SCALE = ("estimate", "se", "ci_low", "ci_high")
_PROBABILITIES = ("p", "p_lr", "p_exact", "p_lower", "p_upper", "p_f")
_TWO_DECIMALS = (
    "b_star deff_design t z deff deft F df1 df2 chi2 chi2_lr percent cumulative row column cell expected"
)
_FIXED_DECIMALS = {
    **dict.fromkeys(_TWO_DECIMALS.split(), 2),
    **dict.fromkeys(("fmi", "rhat", "rhat_mean", "rhat_median", "rhat_p90", "deff_p", "deff_c"), 3),
    **dict.fromkeys(("rho", *_PROBABILITIES), 4),
    "n_eff": 0,
}
_WIDEST = 11


class Figure(str):
    """A cell that shows numbers. A spreadsheet gets its ``value``, and a document raises its ``stars``."""

    value: float | None
    stars: str

    def __new__(cls, text: str, value: float | None = None, stars: str = "") -> Figure:
        figure = super().__new__(cls, text + stars)
        figure.value, figure.stars = value, stars
        return figure

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.removesuffix(self.stars), self.value, self.stars


def typeset(cell: str) -> tuple[str, str]:
    """A cell's text, with true minus signs if it is a `Figure`, and its stars."""
    if not isinstance(cell, Figure):
        return cell, ""
    return re.sub(r"(?<![\de%])-(?=[\d.∞])", "−", cell.removesuffix(cell.stars)), cell.stars


def number(value: Any, decimals: int | None = None) -> str:
    """One number, ``.`` if it is missing. With no ``decimals``, about six significant digits."""
    if isinstance(value, str) or value is None:
        return value or ""
    if not isfinite(value):
        return "." if isnan(value) else "∞" if value > 0 else "-∞"
    if abs(value) >= 1e15 or (decimals or 0) > 9 or (decimals is None and 0 < abs(value) < 1e-4):
        return f"{value:.4e}"
    if decimals is None:
        return f"{value:,.0f}" if abs(value) >= 1e5 or value == round(value) else f"{value:,.6g}"
    return f"{value:z,.{decimals}f}"


def statistic(name: str, value: Any) -> str:
    """One of a result's ``stats``."""
    if isinstance(value, str) or (name not in _PROBABILITIES and float(value).is_integer()):
        return number(value)
    if name in _PROBABILITIES and value < 5e-5:
        return "<0.0001"
    return number(value, 0 if name.startswith("population") and value >= 1000 else _FIXED_DECIMALS.get(name))


def formatted(result: Result, names: Sequence[str]) -> dict[str, list[str]]:
    """The text of each of some value columns."""
    shared, layout = _estimate_decimals(result), result.layout
    texts = {}
    for name in names:
        values = np.asarray(result.values[name])
        if values.dtype.kind not in "fiub":
            texts[name] = [number(value) for value in values]
        elif layout.all_decimals and layout.decimals is not None and name != "n":
            texts[name] = [number(value, layout.decimals) for value in values.tolist()]
        elif layout.digits is not None and name not in _FIXED_DECIMALS:
            pairs = zip(values.tolist(), _needed(values, layout.digits).tolist(), strict=True)
            texts[name] = [_without_trailing_zeros(number(value, places)) for value, places in pairs]
        elif name in _PROBABILITIES:
            texts[name] = [statistic(name, value) for value in values.tolist()]
        else:
            decimals = (
                shared if name in ON_THE_ESTIMATES_SCALE else _column_decimals(name, values, result.terms)
            )
            texts[name] = [
                number(value, places) for value, places in zip(values.tolist(), decimals, strict=True)
            ]
    return texts


def _without_trailing_zeros(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text[1:] and "e" not in text else text


def _needed(values: Any, digits: int) -> Any:
    """The decimals that show so many significant digits."""
    size = np.abs(np.asarray(values, dtype=float))
    usable = np.isfinite(size) & (size > 0)
    return np.where(
        usable, np.maximum(digits - 1 - np.floor(np.log10(np.where(usable, size, 1))), 0), 0
    ).astype(int)


def _estimate_decimals(result: Result) -> list[int]:
    if result.layout.decimals is not None or "estimate" not in result.values:
        return [result.layout.decimals if result.layout.decimals is not None else 4] * len(result)
    estimate = np.asarray(result.values["estimate"], dtype=float)
    if "se" not in result.values:
        return _column_decimals("estimate", estimate, result.terms)
    se = np.asarray(result.values["se"], dtype=float)
    informative = se > 1e-7 * np.abs(estimate)
    return _lined_up(np.where(informative, _needed(se, 3), _needed(estimate, 4)), estimate, result.terms)


def _column_decimals(name: str, values: Any, terms: Sequence[str]) -> list[int]:
    if name in _FIXED_DECIMALS and not (name in ("df1", "df2") and not np.nan_to_num(values % 1).any()):
        return [_FIXED_DECIMALS[name]] * len(values)
    values = values.astype(float)
    whole = np.isnan(values) | (values == np.round(values))
    needed = np.where(whole, 0, 1 if name == "df" else _needed(values, 4))
    fractions = np.where(whole, 0, values)
    if (fractions == np.round(fractions, 2)).all():
        needed = np.minimum(needed, 2)
    if name == "estimate" and len(set(terms)) == len(terms):  # unlike quantities, such as a size and a rate
        return needed.tolist()
    return _lined_up(needed, values, terms)


def _lined_up(needed: Any, values: Any, terms: Sequence[str]) -> list[int]:
    """One number of decimals for the table if that stays narrow, else one for each term."""
    if not len(needed):
        return []
    largest = np.max(np.abs(values), initial=0, where=np.isfinite(values))
    if len(f"{largest:,.0f}") + 1 + needed.max() <= _WIDEST and needed.max() <= 8:
        return [int(needed.max())] * len(needed)
    by_term: dict[str, list[int]] = {}
    for term, places in zip(terms, needed.tolist(), strict=True):
        by_term.setdefault(term, []).append(places)
    typical = {term: sorted(places)[len(places) // 2] for term, places in by_term.items()}
    return [typical[term] for term in terms]
