from spillover.analysis.studies.reading import Study  # noqa: F401
from spillover.analysis.studies.reading import open_study as opened_study  # noqa: F401
