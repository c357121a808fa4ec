"""Short runs to report on."""

import functools
import tempfile
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import demcmc
import spillover
from spillover import Table
from spillover.report.plots import draw_panel
from tests.spillover.analysis.cases import CASES, case

# Markup in HTML, in matplotlib's mathtext, in LaTeX and in a spreadsheet.
NAMES = ("<script>alert(1)</script>", "_US$ \\frac{a$ & 5%", '=[1]"><b id="x">#^~')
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


def _density(x):
    return -0.5 * ((x[0] - 3) ** 2 + x[1] ** 2 + x[2] ** 2)


@functools.cache
def own_result(name="own", **settings):
    model = demcmc.Model(_density, [demcmc.Parameter("mu"), demcmc.Parameter("z", shape=(2,))])
    return run(model, name, chains=8, **settings)
