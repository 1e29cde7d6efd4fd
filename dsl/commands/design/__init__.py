"""Declaring the design."""
