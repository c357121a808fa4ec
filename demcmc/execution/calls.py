"""A job that a call from Python has asked for."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from demcmc.errors import ConvergenceWarning, warn_user
from demcmc.execution.cores import run_on
from demcmc.execution.results import HeldResult
from demcmc.job import Job
from demcmc.parallel.team import join
from demcmc.running.progress import Progress
from demcmc.summary import Ending

Opened = TypeVar("Opened")


def carry_out(
    job: Job,
    open_result: Callable[[HeldResult, Ending], Opened],
    cores: int = 1,
    warn: Callable[[str, type[Warning]], None] = warn_user,
    restate: Callable[[Opened], Ending] | None = None,
) -> Opened | None:
    """Run the job, and tell how it ended. Rank 0 gets what `open_result` makes of the file, and the others None.

    A job that names no result gets a temporary one, which lasts as long as the `HeldResult`.
    `restate` gives the ending in the opened result's own words.
    """
    team, held = join(), list[HeldResult]()
    if job.result is None:
        with team.aborting():
            team.on_root(lambda: held.append(HeldResult()))
            job = replace(job, result=team.on_root(lambda: held[0].path))
    ending = run_on(cores, job)
    if not team.is_root:
        return None
    result = open_result(held[0] if held else HeldResult(job.result), ending)
    ending = restate(result) if restate else ending
    if job.study or ending.status == "converged":
        Progress(job.progress).say(ending.verdict)
    else:
        warn(ending.verdict, ConvergenceWarning)
    for texts, category in ((ending.warnings, UserWarning), (ending.cautions, ConvergenceWarning)):
        for text in texts:
            warn(text, category)
    return result


def reader(job: Job, read: Callable[[Path], Opened]) -> Callable[[HeldResult, Ending], Opened]:
    """An `open_result` for what takes a path. A temporary file lasts as long as what was read from it."""

    def open_result(file: HeldResult, _: Ending) -> Opened:
        result = read(job.result or file.path)
        if job.result is None:
            weakref.finalize(result, lambda: file)
        return result

    return open_result
