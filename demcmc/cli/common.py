"""Arguments and output that commands share, a plug-in's among them."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.running.progress import screen

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file.", show_default=False)]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key of the job.", show_default=False),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Window = Annotated[str | None, typer.Option(help="Of a study: the window that ends on this day, or row.")]
Period = Annotated[str | None, typer.Option(help="Of a study: this period.")]
Variant = Annotated[str | None, typer.Option(help="Of a study: this variant, as `summary` names it.")]


def fit_labels(window: str | None, period: str | None, variant: str | None) -> dict[str, Any]:
    labels = {"window": window, "period": period, "variant": variant}
    return {dim: label for dim, label in labels.items() if label is not None}


def notice(text: str) -> None:
    """Tell the user something that is not the command's result."""
    with screen():
        print(text, file=sys.stderr, flush=True)


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        notice(f"warning: {text}")


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """A table in plain text. Its first `left` columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    form = "  ".join(f"{{:{'<' if i < left else '>'}{width}}}" for i, width in enumerate(widths))
    return "\n".join(form.format(*row).rstrip() for row in rows)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """Print strict JSON: arrays become lists, and what is not a finite number becomes null."""
    print(json.dumps(_plain(value), indent=2, ensure_ascii=False, default=str))
