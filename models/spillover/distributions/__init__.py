"""Margins, pair copulas and the D-vine."""
