"""Demirer, Diebold, Liu and Yilmaz's (2018) 96 banks: the whole sample, its columns shuffled, and a rolling index.

python benchmarks/banks.py FOLDER whole|shuffled|rolling [--figures FOLDER] [--step 210]

FOLDER holds their daily range variances as ddly_range_variances.csv, and ddly_bank_names.csv with the columns
ticker and country, in the same order.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd

import spillover

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("part", choices=["whole", "shuffled", "rolling"])
    parser.add_argument("--figures", type=Path, default=Path())
    parser.add_argument("--step", type=int, default=210)
    given = parser.parse_args()
    banks = pd.read_csv(given.folder / "ddly_bank_names.csv")
    variances = pd.read_csv(given.folder / "ddly_range_variances.csv", index_col=0, parse_dates=True)
    variances = variances.iloc[:, : len(banks)].set_axis(banks["ticker"], axis=1)
    keys = {"kind": "variances", "lags": 3, "groups": banks.groupby("country")["ticker"].agg(list).to_dict()}
    if given.part == "shuffled":  # as a study, which judges the sums of squares and not every parameter
        variances[:] = np.random.default_rng(0).permuted(variances.to_numpy(), axis=0)
        keys |= {"periods": {"all": [2003, 2014]}, "keep": 200, "chains": 4, "ess": 100, "rhat": 1.05}
    if given.part == "rolling":
        keys |= {"window": 150, "step": given.step, "keep": 80}
    fit = spillover.fit(variances, "var", **keys)
    print(f"Fitted after {time.process_time():.0f} CPU seconds. Converged: {fit.converged}.")
    print(fit.connectedness(quantity="total", statistic="beside").round(1))
    if given.part != "shuffled":
        ax = fit.plot("network") if given.part == "whole" else fit.plot()
        ax.figure.savefig(given.figures / f"banks-{given.part}.png", dpi=110)
    peak, size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, fit.path.stat().st_size / 1e6
    print(f"In all {time.process_time():.0f} CPU seconds, {peak:.2f} GB of memory and {size:.0f} MB on disk.")
