"""Scales: their reliability, and the factors behind their items."""
