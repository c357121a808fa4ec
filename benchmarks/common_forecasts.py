"""Does `common` cost forecasts? The log score of the last quarter of real returns, with and without it.

    python benchmarks/common_forecasts.py DATA [stocks markets] [--set chains=8]

DATA is the folder of real data that docs/evidence/performance.md describes. The fits are kept under
runs/common-forecasts/, so the same command resumes.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import spillover
from spillover.analysis.comparison.diebold_mariano import diebold_mariano
from spillover.analysis.fit import open_fit
from spillover.analysis.risk.day_ahead import log_scores
from spillover.analysis.risk.held_out import extended_table


def stocks(data: Path) -> pd.DataFrame:
    """The first twelve of those whose prices have no unadjusted split."""
    returns = 100 * np.log(pd.read_csv(data / "wide/sp500_460_prices.csv.gz", index_col=0)).diff().dropna()
    return returns.loc[:, returns.abs().max() < 40].iloc[:, :12]


def markets(data: Path) -> pd.DataFrame:
    return pd.read_csv(data / "returns/dy2009_weekly_returns.csv", index_col=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("sets", nargs="*", default=["stocks", "markets"])
    parser.add_argument("--set", action="append", default=[], help="a key of spillover.fit, in TOML")
    args = parser.parse_args()
    given = tomllib.loads("\n".join(args.set))
    for name in args.sets:
        returns, scores = {"stocks": stocks, "markets": markets}[name](args.data), []
        for label, keys in (("default", {}), ("without", {"common": False})):
            path = f"runs/common-forecasts/{name}-{label}.nc"
            fit = spillover.fit(returns.iloc[: 3 * len(returns) // 4], output=path, **given | keys)
            scores.append(log_scores(opened := open_fit(fit), extended_table(opened, returns)))
            found = fit.analyze("links")["discovered"].transpose("source", "target").to_series()
            supported = ", ".join(f"{source} → {target}" for source, target in found.index[found])
            print(f"{name}, {label}: log score {scores[-1].sum():,.1f}; supports {supported or 'none'}", flush=True)
        gain = diebold_mariano(scores[0] - scores[1])
        print(f"{name}: common gains {gain.total:.1f} ± {gain.standard_error:.1f} over {len(scores[0])} rows")


if __name__ == "__main__":
    main()
