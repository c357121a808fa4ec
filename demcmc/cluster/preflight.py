"""Find what would end a job as it starts, before it waits in a queue."""

import contextlib
import multiprocessing
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from demcmc.errors import InputError
from demcmc.job import Job, build_model, load_job
from demcmc.running.run import check_request
from demcmc.sampling.start import starting_points
from demcmc.sampling.target import Target
from demcmc.storage.identity import identify, observed_arrays
from demcmc.storage.lock import refuse_if_locked
from demcmc.storage.store import open_same_job, work_folder


def _check_output(path: Path) -> None:
    folder = work_folder(path)
    nearest = next(parent for parent in folder.parents if os.path.exists(parent))  # noqa: PTH110 - never raises
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"[output] Cannot write {path}: {nearest} is not a folder that you may write in.")
    refuse_if_locked(folder, path)


def _check(job: Job, overwrite: bool) -> None:
    """All that a run does before its first draw, but for writing."""
    _check_output(job.result_path)
    with contextlib.redirect_stdout(sys.stderr):  # a user's model may print
        model = build_model(job)
        check_request(model, job.sampler, job.output, ranks=1)
        if job.result_path.exists() and not overwrite:
            observed = observed_arrays(model)
            open_same_job(job.result_path, identify(model, observed, job.sampler, job.output), observed).close()
        starting_points(model, Target(model, job.sampler.scheme), job.sampler.chains, job.sampler.seed)


def _check_apart(job: Job, overwrite: bool) -> None:
    """Users' files may import different modules of one name, so each gets a process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(_check, job, overwrite).result()


def checked_jobs(paths: Sequence[Path], overrides: Sequence[str], overwrite: bool) -> list[Job]:
    """Raises for the first job that cannot start. Writes nothing but compiled code."""
    jobs: dict[Path, Job] = {}
    for path in paths:
        try:
            job = load_job(path, overrides)
            if (twin := jobs.setdefault(work_folder(job.result_path), job)) is not job:
                raise InputError(f"{twin.path} writes {job.result_path} too. Give each job its own [output] path.")
            (_check_apart if "file" in job.model and len(paths) > 1 else _check)(job, overwrite)
        except InputError as failure:
            raise InputError(
                failure if str(path) in str(failure) and len(paths) == 1 else f"{path}: {failure}"
            ) from None
    return list(jobs.values())
