"""Three correlated series with persistent variances, and at most one link, from a to b."""

import numpy as np

import spillover
from spillover import Fit, Table

SERIES = ("a", "b", "c")
_R = np.array([[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]])


def parameters(name, link):
    crossing = np.zeros((3, 3))
    crossing[1, 0] = link
    levels, arch, garch = [0.05, 0.03, 0.08], np.diag([0.08, 0.06, 0.1]), np.diag([0.87, 0.91 - link, 0.82])
    quadratic = {"A": np.diag([0.28, 0.25, 0.3]) + crossing.T, "B": np.diag([0.93, 0.95 - link / 4, 0.92])}
    gdc = quadratic | {"Omega": 0.05 * _R, "R": (_R + np.eye(3)) / 2, "Psi": 0.4 * (1 - np.eye(3))}
    return {
        "eccc": {"omega": levels, "A": arch + crossing, "B": garch, "R": _R},
        "egarch": {
            "omega": [0, 0, 0],
            "A": np.diag([0.15, 0.12, 0.2]) + crossing,
            "Theta": np.diag([-0.08, -0.05, -0.06]),
            "B": np.diag([0.96, 0.97, 0.94]),
            "R": _R,
        },
        "zones": {
            "k": levels,
            "A": garch,
            "A_same": 0 * _R,
            "B": crossing,
            "G": arch,
            "copula_par": [0.3, 0.4, 0.1],
        },
        "bekk": quadratic | {"C": np.linalg.cholesky(0.05 * _R)},
        "gdc": gdc,
        "adc": gdc | {"F": np.diag([0.2, 0.15, 0.2])},
    }[name]


def simulated(name, seed, link=0.0, nu=None, days=1500):
    """The default model at the true parameters, on a sample whose errors are t if `nu` is given."""
    truth, tails = parameters(name, link), {"margins" if name == "zones" else "errors": "t"} if nu else {}
    source = spillover.make_family(name, Table.empty(SERIES), mean="zero", **tails)
    extra = {"nu": [nu] * 3 if name == "zones" else nu} if nu else {}
    family = spillover.make_family(name, Table(spillover.simulate(source, truth | extra, days, seed=seed), SERIES))
    return Fit.at(family, truth | ({"mu": [0, 0, 0]} if "mu" in family.layout.fields else {}))


def late_close(seed, days=1500):
    """No volatility passes, but a's return moves b's on the next day."""
    returns = simulated("eccc", seed, days=days).family.table.values.copy()
    returns[1:, 1] += 0.55 * returns[:-1, 0]
    return Table(returns, SERIES)
