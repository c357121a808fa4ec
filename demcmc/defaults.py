"""What a model chooses for the keys that a job leaves out. Every way to fit comes through here.

A registered model offers that as `choices(job, stored)`, where `stored` is the record of the job that made the
result which this one will resume, or None.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

from demcmc.errors import InputError
from demcmc.job import Job, maker_of
from demcmc.running.progress import Progress
from demcmc.storage.result import Result
from demcmc.storage.study_file import StudyFile


def stored_jobs(job: Job) -> Mapping[str, Mapping[str, Any]]:
    """The records in the result that the job will resume, by variant. One fit has the variant ""."""
    if not job.overwrite:
        with contextlib.suppress(InputError):  # there is none, or the run will say what is wrong with it
            if job.study:
                with StudyFile(job.result_path) as study:
                    return study.jobs
            with Result(job.result_path) as result:
                return {"": result.job}
    return {}


def with_choices(job: Job, stored: Mapping[str, Any] | None) -> Job:
    """The job of one fit or one variant, completed. This may read the data."""
    choices = getattr(maker_of(job), "choices", None)
    return job.completed(choices(job, stored)) if choices else job


def with_defaults(job: Job) -> Job:
    """The job of one fit, completed. The user is told of each choice."""
    job = with_choices(job, stored_jobs(job).get(""))
    for choice in job.choices or ():
        Progress(job.progress).say(f"Chose {choice}.")
    return job
