"""Tests of independence in a two-way table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sharestat.engine.base.arrays import Floats, divide
from sharestat.engine.base.errors import unknown
from sharestat.engine.base.intervals import f_probability
from sharestat.engine.base.notes import Note
from sharestat.engine.design.variance.scores import Statistic
from sharestat.engine.design.variance.variance import Variance
from sharestat.engine.estimate.reporting import one_psu_notes, why_fixed
from sharestat.engine.estimate.shares import Table, count_statistic, on_cells, share_statistic
from sharestat.engine.result.result import Layout, Result

MOST_CELLS = 2_500
TESTS = {"pearson": "Pearson, Rao-Scott", "lr": "Likelihood ratio, Rao-Scott", "wald": "Adjusted Wald"}
_STATISTICS = ("F", "df1", "df2", "p", "chi2")
_FEW_LEVELS = "the table has only one row or column"
_FEW_UNITS = "there are too few sampling units"
_EMPTY_CELL = "an empty cell leaves the likelihood ratio undefined"
_FIXED = "the association is fixed: {fixed}"
_SINGULAR = "some contrast of the cells has no sampling variance"
_NEGATIVE = "negative weights make a cell negative"


class _Test(NamedTuple):
    stats: dict[str, float]
    reason: str = ""
    """Why there is no F."""


def with_tests(table: Result, whole: Table, tests: Sequence[str]) -> Result:
    """The table with its tests: one test in its ``stats``, or several tests or groups as a further table."""
    for name in tests:
        if name not in TESTS:
            raise unknown("test", name, TESTS)
    if whole.counts[0].size > MOST_CELLS:
        return table.noting(
            Note(f"No test of independence: the table has more than {MOST_CELLS:,} cells.", "no test")
        )
    groups, found = whole.sample.groups, list[_Test]()
    for group, df in enumerate(whole.sample.group_df(groups)):
        found += _tests(whole, group, df, tests)
    for reason in dict.fromkeys(test.reason for test in found if test.reason):
        words = reason.format(fixed=why_fixed(whole.sample))
        table = table.noting(
            Note(f"{'A test is missing where' if found[1:] else 'No test, as'} {words}.", "no test")
        )
    for factor in whole.factors:
        table = table.noting(*one_psu_notes(whole.sample, factor, "the test"))
    if not groups.names:
        headers = {"F": f"{TESTS[tests[0]]} F", "chi2": "uncorrected chi2"}
        table = replace(table, stats={**table.stats, **found[0].stats}).shown(headers=headers)
        if len(tests) == 1:
            return table
    part = Result(
        "Tests of independence",
        [TESTS[name] for name in tests] * groups.size,
        {name: np.array([test.stats[name] for test in found]) for name in _STATISTICS},
        {name: [key for key in keys for _ in tests] for name, keys in groups.levels.items()},
        table.labels,
        layout=Layout(show=_STATISTICS[:4]),
    )
    return replace(table, parts=(part,))


def _tests(whole: Table, group: int, df: float, tests: Sequence[str]) -> list[_Test]:
    """The tests on one group's table, without the rows and columns that are empty there."""
    counts = whole.counts[group]
    if (counts < 0).any():
        return [_no_test(_NEGATIVE) for _ in tests]
    filled = np.ix_(counts.sum(axis=1) > 0, counts.sum(axis=0) > 0)
    used, counts = np.arange(counts.size).reshape(counts.shape)[filled].ravel(), counts[filled]
    if min(counts.shape) < 2:
        return [_no_test(_FEW_LEVELS) for _ in tests]

    every = whole.counts[group].ravel()
    own = np.arange(len(every))

    def covariance(statistic: Statistic) -> Floats:
        statistic = on_cells(statistic, whole.cells, group * len(own) + own, own)
        variance = Variance(whole.sample, statistic, np.full(len(own), group), scores=whole.scores)
        return variance.matrix()[np.ix_(used, used)]

    n, shares = whole.n[group].sum(), counts / counts.sum()
    of_shares = covariance(share_statistic([], every, np.zeros_like(own)))
    found = []
    for name in tests:
        if name == "wald":
            found.append(adjusted_wald(counts, covariance(count_statistic([], every)), df))
        else:
            found.append(rao_scott(shares, of_shares, n, df, likelihood_ratio=name == "lr"))
    return found


