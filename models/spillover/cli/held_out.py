"""Reading held-out days for a command."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from demcmc.errors import InputError
from demcmc.job import load_job
from spillover.analysis.fit import Fit, open_fit
from spillover.data.load import load_table
from spillover.data.table import Table
from spillover.studies.reading import is_study, opened_study


def fits_in(results: Sequence[Path]) -> Iterator[Fit]:
    """Each result's fit; of a study, one for each variant."""
    for result in results:
        if is_study(result):
            with opened_study(result) as study:
                yield from map(study.fit, {e.variant: e for e in study.entries if e.has_draws}.values())
        else:
            yield open_fit(result)


def read_held_out(path: Path, *fits: Fit) -> Table:
    """A job's table, or a file read by the first fit's own [data]; either without an `end`."""
    if path.suffix.lower() == ".toml":
        job = load_job(path)
        data, folder = dict(job.data), job.folder
    else:
        data = {key: value for key, value in fits[0].job.get("data", {}).items() if key != "files"}
        if len(data.get("assets", ())) > 1:
            raise InputError(
                f"{path.name} cannot hold the later days of several assets. Name a job file instead, such as the "
                "fit's own: its data are read past their `end`."
            )
        data["path"], folder = str(path), Path()
    data.pop("end", None)
    regressors = dict.fromkeys(name for fit in fits for name in fit.family.table.regressor_names)
    return load_table(data, folder, list(regressors))
