"""The poverty threshold, rate and gap, the quintile share ratio and the Gini coefficient."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sharestat.engine.base.arrays import Bools, Floats, Ints, divide
from sharestat.engine.base.errors import ShareError, counted, unknown
from sharestat.engine.base.intervals import logit_interval, t_interval
from sharestat.engine.data.dataset import names_of
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.distribution import Distribution, Ranking, rule_named
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.design.sample import EmptySampleError, Sample, select
from sharestat.engine.design.variance.scores import Block, Statistic, matrix_of
from sharestat.engine.estimate.income_indicators import INDICATORS, Indicators
from sharestat.engine.estimate.means import Names
from sharestat.engine.estimate.quantiles import reason
from sharestat.engine.estimate.reporting import NO_DEGREES, Rows, distribution_notes, negative_weights, report
from sharestat.engine.result.result import Result

_IN_PERCENT = ("rate", "gap", "gini")
_UNDEFINED = {
    "gap": "no one is below a positive threshold",
    "s80s20": "the bottom fifth has no positive income, or no one is above the top quintile",
    "gini": "the mean income is not positive",
}


@estimator
def poverty(
    design: Design,
    income: str,
    *,
    by: Names = (),
    over: Names = (),
    percent: float = 60,
    line: float | None = None,
    indicators: Names = INDICATORS,
    rule: str = "average",
    level: float = 95,
) -> Result:
    """Eurostat's ``threshold``, ``rate``, ``gap``, ``s80s20`` and ``gini``; rate, gap and Gini in percent.

    Each group of ``by`` has its own threshold, ``percent`` of its median, unless ``line`` fixes one.
    ``over`` forms domains under that threshold. Standard errors are linearised after Deville and Osier,
    with Gaussian kernel densities, and include the threshold's uncertainty. BRR, SDR and bootstrap
    replicates repeat the whole calculation; the jackknife, which fails for quantiles, is applied to the
    linearised values.
    """
    names, by, over = chosen_indicators(indicators), names_of(by), names_of(over)
    _check(by, over, percent, line)
    sample = select(design, [income], by)
    wholes, y, rule = sample.groups, sample.values(income), rule_named(rule)
    parts, whole_of, notes = _domains(sample, over)
    whole_ranking = Ranking(y, wholes)
    part_ranking = Ranking(y, parts) if over else whole_ranking

    def under(weights: Floats) -> Indicators:
        whole = whole_ranking.under(weights)
        return Indicators(
            whole, part_ranking.under(weights) if over else whole, whole_of, percent, line, rule
        )

    rows, part_of = _rows(names, wholes, parts, whole_of)
    statistic, unknown_se = _statistic(sample, names, under, parts)
    basis = f"threshold {percent:g}% of the median" if line is None else f"fixed threshold {line:,.10g}"
    result = report(f"Poverty and inequality: {income} ({basis})", sample, statistic, rows, level=level)
    if design.domain is not None and line is None and {"threshold", "rate", "gap"} & set(names):
        notes.append("The threshold is that of the selected rows. over() keeps the threshold of the whole.")
    if (plan := design.plan.replicates) and plan.method == "jackknife":
        notes.append("The jackknife is applied to the linearised values, as it fails for quantiles.")
    return _finished(result, sample, rows, parts, part_of, unknown_se, level).noting(*notes)


def chosen_indicators(indicators: Names) -> list[str]:
    names = names_of(indicators)
    for name in names:
        if name not in INDICATORS:
            raise unknown("indicator", name, INDICATORS)
    return [name for name in INDICATORS if name in names or not names]


def _check(by: Sequence[str], over: Sequence[str], percent: float, line: float | None) -> None:
    for name in set(by) & set(over):
        raise ShareError(f"{name} is in both by and over", "by sets thresholds; over forms domains.", name)
    if not 1 < percent < 1000:
        raise ShareError(
            f"the threshold is {percent:g}% of the median", "Give a percentage, such as 60.", "percent"
        )
    if line is not None and (not np.isfinite(line) or percent != 60):
        raise ShareError("a fixed line is one number, and goes without percent", "Give one of them.", "line")


def _domains(sample: Sample, over: Sequence[str]) -> tuple[Groups, Ints, list[str]]:
    """The domains, each one's threshold group, and a note on rows that are in none."""
    wholes, design = sample.groups, sample.design
    if not over:
        return wholes, np.arange(wholes.size), []
    known = design.data.complete(over)
    if not (known & sample.rows).any():
        raise EmptySampleError(
            "no observations are left for this estimate", "Check over() for missing values.", kind="no rows"
        )
    asked = design.inside if design.domain is None else design.inside & design.domain
    shown = (
        sample.rows
        if design.conventions.incomplete_rows == "leave"
        else asked & design.data.complete(wholes.names)
    )
    parts = Groups.of(design.data, [*wholes.names, *over], shown & known)
    whole_of = Groups.of(design.data, wholes.names, shown).codes[parts.first]
    outside = int((sample.rows & ~known).sum())
    note = f"{counted(outside, 'row')} with a missing {' or '.join(over)} count for the threshold only."
    return parts.only(sample.rows), whole_of, [note] if outside else []


