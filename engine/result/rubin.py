"""Rubin's rules for estimates and tests. The first axis of every array runs over the imputations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import RESOLUTION, Floats, divide
from sharestat.engine.base.intervals import f_probability

_NOISE = 1e-11
"""A ratio of standard deviations below this is rounding error."""
_SOLVED = 1e-10
"""How far, in relative terms, an estimate that calibration fixes may differ between imputations."""


@dataclass(frozen=True)
class Combined:
    estimate: Floats
    variance: Floats
    df: Floats
    fmi: Floats


def combine(estimates: Floats, variances: Floats, df: Any, *, stata: bool = False) -> Combined:
    """The mean Q, with variance ``T = U + (1 + 1/m)·B`` from the variances within and between imputations.

    ``df`` is that of complete data. The fraction of missing information is ``1 − h(ν)·U/T`` with
    ``h(ν) = (ν + 1)/(ν + 3)``, as in mice and mitools; Stata divides ``h(ν)`` by ``h(df)``.
    """
    m, estimate = len(estimates), estimates.mean(axis=0)
    within, between = variances.mean(axis=0), (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    between = np.where(between <= (np.where(within == 0, _SOLVED, RESOLUTION) * estimate) ** 2, 0.0, between)
    total = within + between
    share = np.where(between == 0, 0 * total, divide(between, total))
    pooled_df = barnard_rubin(share, m, df)
    information = _information(pooled_df) / (_information(df) if stata else 1)
    return Combined(estimate, total, pooled_df, 1 - information * (1 - share))


def barnard_rubin(share: Any, m: int, df: Any) -> Floats:
    """``1/ν = λ²/(m − 1) + 1/(h(df)·df·(1 − λ))``, where λ is the variance's ``share`` due to imputation.

    With no sampling variance, as in a census, ν is m − 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = _information(df) * df * (1 - np.asarray(share))
        return np.where(share == 1, m - 1.0, 1 / (share**2 / (m - 1) + 1 / observed))


def total_covariance(estimates: Floats, covariances: Floats) -> Floats:
    """Rubin's T for a vector of estimates."""
    m, deviations = len(estimates), estimates - estimates.mean(axis=0)
    within = covariances.mean(axis=0)
    deviations *= combine(estimates, within.diagonal()[None, :], np.inf).variance != 0
    return within + (1 + 1 / m) * deviations.T @ deviations / (m - 1)


def pooled_wald(
    estimates: Sequence[Floats], covariances: Sequence[Floats], df: float, *, adjusted: bool = False
) -> dict[str, float]:
    """The test that a vector is zero: D1 of Li, Raghunathan and Rubin (1991), as F, df1, df2 and p.

    ``F = Q'U⁻¹Q / (k(1 + r))``, where r is the mean relative increase in variance and k the rank of U.
    ``df`` is that of complete data. ``adjusted`` applies the survey adjustment: F is multiplied by
    ``(df − k + 1)/df``, and complete data have ``df − k + 1`` degrees of freedom.
    """
    q = np.asarray(estimates, dtype=float).reshape(len(estimates), -1)
    m, size = q.shape
    within = np.asarray(covariances, dtype=float).reshape(m, size, size).mean(axis=0)
    untestable = dict.fromkeys(("F", "df1", "df2", "p"), np.nan)
    if not (np.isfinite(q).all() and np.isfinite(within).all() and (np.diag(within) > 0).any()):
        return untestable
    unit = np.nan_to_num(divide(1.0, np.sqrt(np.maximum(np.diag(within), 0))))
    values, vectors = np.linalg.eigh(within * np.outer(unit, unit))
    kept = values > 1e-10 * values[-1]
    whitened, k = (q * unit) @ (vectors[:, kept] / np.sqrt(values[kept])), int(kept.sum())
    r = (1 + 1 / m) * float(whitened.var(axis=0, ddof=1).sum()) / k if m > 1 else 0.0
    f = float((whitened.mean(axis=0) ** 2).sum()) / (k * (1 + r))
    if adjusted and np.isfinite(df):
        f, df = f * float(divide(df - k + 1, df)), df - k + 1
    if not df > 0:
        return untestable
    df2 = _wald_df(r if r > _NOISE**2 else 0.0, k, m, df) if m > 1 else df
    return {"F": f, "df1": float(k), "df2": df2, "p": f_probability(f, k, df2)}


def pooled_f(f: Floats, df1: Floats, df2: Floats) -> dict[str, float]:
    """F tests pooled from their statistics alone: D2 of Li, Meng, Raghunathan and Rubin (1991).

    Each ``k·F`` is taken for a χ², with k the mean of ``df1``. D2's degrees of freedom ν are joined with
    those of complete data as ``1/(1/ν + 1/df2)``, so that imputations that agree give the test back.
    """
    m, k = len(f), float(np.mean(df1))
    if np.isnan([f, df1, df2]).any():
        return dict.fromkeys(("F", "df1", "df2", "p"), np.nan)
    r = (1 + 1 / m) * float(np.sqrt(k * f).var(ddof=1))
    r = r if r > _NOISE**2 * k * f.mean() else 0.0
    statistic = max((float(f.mean()) - r * (m + 1) / (m - 1)) / (1 + r), 0.0)
    inverse = k ** (3 / m) * (r / (1 + r)) ** 2 / (m - 1) + 1 / float(np.mean(df2))
    df = 1 / inverse if inverse else np.inf
    return {"F": statistic, "df1": k, "df2": df, "p": f_probability(statistic, k, df)}


def _wald_df(r: float, k: int, m: int, df: float) -> float:
    """Reiter's (2007) degrees of freedom where they are defined, else those of Barnard and Rubin."""
    t, single = k * (m - 1), float(barnard_rubin(r / (1 + r), m, df))
    if k == 1:
        return single
    if t <= 4:
        return min((k + 1) * single / 2, df)
    a = r * t / (t - 2)
    if np.isinf(df):
        return 4 + (t - 4) * (1 + 1 / a) ** 2 if a else np.inf
    c1, c2 = (float(_information(df)) * df - times * (1 + a) for times in (2, 4))
    if c2 <= 0:
        return single
    terms = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
    terms += 4 / (c2 * c1) + 16 * c1 / c2**3 + 8 / c2**2
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))


def _information(df: Any) -> Floats:
    """``(ν + 1)/(ν + 3)``: the information of a t distribution, relative to the normal's."""
    return 1 - 2 / (np.asarray(df, dtype=float) + 3)
