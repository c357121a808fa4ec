"""Does Masuhr's bimodal α33 under the wrong copula belong to the posterior, or to chains that had not mixed?

    python benchmarks/masuhr_copula.py [--samples 12] [--controls 8] [--figure alpha33.png]

Each sample is fitted by the default scheme, and by 1,000 sweeps of the paper's, of which the last 500 count.
As a control, the same is done on samples from the Gaussian copula that is fitted.
Fits are kept under runs/masuhr/.
"""

import argparse
import itertools
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.masuhr import Fit, fit
from demcmc.arrays import Floats

ALPHA_11, ALPHA_33 = "A[tokyo->tokyo]", "A[new_york->new_york]"
LOW = 0.5  # parts the paper's two modes, which lie below 0.2 and near 0.95
SETTINGS = {
    "auto": {"chains": 16, "warmup": 250, "thin": 20, "draws": 256},
    "paper": {"scheme": "paper", "anneal": False, "warmup": 100, "thin": 5, "draws": 100},
}
TITLES = {"student-vine": "wrong copula", "bond": "right copula"}
_ROW = "{:>6} {:6}{:13.3f}{:15.2f}{:11.2%}{:7.3g}{:10.3f}{:10.3f}"


class Outcome(NamedTuple):
    rhat: float  # the worst parameter's
    rhat_33: float  # α33's, by eq. 19
    low: float  # the share of the draws with α33 below LOW
    stuck: int  # chains that never rose above it
    mean_33: float
    mean_11: float
    histogram: Floats


def outcome(found: Fit) -> Outcome:
    diagnoses, draws = found.diagnoses(), found.draws[ALPHA_33]
    return Outcome(
        max(d.rhat for d in diagnoses.values()),
        diagnoses[ALPHA_33].rhat_plain,
        (draws < LOW).mean(),
        (draws < LOW).all(axis=1).sum(),
        draws.mean(),
        diagnoses[ALPHA_11].mean,
        np.histogram(draws, 50, (0, 1))[0] / draws.size,
    )


def plot(outcomes: dict[tuple[str, str], list[Outcome]], path: Path) -> None:
    """A row of shades for each sample's distribution of α33."""
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.5 * len(outcomes) + 1, 3), layout="constrained")
    for axes, ((study, scheme), rows) in zip(
        figure.subplots(1, len(outcomes), sharey=True), outcomes.items(), strict=True
    ):
        shares = np.array([row.histogram for row in rows])
        shades = axes.pcolormesh(
            np.linspace(0, 1, 51), np.arange(len(rows) + 1) + 0.5, shares, norm=LogNorm(1e-4, 1), cmap="Blues"
        )
        axes.set(title=f"{TITLES[study]}, {scheme}", xlabel="α33 (truth 0.95)", xticks=[0.2, 0.5, 0.8])
    figure.axes[0].set_ylabel("sample")
    figure.axes[0].yaxis.get_major_locator().set_params(integer=True)
    figure.colorbar(shades, ax=figure.axes, label="share of the draws")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=12)
    parser.add_argument("--controls", type=int, default=8, help="samples from the right copula")
    parser.add_argument("--runs", type=Path, default=Path("runs/masuhr"))
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    outcomes: dict[tuple[str, str], list[Outcome]] = {}
    for study, count in zip(TITLES, (arguments.samples, arguments.controls), strict=True):
        print(
            f"\n{TITLES[study]}\nsample scheme  worst R-hat  eq. 19 of α33  α33 < {LOW}  stuck  mean α33  mean α11"
        )
        for seed, (scheme, settings) in itertools.product(range(1, count + 1), SETTINGS.items()):
            row = outcome(fit(study, seed, settings, arguments.runs))
            outcomes.setdefault((study, scheme), []).append(row)
            print(_ROW.format(seed, scheme, *row[:-1]), flush=True)
        for scheme in SETTINGS if count else ():
            print(_ROW.format("mean", scheme, *np.mean([row[:-1] for row in outcomes[study, scheme]], axis=0)))
    if arguments.figure:
        plot(outcomes, arguments.figure)


if __name__ == "__main__":
    main()
