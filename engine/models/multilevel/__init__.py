"""Multilevel models: nested random effects, with weights at each level."""
