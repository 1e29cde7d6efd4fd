"""Stata's own front ends to our commands (``svy``, ``mi``, add-ons), and the translation of do-files."""
