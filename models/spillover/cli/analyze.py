"""demcmc analyze"""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.cli.common import AsJson, ResultFile, aligned, print_json, warn
from demcmc.errors import InputError
from demcmc.running.progress import watched, working
from spillover.cli.export import print_caveats, print_frame, print_result
from spillover.cli.options import Alphas, Draws, Level, Paths, Today, Weights, given, numbers

_NAME = "The quantity. Without it, list those that this result's model has."
_LIMITS = "The ends of the two parameters' axes, as low,high,low,high."
_ABOUT_LINKS = ("spillover.analysis.network", "spillover.analysis.spillovers")
_BANDS = "The days at which frequency bands meet, as 5,20."


def command(
    context: typer.Context,
    result: ResultFile,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help=_NAME, show_default=False)] = None,
    horizon: Annotated[int | None, typer.Option(help="The last lag.")] = None,
    sign: Annotated[str | None, typer.Option(help="Of the shock: rise, fall or either.")] = None,
    shock: Annotated[float | None, typer.Option(help="Its size, in standard deviations.")] = None,
    day: Annotated[str | None, typer.Option(help="Take the shock of this date, or row.")] = None,
    series: Annotated[list[str] | None, typer.Option(help="One of the series to take; repeat it.")] = None,
    parameters: Annotated[list[str] | None, typer.Option("--parameter", help="An entry; give it twice.")] = None,
    limits: Annotated[str | None, typer.Option(help=_LIMITS, callback=numbers)] = None,
    method: Annotated[str | None, typer.Option(help="Of connectedness: generalized or cholesky.")] = None,
    bands: Annotated[str | None, typer.Option(help=_BANDS, callback=numbers)] = None,
    daily: Annotated[bool | None, typer.Option("--daily", help="Also at each day's own covariance.")] = None,
    weights: Weights = None,
    alpha: Alphas = None,
    today: Today = None,
    points: Annotated[int | None, typer.Option(help="Along each axis of a grid.")] = None,
    paths: Paths = None,
    false_discovery_rate: Annotated[float | None, typer.Option(help="Of the links.  [default: 0.05]")] = None,
    factors: Annotated[str | None, typer.Option(help="Of the slab's scale, as 0.5,1,2.", callback=numbers)] = None,
    draws: Draws = None,
    level: Level = None,
    seed: Annotated[int | None, typer.Option(min=0, help="For what is simulated.  [default: 1]")] = None,
    as_json: AsJson = False,
    matrix: Annotated[bool, typer.Option("--matrix", help="Print one table, with receivers in rows.")] = False,
    quantity: Annotated[str | None, typer.Option(help="For --matrix: which one.")] = None,
    statistic: Annotated[str | None, typer.Option(help="For --matrix: mean, median, lower or upper.")] = None,
) -> None:
    """Print spillovers, responses, half-lives, tests and more, with credible bands, as CSV."""
    if as_json and (matrix or quantity or statistic):
        raise InputError("--matrix, --quantity and --statistic print CSV, so leave out --json.")
    if name is None:
        return _list(result, as_json)
    answer = analysed(result, name, given(context, "name", "matrix", "quantity", "statistic"))
    if matrix or quantity or statistic:
        from spillover.interactive.frames import as_frame

        print_caveats(answer)
        print_frame(as_frame(name.replace("-", "_"), answer, quantity, statistic))
    else:
        print_result(answer, as_json)


def analysed(result: Path, name: str, options: dict[str, Any]) -> Any:
    """The answer of an analysis. A study's cautions are among its warnings, and one fit's are printed here."""
    with working(name, watched()):
        from spillover.analysis.catalogue import find_analysis
        from spillover.analysis.fit import Fit
        from spillover.analysis.studies.reading import opened
        from spillover.report.verdict import review

        flags = _flags(analysis := find_analysis(name))
        for flag in (flag for flag in map(_flag, options) if flag not in flags):
            raise InputError(f"{name} has no use for {flag}. It takes {', '.join(flags) or 'no option'}.")
        with opened(result) as subject:
            answer = analysis(subject, **options)
        cautions = subject.cautions if isinstance(subject, Fit) else []
        if isinstance(subject, Fit) and analysis.__module__.rpartition(".")[0] in _ABOUT_LINKS:
            cautions += (review(subject) or ([], []))[1]
    warn(text for text in cautions if text not in answer.attrs.get("warnings", ()))
    return answer


def _flag(keyword: str) -> str:
    return "--parameter" if keyword == "parameters" else f"--{keyword.replace('_', '-')}"


def _flags(analysis: Any) -> list[str]:
    return [_flag(keyword) for keyword in list(inspect.signature(analysis).parameters)[1:]]


def _list(result: Path, as_json: bool) -> None:
    from spillover.analysis.catalogue import ANALYSES
    from spillover.analysis.declaration import objection
    from spillover.analysis.studies.reading import one_of_each

    family = next(one_of_each(result)).family
    defined = {name.replace("_", "-"): each for name, each in ANALYSES.items() if not objection(each, family)}
    about = {name: (inspect.getdoc(analysis) or "").partition("\n")[0] for name, analysis in defined.items()}
    if as_json:
        print_json({name: {"about": about[name], "options": _flags(defined[name])} for name in defined})
    else:
        print(aligned(list(about.items()), left=2))
