"""Replicate weights, built from the design or supplied with the data."""
