"""How much faster a node would run a job than one core does, by the critical path through its ranks' CPU times.

python benchmarks/critical_path.py JOB [--ranks 64] [--set SECTION.KEY=VALUE ...]

The job runs afresh, with a chain for each rank unless that is set.
It needs the memory of all ranks, but not their cores.
"""

import argparse
import tempfile
from pathlib import Path

from suite.jobs import run_arguments
from suite.ranks import critical_path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", type=Path)
    parser.add_argument("--ranks", type=int, default=64)
    parser.add_argument("--set", action="append", default=[])
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"sampler.chains={chosen.ranks}", *chosen.set]
        critical_path(run_arguments(chosen.job, Path(folder, "result.nc"), *settings), chosen.ranks)


if __name__ == "__main__":
    main()
