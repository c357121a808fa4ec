"""A GARCH model of the orthogonal shocks, with a moving Cholesky factor."""
