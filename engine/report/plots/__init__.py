"""Figures of results and diagnostics."""
