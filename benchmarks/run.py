"""demcmc and its peers on the same posteriors, side by side. docs/evidence/performance.md explains the tables.

    python benchmarks/run.py --data FOLDER                    measures what is missing, and prints every table
    python benchmarks/run.py ours --on bond fx --again        measures these anew
    python benchmarks/run.py --tables                         only prints

Each measurement is kept as one JSON file in runs/bench/. The peers start from the draws of `ours`, seed 1.
"""

import argparse
import functools
import importlib.util
import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from peers.common import Posterior, Runner
from suite import ours, ranks
from suite.draws import Record, flat_draws, summarise
from suite.jobs import BENCHMARKS, FILES, LONG, OTHERS, ZONES, python, write_job
from suite.tables import Tables
from threadpoolctl import threadpool_limits

import demcmc
from demcmc.errors import ConvergenceWarning
from demcmc.job import load_job
from spillover.families.building import family_from_job

PEERS = {"emcee": "ensemble", "pymc": "metropolis_z", "stan": "stan_nuts", "numpyro": "nuts"}
EVERY = (*ZONES, *OTHERS)
CHOICES = (*EVERY, LONG)
# Each row, and the posteriors that it is measured on.
ROWS = dict.fromkeys(("ours", *PEERS), EVERY) | {
    "stan": ("bond", "fx"),  # the others need our coordinates, which Stan cannot call
    "emcee-job": ZONES,
    "kernels": ("bond",),
    "student": ("bond",),
    "first-draw": ("bond",),
    "two-ranks": ("bond", "eurusd", LONG),
    "terms": ("bond", "eurusd"),
}
SEEDED = ("ours", *PEERS, "emcee-job")


@functools.cache
def posterior_of(job: Path) -> Posterior:
    return Posterior(family_from_job(load_job(job), quiet=True))


@functools.cache
def runner_of(peer: str, job: Path) -> Runner:
    if not (path := ours.result_path(job, 1)).exists():
        sys.exit(f"{peer} starts from our draws. Measure `ours --on {job.stem}` first.")
    start = posterior_of(job).coordinates(flat_draws(demcmc.load(path)))
    return importlib.import_module(f"peers.{PEERS[peer]}").prepare(posterior_of(job), start)


def peer_rate(peer: str, job: Path, seed: int, seconds: float) -> Record:
    run = runner_of(peer, job)(seed, seconds)
    return summarise(posterior_of(job).natural(run.u)) | {"seconds": run.seconds, "calls": run.calls}


def emcee_job(job: Path, seed: int, seconds: float) -> Record:
    """It is charged what we take to start, since it too must read the data and load the likelihood."""
    from peers.ensemble import whole_job

    found = whole_job(posterior_of(job), seed, seconds)
    return found | {"seconds": found["seconds"] + ranks.start_up(job).cpu}


def measure(row: str, job: Path, seed: int, options: argparse.Namespace) -> Record:
    if row in PEERS:
        return peer_rate(row, job, seed, options.seconds)
    others: dict[str, Callable[[], Record]] = {
        "ours": lambda: ours.whole_job(job, seed),
        "emcee-job": lambda: emcee_job(job, seed, options.job_seconds),
        "kernels": lambda: {"output": python([BENCHMARKS / "zones_likelihood.py"]).output},
        "student": ours.student_calls,
        "first-draw": lambda: ranks.first_draw(job),
        "two-ranks": lambda: ranks.two_ranks(job),
        "terms": lambda: ranks.ledgers(job),
    }
    return others[row]()


def wanted(options: argparse.Namespace) -> Iterator[tuple[str, Path, int]]:
    for name in options.on:
        rows = [row for row in ROWS if row in (options.rows or ROWS) and name in ROWS[row]]
        if "stan" in rows and not importlib.util.find_spec("stan"):
            print("stan: left out, since the package pystan is not installed", file=sys.stderr)
            rows.remove("stan")
        job = write_job(name, options.data, options.out)
        if rows and job is None:
            print(f"{name}: left out, since --data does not name a folder with {FILES[name]}", file=sys.stderr)
        for row in rows if job else ():
            yield from ((row, job, seed) for seed in range(1, 1 + (options.seeds if row in SEEDED else 1)))


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--on", nargs="+", choices=CHOICES, default=CHOICES, help="the posteriors (default: all)")
    parser.add_argument("--data", type=Path, help=f"a folder with {' and '.join(sorted(set(FILES.values())))}")
    parser.add_argument("--seeds", type=int, default=3, help="how many (default: 3)")
    parser.add_argument("--seconds", type=float, default=10, help="CPU seconds a seed for a peer's rate (10)")
    parser.add_argument("--job-seconds", type=float, default=60, help="the cap on emcee's whole job (60)")
    parser.add_argument("--again", action="store_true", help="measure anew what has been measured")
    parser.add_argument("--tables", action="store_true", help="measure nothing")
    parser.add_argument("--out", type=Path, default=BENCHMARKS.parent / "runs" / "bench", help="where to keep it")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]}: choose from {', '.join(ROWS)}")
    options.out = options.out.resolve()
    return options


def main() -> None:
    options = parse()
    options.out.mkdir(parents=True, exist_ok=True)
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1"))
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    threadpool_limits(1)
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
    warnings.simplefilter("ignore", ConvergenceWarning)  # the row `student` only times its calls
    for row, job, seed in () if options.tables else wanted(options):
        path = options.out / f"{row}.{job.stem}.{seed}.json"
        if options.again or not path.exists():
            print(f"{time.strftime('%H:%M:%S')} {row} on {job.stem}, seed {seed}", file=sys.stderr, flush=True)
            path.write_text(json.dumps(measure(row, job, seed, options)))
        elif seed == 1:
            print(f"{row} on {job.stem}: as of {time.ctime(path.stat().st_mtime)}", file=sys.stderr)
    print(Tables(options.out).markdown())


if __name__ == "__main__":
    main()
