"""Options that several commands share. One that is left out takes the default of the command's function."""

from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.errors import InputError


def numbers(option: typer.CallbackParam, text: str | None) -> list[float] | dict[str, float] | None:
    """ "1,2" as a list, or "a=1,b=2" as a mapping."""
    if text is None:
        return None
    names, _, values = zip(*(item.rpartition("=") for item in text.split(",")), strict=True)
    try:
        parsed = [float(value) for value in values]
    except ValueError:
        parsed = []
    named = dict(zip(map(str.strip, names), parsed, strict=False))
    if not parsed or (any(names) and (not all(names) or len(named) < len(names))):
        raise InputError(
            f"--{option.name} {text}: write numbers with commas between, or name=number once for each."
        )
    return named if any(names) else parsed


def given(context: typer.Context, *own: str) -> dict[str, Any]:
    """The options that the user has set, as keywords, without the command's `own`."""
    others = ("result", "as_json", *own)
    return {key: value for key, value in context.params.items() if key not in others and value not in (None, ())}


_WEIGHTS = "The portfolio, as 0.6,0.4 or large=0.6,small=0.4.  [default: equal weights]"
_ALPHA = "The probability of a loss beyond value at risk; may be repeated.  [default: 0.01 and 0.05]"
_TODAY = "The returns of the zones that have closed today, as tokyo=-1.2,london=0.3."

Weights = Annotated[str | None, typer.Option(help=_WEIGHTS, callback=numbers)]
Today = Annotated[str | None, typer.Option(help=_TODAY, callback=numbers)]
Alphas = Annotated[list[float] | None, typer.Option(help=_ALPHA)]
Draws = Annotated[int | None, typer.Option(min=1, help="How many posterior draws of a fit to use.")]
Paths = Annotated[int | None, typer.Option(min=1, max=1_000_000, help="How many simulated paths a draw.")]
Level = Annotated[float | None, typer.Option(help="Of the credible bands.  [default: 0.9]")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of the random numbers.")]
ParameterFile = Annotated[
    Path, typer.Option("--params", metavar="FILE", help="A parameter file.", show_default=False)
]
