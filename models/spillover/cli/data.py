"""`demcmc data`: the table that a job's model would see."""

import io
import sys
from dataclasses import replace

from demcmc.cli.common import AsJson, JobFile, Overrides, notice, print_json, warn
from demcmc.errors import InputError
from demcmc.job import load_job
from demcmc.options import read_toml
from spillover.data.load import load_table
from spillover.data.write import date_texts, write_csv


def command(job_file: JobFile, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Print a job's prepared data as CSV, and say what was read, dropped and why."""
    # A job may be begun with [data] alone; any model's name then makes it whole.
    stand_in = [] if "model" in read_toml(job_file) else ["model.name=zones"]
    job = load_job(job_file, [*stand_in, *(overrides or ())])
    if "file" in job.model:
        raise InputError(f"{job.path}: a model from a file reads its own data, so there is no table to print.")
    regressors = job.model.get("regressors", [])
    if not isinstance(regressors, list) or not all(isinstance(name, str) for name in regressors):
        raise InputError('[model] regressors must be a list of names, as in ["monday"].')
    table = load_table(job.data, job.folder, regressors)
    if job.model.get("news") != "realized" and not job.data.get("realized"):
        table = replace(table, realized=None)
    for note in table.notes:
        notice(note)
    warn(table.warnings)
    if not as_json:
        names = "".join(table.names + table.regressor_names)
        if isinstance(sys.stdout, io.TextIOWrapper) and not names.isascii():
            sys.stdout.reconfigure(encoding="utf-8")  # the locale's may have no letters for the names
        write_csv(table, sys.stdout)
        return
    print_json(
        {
            "series": table.names,
            "dates": date_texts(table),
            "values": table.values,
            "regressors": dict(zip(table.regressor_names, table.regressors.T, strict=True)),
            "overlap": table.overlap,
            "notes": table.notes,
            "warnings": table.warnings,
        }
        | {key: value for key in ("realized", "sessions") if (value := getattr(table, key)) is not None}
    )
