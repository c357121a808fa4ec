"""How `run` and `summary` print estimates, and the fits of a study."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from demcmc.cli.common import aligned, notice, print_json, warn
from demcmc.storage.study_file import StudyFile
from demcmc.studies.findings import seed_check
from demcmc.summary import Ending, Rows

_FORMATS = {"rhat": ".3f", "rhat_plain": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f", "mcse": ".2g"}
_COLUMNS = {"status": "s", "draws": ",", "rhat": ".3f", "ess": ",.0f"}


def _cell(row: Mapping[str, float], key: str) -> str:
    # A location needs enough digits to show its uncertainty.
    ratio = abs(row[key]) / row["sd"] if key != "sd" and row["sd"] > 0 else 1
    digits = min(max(4, math.ceil(math.log10(ratio)) + 2), 12) if 1 < ratio < math.inf else 4
    return format(row[key], _FORMATS.get(key, f".{digits}g"))


def print_estimates(rows: Rows, facts: dict[str, Any], as_json: bool) -> None:
    """The `facts` are for JSON alone."""
    if as_json:
        print_json(facts | {"parameters": rows})
    elif rows:
        lines = [[label, *(_cell(row, key) for key in row)] for label, row in rows.items()]
        print(aligned([["", *next(iter(rows.values()))], *lines]), flush=True)


def print_fits(study: StudyFile, as_json: bool, most_lines: float = math.inf) -> None:
    fits = [entry.labels | entry.facts | {"status": entry.status} for entry in study.entries]
    if as_json:
        whole = {"status": study.status, "converged": study.status == "converged", "result": str(study.path)}
        counts = Counter(entry.status for entry in study.entries)
        print_json(whole | {"counts": counts, "seeds": seed_check(study), "fits": fits})
    elif len(fits) <= most_lines:
        forms = dict.fromkeys(study.dims, "") | _COLUMNS
        lines = [[format(fit[key], form) if key in fit else "" for key, form in forms.items()] for fit in fits]
        print(aligned([list(forms), *lines], left=len(study.dims) + 1), flush=True)


def tell(ending: Ending) -> None:
    warn([*ending.warnings, *ending.cautions])
    notice(ending.verdict)
