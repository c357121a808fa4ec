"""demcmc analyze"""

import inspect
from typing import Annotated, Any

import typer

from demcmc.cli.common import AsJson, ResultFile, notice, print_json
from demcmc.errors import InputError, suggest
from demcmc.running.progress import watched, working
from spillover.cli.export import print_caveats, print_frame, print_result
from spillover.cli.forecast import Alphas, WeightsText, numbers

_NAME = "The quantity. Without it, list those that this result's model has."
_LIMITS = "The ends of the two parameters' axes, as low,high,low,high."


def command(
    result: ResultFile,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help=_NAME, show_default=False)] = None,
    horizon: Annotated[int | None, typer.Option(help="The last lag.")] = None,
    sign: Annotated[str | None, typer.Option(help="Of the shock: rise, fall or either.")] = None,
    shock: Annotated[float | None, typer.Option(help="Its size, in standard deviations.")] = None,
    day: Annotated[str | None, typer.Option(help="Take the shock of this date, or row.")] = None,
    series: Annotated[list[str] | None, typer.Option(help="One of two series; give it twice.")] = None,
    parameter: Annotated[list[str] | None, typer.Option(help="One of two entries; give it twice.")] = None,
    limits: Annotated[str | None, typer.Option(help=_LIMITS)] = None,
    method: Annotated[str | None, typer.Option(help="Of connectedness: generalized or cholesky.")] = None,
    bands: Annotated[str | None, typer.Option(help="The days at which frequency bands meet, as 5,20.")] = None,
    daily: Annotated[bool, typer.Option("--daily", help="Also at each day's own covariance.")] = False,
    weights: WeightsText = None,
    alpha: Alphas = None,
    points: Annotated[int | None, typer.Option(help="Along each axis of a grid.")] = None,
    paths: Annotated[int | None, typer.Option(help="How many simulated paths a draw.")] = None,
    false_discovery_rate: Annotated[float | None, typer.Option(help="Of the links.  [default: 0.05]")] = None,
    factors: Annotated[str | None, typer.Option(help="Of the slab's scale, as in 0.5,1,2.")] = None,
    draws: Annotated[int | None, typer.Option(min=1, help="How many posterior draws to use.")] = None,
    level: Annotated[float | None, typer.Option(help="Of the credible bands.  [default: 0.9]")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="For what is simulated.  [default: 1]")] = None,
    as_json: AsJson = False,
    matrix: Annotated[bool, typer.Option("--matrix", help="Print one table, with receivers in rows.")] = False,
    quantity: Annotated[str | None, typer.Option(help="For --matrix: which one.")] = None,
    statistic: Annotated[str | None, typer.Option(help="For --matrix: mean, median, lower or upper.")] = None,
) -> None:
    """Print spillovers, responses, half-lives, tests and more, with credible bands, as CSV."""
    from spillover.analysis.catalogue import ANALYSES
    from spillover.analysis.fit import open_fit
    from spillover.studies.reading import first_fit, is_study
    from spillover.studies.stacking import over_study

    given: dict[str, Any] = {"horizon": horizon, "sign": sign, "shock": shock, "day": day, "series": series or None}
    given |= {"parameters": parameter or None, "limits": _numbers(limits), "points": points, "paths": paths}
    given |= {"false_discovery_rate": false_discovery_rate, "factors": numbers(factors, "--factors")}
    given |= {"method": method, "bands": numbers(bands, "--bands"), "daily": daily or None}
    given |= {"weights": numbers(weights, "--weights"), "alpha": alpha or None}
    given = {key: v for key, v in (given | {"draws": draws, "level": level, "seed": seed}).items() if v is not None}
    if as_json and (matrix or quantity or statistic):
        raise InputError("--matrix, --quantity and --statistic print CSV, so leave out --json.")
    if name is None:
        return _list(first_fit(result).family, as_json)
    if (analysis := ANALYSES.get(name.replace("_", "-"))) is None:
        raise InputError(f'There is no analysis "{name}". {suggest(name, ANALYSES)}')
    for key in given.keys() - inspect.signature(analysis).parameters:
        raise InputError(
            f"{name} has no use for {_flag(key)}. It takes {', '.join(_flags(analysis)) or 'no option'}."
        )
    with working(name, watched()):
        fit = None if is_study(result) else open_fit(result)
        answer = over_study(analysis)(fit or result, **given)
    for caution in fit.cautions if fit else ():
        notice(f"warning: {caution}")
    print_caveats(answer, as_json)
    if matrix or quantity or statistic:
        from spillover.interactive.frames import as_frame

        print_frame(as_frame(analysis.__name__, answer, quantity, statistic))
    else:
        print_result(answer, as_json)


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--limits {text}: write four numbers with commas between.") from None


def _flag(keyword: str) -> str:
    return "--parameter" if keyword == "parameters" else f"--{keyword.replace('_', '-')}"


def _flags(analysis: Any) -> list[str]:
    return [_flag(keyword) for keyword in list(inspect.signature(analysis).parameters)[1:]]


def _list(family: Any, as_json: bool) -> None:
    from spillover.analysis.catalogue import ANALYSES
    from spillover.analysis.study import objection

    defined = {name: analysis for name, analysis in ANALYSES.items() if not objection(analysis, family)}
    about = {name: (inspect.getdoc(analysis) or "").partition("\n")[0] for name, analysis in defined.items()}
    if as_json:
        print_json({name: {"about": about[name], "options": _flags(defined[name])} for name in defined})
        return
    for name, line in about.items():
        print(f"{name:<{max(map(len, about))}}  {line}")