def _rows(names: Sequence[str], wholes: Groups, parts: Groups, whole_of: Ints) -> tuple[Rows, Ints]:
    """The rows, indicator by indicator, and each one's domain; -1 for a threshold."""
    thresholds = np.arange(wholes.size if "threshold" in names else 0)
    others = [name for name in names if name != "threshold"]
    domains = np.tile(np.arange(parts.size), len(others))
    terms = ["threshold"] * len(thresholds) + [name for name in others for _ in range(parts.size)]
    levels = {
        name: [*wholes.levels.get(name, [None] * wholes.size)[: len(thresholds)], *keys * len(others)]
        for name, keys in (parts if others else wholes).levels.items()
    }
    counts = np.append(wholes.counts[thresholds], parts.counts[domains])
    rows = Rows(terms, levels, wholes, np.append(thresholds, whole_of[domains]), counts)
    return rows, np.append(np.full(len(thresholds), -1), domains)


def _statistic(
    sample: Sample, names: Sequence[str], under: Callable[[Floats], Indicators], parts: Groups
) -> tuple[Statistic, Bools]:
    """The statistic, and the estimates that have no influence values."""
    weights, wholes, plan = sample.design.weights, sample.groups, sample.design.plan.replicates
    full = under(weights)

    def values(indicators: Indicators) -> Floats:
        return np.concatenate([getattr(indicators, n) * (100 if n in _IN_PERCENT else 1) for n in names])

    estimate = values(full)
    if plan and plan.method != "jackknife":
        return Statistic(estimate, [], evaluate=lambda other: values(under(other))), np.zeros(
            len(estimate), bool
        )

    def block(groups: Groups, distribution: Distribution, influence: Floats) -> tuple[Block, Bools]:
        broken = ~np.isfinite(distribution.ranking.sum(influence))
        per_row = distribution.ranking.per_row(np.where(distribution.ranking.spread(broken), 0.0, influence))
        return Block(groups.codes, groups.size, per_row), broken

    def bandwidth(groups: Groups, distribution: Distribution) -> Floats:
        return distribution.bandwidth(divide(distribution.total**2, groups.sum(weights**2)))

    width = bandwidth(wholes, full.whole)
    own_width = width if parts is wholes else bandwidth(parts, full.part)
    first, no_threshold = block(wholes, full.whole, full.threshold_influence(width))
    blocks, broken, each = [first], [], np.arange(parts.size)
    entries: list[tuple[Floats, Ints, Ints]] = []
    if "threshold" in names:
        entries.append((np.ones(wholes.size), np.arange(wholes.size), np.arange(wholes.size)))
        broken.append(no_threshold)
    for name in (name for name in names if name != "threshold"):
        own, slope = full.influence(name, own_width)
        unit, column = 100.0 if name in _IN_PERCENT else 1.0, sum(map(len, broken)) + each
        entries.append((np.full(parts.size, unit), sum(b.size for b in blocks) + each, column))
        entries.append((unit * np.where(np.isfinite(slope), slope, 0.0), full.whole_of, column))
        own_block, own_broken = block(parts, full.part, own)
        blocks.append(own_block)
        broken.append(
            own_broken | ~np.isfinite(slope) | (no_threshold[full.whole_of] & (name in ("rate", "gap")))
        )
    slopes, sources, targets = map(np.concatenate, zip(*entries, strict=True))
    jacobian = matrix_of(slopes, sources, targets, (sum(b.size for b in blocks), len(estimate)))
    return Statistic(estimate, blocks, jacobian), np.concatenate(broken)


