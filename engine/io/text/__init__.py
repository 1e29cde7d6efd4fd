"""Delimited text, and finding a table among cells of text."""
