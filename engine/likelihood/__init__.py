"""Families, likelihoods and Newton's method."""
