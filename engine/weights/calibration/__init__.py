"""Calibrating weights to margins."""