def rao_scott(
    shares: Floats, covariance: Floats, n: float, df: float, *, likelihood_ratio: bool = False
) -> _Test:
    """Pearson's X², or G², with the second-order correction: ``F = X²/tr Δ`` on (d, d·df).

    ``Δ = n (C'D⁻C)⁻ C'D⁻ V D⁻C`` holds the design effects of the interaction contrasts C, where D is the
    diagonal of the observed shares and V their covariance; ``d = (tr Δ)² / tr Δ²``. Empty cells get a zero
    in D⁻, and leave G² undefined. This is Stata's default and R's ``svychisq``.
    """
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    chi2 = n * ((shares - expected) ** 2 / expected).sum()
    if chi2 < 1e-20 * n:  # the shares are those expected, but for rounding
        chi2 = 0.0
    elif likelihood_ratio:
        chi2 = 2 * n * (shares * np.log(np.where(shares > 0, shares, np.nan) / expected)).sum()
    if not np.isfinite(covariance).all() or not df > 0:
        return _no_test(_FEW_UNITS, chi2)
    contrasts = np.kron(*((np.eye(size) - 1 / size)[:, 1:] for size in shares.shape))
    scaled = contrasts * np.nan_to_num(divide(1.0, shares.ravel()))[:, None]
    delta = n * np.linalg.pinv(contrasts.T @ scaled, 1e-13, hermitian=True) @ (scaled.T @ covariance @ scaled)
    if (trace := np.trace(delta)) < 1e-9:
        return _no_test(_FIXED, chi2)
    if np.isnan(chi2):
        return _no_test(_EMPTY_CELL)
    df1 = trace**2 / (delta * delta.T).sum()
    return _f_test(chi2 / trace, df1, df1 * df, chi2)


def adjusted_wald(counts: Floats, covariance: Floats, df: float) -> _Test:
    """Koch, Freeman and Freeman's test that ``N_rc = N_r·N_c/N``, as ``F = W·(df − k + 1)/(df·k)``."""
    rows, columns = counts.shape
    by_row, by_column, total = counts.sum(axis=1), counts.sum(axis=0), counts.sum()
    expected = np.outer(by_row, by_column).ravel() / total
    same_row = np.kron(np.eye(rows), np.outer(by_column, np.ones(columns)))
    same_column = np.kron(np.outer(by_row, np.ones(rows)), np.eye(columns))
    slopes = np.eye(rows * columns) - (same_row + same_column - expected[:, None]) / total
    free = np.arange(rows * columns).reshape(rows, columns)[1:, 1:].ravel()
    gaps, variance, k = (
        (counts.ravel() - expected)[free],
        slopes[free] @ covariance @ slopes[free].T,
        len(free),
    )
    if k > df or not np.isfinite(variance).all():
        return _no_test(_FEW_UNITS)
    unit = np.nan_to_num(divide(1.0, np.sqrt(slopes[free] ** 2 @ covariance.diagonal())))
    if (varying := np.linalg.eigvalsh(variance * unit * unit[:, None]) > 1e-12).sum() < k:
        return _no_test(_SINGULAR if varying.any() else _FIXED)
    wald = gaps @ np.linalg.solve(variance, gaps)
    return _f_test(wald / k * (1 - (k - 1) / df), k, df - k + 1, wald)


def _f_test(f: float, df1: float, df2: float, chi2: float) -> _Test:
    values = (f, df1, df2, f_probability(f, df1, df2), chi2)
    return _Test(dict(zip(_STATISTICS, map(float, values), strict=True)))


def _no_test(reason: str, chi2: float = np.nan) -> _Test:
    return _Test(dict.fromkeys(_STATISTICS, np.nan) | {"chi2": float(chi2)}, reason)
