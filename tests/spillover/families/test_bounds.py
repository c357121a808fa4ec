"""Bounds that the user sets in [model.priors]."""

import numpy as np
import pytest
from scipy import stats

import spillover
from spillover import Table
from spillover.families.posterior import binding_soft_bounds


def one_series(name, values=None, **options):
    table = Table.empty(("y",)) if values is None else Table(values[:, None], ("y",))
    return spillover.make_family(name, table, **{"margins" if name == "zones" else "errors": "t"}, **options)


@pytest.mark.parametrize("name", ["eccc", "zones"])
@pytest.mark.parametrize(
    ("prior", "upper", "warns"),
    [({}, 50, True), ({"lower": 3}, 50, True), ({"upper": 50}, 50, False), ({"upper": 100}, 100, False)],
)
def test_only_a_default_bound_draws_a_warning(name, prior, upper, warns):
    family = one_series(name, priors={"nu": prior})
    at = family.layout.slices["nu"].start
    draws = np.tile((family.box.lower + family.box.upper) / 2, (1000, 1))
    draws[:, at] = np.linspace(10, upper, 1000)
    assert family.box.upper[at] == upper
    assert bool(binding_soft_bounds(family, draws[:, family.space.free])) == warns


def test_zones_estimates_nu_beyond_its_default_bound():
    values = stats.t(80, scale=np.sqrt(78 / 80)).ppf((np.arange(20_000) + 0.5) / 20_000)
    family = one_series("zones", values, links=[], fix={"k": 1.0}, priors={"nu": {"upper": 150}})
    grid = np.arange(50, 150, 0.1)
    best = grid[np.argmax([stats.t(nu, scale=np.sqrt(1 - 2 / nu)).logpdf(values).sum() for nu in grid])]
    assert spillover.optimize(family, starts=2).params["nu"] == pytest.approx([best], abs=0.2) and 60 < best < 140
