"""Conrad and Karanasos (2008), "Negative Volatility Spillovers in the Unrestricted ECCC-GARCH Model".

    python benchmarks/conrad_karanasos.py --data FOLDER [regions correlations inflation posteriors]

The first two parts need no data. The paper's examples name no correlation, so it is 0 here.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import spillover
from benchmarks.replication import (
    GREY,
    Study,
    draws_of,
    estimate_cell,
    least_squares,
    main,
    posterior_cell,
    print_table,
)
from demcmc.arrays import Bools, Floats
from spillover.analysis.properties.fourth_moments import lagged_correlations

POINTS, HORIZON, SIMULATED_DAYS = 60, 20, 2_000_000
SHADES = {"positive": "#d5e3f3", "and stationary": "#92b7df", "and fourth moments": "#4a86c5"}


class Example(NamedTuple):
    """A column of Table 1. The two entries that vary hold one admissible point."""

    params: dict[str, Any]
    varied: tuple[str, str]
    limits: tuple[float, float, float, float]


def _params(omega: list[float], a: list[list[float]], b: list[list[float]], rho: float = 0) -> dict[str, Any]:
    return {"omega": omega, "A": a, "B": b, "R": [[1, rho], [rho, 1]]}


EXAMPLES = [
    Example(
        _params([0.1, 0.2], [[0.03, 0.02], [0.2, 0.05]], [[0.3, 0.1], [0.1, 0.8]]),
        ("B[y2->y1]", "B[y1->y2]"),
        (-0.2, 1.0, -1.0, 1.0),
    ),
    Example(
        _params([0.1, 0.2], [[0.03, 0.02], [0.4, 0.05]], [[0.0, 0.3], [-0.1, 0.8]]),
        ("B[y1->y1]", "B[y1->y2]"),
        (-1.0, 1.5, -2.0, 1.4),
    ),
    Example(
        _params([0.1, 0.1], [[0.07, 0.03], [0.01, 0.002]], [[1.2, -0.5], [0.5, 0.15]]),
        ("omega[y1]", "omega[y2]"),
        (-0.5, 0.6, -0.6, 0.5),
    ),
    Example(
        _params([0.2, 0.1], [[0.03, 0.03], [0.1, 0.05]], [[0.1, 0.3], [-0.35, 0.8]]),
        ("A[y2->y1]", "A[y1->y2]"),
        (-0.02, 0.1, -0.1, 0.9),
    ),
]
EQUATION_11 = _params([0.482, 5.028], [[0.086, 0.009], [0, 0.257]], [[0.888, -0.010], [1.296, 0.512]], -0.026)
A21, B12, B21 = "A[inflation->growth]", "B[growth->inflation]", "B[inflation->growth]"
LAGS = 12


def _without_data() -> spillover.Family:
    return spillover.make_family("eccc", spillover.Table.empty(["y1", "y2"]), mean="zero")


def proposition_1(omega: Floats, a: Floats, b: Floats) -> tuple[Bools, Bools]:
    """Where Assumption A2 (an invertible B) holds, and where Proposition 1 does too. Leading axes are free."""
    trace, determinant = np.trace(b, axis1=-2, axis2=-1), np.linalg.det(b)
    with np.errstate(invalid="ignore"):
        second = trace / 2 - np.sqrt(trace**2 / 4 - determinant)
    constants = omega * (1 - trace[..., None]) + (b @ omega[..., None])[..., 0]
    kernels = ((b - second[..., None, None] * np.eye(2)) @ a > 0) & (a >= 0) & (b @ a >= 0)
    invertible = (abs(determinant) < 1) & (abs(trace) < 1 + determinant)
    return invertible, invertible & (trace > 0) & (constants > 0).all(axis=-1) & kernels.all(axis=(-2, -1))


def _published_region(example: Example, points: int) -> tuple[Floats, Floats, Bools, Bools]:
    layout = _without_data().layout
    first, second = np.linspace(example.limits[::2], example.limits[1::2], points).T
    theta = np.tile(layout.pack(example.params), (points, points, 1))
    theta[..., layout.labels.index(example.varied[0])] = first[:, None]
    theta[..., layout.labels.index(example.varied[1])] = second
    values = layout.unpack(theta)
    return first, second, *proposition_1(values["omega"], values["A"], values["B"])


def _our_region(example: Example) -> dict[str, Floats]:
    fit = spillover.Fit.at(_without_data(), example.params)
    region = spillover.admissible_region(fit, parameters=example.varied, limits=example.limits, points=POINTS)
    return {name: region[name].values == 1 for name in ("positive", "stationary", "fourth_moments")}


def regions(study: Study) -> None:
    """Figures 1 and 2: the general check of positivity against the paper's closed form for two series."""
    figure, rows = Figure(figsize=(9.5, 3), layout="constrained"), []
    for number, (axes, example) in enumerate(zip(figure.subplots(1, 4), EXAMPLES, strict=True), 1):
        ours = study.kept(f"region{number}", lambda example=example: _our_region(example))
        nested = np.logical_and.accumulate(list(ours.values()))
        first, second, invertible, published = _published_region(example, POINTS)
        within = nested[:, invertible]
        rows.append(
            [
                number,
                invertible.sum(),
                published.sum(),
                *within.sum(axis=1),
                (published[invertible] != within[0]).sum(),
            ]
        )
        colours = ListedColormap(["white", *SHADES.values()])
        axes.pcolormesh(first, second, nested.sum(axis=0).T, cmap=colours, vmin=0, vmax=3)
        first, second, _, published = _published_region(example, 400)
        axes.contour(first, second, published.T, [0.5], colors="black", linewidths=1)
        axes.axhline(0, color=GREY, linewidth=0.4)
        axes.axvline(0, color=GREY, linewidth=0.4)
        axes.set(title=f"Example {number}", xlabel=example.varied[0], ylabel=example.varied[1])
    keys = [Patch(facecolor="white", edgecolor="black", label="Proposition 1")]
    keys += [Patch(color=colour, label=label) for label, colour in SHADES.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    study.save(figure, "conrad-karanasos-regions")
    print_table("Points with an invertible B", ["example", "all", "Proposition 1", *SHADES, "disagree"], rows)


def correlations(study: Study) -> None:
    """Figure 3: Example 2 with b21 = -0.1 and b11 from -0.7 to 0, in closed form and from a long path."""
    figure, family, rows = Figure(figsize=(9.5, 2.7), layout="constrained"), _without_data(), []
    panels, lags = figure.subplots(1, 4), np.arange(1, HORIZON + 1)
    for step, b11 in enumerate(np.arange(-7, 1) / 10):
        params = EXAMPLES[1].params | {"B": [[b11, 0.3], [-0.1, 0.8]]}
        found = spillover.squared_correlations(spillover.Fit.at(family, params), horizon=HORIZON)["correlation"]
        exact = found.sel(statistic="mean").transpose("lag", "target", "source").values[1:]
        simulated = lagged_correlations(spillover.simulate(family, params, SIMULATED_DAYS) ** 2, HORIZON)[1:]
        rises = (np.diff(exact, axis=0) > 0).sum(axis=0).ravel()
        rows.append([b11, *rises, f"{exact.min():.4f}", f"{abs(exact - simulated).max():.4f}"])
        for axes, (i, j) in zip(panels, np.ndindex(2, 2), strict=True):
            axes.plot(lags, exact[:, i, j], color=colormaps["viridis"](step / 8), linewidth=1, label=b11)
            axes.set(title=f"r{i + 1}{j + 1}(m)", xlabel="m")
    figure.legend(handles=list(panels[0].lines), title="b11", loc="outside right", frameon=False, fontsize=9)
    study.save(figure, "conrad-karanasos-correlations")
    header = ["b11", "rises of r11", "r12", "r21", "r22", "least correlation", "largest gap to the path"]
    print_table(f"Correlations of squares at lags 1 to {HORIZON}", header, rows)


def _rates(study: Study) -> spillover.Table:
    """Annual percentages, which the size of the paper's constants implies."""
    levels = study.read("us_cpi_ip_levels.csv", kind="prices", scale=1200, end="2007-11")
    return spillover.Table(levels.values, ("inflation", "growth"))


def _two_step_means(rates: spillover.Table) -> dict[str, spillover.Table]:
    """Residuals of the mean equations that "ARMA(12, 0)" may stand for."""
    own, lag = np.tile(np.eye(2, dtype=bool), LAGS), np.arange(1, LAGS + 1).repeat(2)
    return {
        "ar": least_squares(rates, LAGS, terms=own),
        "var": least_squares(rates, LAGS),
        "ar-pruned": least_squares(rates, LAGS, terms=own, least_t=1.96),
        "var-pruned": least_squares(rates, LAGS, least_t=1.96),
        "lag-12-alone": least_squares(rates, LAGS, terms=own & (lag == LAGS)),
        "lags-1-and-12": least_squares(rates, LAGS, terms=own & np.isin(lag, [1, LAGS])),
        "constant": least_squares(rates, LAGS, terms=own & False),
    }


def inflation(study: Study) -> None:
    """Eq. 11 under each mean, and the likelihood-ratio test of its b12 = -0.010."""
    rates, rows = _rates(study), []
    cases = {name: (table, {"mean": "zero"}) for name, table in _two_step_means(rates).items()}
    cases["ar-joint"] = (rates, {"mean": "ar", "lags": LAGS})
    for name, (table, mean) in cases.items():
        free, held = (
            spillover.make_family("eccc", table, constraint="in-sample", fix={A21: 0} | pin, **mean)
            for pin in ({}, {B12: -0.01})
        )
        start = held.layout.unpack(np.zeros(held.layout.size)) | EQUATION_11
        null = study.maximum(f"{name}-held", held, starts=2, initial=[start])
        best = study.maximum(name, free, starts=2, initial=[null.params])
        cells = [estimate_cell(best, label) for label in ("A[growth->inflation]", B12, B21)]
        rows.append([name, *cells, f"{2 * (best.loglik - null.loglik):.1f}", best.converged and null.converged])
    print_table("Eq. 11 by QML", ["mean", "A[growth->inflation]", B12, B21, "LR of -0.010", "converged"], rows)


def posteriors(study: Study) -> None:
    """Eq. 11 under a flat prior on the set that the paper's Theorem 1 admits."""
    tables, rows = _two_step_means(_rates(study)), []
    for name in ("ar", "var"):
        fit = study.posterior(name, spillover.make_family("eccc", tables[name], mean="zero", fix={A21: 0}))
        signs = [f"{(draws_of(fit, B12) < 0).mean():.3f}", f"{(draws_of(fit, B21) > 0).mean():.3f}"]
        rows.append([name, posterior_cell(fit, B12), posterior_cell(fit, B21), *signs])
    print_table("Eq. 11 by posterior", ["mean", B12, B21, f"P({B12} < 0)", f"P({B21} > 0)"], rows)


if __name__ == "__main__":
    main("conrad_karanasos", __doc__, [regions, correlations, inflation, posteriors])
