"""Imputing, and working with stacked imputations."""
