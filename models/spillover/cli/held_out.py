"""Reading held-out days for a command."""

from pathlib import Path

from demcmc.job import load_job
from spillover.analysis.fit import Fit
from spillover.data.load import load_table
from spillover.data.table import Table


def read_held_out(path: Path, *fits: Fit) -> Table:
    """A job's table, or a file read by the first fit's own [data]; either without an `end`."""
    if path.suffix.lower() == ".toml":
        job = load_job(path)
        data, folder = dict(job.data), job.folder
    else:
        data = {key: value for key, value in fits[0].job.get("data", {}).items() if key != "files"}
        data["path"], folder = str(path), Path()
    data.pop("end", None)
    regressors = dict.fromkeys(name for fit in fits for name in fit.family.table.regressor_names)
    return load_table(data, folder, list(regressors))
