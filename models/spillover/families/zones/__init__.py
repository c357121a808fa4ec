"""The vine-copula GARCH for overlapping trading zones (Masuhr 2017)."""
