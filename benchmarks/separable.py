"""The separable `eccc`, whose markets are sampled one at a time. docs/evidence/performance.md has the figures.

python benchmarks/separable.py sweeps      the time of a sweep from 25 to 460 stocks; needs $DEMCMC_TEST_DATA
python benchmarks/separable.py network     60 links among 100 simulated series, with the default settings
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import spillover
from benchmarks.network_designs import Market, stock_returns
from demcmc.sampling.streams import chain_streams
from spillover.data.load import read_table
from spillover.filtering.clusters import find_clusters

WARM, TIMED = 20, 10  # sweeps
KEYS = {"separable": True, "select": True, "spillovers": "arch", "constraint": "nonnegative", "mean": "var"}
KEYS |= {"errors": "t", "asymmetric": True, "common": True, "own_tails": True}


def sweeps() -> None:
    print("| series | ms a sweep | ns for each of N²T |\n|---|---|---|")
    stocks = stock_returns(every=True)
    for n in (25, 50, 100, 200, 460):
        table = read_table(stocks.iloc[:, :n])
        sampler = spillover.make_family(
            "eccc", table, clusters=find_clusters(table, few=True), **KEYS
        ).own_sampler()
        assert sampler is not None
        states = sampler.start(streams := chain_streams(1, range(1)))
        sampler.advance(states, streams, WARM, 0)
        began = time.process_time()
        sampler.advance(states, streams, TIMED, None)
        seconds = (time.process_time() - began) / TIMED
        print(f"| {n} | {1e3 * seconds:.0f} | {1e9 * seconds / (n * n * table.days):.2f} |", flush=True)


def network(n: int = 100, count: int = 60) -> None:
    rng = np.random.default_rng(1)
    targets = rng.permutation(n)[:count]
    sources = (targets + rng.integers(1, n, count)) % n
    returns = Market(n, 2500, rng).garch(list(zip(sources, targets, strict=True)))
    began = time.process_time()
    fit = spillover.fit(pd.DataFrame(returns).add_prefix("s"))
    seconds, found = (
        time.process_time() - began,
        fit.analyze("links")["probability"].transpose("source", "target").values,
    )
    true = found[sources, targets]
    print(
        f"{seconds:.0f} CPU s, converged: {fit.converged}. Above 0.9: {(true > 0.9).sum()} of the {count} links "
        f"(the least is {true.min():.2f}), and {(found > 0.9).sum() - (true > 0.9).sum()} other pairs."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["sweeps", "network"])
    warnings.simplefilter("ignore")
    (sweeps if parser.parse_args().what == "sweeps" else network)()
