"""Designs kept in files."""
