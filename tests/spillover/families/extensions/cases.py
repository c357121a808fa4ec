"""A model with known parameters for each extension."""

import functools

import numpy as np

import spillover
from spillover import Fit, Table

NAMES = ("a", "b")
R = [[1, 0.5], [0.5, 1]]
GARCH = {"mu": [0.05, 0.0], "omega": [0.05, 0.08], "A": [[0.08, 0.02], [0.06, 0.07]], "B": [0.85, 0.8]}
FALLS, SKEWED = {"G": [[0.06, 0.01], [0.01, 0.05]]}, {"nu": 7.0, "skew": [-0.3, 0.2]}
ARCH, SKEW = {"spillovers": "arch"}, {"errors": "skew-t"}
BEKK = {"mu": [0.05, 0.0], "C": [[0.25, 0], [0.1, 0.25]], "A": [[0.28, 0.08], [0, 0.25]], "B": 0.92 * np.eye(2)}
SLOPES = {f"gamma{k}": [[0, 0], [value, 0]] for k, value in enumerate([0.05, 0.9, -0.04])}
# The family, its options and its parameters.
MODELS = {
    "power": ("eccc", ARCH | {"power": "free", "asymmetric": True}, GARCH | FALLS | {"R": R, "power": 1.2}),
    "arfima": ("eccc", ARCH | {"mean": "arfima"}, GARCH | {"R": R, "d": [0.3, -0.1], "Phi1": [0.2, 0.3]}),
    "adcc": ("eccc", ARCH | {"correlation": "adcc"}, GARCH | {"a": 0.03, "b": 0.9, "g": 0.06}),
    "cholesky": ("cholesky", ARCH, GARCH | SLOPES),
    "skewed eccc": ("eccc", ARCH | SKEW | {"asymmetric": True}, GARCH | FALLS | SKEWED | {"R": R}),
    "skewed egarch": (
        "egarch",
        SKEW | {"form": "koutmos-booth"},
        GARCH | SKEWED | {"omega": [0, 0], "A": [[0.2, 0.05], [0.1, 0.2]], "delta": [-0.4, -0.2], "R": R},
    ),
    "skewed bekk": ("bekk", SKEW | {"asymmetric": True}, BEKK | SKEWED | {"F": [[0.25, 0], [0, 0.2]]}),
}


def without_data(key, **options):
    name, keys, params = MODELS[key]
    target = {"target": R} if "correlation" in keys else {}
    return spillover.make_family(name, Table.empty(NAMES), **keys | target | options), params


@functools.cache
def fit_at_truth(key, days=300, seed=1):
    """The true parameters, on a sample that they made."""
    (name, keys, params), source = MODELS[key], without_data(key)[0]
    table = Table(spillover.simulate(source, params, days, seed=seed), NAMES)
    return Fit.at(spillover.make_family(name, table, **keys), params)
