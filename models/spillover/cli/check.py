"""demcmc check"""

from demcmc.cli.common import AsJson, JobFile, Overrides, print_json
from demcmc.job import load_job
from spillover.cli.options import ParameterFile

_WORDS = {True: "yes", False: "no", None: "unknown"}


def command(job: JobFile, params: ParameterFile, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Say whether parameters are stationary, positive and identified, and which moments exist."""
    from spillover.cli.parameters import family_with_any_data
    from spillover.families.point import check
    from spillover.families.values import read_parameters

    values = read_parameters(params)
    verdicts = check(family_with_any_data(load_job(job, overrides or ()), values), values, where=str(params))
    if as_json:
        reasons = {name: verdict.reason for name, verdict in verdicts.items()}
        print_json({name: verdict.holds for name, verdict in verdicts.items()} | {"reasons": reasons})
        return
    for name, verdict in verdicts.items():
        print(f"{name.replace('_', ' '):<16}{_WORDS[verdict.holds]:<9}{verdict.reason}")
