"""Wald tests, and rows of estimates with t tests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.intervals import f_probability, t_interval, t_probability
from sharestat.engine.result.result import Layout

_REDUNDANT = 1e-7


def root_of(covariance: Floats) -> Floats:
    """S with ``S·S'`` equal to the covariance, less the directions in which that is rounding noise."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0))
    inverse = np.nan_to_num(divide(1.0, scale))
    values, vectors = np.linalg.eigh(covariance * inverse * inverse[:, None])
    return scale[:, None] * vectors * np.sqrt(np.where(values > 1e-12 * values.max(initial=0), values, 0.0))


def independent_rows(rows: Floats) -> tuple[list[int], Floats]:
    """The rows that the earlier ones do not determine, and the triangle L with ``rows = L·orthonormal``."""
    kept: list[int] = []
    axes = np.zeros((min(rows.shape), rows.shape[1]))
    for number, row in enumerate(rows):
        rest, known = row, axes[: len(kept)]
        for _ in range(2):
            rest = rest - (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > _REDUNDANT * np.linalg.norm(row):
            axes[len(kept)] = rest / length
            kept.append(number)
    return kept, rows[kept] @ axes[: len(kept)].T


def wald(gaps: Floats, slopes: Floats, covariance: Floats, df: float, adjust: bool) -> dict[str, float]:
    """The test that ``gaps``, whose covariance is ``slopes·covariance·slopes'``, are all zero.

    With k independent constraints and d degrees of freedom, the adjusted statistic is
    ``(d − k + 1)·W / (k·d)`` on F(k, d − k + 1), and the plain one ``W/k`` on F(k, d).
    For infinite d, W is χ².
    """
    k, statistic = len(independent_rows(slopes)[0]), np.nan
    if np.isfinite(covariance).all() and np.isfinite(gaps).all():
        root = root_of(covariance)
        rows = slopes @ root
        rows[np.linalg.norm(rows, axis=1) <= 1e-12 * (np.abs(slopes) @ np.linalg.norm(root, axis=1))] = 0
        kept, triangle = independent_rows(rows)
        if kept and (len(kept) == k or len(kept) < df):  # too few PSUs must not pass for redundancy
            k, statistic = len(kept), float((np.linalg.solve(triangle, gaps[kept]) ** 2).sum())
    if np.isinf(df):
        return {"chi2": statistic, "df1": k, "p": f_probability(statistic / max(k, 1), k, df)}
    df2 = df - k + 1 if adjust else df
    if df2 <= 0 or not k:
        return {"F": np.nan, "df1": k, "df2": np.nan, "p": np.nan}
    f = statistic / k * df2 / df
    return {"F": f, "df1": k, "df2": df2, "p": f_probability(f, k, df2)}


def tested_rows(estimate: Floats, se: Floats, df: Any, level: float, logged: Any = False) -> dict[str, Any]:
    """The columns of a table of estimates. Those that are ``logged`` are exponentiated, after the test."""
    t, (low, high) = divide(estimate, se), t_interval(estimate, se, df, level)
    with np.errstate(over="ignore", invalid="ignore"):
        estimate, low, high = np.where(logged, np.exp([estimate, low, high]), [estimate, low, high])
        se = np.where(logged, estimate * se, se)
    values = {
        "estimate": estimate,
        "se": se,
        "t": t,
        "p": t_probability(t, df),
        "ci_low": low,
        "ci_high": high,
    }
    return values | {"df": np.broadcast_to(np.asarray(df, dtype=float), len(t))}


def label_column(terms: Sequence[str], labels: Sequence[str]) -> dict[str, Any]:
    """The words to print in place of the terms, if they say more."""
    return {"label": np.array(labels, dtype=object)} if labels and list(labels) != list(terms) else {}


def tested_layout(values: dict[str, Any], heading: str, df: float, level: float) -> Layout:
    headers = {"estimate": heading, "label": " ", "t": "z" if np.isinf(df) else "t"}
    return Layout(
        show=tuple(name for name in values if name not in ("df", "n")),
        headers=headers,
        level=level,
        terms="label" not in values,
    )
