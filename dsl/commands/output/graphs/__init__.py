"""Stata's graphs. Each command describes a chart, which the engine draws in one style."""
