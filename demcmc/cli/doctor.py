"""`demcmc doctor`."""

import typer

from demcmc.cli.common import AsJson, print_json
from demcmc.errors import EXIT_BAD_INPUT
from demcmc.parallel.launcher import launched_rank


def command(as_json: AsJson = False) -> None:
    """Report on MPI, the launcher, the CPU, the cache and Slurm, with remedies. Try it under the launcher too."""
    from demcmc.cluster.doctor import examine

    findings = examine()
    if findings is None or launched_rank():
        return
    if as_json:
        print_json({topic: finding._asdict() for topic, finding in findings.items()})
    else:
        for topic, (found, status, remedy) in findings.items():
            print(f"{topic:9} {status:8} {found}" + (f"\n{'':19}{remedy}" if remedy else ""), flush=True)
    if any(finding.status == "problem" for finding in findings.values()):
        raise typer.Exit(EXIT_BAD_INPUT)
