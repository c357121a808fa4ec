"""Find what would end a job as it starts, before it waits in a queue."""

import contextlib
import multiprocessing
import os
import sys
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from demcmc.adaptation.starts import starting_points
from demcmc.defaults import with_defaults
from demcmc.errors import InputError
from demcmc.job import Job, build_model, load_job
from demcmc.model import Model
from demcmc.moves.schemes import scheme_for
from demcmc.running.cost import likely_cost
from demcmc.running.run import check_request
from demcmc.sampling.points import u_of
from demcmc.settings import SamplerSettings
from demcmc.storage.identity import identify, observed_arrays
from demcmc.storage.lock import refuse_if_locked
from demcmc.storage.result import refuse_to_replace_other_files
from demcmc.storage.store import open_same_job, work_folder
from demcmc.storage.study_store import open_same_study
from demcmc.studies.plan import Plan, request_for


def _check_output(path: Path) -> None:
    folder = work_folder(path)
    refuse_to_replace_other_files(path)
    nearest = next(parent for parent in folder.parents if os.path.exists(parent))  # noqa: PTH110 - never raises
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"[output] Cannot write {path}: {nearest} is not a folder that you may write in.")
    refuse_if_locked(folder, path)


def _try_start(model: Model, sampler: SamplerSettings, *, say_cost: bool) -> None:
    if (scheme := scheme_for(model, sampler)).needs_no_tuning:
        return
    points = starting_points(scheme.target, sampler.chains, sampler.seed)
    if say_cost and (cost := likely_cost(scheme, u_of(points), sampler.chains)):
        print(cost, file=sys.stderr)


def _check(job: Job, overwrite: bool) -> int:
    """All that a run does before its first draw, but for writing. Returns the most ranks that it can use."""
    _check_output(job.result_path)
    job = replace(job, overwrite=overwrite)
    with contextlib.redirect_stdout(sys.stderr):  # a user's model may print
        if job.study:
            return _check_study(job, overwrite)
        model = build_model(job := with_defaults(job))
        check_request(model, job.sampler, job.output, ranks=1)
        if job.result_path.exists() and not overwrite:
            observed = observed_arrays(model)
            open_same_job(job.result_path, identify(model, observed, job.sampler, job.output), observed).close()
        _try_start(model, job.sampler, say_cost=True)
    return job.sampler.chains


def _check_study(job: Job, overwrite: bool) -> int:
    request = request_for(job)
    plan = Plan(request)
    if job.result_path.exists() and not overwrite:
        open_same_study(job.result_path, plan.outline).close()
    ranks, fits = 0, Counter(entry.variant for entry in plan.outline.entries)
    for variant, model in zip(request.variants, plan.models, strict=True):
        sampler = variant.sampler
        _try_start(model, sampler, say_cost=False)
        ranks += fits[variant.label] * (1 if model.draws_itself else sampler.chains)
    return ranks


def _check_apart(job: Job, overwrite: bool) -> int:
    """Users' files may import different modules of one name, so each gets a process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_check, job, overwrite).result()


def checked_jobs(paths: Sequence[Path], overrides: Sequence[str], overwrite: bool) -> tuple[list[Job], int]:
    """The jobs, and the most ranks that each of them can use.

    Raises for the first job that cannot start. Writes nothing but compiled code.
    """
    jobs: dict[Path, Job] = {}
    ranks = []
    for path in paths:
        try:
            job = load_job(path, overrides)
            if (twin := jobs.setdefault(work_folder(job.result_path), job)) is not job:
                raise InputError(f"{twin.path} writes {job.result_path} too. Give each job its own [output] path.")
            ranks.append((_check_apart if "name" not in job.model and len(paths) > 1 else _check)(job, overwrite))
        except InputError as failure:
            raise InputError(
                failure if str(path) in str(failure) and len(paths) == 1 else f"{path}: {failure}"
            ) from None
    return list(jobs.values()), min(ranks)
