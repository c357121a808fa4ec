"""`demcmc extract`."""

from pathlib import Path
from typing import Annotated

import typer

from demcmc.cli.common import Period, Variant, Window, fit_labels, notice


def command(
    path: Annotated[Path, typer.Argument(metavar="STUDY", help="The result of a study.", show_default=False)],
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The file to write.", show_default=False)],
    window: Window = None,
    period: Period = None,
    variant: Variant = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUTPUT if it exists.")] = False,
) -> None:
    """Write one fit of a study as a result of its own, for ArviZ or any other command."""
    from demcmc.storage.study_file import StudyFile

    with StudyFile(path) as study:
        entry = study.entry(**fit_labels(window, period, variant))
        study.save(entry, output, overwrite=overwrite)
    notice(f"Wrote the fit {entry.name} to {output}.")
