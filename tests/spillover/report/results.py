"""Short runs to report on."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import demcmc
import spillover
from spillover import Table
from spillover.report.plots import draw_panel
from tests.spillover.analysis.cases import CASES, case

# Markup in HTML, in matplotlib's mathtext, in LaTeX and in a spreadsheet.
NAMES = ("<script>alert(1)</script>", "_US$ \\frac{a$ & 5%", '=[1]"><b id="x">#^~')
WIDE_LINKS = {(1, 0), (1, 9), (1, 17), (2, 23)}  # source and target
_FOLDER = tempfile.TemporaryDirectory()


def drawn(panel):
    draw_panel(axes := Figure().add_subplot(), panel, 1)
    return axes


def run(model, name, **settings):
    path = Path(_FOLDER.name, f"{name}.nc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        demcmc.sample(model, output=path, progress=False, seed=1, **settings)
    return path


@functools.cache
def zones_result():
    """Too short to converge, with true values, and with NAMES for its zones."""
    table = Table(case("zones", days=400).family.table.values, NAMES)
    model = spillover.make_model("zones", table, truth=CASES["overlapping zones"][2])
    return run(model, "zones", chains=8, warmup=60, draws=30)


@functools.cache
def wide_result():
    """A separable fit of 24 series, of which the first three have NAMES. It has the WIDE_LINKS."""
    rng, names = np.random.default_rng(1), (*NAMES, *(f"s{i}" for i in range(3, 24)))
    arch, h, returns = 0.05 * np.eye(24), np.ones(24), rng.standard_normal((1500, 24))
    arch[tuple(zip(*WIDE_LINKS, strict=True))[::-1]], arch[[1, 2], [1, 2]] = 0.3, 0.3
    for day in returns:
        day *= np.sqrt(h)
        h = 0.1 + arch @ day**2 + 0.6 * h
    keys = {"separable": True, "select": True, "spillovers": "arch", "constraint": "nonnegative"}
    groups = {NAMES[0]: list(names[:6]), "rest": list(names[6:23])}
    model = spillover.make_model("eccc", Table(returns, names), groups=groups, **keys)
    return run(model, "wide", chains=2, warmup=150, draws=60, thin=1)


def _density(x):
    return -0.5 * ((x[0] - 3) ** 2 + x[1] ** 2 + x[2] ** 2)


@functools.cache
def own_result(name="own", **settings):
    model = demcmc.Model(_density, [demcmc.Parameter("mu"), demcmc.Parameter("z", shape=(2,))])
    return run(model, name, chains=8, **settings)
