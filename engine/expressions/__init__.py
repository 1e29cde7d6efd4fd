"""Stata's expressions: one tree and one evaluator, for scripts and for functions of estimates."""
