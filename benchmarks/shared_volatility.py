"""Do the default links tell transmission from volatility that series only share?

    python benchmarks/shared_volatility.py [DESIGN ...] [--series 3 10] [--samples 10] [--set common=false]

Each sample is kept under runs/shared-volatility/, so the same command resumes. `real-paths` needs the folder
$DEMCMC_TEST_DATA.
"""

import argparse
import itertools
import json
import sys
import time
import tomllib
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import spillover
from benchmarks.network_designs import DESIGNS, sample

DAYS, CHAINS = 2000, 8


def judge(design: str, series: int, seed: int, keys: dict[str, Any]) -> dict[str, Any]:
    returns, true = sample(design, series, DAYS, seed)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = spillover.fit(returns, **{"chains": CHAINS, "progress": False} | keys)
        seconds, links, table = time.process_time() - began, fit.analyze("links"), fit.analyze("spillover_table")
    supported = links["discovered"].transpose("source", "target").values
    found = sum(int(supported[link]) for link in true)
    return {
        "has_false_link": int(supported.sum()) > found,
        "false": int(supported.sum()) - found,
        "found": found,
        "true": len(true),
        "cannot_tell": bool(links["cannot_tell"]),
        "total": float(table["total"].sel(statistic="mean")),
        "probability_common": float(links["probability_common"]),
        "converged": fit.converged,
        "seconds": seconds,
        "probability": links["probability"].transpose("source", "target").values.round(3).tolist(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--series", type=int, nargs="+", default=[3, 10])
    parser.add_argument("--samples", type=int, default=10)
    parser.add_argument("--set", action="append", default=[], help="a key of spillover.fit, in TOML")
    args = parser.parse_args()
    folder, keys, rows = Path("runs/shared-volatility", *args.set), tomllib.loads("\n".join(args.set)), []
    folder.mkdir(parents=True, exist_ok=True)
    for seed, series, design in itertools.product(range(1, args.samples + 1), args.series, args.designs):
        if not (path := folder / f"{design}-{series}-{seed}.json").exists():
            path.write_text(json.dumps(judge(design, series, seed, keys)))
        rows.append({"design": design, "series": series} | json.loads(path.read_text()))
    sums = dict.fromkeys(("has_false_link", "false", "found", "true", "cannot_tell", "converged"), "sum")
    medians = dict.fromkeys(("total", "probability_common", "seconds"), "median")
    print(pd.DataFrame(rows).groupby(["series", "design"], sort=False).agg(sums | medians).round(2).to_string())


if __name__ == "__main__":
    main()
