"""Plots of results and diagnostics. Each function returns a matplotlib figure."""

from sharestat.engine.report.plots.diagnostics import plot_bounds, plot_missing, plot_traces, plot_weights
from sharestat.engine.report.plots.estimates import plot_estimates

__all__ = ["plot_bounds", "plot_estimates", "plot_missing", "plot_traces", "plot_weights"]
