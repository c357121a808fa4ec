"""Conrad and Weber (2013), "Measuring Persistence in Volatility Spillovers": large and small firms, 1963-2009.

python benchmarks/conrad_weber.py --data FOLDER [tests robustness posteriors figures]
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import spillover
from benchmarks.replication import (
    BLUE,
    GREY,
    RED,
    Study,
    draws_of,
    estimate_cell,
    main,
    posterior_cell,
    print_table,
    robust_wald,
)

SERIES = ("large", "small")
A12, A21, B12, B21 = "A[small->large]", "A[large->small]", "B[small->large]", "B[large->small]"
HORIZON = 60


class Equation(NamedTuple):
    """A model with its published estimates."""

    model: str
    omega: list[float]
    A: list[list[float]]
    B: list[list[float]]

    def family(self, table: spillover.Table, zeros: tuple[str, ...] = (), **options: Any) -> spillover.Family:
        pinned = [label for label, value in ((B12, self.B[0][1]), (B21, self.B[1][0])) if value == 0]
        own = {"constraint": "in-sample"} if self.model == "eccc" else {"form": "weber"}
        options = {"mean": "var", "fix": dict.fromkeys([*pinned, *zeros], 0)} | own | options
        return spillover.make_family(self.model, table, **options)

    def params(self, family: spillover.Family) -> dict[str, Any]:
        """The published values, with no mean and a likely correlation for what the paper leaves out."""
        values = family.layout.unpack(np.zeros(family.layout.size))
        rest = {"R": [[1, 0.75], [0.75, 1]]} if "R" in values else {"a": 0.04, "b": 0.9}
        return values | rest | {"omega": self.omega, "A": self.A, "B": self.B}


# Eq. 21 is printed without its constants, which do not enter a response.
EQUATION_21 = Equation(
    "eccc", [0.1, 0.1], [[0.0394, 0.0341], [0.035, 0.1018]], [[0.9627, -0.0467], [0.0353, 0.8093]]
)
EQUATIONS = {
    31: Equation("eccc", [0.116, 0.217], [[0.142, -0.011], [0.036, 0.137]], [[0.853, 0], [0, 0.799]]),
    32: Equation("eccc", [0.184, 0.315], [[0.117, 0.027], [0.041, 0.168]], [[0.890, -0.062], [0, 0.747]]),
    33: Equation("egarch", [0.063, 0.106], [[0.268, 0.008], [0.091, 0.257]], [[0.956, 0], [0, 0.938]]),
    34: Equation("egarch", [0.105, 0.144], [[0.208, 0.106], [0.101, 0.284]], [[0.986, -0.053], [0, 0.913]]),
}
RATIOS = {(32, A12): 15.19, (32, A21): 9.85, (33, A12): 0.10, (33, A21): 9.71, (34, A12): 15.63, (34, A21): 10.68}


def weekly(study: Study) -> spillover.Table:
    return study.read("french_size_weekly.csv", columns=SERIES)


def portfolios(study: Study, percent: int, daily: bool = False) -> spillover.Table:
    """The largest and the smallest `percent` of firms, by day or summed over weeks that end on Friday."""
    days = study.read("french_size_daily.csv", columns=[f"Hi {percent}", f"Lo {percent}"], end="2009")
    frame = pd.DataFrame(days.values, pd.DatetimeIndex(days.dates), SERIES)
    return spillover.read_table(frame if daily else frame.resample("W-FRI").sum(min_count=1).dropna())


def maximum(study: Study, number: int, zeros: tuple[str, ...] = ()) -> spillover.Estimate:
    family = EQUATIONS[number].family(weekly(study), zeros)
    name = "-".join([f"eq{number}", *({A12: "a12", A21: "a21"}[label] for label in zeros)])
    return study.maximum(name, family, starts=3)


def tests(study: Study) -> None:
    """Eqs. 31-34 by QML, and the likelihood-ratio tests of sections 3.2 and 3.3."""
    fits = {number: maximum(study, number) for number in EQUATIONS}
    labels = [label for label in fits[32].family.layout.labels if label.startswith(("omega", "A", "B"))]
    rows = [[label, *(estimate_cell(fit, label) for fit in fits.values())] for label in labels]
    rows.append(["log-likelihood", *(f"{fit.loglik:.2f}" for fit in fits.values())])
    print_table("QML, with robust standard errors", ["", *(f"eq. {number}" for number in fits)], rows)
    rows = []
    for number, label in [*RATIOS, (32, B12), (34, B12)]:
        restricted = fits[number - 1] if label == B12 else maximum(study, number, (label,))
        test = spillover.likelihood_ratio(restricted, fits[number])
        wald = robust_wald(fits[number], [label])
        published = RATIOS.get((number, label), "")
        rows.append([number, label, published, f"{test.statistic:.2f}", f"{wald:.2f}", " ".join(test.warnings)])
    print_table("Tests of a zero", ["eq.", "entry", "published LR", "LR", "robust Wald", "warnings"], rows)


def robustness(study: Study) -> None:
    """Section 3.5: does A[small->large] show only once B[small->large] is free?"""
    variants = {
        "dcc": (weekly(study), {"correlation": "dcc"}),
        "daily": (portfolios(study, 30, daily=True), {}),
        "quintiles": (portfolios(study, 20), {}),
        "deciles": (portfolios(study, 10), {}),
        "var4": (weekly(study), {"lags": 4}),
    }
    rows = []
    for name, (table, options) in variants.items():
        for number in (31, 33):
            smaller, larger = (EQUATIONS[n].family(table, **options) for n in (number, number + 1))
            start = EQUATIONS[number].params(smaller)
            without = study.maximum(f"{name}-eq{number}", smaller, starts=1, initial=[start])
            free = study.maximum(f"{name}-eq{number + 1}", larger, starts=1, initial=[without.params])
            cells = [estimate_cell(without, A12), estimate_cell(free, A12), estimate_cell(free, B12)]
            rows.append([name, smaller.name, *cells, f"{spillover.likelihood_ratio(without, free).statistic:.1f}"])
    print_table("Robustness", ["", "model", f"{A12} without B", A12, B12, "LR of B"], rows)


def posterior(study: Study, number: int) -> spillover.Fit:
    return study.posterior(f"eq{number}", EQUATIONS[number].family(weekly(study)))


def posteriors(study: Study) -> None:
    """Eqs. 31-34 under flat priors, and the probabilities of the paper's conclusions."""
    fits = {f"eq. {number}": posterior(study, number) for number in EQUATIONS}
    for number in (32, 34):
        heavy = EQUATIONS[number].family(weekly(study), errors="t")
        fits[f"eq. {number}, t errors"] = study.posterior(f"eq{number}-t", heavy)
    labels = [label for label in fits["eq. 32"].family.layout.labels if label.startswith(("omega", "A", "B"))]
    rows = [[label, *(posterior_cell(fit, label) for fit in fits.values())] for label in labels]

    def outlasts(fit: spillover.Fit) -> float:
        return float(spillover.outlasting(fit)["probability"].sel(source="small", target="large"))

    events = {
        f"P({A12} > 0)": lambda fit: (draws_of(fit, A12) > 0).mean(),
        f"P({A21} > 0)": lambda fit: (draws_of(fit, A21) > 0).mean(),
        "P(large firms' own shock outlasts the small firms')": outlasts,
        "P(positive after any shocks)": lambda fit: np.mean(
            [spillover.check(fit.family, fit.family.layout.unpack(t))["positive"].holds for t in fit.sample(300)]
        ),
    }
    rows += [[name, *(f"{event(fit):.3f}" for fit in fits.values())] for name, event in events.items()]
    print_table("Posterior means and standard deviations", ["", *fits], rows)


