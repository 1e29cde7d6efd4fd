"""Plots of data, results and diagnostics. Each function returns a matplotlib figure."""

from sharestat.engine.report.plots.categories import plot_distribution
from sharestat.engine.report.plots.diagnostics import plot_bounds, plot_missing, plot_traces, plot_weights
from sharestat.engine.report.plots.estimates import plot_estimates
from sharestat.engine.report.plots.lorenz import plot_lorenz
from sharestat.engine.report.plots.results import plot_coefficients, plot_curves, plot_margins

__all__ = [
    "plot_bounds", "plot_coefficients", "plot_curves", "plot_distribution", "plot_estimates", "plot_lorenz",
    "plot_margins", "plot_missing", "plot_traces", "plot_weights",
]  # fmt: skip
