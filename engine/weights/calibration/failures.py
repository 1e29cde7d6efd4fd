"""Why a group has no solution, and which bounds would give it one."""

from __future__ import annotations

from math import ceil, floor, log10

import numpy as np

from sharestat.engine.base.arrays import Floats, Matrix, divide
from sharestat.engine.base.errors import ShareError, counted
from sharestat.engine.weights.calibration.equations import System
from sharestat.engine.weights.calibration.settings import Settings
from sharestat.engine.weights.calibration.solver import gram, independent

_MERGE = "join sparse levels to their neighbours with merge(#)"


def explain(
    system: System, settings: Settings, units: Floats, start: Floats, targets: Floats, limits: Floats | None
) -> ShareError:
    """The error for a group without a solution. ``start`` holds the cells' starting weights after scaling."""
    low, high = settings.pairs[:, 0].min(), settings.pairs[:, 1].max()
    least, most, pressure = tightest(system.x, start, targets, around_one=settings.method == "logit")
    if most == np.inf:
        culprit = _culprit(system, start, targets, 0, np.inf, _decisive(system, start, targets), "ratio")
        remedy = f"Check the margins, {_MERGE}, or allow negative weights with method(linear)."
        return ShareError(f"no positive weights meet the margins; {culprit}", remedy)
    if limits is not None and (not settings.bounded or (low < least and most < high)):
        least, most, pressure = tightest(system.x, units * (start > 0), targets, around_one=False)
        culprit = _culprit(system, units, targets, limits[0], limits[1], pressure, "mean weight")
        remedy = "Widen the limits on the weights" + (", or the bounds." if settings.bounded else ".")
        return ShareError(f"{culprit}; weights from {' to '.join(_outwards(least, most))} would work", remedy)
    culprit = _culprit(system, start, targets, low, high, pressure, "ratio")
    scaled = settings.scale or (not settings.bounded and settings.household is None)
    works = f"bounds({' '.join(_outwards(least, most))}){' with scale' * scaled}"
    if not settings.bounded:
        cause = f"{culprit}, and method({settings.method}) did not get there"
        return ShareError(cause, f"Try method(truncated) {works}, or {_MERGE}.")
    tried = f"bounds({low:g} {high:g}) are too tight"
    if len(settings.pairs) > 1:
        tried = f"none of {len(settings.pairs):,} pairs of bounds, up to ({low:g} {high:g}), is wide enough"
    remedy = f"Widen the bounds, or {_MERGE}."
    mean = divide(targets[system.census].sum(), (start @ system.x)[system.census].sum())
    if abs(mean - 1) > 0.1:
        remedy += (
            "\nThe starting weights do not add up to the population: scale or bounds(grid) allows for that."
        )
    return ShareError(f"{tried}: {culprit}; {works} would work", remedy)


def tightest(x: Matrix, start: Floats, targets: Floats, *, around_one: bool) -> tuple[float, float, Floats]:
    """The narrowest bounds 0 ≤ L ≤ U that have a solution, and how hard each equation presses on them.
    U is infinite if there are none.

    Ratios are ``L + (U − L)·z`` with z in [0, 1]. With ``a = 1/(U − L)`` and ``b = L·a`` the equations
    become ``Σ d·z·x = a·t − b·Σ d·x``, and maximising a is a linear programme.
    """
    from scipy import optimize, sparse

    kept = independent(gram(x, start))
    size = (start @ abs(x))[kept]
    mean = max(float(np.median(np.abs(targets[kept]) / size)), 1e-300) if len(kept) else 1.0
    weighted = sparse.csr_array(x)[:, kept] * start[:, None] * (1 / size)
    ends = np.column_stack([-targets[kept] / size / mean, (start @ x)[kept] / size])
    cells = len(start)
    sides = np.hstack([np.zeros((2, cells)), [[-1 / mean, 1], [1 / mean, -1]]])  # L ≤ 1 ≤ U
    solution = optimize.linprog(
        np.append(np.zeros(cells), [-1, 0]),
        A_ub=sides if around_one else None,
        b_ub=[0, 1] if around_one else None,
        A_eq=sparse.hstack([weighted.T, ends]),
        b_eq=np.zeros(len(kept)),
        bounds=np.vstack([np.tile([0, 1], (cells, 1)), [[0, 1e6], [0, np.inf]]]),
    )
    pressure = np.zeros(len(targets))
    if solution.status != 0:
        return 0.0, np.inf, pressure
    a, b = solution.x[-2:]
    pressure[kept] = np.abs(solution.eqlin.marginals) / size
    return (mean * b / a, mean * (1 + b) / a, pressure) if a > 1e-9 else (0.0, np.inf, pressure)


def _decisive(system: System, start: Floats, targets: Floats) -> Floats:
    """Marks the equations of the last term without which positive weights would meet the margins."""
    terms = np.array([str(equation.term) for equation in system.equations])
    for term in dict.fromkeys(terms[::-1]):
        others = np.flatnonzero(terms != term)
        if (
            len(others)
            and tightest(system.x[:, others], start, targets[others], around_one=False)[1] < np.inf
        ):
            return (terms == term) * 1.0
    return np.zeros(len(terms))


def _culprit(
    system: System,
    start: Floats,
    targets: Floats,
    low: float,
    high: float,
    pressure: Floats,
    what: str,
) -> str:
    """The margin that is furthest out of reach on its own, or else the one that presses hardest."""
    needed = divide(targets, start @ system.x)
    plain = np.isfinite(needed) & (np.abs(start @ system.x) > 0.999 * (start @ abs(system.x)))
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.where(plain, np.fmax(needed / high, np.where(needed > 0, low / needed, np.inf)), 0)
        strain = np.where(
            plain, np.abs(np.log(np.abs(needed) / np.median(needed[plain]) if plain.any() else 1)), 9
        )
    alone = excess.max() >= 1
    binding = pressure > 1e-9 * pressure.max()
    worst = int(np.argmax(excess if alone else np.nan_to_num(strain) + 100 * binding))
    equation = system.equations[worst]
    need = f"a {what} of {needed[worst]:,.4g}" if plain[worst] else f"a total of {targets[worst]:,.10g}"
    together = "" if alone else " together with the other margins"
    return f"{equation.label} ({counted(equation.respondents, 'respondent')}) needs {need}{together}"


def _outwards(low: float, high: float) -> tuple[str, str]:
    """Bounds rounded away from each other, so that they work as printed."""

    def rounded(value: float, upwards: bool) -> str:
        if value <= 1e-9:
            return "0"
        unit = 10.0 ** (floor(log10(value)) - (2 if value >= 1 else 1))
        return f"{(ceil(value / unit + 0.01) if upwards else floor(value / unit - 0.01)) * unit:.10g}"

    return rounded(low, False), rounded(high, True)