def _finished(
    result: Result, sample: Sample, rows: Rows, parts: Groups, part_of: Ints, flat: Bools, level: float
) -> Result:
    """With each domain's own degrees of freedom, and no standard error where its rows cannot give one."""
    estimate, terms, is_part = result.values["estimate"], np.array(rows.terms), part_of >= 0
    known = np.isfinite(estimate)
    alone = np.where(
        is_part, _in_one_unit(sample, parts)[part_of], _in_one_unit(sample, rows.groups)[rows.group_of]
    )
    se = np.where(flat | alone, np.nan, result.values["se"])
    df = np.where(is_part, sample.group_df(parts)[part_of], result.values["df"])
    shares = np.where((terms == "rate") & (estimate < 100 - 1e-12), estimate / 100, np.nan)
    low, high = np.where(
        terms == "rate",
        np.multiply(logit_interval(shares, se / 100, df, level), 100),
        t_interval(estimate, se, df, level),
    )
    notes = reason(
        "No estimate, for lack of usable rows", (rows.n == 0) & (rows.groups.counts[rows.group_of] > 0), rows
    )
    negative = negative_weights(sample)
    for name, why in _UNDEFINED.items():
        why += ", or negative weights make it seem so" * bool(negative)
        notes += reason(f"No estimate, as {why}", (terms == name) & ~known & (rows.n > 0), rows)
    notes += reason("No standard error, as the rows lie in a single sampling unit", known & alone, rows)
    why = "the incomes do not vary"
    if negative:
        why = "negative weights, or incomes that do not vary, leave no density estimate"
    notes += reason(f"No standard error, as {why}", known & flat & ~alone, rows)
    notes += reason(
        "No interval for a rate of 0 or 100; any standard error is that of the threshold's position",
        (terms == "rate") & (np.isnan(shares) | (estimate == 0)) & ~np.isnan(se),
        rows,
    )
    notes += rows.note(NO_DEGREES, (df <= 0) & (se >= 0)) + distribution_notes(sample)
    joint, absent = result.joint, np.isnan(se)
    assert joint is not None
    return replace(
        result,
        values={**result.values, "se": se, "ci_low": low, "ci_high": high, "df": df},
        notes=tuple(
            note for note in result.notes if "single sampling unit" not in note and NO_DEGREES not in note
        ),
        scale=["percent" if term == "rate" else "linear" for term in rows.terms],
        joint=replace(
            joint,
            compute_covariance=lambda: np.where(absent | absent[:, None], np.nan, joint.covariance),
            compute_srs_variance=None,
        ),
    ).noting(
        *notes, *(["The rate, the gap and the Gini are in percent."] if set(terms) & set(_IN_PERCENT) else [])
    )


def _in_one_unit(sample: Sample, groups: Groups) -> Bools:
    """The groups whose rows all lie in one PSU of a stratum that is not a census."""
    stage = sample.design.stages[0]
    first = np.append(np.minimum(groups.first, len(stage.unit) - 1), 0)
    spread = groups.sum(stage.unit != stage.unit[first][groups.codes]) > 0
    return ~spread & (stage.rate[stage.stratum[first[:-1]]] < 1)
