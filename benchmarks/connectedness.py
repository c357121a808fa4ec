"""The default VAR's total on processes whose total is known, beside that of least squares.

python -m benchmarks.connectedness [--samples 150] [--long-samples 120]
"""

import argparse
import itertools

import numpy as np

from spillover.analysis.studies.stacking import TIE, probability_above
from tests.spillover.families.var.designs import DESIGNS, Design, nothing, totals


def show(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def row(name: str, design: Design, samples: int, long_samples: int) -> None:
    cells, draws = [], []
    for days, seeds in ((200, range(samples)), (2000, range(10_000, 10_000 + long_samples))):
        ours, theirs = map(np.array, zip(*(totals(design, days, seed, 50) for seed in seeds), strict=True))
        lower, median, upper = np.quantile(ours, [0.05, 0.5, 0.95], axis=1, method="weibull") - design.total
        errors = (f"{np.sqrt(np.mean(np.square(each))):.1f}" for each in (median, theirs - design.total))
        cells += [f"{np.mean((lower < TIE) & (upper > 0)):.0%}", *errors]
        draws.append(ours)
    rises = [probability_above(short - TIE, long) > 0.95 for short, long in itertools.product(*draws)]
    show(name, len(design.sigma), f"{design.total:.1f}", *cells, f"{np.mean(rises):.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=150, help="of 200 days")
    parser.add_argument("--long-samples", type=int, default=120, help="of 2,000 days")
    given = parser.parse_args()
    show("independent series", "lags", "normal", "least squares", "GARCH-t", "least squares")
    for n, lags in itertools.product((5, 10, 20), (1, 4)):
        found = [
            [totals(nothing(n, lags, g), 200, s, 25) for s in range(given.samples // 5)] for g in (False, True)
        ]
        show(n, lags, *(f"{np.median([np.median(one[k]) for one in each]):.1f}" for each in found for k in (0, 1)))
    unlinked = {"independent": nothing(10, 1, False), "independent, four lags": nothing(5, 4, False)}
    show("design", "series", "total", *["covered", "error", "of least squares"] * 2, "false rises")
    for name, design in (DESIGNS | unlinked).items():
        row(name, design, given.samples, given.long_samples)
