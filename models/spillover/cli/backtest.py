"""demcmc backtest"""

from pathlib import Path
from typing import Annotated, Any

import typer

from demcmc.cli.common import AsJson, ResultFile, notice
from demcmc.errors import InputError
from demcmc.running.progress import working
from spillover.cli.export import print_result
from spillover.cli.options import Alphas, Draws, Paths, Seed, Weights, given

_LATER = "Backtest one fit on the later days of a job (read past its `end`) or of a data file."
LaterDays = Annotated[Path | None, typer.Option(metavar="FILE", help=_LATER)]


def command(
    context: typer.Context,
    result: ResultFile,
    held_out: LaterDays = None,
    weights: Weights = None,
    alpha: Alphas = None,
    draws: Draws = None,
    paths: Paths = None,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Backtest value at risk and shortfall on the days after each window of a study, or after one fit, as CSV."""
    print_result(backtested(result, held_out, given(context, "held_out")), as_json)


def backtested(result: Path, held_out: Path | None, options: dict[str, Any]) -> Any:
    """The answer, once its coverage has been told."""
    with working("backtesting"):
        from spillover.analysis.risk.backtest import backtest
        from spillover.analysis.risk.held_out import read_later
        from spillover.analysis.studies.reading import Study, opened

        with opened(result) as subject:
            if isinstance(subject, Study):
                answer = backtest(subject, held_out, **options)
            elif held_out:
                answer = backtest(subject, read_later(held_out, [subject]), **options)
                answer.attrs["warnings"] = subject.cautions
            else:
                raise InputError(
                    f"{result} is one fit, so name later days with --held-out FILE. For the fitted days there is "
                    f"`demcmc analyze {result} value-at-risk`."
                )
    tests = answer.drop_dims("day")
    for row in tests.to_dataframe(tests["days"].dims).reset_index().itertuples():
        lead = f"With {row.variant}, at" if "variant" in tests.dims else "At"
        notice(
            f"{lead} {100 * row.alpha:g}%, {row.exceedances} of {row.days} days lost more than value at risk, "
            f"against {row.expected_exceedances:.1f} expected (p = {row.coverage_p_value:.2g}; "
            f"independence, p = {row.independence_p_value:.2g})."
        )
    tell_failures(answer.attrs["failed_paths"], answer.attrs["paths"])
    return answer


def tell_failures(failed: int, paths: int) -> None:
    if failed:
        notice(f"warning: on {failed:,} of {paths:,} paths a variance turned negative or infinite: left out.")
