"""The long run of a fitted model: persistence, correlations, moments and the admissible region."""
