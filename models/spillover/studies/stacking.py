from spillover.analysis.studies.stacking import along  # noqa: F401
