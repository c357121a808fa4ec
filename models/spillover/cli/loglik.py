"""demcmc loglik"""

from demcmc.cli.common import AsJson, JobFile, Overrides, print_json, warn
from demcmc.job import load_job
from spillover.cli.options import ParameterFile


def command(job: JobFile, params: ParameterFile, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Print the log-likelihood of the job's data at given parameters."""
    from spillover.families.building import family_from_job
    from spillover.families.point import loglik
    from spillover.families.values import read_parameters, to_theta

    family = family_from_job(load_job(job, overrides or ()))
    values = read_parameters(params)
    value = loglik(family, values, where=str(params))
    warn(family.inaccuracies(to_theta(family, values)[None]))
    if as_json:
        print_json({"loglik": value, "days": family.table.days - family.conditioning_days})
    else:
        print(repr(value))
