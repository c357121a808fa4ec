"""demcmc forecast"""

from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.cli.common import AsJson, ResultFile, notice
from demcmc.errors import InputError
from demcmc.running.progress import watched, working
from spillover.cli.export import print_caveats, print_result
from spillover.cli.parameters import Seed

_WEIGHTS = "The portfolio, as 0.6,0.4 or large=0.6,small=0.4.  [default: equal weights]"
_ALPHA = "The probability of a loss beyond value at risk; may be repeated.  [default: 0.01 and 0.05]"
_TODAY = "The returns of the zones that have closed today, as tokyo=-1.2,london=0.3."
_BACKTEST = "Backtest instead, on the later days of a job (read past its `end`) or of a data file."

WeightsText = Annotated[str | None, typer.Option(help=_WEIGHTS)]
Alphas = Annotated[list[float] | None, typer.Option(help=_ALPHA)]


def numbers(text: str | None, flag: str) -> list[float] | dict[str, float] | None:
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
        raise InputError(f"{flag} {text}: write numbers with commas between, or name=number once for each.")
    return named if any(names) else parsed


def command(
    result: ResultFile,
    horizon: Annotated[int | None, typer.Option(min=1, max=1000, help="Days ahead.  [default: 10]")] = None,
    weights: WeightsText = None,
    alpha: Alphas = None,
    today: Annotated[str | None, typer.Option(help=_TODAY)] = None,
    hedging: Annotated[
        bool, typer.Option("--hedging", help="Print each day's weights and hedge ratios instead.")
    ] = False,
    backtest: Annotated[Path | None, typer.Option(metavar="FILE", help=_BACKTEST)] = None,
    draws: Annotated[int | None, typer.Option(min=1, help="How many posterior draws to use.")] = None,
    paths: Annotated[int | None, typer.Option(min=1, max=1_000_000, help="How many paths a draw.")] = None,
    level: Annotated[float | None, typer.Option(help="Of the credible bands.  [default: 0.9]")] = None,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Forecast covariances, value at risk and expected shortfall, as CSV."""
    import spillover
    from spillover.cli.held_out import read_held_out

    portfolio: dict[str, Any] = {"weights": numbers(weights, "--weights"), "alpha": alpha or None, "paths": paths}
    future: dict[str, Any] = {"horizon": horizon, "today": numbers(today, "--today")}
    options: dict[str, Any] = portfolio | future | {"draws": draws, "level": level}
    given = {key: value for key, value in options.items() if value is not None}
    if hedging:
        _refuse("--hedging", [*given, *["backtest"] * bool(backtest)], [*portfolio, *future, "backtest"])
    elif backtest:
        _refuse("--backtest", list(given), [*future, "level"])
    fit = spillover.open_fit(result)
    for caution in fit.cautions:
        notice(f"warning: {caution}")
    with working("backtesting") if backtest else working("forecasting", watched()):
        if hedging:
            answer = spillover.hedging(fit, **given)
            if not as_json:  # every row of the table is a day
                answer = answer.drop_vars(["effectiveness", "portfolio_effectiveness"])
        elif backtest:
            answer = spillover.backtest(fit, read_held_out(backtest, fit), seed=seed, **given)
            tell_coverage(answer)
            tell_failures(answer.attrs["failed_paths"], answer.attrs["paths"])
        else:
            answer = spillover.forecast(fit, seed=seed, **given)
            tell_failures(int(answer["failed_paths"][-1]), answer.attrs["paths"])
    print_caveats(answer, as_json)
    print_result(answer, as_json)


def _refuse(mode: str, given: list[str], idle: list[str]) -> None:
    if clash := [name for name in given if name in idle]:
        raise InputError(f"--{clash[0]} has no meaning beside {mode}.")


def tell_coverage(answer: Any, lead: str = "At") -> None:
    for alpha in answer["alpha"].values:
        row = {name: v.item() for name, v in answer.drop_dims("day").sel(alpha=alpha).items()}
        notice(
            f"{lead} {100 * alpha:g}%, {row['exceedances']} of {row['days']} days lost more than value at risk, "
            f"against {row['expected_exceedances']:.1f} expected (p = {row['coverage_p_value']:.2g}; "
            f"independence, p = {row['independence_p_value']:.2g})."
        )


def tell_failures(failed: int, paths: int) -> None:
    if failed:
        notice(f"warning: on {failed:,} of {paths:,} paths a variance turned negative or infinite: left out.")
