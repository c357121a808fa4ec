"""demcmc simulate"""

from typing import Annotated

import typer

from demcmc.cli.common import AsJson, JobFile, Overrides, notice, print_json
from demcmc.job import load_job
from spillover.cli.export import print_rows
from spillover.cli.options import ParameterFile, Seed
from spillover.data.write import named_columns


def command(
    job: JobFile,
    params: ParameterFile,
    days: Annotated[int, typer.Option(min=1, help="How many days to print.")] = 2000,
    seed: Seed = 1,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Print returns simulated from the job's model, as CSV. The job's data file need not exist."""
    from spillover.cli.parameters import family_with_any_data
    from spillover.families.point import simulate_table
    from spillover.families.values import read_parameters

    values = read_parameters(params)
    family = family_with_any_data(load_job(job, overrides or ()), values)
    names, rows = named_columns(simulate_table(family, values, days, seed=seed, where=str(params)))
    if family.is_targeted and not family.table.days:
        notice(
            "warning: DCC takes its long-run correlations from the data, and there are none, so they are 0. "
            "Set [model] target for others."
        )
    if as_json:
        print_json(dict(zip(names, rows.T, strict=True)))
    else:
        print_rows(names, rows.tolist())
