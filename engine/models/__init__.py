"""Models fitted on a design."""
