"""What the commands that take a parameter file share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from demcmc.errors import InputError
from demcmc.job import Job
from spillover.data.load import empty_table
from spillover.data.options import DataOptions
from spillover.families.building import family_from_job, parse_model
from spillover.families.family import Family
from spillover.families.values import count_series


def family_with_any_data(job: Job, values: Mapping[str, Any]) -> Family[Any]:
    """The job's family: on its data if they exist, else on no days, with names from [data] or y1, y2, ..."""
    path = job.data.get("path")
    # `simulate JOB > data.csv` finds the file there already, and empty.
    if path is not None and (not isinstance(path, str) or _has_content(job.locate(path))):
        return family_from_job(job, quiet=True)
    files = DataOptions.parse(job.data, "data").files if job.data.get("assets") else ()
    if files and all(_has_content(job.locate(file.path)) for file in files):
        return family_from_job(job, quiet=True)
    kind, options = parse_model(job.model)
    if options.setting("regressors"):
        raise InputError("A model with regressors needs its data file, which gives their values.")
    return kind(options, empty_table(job.data, count_series(values)))


def _has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0
