"""Does Masuhr's bimodal α33 under the wrong copula belong to the posterior, or to chains that had not mixed?

    python benchmarks/masuhr_copula.py [--samples 12] [--figure alpha33.png]

Each sample is fitted by the default scheme until it converges, and by the paper's for a fixed number of sweeps.
As a control, the same is done on samples from the Gaussian copula that is fitted.
Fits are kept under runs/masuhr/.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.masuhr import SCHEMES, Fit, fit
from demcmc.arrays import Floats

ALPHA_11, ALPHA_33 = "A[tokyo->tokyo]", "A[new_york->new_york]"
LOW = 0.5  # parts the paper's two modes, which lie below 0.2 and near 0.95
SETTINGS = {
    "auto": SCHEMES["auto"],
    "paper": {"scheme": "paper", "anneal": False, "warmup": 200, "thin": 5, "draws": 200},
}
TITLES = {"student-vine": "wrong copula", "bond": "right copula"}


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

    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, ((study, scheme), rows) in zip(figure.subplots(1, 4, sharey=True), outcomes.items(), strict=True):
        shares = np.array([row.histogram for row in rows])
        shades = axes.pcolormesh(
            np.linspace(0, 1, 51), np.arange(len(rows) + 1) + 0.5, shares, norm=LogNorm(1e-4, 1), cmap="Blues"
        )
        axes.set(title=f"{TITLES[study]}, {scheme}", xlabel="α33 (truth 0.95)")
    figure.axes[0].set_ylabel("sample")
    figure.axes[0].yaxis.get_major_locator().set_params(integer=True)
    figure.colorbar(shades, ax=figure.axes, label="share of the draws")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=12)
    parser.add_argument("--runs", type=Path, default=Path("runs/masuhr"))
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    outcomes: dict[tuple[str, str], list[Outcome]] = {}
    for study, title in TITLES.items():
        for scheme, settings in SETTINGS.items():
            print(
                f"\n{title}, {scheme}\nsample  worst R-hat  eq. 19 of α33  α33 < {LOW}  stuck  mean α33  mean α11"
            )
            rows = outcomes[study, scheme] = []
            for seed in range(1, arguments.samples + 1):
                rows.append(outcome(fit(study, seed, settings, arguments.runs)))
                print("{:6}{:13.3f}{:15.2f}{:11.2%}{:7}{:10.3f}{:10.3f}".format(seed, *rows[-1][:-1]), flush=True)
            print(
                "  mean{:13.3f}{:15.2f}{:11.2%}{:7.1f}{:10.3f}{:10.3f}".format(*np.mean([r[:-1] for r in rows], 0))
            )
    if arguments.figure:
        plot(outcomes, arguments.figure)


if __name__ == "__main__":
    main()
