"""The one variance routine, and the influence values that estimators hand to it."""
