from spillover.analysis.answers import LINK, dataset, estimate_of, with_drawn_moments  # noqa: F401
from spillover.analysis.declaration import objection  # noqa: F401
