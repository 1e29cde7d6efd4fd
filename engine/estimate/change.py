"""Changes and averages over the periods of a sample that overlaps with itself."""

from collections.abc import Callable, Mapping
from typing import Any

from sharestat.engine.base.errors import ShareError, listing
from sharestat.engine.data.column import Level
from sharestat.engine.data.dataset import names_of
from sharestat.engine.design.design import Design
from sharestat.engine.design.estimator import estimator
from sharestat.engine.estimate import inequality, means, poverty, tables
from sharestat.engine.estimate.estimand import Estimand
from sharestat.engine.estimate.periods import over_periods
from sharestat.engine.result.recording import call_of
from sharestat.engine.result.result import Result

Estimator = Callable[..., Result]
_ESTIMANDS: dict[Estimator, Callable[..., Estimand]] = {
    means.mean: means.mean_estimand,
    means.total: means.total_estimand,
    means.ratio: means.ratio_estimand,
    tables.proportion: tables.proportion_estimand,
    poverty.poverty: poverty.poverty_estimand,
    inequality.inequality: inequality.inequality_estimand,
}


def change(
    design: Design,
    period: str,
    estimate: Estimator,
    *arguments: Any,
    differences: bool = True,
    versus: Level | None = None,
    average: bool = False,
    **options: Any,
) -> Result:
    """Each period's estimates, and then later minus earlier, with Berger and Priam's variance.

        change(design, "year", mean, "deprived", over="country")

    ``design`` holds all periods, with the same ids for a stratum or PSU in each, and ``period`` names their
    variable. ``estimate`` is `mean`, `total`, `ratio`, `proportion`, `poverty` or `inequality`, and gets the
    ``arguments`` and ``options``. Each period has its own poverty threshold, unless that is anchored. Each is
    set against the one before it, or against the period ``versus``; ``differences=False`` leaves that out.
    ``average`` adds the mean over all periods.
    """
    if estimate not in _ESTIMANDS:
        remedy = f"It takes {listing(function.__name__ for function in _ESTIMANDS)}."
        raise ShareError(f"{getattr(estimate, '__name__', estimate)} cannot be followed over time", remedy)
    given = dict(call_of(estimate, design, *arguments, **options).arguments)
    del given["design"]
    if given.pop("deff", False):
        raise ShareError("a change has no design effect", "Leave out deff.", "deff")
    if period in (*names_of(given["over"]), *names_of(given.get("by"))):
        raise ShareError(
            f"{period} already sets the periods apart", "Leave it out of over() and by().", period
        )
    if versus is not None and not differences:
        raise ShareError("versus goes with changes", "Ask for those, or leave it out.", "versus")
    level = given.pop("level")
    return over_time(design, period, estimate, given, differences, versus, average, level)


@estimator
def over_time(
    design: Design,
    period: str,
    estimate: Estimator,
    arguments: Mapping[str, Any],
    differences: bool,
    versus: Level | None,
    average: bool,
    level: float,
) -> Result:
    """`change`, with the estimator's arguments by name."""

    def estimand_on(own: Design) -> Estimand:
        return _ESTIMANDS[estimate](own, **with_period(estimate, arguments, period))

    return over_periods(
        design, period, estimand_on, differences=differences, versus=versus, average=average, level=level
    )


def with_period(estimate: Estimator, arguments: Mapping[str, Any], period: str) -> dict[str, Any]:
    """The arguments of an estimand that sets the periods apart."""
    if estimate is poverty.poverty:
        return {**arguments, "period": period}
    return {**arguments, "over": (*names_of(arguments["over"]), period)}
