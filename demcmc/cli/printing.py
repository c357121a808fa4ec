"""How `run` and `summary` print estimates, and the fits of a study."""

import contextlib
import functools
import itertools
import math
import pkgutil
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.cli.common import aligned, notice, print_json, warn
from demcmc.errors import InputError
from demcmc.job import find_model
from demcmc.running.progress import watched, working
from demcmc.storage.result import Result
from demcmc.storage.study_file import StudyFile
from demcmc.studies.findings import seed_check
from demcmc.summary import FOR_PROGRAMS, Ending, Rows

_FORMATS = {"rhat": ".3f", "rhat_plain": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f", "mcse": ".2g"}
_MOST_ROWS, _LARGEST = 1000, 5  # beyond the first, a table has only the largest entries of each parameter
_COLUMNS = {"status": "s", "draws": ",", "rhat": ".3f", "ess": ",.0f"}


def _cell(row: Mapping[str, float], key: str) -> str:
    # A location needs enough digits to show its uncertainty.
    ratio = abs(row[key]) / row["sd"] if key != "sd" and row["sd"] > 0 else 1
    digits = min(max(4, math.ceil(math.log10(ratio)) + 2), 12) if 1 < ratio < math.inf else 4
    return format(row[key], _FORMATS.get(key, f".{digits}g"))


def print_estimates(rows: Rows, facts: dict[str, Any], as_json: bool) -> None:
    """The `facts` are for JSON alone."""
    if as_json:
        print_json(facts | {"parameters": dict(rows)})
    elif rows:
        labels, keys = list(rows), [key for key in rows.columns if key not in FOR_PROGRAMS]
        shown = range(len(rows)) if len(rows) <= _MOST_ROWS else _largest(labels, rows.columns["mean"])
        lines = [[labels[i], *map(functools.partial(_cell, rows.at(i)), keys)] for i in shown]
        print(aligned([["", *keys], *lines]), flush=True)
        if len(shown) < len(rows):
            notice(f"These are the largest of each kind among {len(rows):,} parameters. --json gives them all.")


def _largest(labels: list[str], means: Floats) -> list[int]:
    kinds = itertools.groupby(label.partition("[")[0] for label in labels)
    edges = itertools.pairwise(np.cumsum([0, *(len(list(same)) for _, same in kinds)]))
    return [a + i for a, b in edges for i in sorted(np.argsort(-abs(means[a:b]), kind="stable")[:_LARGEST])]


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
