"""Where runs of many entries stop, on a mock sampler whose true ESS is known. They ask for 1,000.

python benchmarks/stopping.py
"""

import itertools
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import demcmc
from demcmc.storage.result import Result
from tests.demcmc.sampling.network_mock import mock_model

SEEDS = 4


def main() -> None:
    for chains, time, slow in itertools.product((8, 64), (5, 50), (1, 100)):
        model, found = mock_model(slow=slow, links=slow, time=time, quick=200, warmup=300), []
        for seed in range(SEEDS):
            with tempfile.TemporaryDirectory() as folder:
                demcmc.sample(model, output=Path(folder, "a.nc"), chains=chains, seed=seed, progress=False)
                with Result(Path(folder, "a.nc")) as result:
                    memory, draws = ((time - 1) / (time + 1)) ** result.attrs["thin"], chains * result.draws
                    found.append((draws * (1 - memory) / (1 + memory), draws, result.attrs["warmup_draws"]))
        ess, kept, sweeps = (f"{min(each):,.0f} to {max(each):,.0f}" for each in zip(*found, strict=True))
        print(f"{chains} chains, {2 * slow} entries of time {time}: ESS {ess}, {kept} draws, warm-up {sweeps}")


if __name__ == "__main__":
    main()
