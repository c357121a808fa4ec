"""From a job to its result, on the ranks that were started together."""

import pickle
import signal
from collections.abc import Callable
from typing import TypeVar

from demcmc.errors import EXIT_STOPPED
from demcmc.job import Job, build_model
from demcmc.parallel.team import Team, join
from demcmc.running.progress import working
from demcmc.running.signals import StopRequest, catching_stops
from demcmc.storage.result import refuse_to_replace_other_files
from demcmc.summary import Ending, Rows

Built = TypeVar("Built")


def run_job(job: Job, team: Team, stop: StopRequest) -> Ending:
    """Start, resume or extend it. Every rank calls this, and gets the same ending."""
    with team.aborting(), working("preparing the model", job.progress):
        team.on_root(lambda: refuse_to_replace_other_files(job.result_path))
        return (_study if job.study else _one_fit)(job, team, stop)


def run_in_script(job: Job) -> Ending:
    """`run_job`, after which a signal ends the calling script; even one that came after the last draw."""
    with catching_stops() as stop:
        ending = run_job(job, join(), stop)
    if ending.status == "stopped" or stop.signal:
        raise KeyboardInterrupt(ending.verdict) if stop.signal == signal.SIGINT else SystemExit(EXIT_STOPPED)
    return ending


# These two import numba, which takes seconds on a shared file system. So they do it under the progress line.
def _one_fit(job: Job, team: Team, stop: StopRequest) -> Ending:
    from demcmc.defaults import with_defaults
    from demcmc.parallel.shipping import pack
    from demcmc.running.run import Request, run

    chains = job.sampler.chains
    with stop.nothing_to_lose():
        job = team.own(lambda: with_defaults(job) if team.is_root else job)  # only it builds a registered model
        model = _on_every_rank(build_model, job, team, pack)
        sampler = team.on_root(lambda: job.sampler)
    request = Request(model, sampler, job.output, job.result_path, job.record, job.overwrite, job.progress)
    if sampler.chains < min(team.size, chains):  # the model has chosen fewer chains than there are ranks
        with team.split(int(is_spare := team.rank >= sampler.chains)) as crew:
            outcome = team.each(lambda: None if is_spare else run(request, crew, stop))[0]
        assert outcome is not None
    else:
        outcome = run(request, team, stop)
    rows = Rows() if outcome.status == "stopped" else Rows(outcome.diagnoses, model.truth)
    return Ending(outcome.status, outcome.verdict, outcome.warnings, [], rows, outcome.review)


def _study(job: Job, team: Team, stop: StopRequest) -> Ending:
    from demcmc.storage.study_file import StudyFile
    from demcmc.studies.findings import ending_of
    from demcmc.studies.plan import request_for
    from demcmc.studies.running import run_study

    def read_ending() -> Ending:
        with StudyFile(job.result_path) as study:
            return ending_of(study)

    with stop.nothing_to_lose():
        request = _on_every_rank(request_for, job, team, pickle.dumps)
    run_study(request, team, stop)
    return team.on_root(read_ending)


def _on_every_rank(build: Callable[[Job], Built], job: Job, team: Team, pack: Callable[[Built], bytes]) -> Built:
    """Rank 0 alone reads the data of a registered model, and sends what it builds. A user's own need not pickle."""
    if job.maker or "file" in job.model or team.size == 1:
        return team.own(lambda: build(job))
    built: list[Built] = team.own(lambda: [build(job)] if team.is_root else [])
    packed = team.on_root(lambda: pack(built[0]))
    return team.own(lambda: built[0] if team.is_root else pickle.loads(packed))
