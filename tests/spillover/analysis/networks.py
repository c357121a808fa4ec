"""Markets with known links, and fits that select them."""

import warnings

import numpy as np

import demcmc
import spillover
from spillover.data.table import Table

# Enough for a probability within about 0.03, where a study needs hundreds of fits.
SHORT = {"chains": 16, "warmup": 80, "draws": 30}
NONNEGATIVE = {"spillovers": "arch", "constraint": "nonnegative"}


def equicorrelation(n, rho=0.4):
    return rho + (1 - rho) * np.eye(n)


def simulated(name, params, days, seed, **options):
    n = len(next(iter(params.values())))
    family = spillover.make_family(name, Table.empty(tuple("abcde"[:n])), **options)
    return Table(spillover.simulate(family, params, days, seed=seed), family.series)


def eccc_network(links, days, seed, arch=0.07, garch=0.8):
    """Unit variances, with `links[target, source]` added to A."""
    n = len(links)
    a, b = arch * np.eye(n) + links, garch * np.eye(n)
    params = {"mu": np.zeros(n), "omega": 1 - (a + b).sum(axis=1), "A": a, "B": b, "R": equicorrelation(n)}
    return simulated("eccc", params, days, seed, **NONNEGATIVE)


def without_links(name, seed, days=1500):
    """Three correlated series, each of which follows its own past alone."""
    own, r = np.eye(3), equicorrelation(3)
    if name == "eccc":
        return eccc_network(np.zeros((3, 3)), days, seed, garch=0.88)
    params = {
        "egarch": {"mu": [0] * 3, "omega": [0] * 3, "A": 0.15 * own, "Theta": -0.06 * own, "B": 0.96 * own, "R": r},
        "zones": {
            "k": [0.05] * 3,
            "A": 0.88 * own,
            "A_same": 0 * own,
            "B": 0 * own,
            "G": 0.07 * own,
            "copula_par": [0.3, 0.3, 0],
        },
        "bekk": {"mu": [0] * 3, "C": np.linalg.cholesky(0.05 * r), "A": 0.27 * own, "B": 0.937 * own},
    }
    return simulated(name, params[name], days, seed)


def fitted(name, table, folder, sampler=None, **options):
    path = folder / "fit.nc"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", demcmc.errors.ConvergenceWarning if sampler else DeprecationWarning)
        model = spillover.make_model(name, table, **options)
        demcmc.sample(model, output=path, overwrite=True, progress=False, **(sampler or {}))
    return spillover.open_fit(path)
