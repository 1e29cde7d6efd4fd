"""Pooling any estimator's results over stacked imputations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharestat.engine.base.arrays import Array, Floats, divide
from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.base.intervals import logit_interval, t_interval, t_probability
from sharestat.engine.base.notes import topic_of
from sharestat.engine.result.matching import Matched, aligned, bases_of
from sharestat.engine.result.result import Joint, Result
from sharestat.engine.result.rubin import combine, pooled_f, pooled_wald, total_covariance

_COUNTS = ("n", "n_subpop", "strata", "psus")
_FIT = ("ll", "ll_0", "r2_p", "deviance", "pearson", "mss", "rss")
"""Measures of fit whose mean over imputations means little."""
_SIDE_TESTS = ("chi2_c", "p_c", "F_f", "p_f")
"""Tests that a model's effects are zero. A mean of their p-values is no p-value."""
_TEST = ("F", "df1", "df2")
_ONE = "There is one imputation, so standard errors leave out the uncertainty of imputing and are too small."


def pool_results(results: Sequence[Result], *, stata: bool = False, small: bool = True) -> Result:
    """Rubin's rules on the results of one analysis of each imputation, with rows matched by term and levels.

    Each row gets Barnard-Rubin degrees of freedom ``df`` and its fraction of missing information ``fmi``.
    Sample sizes are means. A model's F test is pooled from its coefficients (`pooled_wald`), and other F
    tests from their statistics. ``stata`` gives Stata's fmi, and a model F without the survey adjustment.
    Without ``small``, the degrees of freedom are Rubin's, as if those of complete data were infinite.
    """
    if not results:
        raise ShareError("there are no results to pool", "Pass one result for each imputation.")
    if len(results) == 1:
        return replace(results[0], imputations=tuple(results)).noting(_ONE)
    design = call.arguments.get("design") if (call := results[0].call) else None
    result = _pool(
        results if small else list(map(_large_sample, results)),
        bases_of(call),
        stata,
        design is None or design.conventions.cv_in_percent,
    )
    words = "; ".join(filter(None, [result.design, f"{len(results)} imputations"]))
    return replace(result, design=words, imputations=tuple(results))


def _large_sample(result: Result) -> Result:
    values = {**result.values, "df": np.full(len(result), np.inf)} if "df" in result.values else result.values
    joint = replace(result.joint, df=np.inf) if result.joint else None
    return replace(result, values=values, stats={**result.stats, "df": np.inf}, joint=joint)


def _pool(
    results: Sequence[Result], bases: Sequence[str] | None, stata: bool, cv_in_percent: bool = True
) -> Result:
    first, rows = results[0], Matched.of(results, bases)
    scales = rows.first([[r.scale] * len(r) if isinstance(r.scale, str) else r.scale for r in results])
    values = _values(rows, scales, stata, cv_in_percent)
    headers = {name: text for name, text in first.layout.headers.items() if name != "t"}
    margins = [result.totals for result in results if result.totals is not None]
    return replace(
        first,
        terms=rows.terms,
        levels=rows.levels,
        crossings={
            name: {key: cell for result in results for key, cell in result.crossings[name].items()}
            for name in first.crossings
        },
        values=values,
        scale=first.scale if isinstance(first.scale, str) else list(scales),
        stats=_stats(results, stata),
        notes=(*_notes(results), *_gaps(rows)),
        layout=replace(first.layout, show=_shown(first, values), headers=headers),
        totals=_pool(margins, bases, stata, cv_in_percent) if len(margins) == len(results) else None,
        parts=tuple(_pool(parts, None, stata) for parts in zip(*(r.parts for r in results), strict=False)),
        joint=_joint(rows),
        call=None,
    )


