"""A long table of 500 tickers and 5,000 days is read within twice the time of pandas' read and pivot.

    python benchmarks/long_table.py [--tickers 500] [--days 5000] [--repeats 3]

The prices are simulated. Each measurement is a fresh process, and its time is the CPU time after the imports.
pandas reads the file, parses its dates and pivots. demcmc also finds the layout, computes the returns of all
tickers and checks them. Exits 1 if the claim fails or the two disagree.
"""

import argparse
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Dialect(NamedTuple):
    """The headings of the ticker, the date and the price, and how the rows are written."""

    columns: tuple[str, str, str]
    day: str
    by_day: bool = False
    gaps: bool = False
    bars: bool = False


DIALECTS = {
    "codes, by ticker": Dialect(("Stkcd", "Trddt", "Clsprc"), "%Y-%m-%d"),
    "tickers, by day": Dialect(("ticker", "date", "close"), "%Y-%m-%d", by_day=True),
    "CRSP, with gaps": Dialect(("PERMNO", "date", "PRC"), "%Y%m%d", gaps=True, bars=True),
}


def write_table(path: Path, tickers: int, days: int, dialect: Dialect) -> None:
    rng, (ticker, date, price) = np.random.default_rng(1), dialect.columns
    names = [f"T{i:04d}" if ticker == "ticker" else 600_000 + i for i in range(tickers)]
    dates = pd.bdate_range("2000-01-03", periods=days).strftime(dialect.day)
    prices = np.round(200 * np.exp(rng.normal(0, 0.01, (tickers, days)).cumsum(axis=1)), 3).ravel()
    frame = pd.DataFrame({ticker: np.repeat(names, days), date: np.tile(dates, tickers), price: prices})
    if dialect.bars:
        frame["TICKER"] = np.repeat([f"T{i:04d}" for i in range(tickers)], days)
        frame["OPENPRC"], frame["VOL"] = np.round(prices * 1.001, 3), rng.integers(100, 900_000, len(frame))
    if dialect.gaps:
        frame = frame[rng.random(len(frame)) > 0.02]
    (frame.sort_values([date, ticker]) if dialect.by_day else frame).to_csv(path, index=False)


def measure(who: str, path: Path, dialect: Dialect) -> dict[str, float]:
    import spillover.data.assembly.prepare  # noqa: F401
    from spillover.data.load import read_table

    start, (ticker, date, price) = time.process_time(), dialect.columns
    if who == "pandas":
        frame = pd.read_csv(path, parse_dates=[date], date_format=dialect.day)
        prices = frame.pivot(index=date, columns=ticker, values=price)
        seconds = time.process_time() - start
        returns = 100 * np.log(prices / prices.ffill().shift()).to_numpy()[1:]
    else:
        returns = read_table(path, kind="prices", missing="closed").values
        seconds = time.process_time() - start
    weights = np.outer(np.arange(len(returns)) + 1, np.arange(returns.shape[1]) + 1)
    return {"seconds": seconds, "checksum": np.nansum(weights * returns**2)}


def compare(name: str, path: Path, repeats: int) -> bool:
    runs: dict[str, list[dict[str, float]]] = {"pandas": [], "demcmc": []}
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for who in list(runs) * repeats:
            runs[who].append(fresh.submit(measure, who, path, DIALECTS[name]).result())
    theirs, ours = (min(run["seconds"] for run in runs[who]) for who in runs)
    agree = np.isclose(runs["pandas"][0]["checksum"], runs["demcmc"][0]["checksum"], rtol=1e-12)
    print(
        f"{name:18} {path.stat().st_size / 1e6:4.0f} MB file: {ours:.2f} s, pandas {theirs:.2f} s, "
        f"ratio {ours / theirs:.2f}; the returns {'agree' if agree else 'DIFFER'}"
    )
    return bool(ours <= 2 * theirs and agree)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tickers", type=int, default=500)
    parser.add_argument("--days", type=int, default=5000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    held = []
    with tempfile.TemporaryDirectory() as folder:
        for name, dialect in DIALECTS.items():
            write_table(path := Path(folder, "long.csv"), arguments.tickers, arguments.days, dialect)
            held.append(compare(name, path, arguments.repeats))
    sys.exit(0 if all(held) else 1)


if __name__ == "__main__":
    main()
