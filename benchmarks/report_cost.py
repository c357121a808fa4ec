"""A report takes less time than the run that it describes, and under 500 MB at 64 chains of 10,000 draws.

    python benchmarks/report_cost.py [JOB ...] [--set section.key=value] [--repeats 3] [--no-long]

The default job is jobs/bond.toml. Each measurement is the CPU time and peak resident size of a fresh process,
imports included; the least of the repeats is kept, which leaves compilation out. Exits 1 if a claim fails.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

BOND = Path(__file__).resolve().parents[1] / "jobs" / "bond.toml"
MOST_MEGABYTES = 500


def cost(*words: object) -> tuple[float, float]:
    """CPU seconds and megabytes of one command."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen([sys.executable, "-m", "demcmc", *map(str, words)], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read().decode())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(label: str, job: Path, overrides: list[str], repeats: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result.nc")
        sets = [word for override in [*overrides, f"output.path={result}"] for word in ("--set", override)]
        costs = [(cost("run", job, "--overwrite", *sets), cost("report", result)) for _ in range(repeats)]
    (run, _), (report, megabytes) = map(min, zip(*costs, strict=True))
    print(
        f"{label}: run {run:.1f} s, report {report:.1f} s ({report / run:.2f} of it) and {megabytes:.0f} MB",
        flush=True,
    )
    return report < run and megabytes < MOST_MEGABYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", type=Path, default=[BOND])
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-long", action="store_true", help="leave out the run of 64 chains of 10,000 draws")
    arguments = parser.parse_args()
    held = [measure(job.stem, job, arguments.overrides, arguments.repeats) for job in arguments.jobs]
    if not arguments.no_long:
        long = ["sampler.chains=64", "sampler.draws=10000", "sampler.thin=1"]
        held.append(measure("bond, 64 x 10,000", BOND, long, 1))
    sys.exit(0 if all(held) else 1)


if __name__ == "__main__":
    main()
