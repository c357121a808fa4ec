"""Parameters and data for the tests of the zones model."""

import numpy as np
import pytest
from scipy import stats

import demcmc
import spillover
from spillover.data.table import Table
from spillover.families.posterior import model_from_family
from spillover.families.zones.family import Zones
from spillover.families.zones.options import ZonesOptions
from tests.spillover.families.zones.twin import NAMES

SESSIONS = ["asia", "asia", "europe", "europe", "america", "america"]

# Moderate dependence, so that pyvinecopulib's clipping at 1e-10 never touches the twin.
COPULA_RANGES = {
    "indep": [],
    "gaussian": [(-0.5, 0.6)],
    "student": [(-0.5, 0.6), (2.1, 30)],
    "clayton": [(0.1, 1)],
    "gumbel": [(1.05, 1.6)],
    "frank": [(-5, 5)],
    "joe": [(1.05, 1.7)],
    "bb1": [(0.1, 0.5), (1.05, 1.3)],
    "bb6": [(1.05, 1.3), (1.05, 1.3)],
    "bb7": [(1.05, 1.4), (0.1, 0.6)],
    "bb8": [(1.2, 2.5), (0.3, 0.9)],
    "tawn": [(0.2, 0.9), (0.2, 0.9), (1.1, 2)],
}


def zones_on(values, regressors=None, **options):
    """The model on (T, N) returns, or on no days of that many zones. `regressors` are values, or names."""
    values = np.empty((0, values)) if isinstance(values, int) else values
    extra = {}
    if isinstance(regressors, list):
        options["regressors"] = regressors
    elif regressors is not None:
        options["regressors"] = [f"x{i}" for i in range(regressors.shape[1])]
        extra = {"regressors": regressors, "regressor_names": tuple(options["regressors"])}
    return Zones(ZonesOptions.parse(options, "model"), Table(values, NAMES[: values.shape[1]], **extra))


def random_params(family, rng):
    """Stationary parameters, with k > 0, in the form of a parameter file."""
    n, edges = len(family.series), family.edges
    params = {"k": rng.uniform(0.05, 0.2, n), "nu": rng.uniform(3, 20, n), "skew": rng.uniform(-0.5, 0.5, n)}
    for name, mask in zip(("A", "A_same", "B", "G"), family.options.link_masks(family.series), strict=True):
        params[name] = mask * rng.uniform(0.02, 0.1, (n, n)) / np.maximum(mask.sum(axis=1, keepdims=True), 1)
    params["A"] += np.diag((np.diag(params["A"]) > 0) * rng.uniform(0.4, 0.6, n))
    params |= {name: np.zeros(len(edges)) for name in ("copula_par", "copula_nu", "copula_par2", "copula_par3")}
    for e, edge in enumerate(edges):
        for name, limits in zip(edge.family.parameter_names, COPULA_RANGES[edge.family.name], strict=True):
            params[name][e] = rng.uniform(*limits)
    if "M" in family.layout.fields:
        params["M"] = np.corrcoef(rng.standard_normal((n, 3 * n)))
    return params


def simulated(zones, days, seed, **options):
    """(family, params, theta) with data from those parameters."""
    rng = np.random.default_rng(seed)
    empty = zones_on(zones, **options)
    params = random_params(empty, rng)
    theta = empty.layout.pack(params)
    return zones_on(empty.simulate(theta, days, rng), **options), params, theta


def blanked(values, share, seed):
    """With entries closed at random, but no whole day."""
    closed = np.random.default_rng(seed).random(values.shape) < share
    closed[closed.all(axis=1)] = False
    return np.where(closed, np.nan, values)


def assert_gradient(family, theta, slow, directions=3):
    """Against central differences of the `slow` log-likelihood, along random directions."""
    for step in (
        1e-5 * np.maximum(abs(theta), 0.05) * np.random.default_rng(1).standard_normal((directions, len(theta)))
    ):
        expected = (slow(theta + step) - slow(theta - step)) / 2
        assert family.gradient(theta) @ step == pytest.approx(expected, rel=1e-4, abs=1e-9)


def assert_recovers(source, params, days=3000, **changes):
    """No posterior mean is further from the truth than chance would put one in a hundred samples."""
    table, theta = spillover.simulate_table(source, params, days), source.layout.pack(params)
    model = model_from_family(Zones(source.options.model_copy(update=changes), table))
    posterior = demcmc.sample(model, chains=16, ess=400, seed=1, progress=False).posterior
    draws = np.concatenate([posterior[p.name].values for p in model.parameters], axis=2).reshape(-1, len(theta))
    largest = abs((draws.mean(axis=0) - theta) / draws.std(axis=0)).max()
    print(f"the furthest of {len(theta)} means is {largest:.1f} sds from the truth")
    assert largest < stats.norm.isf(0.005 / len(theta))


def twin_names(family):
    """The margins and the edges' families, as the twin takes them."""
    return family.innovations.margins, [str(edge.family) for edge in family.edges]
