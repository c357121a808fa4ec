"""Four million minute bars are cut into zones in under 1 GB, and in at most twice the time that pandas takes to
read the file and parse its stamps.

    python benchmarks/minute_bars.py [--rows 4000000] [--repeats 3]

The bars are simulated. Each measurement is a fresh process; time is its CPU time after the imports, and memory
its peak resident size with them. Exits 1 if a claim fails.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv


class Dialect(NamedTuple):
    day: str
    time: str
    separator: str
    header: bool
    timezone: str | None


DIALECTS = {
    "ISO, UTC": Dialect("%Y-%m-%d", "T%H:%M:%SZ", ",", True, None),
    "ISO, New York time": Dialect("%Y-%m-%d", " %H:%M:%S", ",", True, "America/New_York"),
    "HistData": Dialect("%Y%m%d", " %H%M%S", ";", False, "UTC-5"),
}
COLUMNS = ["time", "open", "high", "low", "close", "volume"]


def write_bars(path: Path, rows: int, dialect: Dialect) -> None:
    """A random walk on every minute of every weekday."""
    rng, level = np.random.default_rng(1), 1.2
    days = pd.bdate_range("2010-01-04", periods=-(-rows // 1440)).strftime(dialect.day).to_numpy(object)
    minutes = pd.date_range("2010-01-04", periods=1440, freq="min").strftime(dialect.time).to_numpy(object)
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=dialect.separator, quoting_style="none")
    with path.open("wb") as stream:
        stream.write(f"{dialect.separator.join(COLUMNS)}\n".encode() * dialect.header)
        for start in range(0, rows, 100_000):
            row = np.arange(start, min(start + 100_000, rows))
            walk = level * np.exp(np.r_[0, rng.normal(0, 1.5e-4, len(row)).cumsum()])
            level, ends = walk[-1], np.array([walk[:-1], walk[1:]])
            prices = np.round([ends[0], ends.max(axis=0) + 5e-5, ends.min(axis=0) - 5e-5, ends[1]], 5)
            columns = [days[row // 1440] + minutes[row % 1440], *prices, rng.integers(1, 500, len(row))]
            pyarrow.csv.write_csv(pa.table(columns, COLUMNS), stream, options)


def measure(who: str, path: str, dialect: Dialect) -> dict[str, float]:
    import spillover.data.assembly.prepare  # noqa: F401
    from spillover.data.load import read_table

    start = time.process_time()
    if who == "pandas":
        frame = pd.read_csv(path, sep=dialect.separator, names=COLUMNS, header=0 if dialect.header else None)
        form = "ISO8601" if "-" in dialect.day else dialect.day + dialect.time
        rows = len(pd.to_datetime(frame["time"], format=form))
    else:
        rows = read_table(path, kind="intraday", timezone=dialect.timezone).days
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": time.process_time() - start, "megabytes": peak / 1e6, "rows": rows}


def compare(name: str, path: Path, repeats: int) -> bool:
    runs: dict[str, list[dict[str, float]]] = {"pandas": [], "demcmc": []}
    for who in list(runs) * repeats:
        command = [sys.executable, __file__, "--measure", who, str(path), name]
        runs[who].append(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))
    theirs, ours = (min(run["seconds"] for run in runs[who]) for who in runs)
    peak = max(run["megabytes"] for run in runs["demcmc"])
    print(
        f"{name:20} {path.stat().st_size / 1e6:4.0f} MB file, {runs['demcmc'][0]['rows']} days: {ours:.2f} s, "
        f"pandas {theirs:.2f} s, ratio {ours / theirs:.2f}; peak {peak:.0f} MB"
    )
    return ours <= 2 * theirs and peak < 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=4_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        who, file, name = arguments.measure
        print(json.dumps(measure(who, file, DIALECTS[name])))
        return
    held = []
    with tempfile.TemporaryDirectory() as folder:
        for name, dialect in DIALECTS.items():
            write_bars(path := Path(folder, "bars.csv"), arguments.rows, dialect)
            held.append(compare(name, path, arguments.repeats))
    sys.exit(0 if all(held) else 1)


if __name__ == "__main__":
    main()
