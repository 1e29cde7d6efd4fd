"""Means, totals, quantiles and indicators, and what all estimation commands share."""
