"""Kroner and Ng's family: VECH, BEKK, factor, GDC and ADC."""
