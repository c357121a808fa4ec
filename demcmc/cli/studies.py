"""What `run`, `summary` and `extract` share for a study: naming one fit, and the table of all."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from demcmc.cli.common import notice, print_json

if TYPE_CHECKING:
    from demcmc.storage.study_file import StudyFile

Window = Annotated[str | None, typer.Option(help="Of a study: the window that ends on this day, or row.")]
Period = Annotated[str | None, typer.Option(help="Of a study: this period.")]
Variant = Annotated[str | None, typer.Option(help="Of a study: this variant, as `summary` names it.")]

_COLUMNS = {"status": "s", "draws": ",", "rhat": ".3f", "ess": ",.0f"}
_MOST_LINES = 40  # at the end of a run


def named(window: str | None, period: str | None, variant: str | None) -> dict[str, Any]:
    labels = {"window": window, "period": period, "variant": variant}
    return {dim: label for dim, label in labels.items() if label is not None}


def _table(study: "StudyFile") -> str:
    lines = [[*study.dims, *_COLUMNS]]
    for entry in study.entries:
        facts = entry.facts | {"status": entry.status}
        cells = (format(facts[key], form) if key in facts else "" for key, form in _COLUMNS.items())
        lines.append([*map(str, entry.labels.values()), *cells])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = [str.ljust] * (len(study.dims) + 1) + [str.rjust] * (len(_COLUMNS) - 1)
    return "\n".join(
        "  ".join(side(cell, width) for side, cell, width in zip(sides, line, widths, strict=True)).rstrip()
        for line in lines
    )


def print_study(study: "StudyFile", as_json: bool, *, briefly: bool = False) -> None:
    from demcmc.studies import findings

    if as_json:
        fits = [entry.labels | entry.facts | {"status": entry.status} for entry in study.entries]
        print_json(
            {
                "status": study.status,
                "converged": study.status == "converged",
                "result": str(study.path),
                "counts": dict(Counter(entry.status for entry in study.entries)),
                "seeds": findings.seed_check(study),
                "fits": fits,
            }
        )
    elif not briefly or len(study.entries) <= _MOST_LINES:
        print(_table(study), flush=True)
    for text in (*findings.model_warnings(study), *findings.cautions(study)):
        notice(f"warning: {text}")
    notice(findings.verdict(study))
