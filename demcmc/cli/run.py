"""`demcmc run`."""

import enum
import pickle
from typing import TYPE_CHECKING, Annotated

import typer

from demcmc.cli.common import AsJson, JobFile, Overrides, notice, print_json
from demcmc.cli.studies import print_study
from demcmc.errors import EXIT_FAILED, EXIT_NOT_CONVERGED, EXIT_STOPPED
from demcmc.job import Job, build_model, load_job
from demcmc.model import Model
from demcmc.running.progress import Style, working
from demcmc.running.signals import StopRequest, catching_stops

if TYPE_CHECKING:
    from demcmc.parallel.team import Team

_EXIT_CODES = {
    "failed": EXIT_FAILED,
    "max_draws": EXIT_NOT_CONVERGED,
    "max_time": EXIT_NOT_CONVERGED,
    "stopped": EXIT_STOPPED,
}


class ProgressStyle(enum.StrEnum):
    auto = "auto"
    live = "live"
    plain = "plain"
    none = "none"


def command(
    job_file: JobFile,
    overrides: Overrides = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start afresh, replacing the result.")] = False,
    progress: Annotated[ProgressStyle, typer.Option(help="How to show progress.")] = ProgressStyle.auto,
    as_json: AsJson = False,
) -> None:
    """Sample a job, alone or under mpirun or srun. The same command again resumes or extends it."""
    with catching_stops(then_exit=True) as stop:
        # These take seconds on a shared file system, and a signal may come meanwhile.
        from demcmc.parallel.team import join

        team = join()
        with team.aborting():
            job = team.on_root(lambda: load_job(job_file, overrides or ()))
        status = (_study if job.study else _one_fit)(job, team, stop, overwrite, progress.value, as_json)
    raise typer.Exit(_EXIT_CODES.get(status, 0))


def _one_fit(job: Job, team: "Team", stop: StopRequest, overwrite: bool, progress: Style, as_json: bool) -> str:
    with team.aborting(), working("preparing the model", progress):
        from demcmc.running.run import Request, run
        from demcmc.summary import as_text, estimates

        model = _model_on_every_rank(job, team)
        record = {"data": job.data, "model": job.model}
        outcome = run(
            Request(model, job.sampler, job.output, job.result_path, record, overwrite, progress), team, stop
        )
    if team.is_root:
        rows = estimates(outcome.diagnoses, model.truth) if outcome.status != "stopped" else {}
        if as_json:
            print_json({"status": outcome.status, "result": str(job.result_path), "parameters": rows})
        elif rows:
            print(as_text(rows), flush=True)
        for text in outcome.warnings:
            notice(f"warning: {text}")
        notice(outcome.verdict)
    return outcome.status


def _study(job: Job, team: "Team", stop: StopRequest, overwrite: bool, progress: Style, as_json: bool) -> str:
    with team.aborting(), working("preparing the models", progress):
        from demcmc.storage.study_file import StudyFile
        from demcmc.studies.plan import request_for
        from demcmc.studies.running import run_study

        status = run_study(team.on_root(lambda: request_for(job, overwrite, progress)), team, stop)
    if team.is_root:
        with StudyFile(job.result_path) as study:
            print_study(study, as_json, briefly=True)
    return status


def _model_on_every_rank(job: Job, team: "Team") -> Model:
    """Rank 0 alone reads the data and builds a registered model. A user's file is imported by every rank."""
    from demcmc.parallel.shipping import pack

    built: list[Model] = []
    if "file" in job.model or team.size == 1:
        team.each(lambda: built.append(build_model(job)))
        return built[0]

    def build() -> bytes:
        built.append(build_model(job))
        return pack(built[0])

    packed = team.on_root(build)
    team.each(lambda: None if team.is_root else built.append(pickle.loads(packed)))
    return built[0]
