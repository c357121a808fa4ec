"""The simulation studies in section 6 of Masuhr (2017), under both schemes.

    python benchmarks/masuhr.py [fx bond t-margins student-vine] [--figure ridge.png]

Each fit is a result file under runs/masuhr/, so the same command resumes.
"""

import argparse
import warnings
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import demcmc
import spillover
from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import Diagnosis, diagnose
from demcmc.errors import ConvergenceWarning
from demcmc.storage.result import Result
from spillover.data.table import Table
from spillover.families.values import read_parameters

ZONES, DAYS = ("tokyo", "london", "new_york"), 2000
RIDGE = ("A[london->london]", "A_same[tokyo->london]")
SCHEMES: dict[str, dict[str, Any]] = {
    "auto": {"max_draws": 2000},
    "paper": {"scheme": "paper", "anneal": False, "warmup": 200, "thin": 5, "max_draws": 800},
}


@dataclass(frozen=True)
class Study:
    """What simulates the data. The fitted model always has normal margins and a Gaussian vine."""

    example: str
    options: dict[str, str] = field(default_factory=dict)
    changes: dict[str, list[float]] = field(default_factory=dict)

    def model(self, seed: int) -> demcmc.Model:
        truth = (
            read_parameters(Path(str(files("spillover.examples") / f"{self.example}.truth.toml"))) | self.changes
        )
        source = spillover.make_family("zones", Table.empty(ZONES), **self.options)
        returns = Table(np.asarray(spillover.simulate(source, truth, DAYS, seed=seed)), ZONES)
        return spillover.make_model(
            "zones", returns, truth={k: v for k, v in truth.items() if not k.endswith("nu")}
        )


STUDIES = {
    "fx": Study("fx"),
    "bond": Study("bond"),
    "t-margins": Study("bond", {"margins": "t"}, {"nu": [4, 4, 4]}),
    "student-vine": Study("bond", {"copula": "student"}, {"copula_par": [0.3, 0, 0], "copula_nu": [4, 4, 4]}),
}


@dataclass(frozen=True)
class Fit:
    draws: dict[str, Floats]  # (chains, draws) by label
    truth: dict[str, float]
    log_density: Floats
    status: str
    calls: int

    def diagnoses(self) -> dict[str, Diagnosis]:
        return {label: diagnose(chains.__getitem__, *chains.shape) for label, chains in self.draws.items()}


def _is_finished(path: Path) -> bool:
    if not path.exists():
        return False
    with Result(path) as result:
        return result.attrs["status"] not in ("running", "stopped")


def fit(study: str, seed: int, settings: dict[str, Any], runs: Path) -> Fit:
    """The fit to the sample that `demcmc simulate --seed` draws."""
    path = runs / ("-".join([study, str(seed), *(f"{key}={value}" for key, value in settings.items())]) + ".nc")
    if not _is_finished(path):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the status is reported
            demcmc.sample(STUDIES[study].model(seed), output=path, progress=False, **settings)
    with Result(path) as result:
        return Fit(
            {label: result.entry(i) for i, label in enumerate(result.labels)},
            dict(zip(result.labels, result.truth, strict=True)),
            result.stat("lp"),
            result.attrs["status"],
            result.attrs["evaluations"] + result.attrs["warmup_evaluations"],
        )


def report(title: str, found: Fit) -> None:
    diagnoses = found.diagnoses()
    rows = diagnoses.values()
    print(
        f"\n{title}: {found.status} after {found.calls:,} calls; worst R-hat {max(d.rhat for d in rows):.3f} "
        f"(eq. 19: {max(d.rhat_plain for d in rows):.3f}), least ESS {min(d.ess_bulk for d in rows):.0f}\n"
        f"{'':32}{'truth':>11}{'mean':>11}{'sd':>11}{'2.5%':>11}{'97.5%':>11}"
    )
    for label, d in diagnoses.items():
        truth = found.truth[label]
        note = "" if d.lower < truth < d.upper else "  on the edge" if truth == 0 and d.lower > 0 else "  missed"
        print(f"{label:32}" + "".join(f"{value:11.3g}" for value in (truth, d.mean, d.sd, d.lower, d.upper)) + note)
    memory, link = (found.draws[label].ravel() for label in RIDGE)
    print(
        f"{RIDGE[0]} and {RIDGE[1]} correlate by {np.corrcoef(memory, link)[0, 1]:.3f}; "
        f"the first is 0.8 or more in {(memory >= 0.8).mean():.1%}, the second above 1 in {(link > 1).mean():.1%}",
        flush=True,
    )


def plot_ridge(fits: dict[str, Fit], path: Path) -> None:
    """The paper's Figure 2, for each scheme."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3), layout="constrained")
    for axes, (scheme, found) in zip(figure.subplots(1, 2, sharex=True, sharey=True), fits.items(), strict=True):
        x, y = (found.draws[label].ravel() for label in RIDGE)
        picks = np.linspace(0, len(x) - 1, 4000).astype(int)
        axes.plot(x[picks], y[picks], ".", color="#2b6cb0", markersize=2, alpha=0.3)
        axes.plot(
            *(found.truth[label] for label in RIDGE), "+", color="#c0392b", markersize=12, mew=2, label="truth"
        )
        axes.set(title=f'scheme = "{scheme}"', xlabel=f"α22, {RIDGE[0]}")
    figure.axes[0].set_ylabel(f"α̃21, {RIDGE[1]}")
    figure.axes[0].legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--seed", type=int, default=1, help="of the sample; 1 gives the examples' data")
    parser.add_argument("--runs", type=Path, default=Path("runs/masuhr"))
    parser.add_argument("--figure", type=Path, help="of the ridge in fx")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}: choose from {', '.join(STUDIES)}")
    for study in arguments.studies:
        fits = {
            scheme: fit(study, arguments.seed, settings, arguments.runs) for scheme, settings in SCHEMES.items()
        }
        for scheme, found in fits.items():
            report(f"{study}, {scheme}", found)
        if study == "fx" and arguments.figure:
            plot_ridge(fits, arguments.figure)


if __name__ == "__main__":
    main()