def _values(rows: Matched, scales: Array, stata: bool, cv_in_percent: bool) -> dict[str, Any]:
    first, values = rows.results[0], {}
    for name, column in first.values.items():
        if np.asarray(column).dtype.kind not in "fiub":
            values[name] = rows.first([list(result.values[name]) for result in rows.results])
        elif name in _COUNTS:
            counts = np.round(rows.numbers(name, 0).mean(axis=0))
            values[name] = counts if np.isnan(counts).any() else counts.astype(int)
        else:
            values[name] = rows.numbers(name).mean(axis=0)
    if "p" in values:
        values["p"] = np.full(len(rows.terms), np.nan)  # a mean of p-values is no p-value
    if {"estimate", "se"} <= values.keys():
        values = {"t" if name == "z" else name: column for name, column in values.items()}
        values |= _estimates(rows, scales, stata, cv_in_percent, list(values))
    if all(name in values for name in _TEST):
        for row, test in enumerate(zip(*(rows.numbers(name).T for name in _TEST), strict=True)):
            if np.isfinite(test[0]).any():
                for name, value in pooled_f(*test).items():
                    values.setdefault(name, np.full(len(rows.terms), np.nan))[row] = value
    return values


def _estimates(
    rows: Matched, scales: Array, stata: bool, cv_in_percent: bool, columns: Sequence[str]
) -> dict[str, Floats]:
    """The columns that follow from the estimates and their standard errors."""
    logged, unit = scales == "log", np.where(scales == "percent", 100.0, 1.0)
    q, se = rows.numbers("estimate"), rows.numbers("se")
    q, se = np.where(logged, np.log(np.where(q > 0, q, np.nan)), q), np.where(logged, divide(se, q), se)
    complete_df = min(float(result.stats.get("df", np.inf)) for result in rows.results)
    df = rows.numbers("df", np.inf).min(axis=0) if "df" in columns else np.full(len(scales), complete_df)
    pool = combine(q, se**2, df, stata=stata)
    q, error, level = pool.estimate, np.sqrt(pool.variance), rows.results[0].layout.level
    shares = np.multiply(logit_interval(q / unit, error / unit, pool.df, level), unit)
    ends = np.where(
        (scales == "percent") | (scales == "proportion"), shares, t_interval(q, error, pool.df, level)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        estimate, low, high = np.where(logged, np.exp([q, *ends]), [q, *ends])
        values = {"estimate": estimate, "se": np.where(logged, estimate * error, error)}
    t = divide(q, error)
    if "p" in columns:  # a row that has an error but no test, as a variance has, gets none from pooling
        t = np.where((np.isnan(rows.numbers("p")) & (se > 0)).any(axis=0), np.nan, t)
    others = {"ci_low": low, "ci_high": high, "t": t, "p": t_probability(t, pool.df)}
    others["cv"] = divide(values["se"], estimate) * (unit if cv_in_percent else 1)
    for name, power in (("deff", 1), ("deft", 2)):
        if name in columns:
            effects = rows.numbers(name) ** power
            simple = np.where(se == 0, 0.0, divide(se**2, effects)).mean(axis=0)
            others[name] = np.where(simple == 0, effects.mean(axis=0), divide(error**2, simple)) ** (
                1 / power
            )
    values |= {name: column for name, column in others.items() if name in columns}
    return values | {"df": pool.df, "fmi": pool.fmi}


def _shown(first: Result, values: Mapping[str, Any]) -> tuple[str, ...]:
    show = tuple("t" if name == "z" and "t" in values else name for name in first.layout.show)
    return (*show, "fmi") if "fmi" in values and "se" in show and not first.layout.across else show


def _stats(results: Sequence[Result], stata: bool) -> dict[str, float | str]:
    dropped = (*_FIT, *_SIDE_TESTS)
    stats: dict[str, Any] = {name: value for name, value in results[0].stats.items() if name not in dropped}
    numbers = {
        name: np.array([result.stats.get(name, np.nan) for result in results], dtype=float)
        for name, value in stats.items()
        if not isinstance(value, str)
    }
    for name, each in numbers.items():
        value = float(each.min() if name == "df" or (each == each[0]).all() else each.mean())
        stats[name] = round(value) if name in _COUNTS and np.isfinite(value) else value
    if "p" in numbers:
        stats["p"] = np.nan
    if {"df1", "p"} <= numbers.keys() and (test := _model_test(results, stata)):
        stats.pop("chi2", None)
        stats |= test
    elif all(name in numbers for name in _TEST):
        stats |= pooled_f(*(numbers[name] for name in _TEST))
    elif {"chi2", "df1", "p"} <= numbers.keys() and np.isfinite(numbers["p"]).all():
        k = numbers["df1"]
        del stats["chi2"]
        stats |= pooled_f(divide(numbers["chi2"], k), k, np.full(len(k), np.inf))
    return stats


def _model_test(results: Sequence[Result], stata: bool) -> dict[str, float] | None:
    """The pooled Wald test of the coefficients that a model lists in ``tested``."""
    joints = [result.joint for result in results if result.joint and hasattr(result.joint.model, "tested")]
    if len(joints) < len(results):
        return None
    if len({tuple(np.asarray(joint.names)[joint.model.tested]) for joint in joints}) > 1:
        return dict.fromkeys((*_TEST, "p"), np.nan)
    return pooled_wald(
        [joint.estimate[joint.model.tested] for joint in joints],
        [joint.covariance[joint.model.tested][:, joint.model.tested] for joint in joints],
        min(joint.df for joint in joints),
        adjusted=not stata and float(results[0].stats.get("df2", np.inf)) < joints[0].df,
    )


def _joint(rows: Matched) -> Joint | None:
    joints = [result.joint for result in rows.results if result.joint]
    if len(joints) < len(rows.results):
        return None
    if all(len(joint.names) == len(result) for joint, result in zip(joints, rows.results, strict=True)):
        names, position, zero = list(rows.first([j.names for j in joints])), rows.position, rows.zero
    else:
        names, position = aligned([list(joint.names) for joint in joints])
        zero = np.zeros(position.shape, dtype=bool)
    unknown = np.where((position < 0) & ~zero, np.nan, 0.0)

    def placed(vectors: Sequence[Floats]) -> Floats:
        return np.array([np.append(v, 0.0)[at] for v, at in zip(vectors, position, strict=True)]) + unknown

    def covariance() -> Floats:
        each = [np.pad(j.covariance, (0, 1))[np.ix_(at, at)] for j, at in zip(joints, position, strict=True)]
        return total_covariance(estimates, np.array(each))

    def srs_variance() -> Floats:
        return placed([compute() for compute in simple]).mean(axis=0)

    estimates = placed([joint.estimate for joint in joints])
    simple = [joint.compute_srs_variance for joint in joints if joint.compute_srs_variance]
    df = min(joint.df for joint in joints)
    return Joint(names, estimates.mean(axis=0), df, covariance, srs_variance if simple else None)


def _notes(results: Sequence[Result]) -> list[str]:
    """Each note once. Of those with one topic, the first stands for all."""
    notes: dict[tuple[str, str], str] = {}
    for number, result in enumerate(results, 1):
        for note in result.notes:
            if all(note in other.notes for other in results):
                notes["", note] = note
            else:
                notes.setdefault(topic_of(note), f"Imputation {number}: {note}")
    sizes = [result.stats.get("n_subpop", result.stats.get("n")) for result in results]
    if len(set(sizes)) > 1:
        notes["sizes", ""] = "The rows used differ between imputations; n and the population are their means."
    return list(notes.values())


def _gaps(rows: Matched) -> list[str]:
    def describe(row: int) -> str:
        levels = ((name, keys[row]) for name, keys in rows.levels.items() if keys[row] is not None)
        words = [f"{name} = {rows.results[0].level_label(name, key)}" for name, key in levels]
        return " and ".join(words) or rows.terms[row]

    lost = np.flatnonzero(((rows.position < 0) & ~rows.zero).any(axis=0))
    names = listing(dict.fromkeys(map(describe, lost.tolist())), 5)
    return [f"No pooled estimate, as some imputations have no such rows: {names}."] if names else []
