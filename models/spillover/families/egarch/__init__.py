"""Multivariate EGARCH."""
