"""A script as the R that a user of survey would write, made from its parsed text."""
