"""`demcmc run`."""

from dataclasses import replace
from typing import Annotated

import typer

from demcmc.cli.common import AsJson, JobFile, Overrides
from demcmc.errors import EXIT_FAILED, EXIT_NOT_CONVERGED, EXIT_STOPPED
from demcmc.job import load_job
from demcmc.running.progress import Style
from demcmc.running.signals import catching_stops

_MOST_FITS = 40  # that are listed at the end of a study
_EXIT_CODES = {
    "failed": EXIT_FAILED,
    "max_draws": EXIT_NOT_CONVERGED,
    "max_time": EXIT_NOT_CONVERGED,
    "missed_mode": EXIT_NOT_CONVERGED,
    "stopped": EXIT_STOPPED,
}


def command(
    job_file: JobFile,
    overrides: Overrides = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start afresh, replacing the result.")] = False,
    progress: Annotated[Style, typer.Option(help="How to show progress.")] = "auto",
    as_json: AsJson = False,
) -> None:
    """Sample a job, alone or under mpirun or srun. The same command again resumes or extends it."""
    with catching_stops(then_exit=True) as stop:
        # These take seconds on a shared file system, and a signal may come meanwhile.
        from demcmc.cli.printing import print_estimates, print_fits, tell, tell_findings
        from demcmc.execution.dispatch import run_job
        from demcmc.parallel.team import join
        from demcmc.storage.study_file import StudyFile

        team = join()
        with team.aborting():
            job = team.on_root(lambda: load_job(job_file, overrides or ()))
        ending = run_job(replace(job, overwrite=overwrite, progress=progress), team, stop)
        if team.is_root:
            if job.study:
                with StudyFile(job.result_path) as study:
                    print_fits(study, as_json, _MOST_FITS)
            else:
                facts = {"status": ending.status, "result": str(job.result_path)}
                print_estimates(ending.estimates, facts, as_json)
            if ending.status == "converged" and not job.study:
                tell_findings(job.result_path, ending.review)
                ending = ending._replace(warnings=[text for text in ending.warnings if text not in ending.review])
            tell(ending)
    raise typer.Exit(_EXIT_CODES.get(ending.status, 0))
