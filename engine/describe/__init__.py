"""Summaries, frequencies, quantile rules and classical tests, which use no survey design."""
