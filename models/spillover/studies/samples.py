from spillover.analysis.studies.samples import are_unequal  # noqa: F401
