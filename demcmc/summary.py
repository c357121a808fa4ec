"""The table of estimates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.diagnostics.convergence import Diagnosis

_FORMATS = {"rhat": ".3f", "rhat_plain": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f", "mcse": ".2g"}


def estimates(diagnoses: Mapping[str, Diagnosis], truth: Any = None) -> dict[str, dict[str, float]]:
    """A row for each parameter. `mcse` is sd / sqrt(bulk ESS)."""
    return {
        label: {
            **({} if truth is None else {"true": float(np.ravel(truth)[i])}),
            "mean": found.mean,
            "sd": found.sd,
            "q2.5": found.lower,
            "median": found.median,
            "q97.5": found.upper,
            "mcse": found.sd / math.sqrt(found.ess_bulk),
            "rhat": found.rhat,
            "rhat_plain": found.rhat_plain,
            "ess_bulk": found.ess_bulk,
            "ess_tail": found.ess_tail,
        }
        for i, (label, found) in enumerate(diagnoses.items())
    }


def as_text(rows: Mapping[str, Mapping[str, float]]) -> str:
    def cell(row: Mapping[str, float], key: str) -> str:
        # A location needs enough digits to show its uncertainty.
        ratio = abs(row[key]) / row["sd"] if key != "sd" and row["sd"] > 0 else 1
        digits = min(max(4, math.ceil(math.log10(ratio)) + 2), 12) if 1 < ratio < math.inf else 4
        return format(row[key], _FORMATS.get(key, f".{digits}g"))

    keys = list(next(iter(rows.values())))
    table = [["", *keys], *([label, *(cell(row, key) for key in keys)] for label, row in rows.items())]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in table)
