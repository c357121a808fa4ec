from spillover.analysis.comparison.compare import compare  # noqa: F401
