"""demcmc report"""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from demcmc.cli.common import ResultFile, notice, warn
from demcmc.running.progress import watched, working


def command(
    result: ResultFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The page.  [default: RESULT, as .html]")] = None,
    latex: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Also write each table there.")] = None,
    pdf: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Also write each figure there.")] = None,
    level: Annotated[float, typer.Option(help="Of the credible bands.")] = 0.9,
    draws: Annotated[int, typer.Option(help="How many posterior draws the derived quantities use.")] = 400,
) -> None:
    """Write one self-contained HTML page on a finished or a running job."""
    with working("writing the report", watched()), warnings.catch_warnings(record=True) as said:
        from spillover.report.writing import write_report

        notice(f"Wrote {write_report(result, out, latex=latex, pdf=pdf, level=level, draws=draws)}.")
    warn(str(each.message) for each in said)
