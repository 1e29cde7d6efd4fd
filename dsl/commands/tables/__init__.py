"""One- and two-way tables."""
