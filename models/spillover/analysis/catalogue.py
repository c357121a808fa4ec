"""Every analysis that is declared in this folder, by the name of its function."""

import importlib
import pkgutil

import spillover.analysis
from demcmc.errors import InputError, suggest
from spillover.analysis.declaration import DECLARED, Analysis

for _module in pkgutil.walk_packages(spillover.analysis.__path__, "spillover.analysis."):
    importlib.import_module(_module.name)

ANALYSES = dict(sorted(DECLARED.items()))


def find_analysis(name: str) -> Analysis:
    """Its words may be joined by - or by _."""
    if (found := ANALYSES.get(name.replace("-", "_"))) is None:
        known = (each.replace("_", "-" if "-" in name else "_") for each in ANALYSES)
        raise InputError(f'There is no analysis "{name}". {suggest(name, known)}')
    return found