def _responses(equation: Equation) -> Any:
    family = equation.family(spillover.Table.empty(SERIES))
    return spillover.impulse_responses(spillover.Fit.at(family, equation.params(family)), horizon=HORIZON)


def _draw_responses(row: Any, published: Any, ours: Any, names: tuple[str, str]) -> None:
    """The responses of each variance, absolute and relative, to its own shock and to the other series'."""
    panels = [(kind, target) for target in SERIES for kind in ("response", "relative")]
    for axes, (kind, target) in zip(row, panels, strict=True):
        for source in SERIES:
            colour, link = BLUE if source == target else RED, {"source": source, "target": target}
            axes.plot(published["lag"], published[kind].sel(**link, statistic="median"), "--", color=colour)
            if ours is not None:
                median, lower, upper = ours[kind].sel(**link, statistic=["median", "lower", "upper"]).values.T
                axes.plot(ours["lag"], median, color=colour, linewidth=1)
                axes.fill_between(ours["lag"], lower, upper, color=colour, alpha=0.15, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.set_title(f"{names[SERIES.index(target)]}: {kind}", fontsize=10)


def figures(study: Study) -> None:
    """Figures 1, 3 and 4 from the published estimates and from our posteriors; Figure 5 from our maxima."""
    figure = Figure(figsize=(9.5, 6), layout="constrained")
    grid = figure.subplots(3, 4, sharex=True)
    _draw_responses(grid[0], _responses(EQUATION_21), None, ("series 1", "series 2"))
    for row, number in zip(grid[1:], (33, 34), strict=True):
        ours = spillover.impulse_responses(posterior(study, number), horizon=HORIZON)
        _draw_responses(row, _responses(EQUATIONS[number]), ours, SERIES)
    for row, label in zip(grid, ("Figure 1, eq. 21", "Figure 3, eq. 33", "Figure 4, eq. 34"), strict=True):
        row[0].set_ylabel(label)
    figure.legend(grid[1, 0].lines[:4], ["own shock, published", "ours", "other's shock, published", "ours"],
                  loc="outside upper center", ncols=4, frameon=False)  # fmt: skip
    figure.supxlabel("lag", fontsize=10)
    study.save(figure, "conrad-weber-responses")

    weights = (spillover.hedging(maximum(study, number))["weight"] for number in (33, 34))
    without, free = (weight.sel(series="large", statistic="mean").values.clip(0, 1) for weight in weights)
    gaps = abs(free - without)
    print(
        f"The weights of large firms correlate by {np.corrcoef(without, free)[0, 1]:.3f}. They differ by "
        f"{gaps.mean():.3f} on average, by more than 0.1 in {(gaps > 0.1).mean():.0%} of weeks, "
        f"and by {gaps.max():.2f} at most."
    )
    figure = Figure(figsize=(3.8, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(without, free, ".", color=BLUE, markersize=2)
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    axes.set(title="Weight of large firms", xlabel="eq. 33", ylabel="eq. 34")
    study.save(figure, "conrad-weber-weights")


if __name__ == "__main__":
    main("conrad_weber", __doc__, [tests, robustness, posteriors, figures])
