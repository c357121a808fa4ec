"""What a study costs, and how it scales. docs/evidence/performance.md has the figures.

python benchmarks/studies.py cost BARS.csv     100 windows of `zones` on hourly EUR/USD, against separate runs
python benchmarks/studies.py ranks BARS.csv    its wall time on one rank and on two, which needs two idle cores
python benchmarks/studies.py path STUDY.nc     the critical path of 640 such fits on 64 ranks
python benchmarks/studies.py memory            the peak of a study of 10 windows, and of 100
"""

import argparse
import heapq
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from demcmc.diagnostics.convergence import diagnose
from demcmc.job import load_job
from demcmc.storage.result import Result
from demcmc.storage.study_file import StudyFile
from demcmc.studies.samples import COLD_EVERY
from spillover.data.load import load_table

ROOT = Path(__file__).resolve().parents[1]
WINDOWS = ["study.window=1000", "study.step=12", "data.end=2021-10-31"]


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def run(job: Path, output: Path, *overrides: str, ranks: int = 1) -> Cost:
    launcher = [str(shutil.which("mpiexec")), "-n", str(ranks)] if ranks > 1 else []
    settings = [word for override in (f"output.path={output}", *overrides) for word in ("--set", override)]
    words = [*launcher, sys.executable, "-m", "demcmc", "run", str(job), "--overwrite", *settings]
    with output.with_suffix(".log").open("w") as log:
        start, process = time.monotonic(), subprocess.Popen(words, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(output.with_suffix(".log").read_text())
    return Cost(time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def eurusd(bars: Path, output: Path, *overrides: str, ranks: int = 1) -> Cost:
    return run(ROOT / "jobs/eurusd.toml", output, f"data.path={bars.resolve()}", *overrides, ranks=ranks)


def cost(bars: Path, folder: Path) -> None:
    """The separate runs are ten, of windows picked at random. A first short run fills the cache for both sides."""
    eurusd(bars, folder / "first.nc", "data.end=2017-03-27", "sampler.warmup=4", "sampler.draws=4")
    dates = load_table(load_job(ROOT / "jobs/eurusd.toml").data | {"path": str(bars.resolve())}, folder).dates
    picks = np.sort(np.random.default_rng(1).choice(100, 10, replace=False))
    with ThreadPoolExecutor(1) as pool:
        together = pool.submit(eurusd, bars, folder / "study.nc", *WINDOWS)
        apart = [
            eurusd(bars, folder / f"{n}.nc", f"data.start={dates[12 * n]}", f"data.end={dates[12 * n + 999]}").cpu
            for n in picks
        ]
    print(f"A separate run: {np.mean(apart):.1f} ± {np.std(apart, ddof=1) / np.sqrt(10):.1f} CPU s")
    print(
        f"The study: {together.result().cpu:.0f} CPU s, {together.result().cpu / np.mean(apart) / 100:.2f} of 100"
    )
    agreement(folder, picks)


def agreement(folder: Path, picks: np.ndarray) -> None:
    gaps, ratios = [], []
    with StudyFile(folder / "study.nc") as study:
        for n in picks:
            with Result(folder / f"{n}.nc") as alone:
                assert str(alone.coords["day"][-1]) == str(study.entries[n].labels["window"])
                for i, warm in enumerate(study.diagnoses(study.entries[n]).values()):
                    cold = diagnose(alone.entry(i).__getitem__, alone.chains, alone.draws)
                    error = np.sqrt(warm.sd**2 / warm.ess_bulk + cold.sd**2 / cold.ess_bulk)
                    gaps.append((warm.mean - cold.mean) / error)
                    ratios.append(warm.sd / cold.sd)
    print(
        f"{len(gaps)} means differ by {np.sqrt(np.mean(np.square(gaps))):.2f} Monte Carlo errors (root mean "
        f"square), and {np.abs(gaps).max():.1f} at most; chance passes "
        f"{-NormalDist().inv_cdf(0.025 / len(gaps)):.1f} in one "
        f"study of 20. The ratios of the sds run from {min(ratios):.2f} to {max(ratios):.2f}."
    )


def ranks(bars: Path, folder: Path) -> None:
    one, two = (eurusd(bars, folder / "study.nc", *WINDOWS, ranks=count).wall for count in (1, 2))
    print(f"{one:.0f} s on one rank, {two:.0f} s on two: {one / two:.2f} times as fast")


def makespan(seconds: np.ndarray, run_length: int, count: int) -> float:
    """When the last fit ends, if each free rank takes the ready fit that most others wait for, as in a study.

    Each fit but the first of a run waits for the one before it.
    """
    ready, running, now = [(0, n) for n in range(0, len(seconds), run_length)], [], 0.0
    while ready or running:
        while ready and len(running) < count:
            n = heapq.heappop(ready)[1]
            heapq.heappush(running, (now + seconds[n], n))
        now, n = heapq.heappop(running)
        if (n + 1) % run_length and n + 1 < len(seconds):
            heapq.heappush(ready, ((n + 1) % run_length, n + 1))
    return now


def path(result: Path) -> None:
    """From the CPU time of each fit, without start-up. The 640 are runs of windows drawn from the study's."""
    with StudyFile(result) as study:
        seconds = np.array([entry.facts["cpu_seconds"] for entry in study.entries])
    runs, rng = seconds[: len(seconds) // COLD_EVERY * COLD_EVERY].reshape(-1, COLD_EVERY), np.random.default_rng(1)
    print(f"Cold fits take {runs[:, 0].mean():.1f} CPU s, and warm ones {runs[:, 1:].mean():.1f}.")
    print(f"These fits on 2 ranks: {seconds.sum() / makespan(seconds, COLD_EVERY, 2):.2f} times as fast")
    for name, pool, run_length in (("with warm starts", runs, COLD_EVERY), ("all cold", runs[:, :1], 1)):
        studies = [rng.choice(pool, 640 // run_length).ravel() for _ in range(100)]
        speedups = [each.sum() / makespan(each, run_length, 64) for each in studies]
        wall = np.mean([makespan(each, run_length, 64) for each in studies])
        print(f"640 fits on 64 ranks, {name}: {np.mean(speedups):.1f} times as fast, in {wall:.0f} s")


def memory(folder: Path) -> None:
    job = ROOT / "models/spillover/examples/bond.toml"
    (folder / "job.toml").write_text(
        f'[data]\npath = "{job.with_suffix(".csv")}"\ncolumns = ["tokyo"]\n[model]\nname = "eccc"\n'
        'errors = "normal"\n[sampler]\nchains = 8\nrhat = 1.05\n[study]\nwindow = 1000\n'
    )
    peaks = [
        run(folder / "job.toml", folder / "study.nc", f"study.window={2001 - n}").megabytes for n in (1, 10, 100)
    ]
    print(
        f"Peak memory: {peaks[1]:.0f} MB for 10 windows, {peaks[2]:.0f} MB for 100: {peaks[2] / peaks[1]:.3f} times"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["cost", "ranks", "path", "memory"])
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the results")
    given = parser.parse_args()
    if given.what != "memory" and given.file is None:
        parser.error(f"{given.what} needs a file")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (given.keep or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        if given.what == "path":
            path(given.file)
        elif given.what == "memory":
            memory(folder)
        else:
            {"cost": cost, "ranks": ranks}[given.what](given.file, folder)


if __name__ == "__main__":
    main()
