"""The numbers behind graphs of data: bins, kernel densities and boxes, by Stata's rules."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from sharestat.engine.base.arrays import Floats
from sharestat.engine.base.errors import ShareError, unknown
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.groups import Groups
from sharestat.engine.describe.statistics import Statistics
from sharestat.engine.describe.weighting import Weights

Scale = Literal["density", "fraction", "percent", "frequency"]
MOST_BINS = 2_000
KERNELS: dict[str, tuple[float, Callable[[Floats], Any]]] = {
    "epanechnikov": (5**0.5, lambda z: 0.75 * (1 - z**2 / 5) / 5**0.5),
    "epan2": (1, lambda z: 0.75 * (1 - z**2)),
    "biweight": (1, lambda z: 15 / 16 * (1 - z**2) ** 2),
    "triangle": (1, lambda z: 1 - np.abs(z)),
    "rectangle": (1, lambda z: np.full_like(z, 0.5)),
    "gaussian": (8, lambda z: np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)),
}
"""Each kernel's reach in bandwidths, and its function."""


def statistics_of(x: Floats, weights: Weights | None) -> Statistics:
    """Of all the values as one group."""
    return Statistics(x, Groups.of(Dataset.of({"x": x}), []), weights)


def bin_edges(
    x: Floats,
    size: float,
    *,
    bins: int | None = None,
    width: float | None = None,
    start: float | None = None,
    discrete: bool = False,
) -> Floats:
    """For ``size`` observations, ``min(√n, 10·log₁₀ n)`` bins from the minimum to the maximum.

    With ``discrete``, each value is at the middle of a bin that is as wide as the smallest gap between
    values.
    """
    low, high = float(x.min()), float(x.max())
    if (bins is not None and bins < 1) or (width is not None and width <= 0):
        raise ShareError("the number and width of bins must be positive", "Change it, or leave it out.")
    if start is not None and start > low:
        raise ShareError(f"the bins cannot start above the minimum, {low:g}", "Start at or below it.")
    low = low if start is None else start
    if discrete or low == high:
        width = width or (float(np.diff(np.unique(x)).min()) if x.min() < high else 1.0)
        low, count = low - width / 2, int((high - low) / width + 0.5) + 1
    elif width:
        count = max(int(np.ceil((high - low) / width - 1e-9)), 1)
    else:
        count = bins or max(int(min(np.sqrt(size), 10 * np.log10(size))), 1)
        width = (high - low) / count
    if count > MOST_BINS:
        raise ShareError(f"the histogram would have {count:,} bins", "Give wider ones.")
    return low + width * np.arange(count + 1)


def bin_heights(x: Floats, weights: Floats | None, edges: Floats, scale: Scale) -> Floats:
    """A bin holds its lower edge, and the last one also its upper."""
    width = edges[1] - edges[0]
    number = np.clip(np.floor((x - edges[0]) / width + 1e-9).astype(np.intp), 0, len(edges) - 2)
    counts = np.bincount(number, weights, len(edges) - 1).astype(float)
    return counts * height_of_one(scale, float(counts.sum()), width)


def height_of_one(scale: Scale, total: float, width: float) -> float:
    """What one observation adds to a bar."""
    heights = {
        "density": 1 / (total * width),
        "fraction": 1 / total,
        "percent": 100 / total,
        "frequency": 1.0,
    }
    if scale not in heights:
        raise unknown("scale", scale, heights)
    return heights[scale]


def kernel_density(
    x: Floats,
    weights: Weights | None,
    *,
    kernel: str = "epanechnikov",
    bandwidth: float | None = None,
    points: int = 200,
    over: tuple[float, float] | None = None,
) -> tuple[Floats, Floats, float]:
    """Places, the density ``Σ w·K((place − x)/h) / (h·Σ w)`` at each, and h.

    By default ``h = 0.9·min(sd, iqr/1.349)·n^(−1/5)``, and the places run from h below the minimum to h above
    the maximum.
    """
    if kernel not in KERNELS:
        raise unknown("kernel", kernel, KERNELS)
    if bandwidth is None:
        own = statistics_of(x, weights)
        spread = min(own["sd"][0], own["iqr"][0] / 1.349) or own["sd"][0]
        bandwidth = float(0.9 * spread * own["n"][0] ** -0.2)
    if not bandwidth > 0:
        raise ShareError("a density needs values that differ, and a positive bandwidth", "Draw a histogram.")
    values, codes = np.unique(x, return_inverse=True)
    mass = np.bincount(codes, weights.values if weights else None)
    reach, function = KERNELS[kernel]
    low, high = over or (values[0] - bandwidth, values[-1] + bandwidth)
    places = np.linspace(low, high, points)
    starts = np.searchsorted(values, places - reach * bandwidth, "right")
    ends = np.searchsorted(values, places + reach * bandwidth, "left")
    sums = [
        mass[a:b] @ function((at - values[a:b]) / bandwidth)
        for at, a, b in zip(places, starts, ends, strict=True)
    ]
    return places, np.array(sums) / (bandwidth * mass.sum()), bandwidth


def box_figures(x: Floats, weights: Weights | None) -> dict[str, Any]:
    """Tukey's: quartiles, whiskers to the last values within 1.5 IQR of them, and the values beyond."""
    q1, median, q3 = statistics_of(x, weights).percentiles([25, 50, 75])[0]
    inside = (x >= q1 - 1.5 * (q3 - q1)) & (x <= q3 + 1.5 * (q3 - q1))
    ends = {"whislo": x[inside].min(initial=q1), "whishi": x[inside].max(initial=q3)}
    return {"q1": q1, "med": median, "q3": q3, **ends, "fliers": np.unique(x[~inside])}
