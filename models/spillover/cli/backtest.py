"""demcmc backtest"""

from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.cli.common import AsJson, ResultFile
from demcmc.errors import InputError
from demcmc.running.progress import working
from spillover.cli.export import print_caveats, print_result
from spillover.cli.forecast import Alphas, WeightsText, numbers, tell_coverage, tell_failures
from spillover.cli.parameters import Seed

_LATER = "For a single fit: the later days of a job (read past its `end`) or of a data file."


def command(
    result: ResultFile,
    held_out: Annotated[Path | None, typer.Option(metavar="FILE", help=_LATER)] = None,
    weights: WeightsText = None,
    alpha: Alphas = None,
    draws: Annotated[int | None, typer.Option(min=1, help="How many posterior draws of each fit to use.")] = None,
    paths: Annotated[int | None, typer.Option(min=1, max=1_000_000, help="How many paths a draw.")] = None,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Backtest value at risk and shortfall on the days after each window of a study, or after one fit, as CSV."""
    given = {"weights": numbers(weights, "--weights"), "alpha": alpha or None, "draws": draws, "paths": paths}
    options = {"seed": seed} | {key: value for key, value in given.items() if value is not None}
    with working("backtesting"):
        answer = _backtest(result, held_out, options)
    print_caveats(answer, as_json)
    if "variant" in answer.dims:
        for variant in answer["variant"].values:
            tell_coverage(answer.sel(variant=variant), f"With {variant}, at")
    else:
        tell_coverage(answer)
    tell_failures(answer.attrs["failed_paths"], answer.attrs["paths"])
    print_result(answer, as_json)


def _backtest(result: Path, held_out: Path | None, options: dict[str, Any]) -> Any:
    import spillover
    from spillover.cli.held_out import read_held_out
    from spillover.studies.reading import is_study

    if is_study(result):
        return spillover.backtest(result, held_out, **options)
    if held_out is None:
        raise InputError(
            f"{result} is one fit, so name later days with --held-out FILE. For the fitted days there is "
            f"`demcmc analyze {result} value-at-risk`."
        )
    fit = spillover.open_fit(result)
    return spillover.backtest(fit, read_held_out(held_out, fit), **options).assign_attrs(warnings=fit.cautions)
