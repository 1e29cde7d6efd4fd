"""Stata's .dta files."""
