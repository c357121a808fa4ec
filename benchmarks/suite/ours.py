"""Our own runs."""

import functools
import json
from pathlib import Path

import demcmc
from spillover.families.posterior import model_from_family
from suite.draws import Record, flat_draws, summarise
from suite.jobs import python, run_arguments


def result_path(job: Path, seed: int) -> Path:
    return job.with_name(f"{job.stem}.{seed}.nc")


@functools.cache
def fill_cache(job: Path) -> None:
    python(
        [
            "-m",
            "demcmc",
            *run_arguments(
                job, job.with_suffix(".scratch.nc"), "sampler.warmup=8", "sampler.draws=4", "sampler.thin=8"
            ),
        ]
    )


def whole_job(job: Path, seed: int) -> Record:
    """`demcmc run` in a process of its own, with a warm cache."""
    fill_cache(job)
    path = result_path(job, seed)
    finished = python(["-m", "demcmc", *run_arguments(job, path, f"sampler.seed={seed}"), "--json"])
    result = demcmc.load(path)
    counts = result.sample_stats.attrs
    return summarise(flat_draws(result)) | {
        "calls": int(counts["evaluations"]),
        "warmup_calls": int(counts["warmup_evaluations"]),
        "seconds": float(counts["sampling_cpu_seconds"]),
        "job_seconds": finished.cpu,
        "converged": json.loads(finished.output)["status"] == "converged",
    }


def student_calls() -> Record:
    """Microseconds a call after warm-up, the sampler's own work included, for t margins and a Student vine."""
    from zones_likelihood import case, microseconds, scipy_and_pyvinecopulib

    family, theta = case("t", "student")
    result = demcmc.sample(model_from_family(family), chains=16, warmup=150, draws=150, progress=False)
    counts = result.sample_stats.attrs
    return {
        "ours": float(1e6 * counts["sampling_cpu_seconds"] / counts["evaluations"]),
        "libraries": microseconds(scipy_and_pyvinecopulib(family, theta))[0],
    }
