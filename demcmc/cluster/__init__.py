"""Batch scripts, site profiles and signals."""
