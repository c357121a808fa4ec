"""demcmc forecast"""

from typing import Annotated

import typer

from demcmc.cli.common import AsJson, ResultFile
from demcmc.errors import InputError
from spillover.cli.analyze import analysed
from spillover.cli.backtest import LaterDays, backtested, tell_failures
from spillover.cli.export import print_result
from spillover.cli.options import Alphas, Draws, Level, Paths, Seed, Today, Weights, given

_HEDGING = "Print each day's weights and hedge ratios instead."


def command(
    context: typer.Context,
    result: ResultFile,
    horizon: Annotated[int | None, typer.Option(help="Days ahead.  [default: 10]")] = None,
    weights: Weights = None,
    alpha: Alphas = None,
    today: Today = None,
    hedging: Annotated[bool, typer.Option("--hedging", help=_HEDGING)] = False,
    backtest: LaterDays = None,
    draws: Draws = None,
    paths: Paths = None,
    level: Level = None,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Forecast covariances, value at risk and expected shortfall, as CSV."""
    if hedging:
        options = given(context, "hedging", "seed")
        _refuse("--hedging", options.keys() - {"draws", "level"})
        answer = analysed(result, "hedging", options)
        if not as_json:  # every row of the table is a day
            answer = answer.drop_vars(["effectiveness", "portfolio_effectiveness"])
    elif backtest:
        options = given(context, "hedging", "backtest")
        _refuse("--backtest", options.keys() & {"horizon", "today", "level"})
        answer = backtested(result, backtest, options)
    else:
        answer = analysed(result, "forecast", given(context, "hedging"))
        if answer["failed_paths"].ndim == 1:  # of one fit
            tell_failures(int(answer["failed_paths"][-1]), answer.attrs["paths"])
    print_result(answer, as_json)


def _refuse(mode: str, idle: set[str]) -> None:
    if idle:
        raise InputError(f"--{min(idle)} has no meaning beside {mode}.")
