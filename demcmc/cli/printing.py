"""How `run` and `summary` print estimates, and the fits of a study."""

import contextlib
import math
import pkgutil
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from demcmc.cli.common import aligned, notice, print_json, warn
from demcmc.errors import InputError
from demcmc.job import find_model
from demcmc.running.progress import watched, working
from demcmc.storage.result import Result
from demcmc.storage.study_file import StudyFile
from demcmc.studies.findings import seed_check
from demcmc.summary import FOR_PROGRAMS, Ending, Rows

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
        rows = {label: {key: row[key] for key in row if key not in FOR_PROGRAMS} for label, row in rows.items()}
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


def tell_findings(path: Path, otherwise: Sequence[str] = ()) -> None:
    """What the model's package makes of a converged fit. The warnings `otherwise` stand in where it has no word.

    A registered model may name, as `reviewer = "module:function"`, what gives a result's findings and warnings.
    """
    with Result(path) as result:
        name = result.job.get("model", {}).get("name")
    found = None
    with contextlib.suppress(InputError), working("checking the fit", watched()):
        if reviewer := name and getattr(find_model(name), "reviewer", None):
            found = pkgutil.resolve_name(reviewer)(path)
    findings, warnings = found or ((), otherwise)
    warn(warnings)
    for text in findings:
        notice(text)


def tell(ending: Ending) -> None:
    warn([*ending.warnings, *ending.cautions])
    notice(ending.verdict)
