"""Means, tables, quantiles, and indicators of poverty and inequality."""
