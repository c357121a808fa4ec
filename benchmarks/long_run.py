"""Each rank's memory in a run and in one ten times as long, and the share of the time that saving takes.

    python benchmarks/long_run.py [JOB] [--draws 500] [--ranks 3] [--set section.key=value ...]

JOB defaults to the example `bond`. Each rank runs the real command and then reports on itself. Linux only.
Saving counts segments and published files, the last included, against the whole of `run`, without start-up.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

BIN = Path(sys.executable).parent
HEAVY = ("arviz", "matplotlib", "pandas", "pyvinecopulib", "scipy.stats", "xarray")


def megabytes(file: str, *keys: str) -> float:
    lines = Path("/proc/self", file).read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(keys)) * 1024 / 1e6


def as_rank(folder: Path) -> None:
    from demcmc.cli.main import main
    from demcmc.parallel.launcher import launched_rank
    from demcmc.running.recorder import Recorder
    from demcmc.running.run import _Run

    report: dict[str, Any] = {"saving": 0.0, "running": 0.0, "saving_cpu": 0.0, "running_cpu": 0.0, "unshared": 0.0}

    def timed(function: Callable[..., Any], key: str) -> Callable[..., Any]:
        def method(*args: Any, **keys: Any) -> Any:
            start, start_cpu = time.monotonic(), time.process_time()
            result = function(*args, **keys)
            report[key] += time.monotonic() - start
            report[f"{key}_cpu"] += time.process_time() - start_cpu
            if key == "running":  # while the other ranks still share the libraries
                report["unshared"] = megabytes("smaps_rollup", "Private_")
                report["peak"] = megabytes("status", "VmHWM")
                report["unshared"] += report["peak"] - megabytes("status", "VmRSS")
            return result

        return method

    Recorder.save, Recorder.publish = timed(Recorder.save, "saving"), timed(Recorder.publish, "saving")
    _Run.finish = timed(_Run.finish, "running")
    with contextlib.suppress(SystemExit):
        main()
    report["heavy"] = [name for name in HEAVY if name in sys.modules]
    (folder / f"{launched_rank()}.json").write_text(json.dumps(report))


def measure(job: Path, ranks: int, overrides: list[str]) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        settings = [word for text in (*overrides, f"output.path={folder}/result.nc") for word in ("--set", text)]
        command = [BIN / "mpiexec", "-n", str(ranks), sys.executable, __file__, "run", job, *settings]
        env = os.environ | {"LONG_RUN_REPORTS": folder, "MPIR_CVAR_POLLS_BEFORE_YIELD": "1"}
        done = subprocess.run(command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if not Path(folder, "result.nc").exists():
            sys.exit(done.stderr)
        return [json.loads(Path(folder, f"{rank}.json").read_text()) for rank in range(ranks)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--ranks", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.job is None:
            subprocess.run([BIN / "demcmc", "example", "bond"], cwd=folder, check=True, capture_output=True)
        job = options.job or Path(folder, "bond.toml")
        measure(job, 1, [*options.overrides, "sampler.warmup=4", "sampler.draws=4"])  # compiling takes memory
        for draws in (options.draws, 10 * options.draws):
            reports = measure(job, options.ranks, [*options.overrides, f"sampler.draws={draws}"])
            root = reports[0]
            share, cpu_share = (root[f"saving{clock}"] / root[f"running{clock}"] for clock in ("", "_cpu"))
            print(f"{draws:,} draws a chain in {root['running']:.1f} s")
            print(f"  saving: {share:.1%} of the time, {cpu_share:.1%} of rank 0's CPU time")
            for rank, report in enumerate(reports):
                heavy = ", ".join(report["heavy"]) or "no heavy library"
                print(f"  rank {rank}: peak {report['peak']:.1f} MB, {report['unshared']:.1f} unshared; {heavy}")
            sys.stdout.flush()


if __name__ == "__main__":
    if reports_folder := os.environ.get("LONG_RUN_REPORTS"):
        as_rank(Path(reports_folder))
    else:
        main()
