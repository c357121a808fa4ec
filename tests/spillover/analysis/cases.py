"""Models at known parameters, mild enough for simulation to pin their moments down."""

import inspect

import numpy as np

import spillover
from spillover import Fit, Table

_R = [[1, 0.5], [0.5, 1]]
_ECCC = {"omega": [0.2, 0.5], "A": [[0.08, 0.02], [0.06, 0.07]], "B": [[0.7, -0.01], [0.08, 0.6]], "R": _R}
_EGARCH = {
    "omega": [0.0, 0.1],
    "A": [[0.2, 0.08], [0.05, 0.15]],
    "Theta": [[-0.1, 0.03], [-0.04, -0.06]],
    "B": [[0.85, -0.05], [0.1, 0.7]],
    "R": _R,
}
_QUADRATIC = {"A": [[0.25, 0.15], [-0.08, 0.22]], "B": [[0.85, 0.05], [0.04, 0.8]]}
_F, _C, _OMEGA = [[0.25, 0.2], [0.05, 0.15]], [[0.4, 0], [0.2, 0.6]], [[0.2, 0.1], [0.1, 0.4]]
_ZONES = {
    "k": [0.2, 0.1, 0.1],
    "A": [[0.5, 0, 0.1], [0, 0.6, 0], [0, 0, 0.5]],
    "A_same": [[0, 0, 0], [0.2, 0, 0], [0, 0.15, 0]],
    "B": [[0, 0, 0], [0.1, 0, 0], [0, 0.08, 0]],
    "G": [[0.1, 0, 0.04], [0, 0.08, 0], [0, 0, 0.09]],
}
_SECOND_LAGS = {"A2": [[0.02, 0.01], [0, 0.03]], "B2": [[0.05, 0], [0, 0.1]], "G": [[0.04, 0.02], [0.05, 0.03]]}

CASES = {
    "eccc": ("eccc", {}, _ECCC),
    "ccc": ("eccc", {"spillovers": "none"}, _ECCC | {"A": [0.08, 0.07], "B": [0.85, 0.8]}),
    "gjr": ("eccc", {"order": [2, 2], "asymmetric": True}, _ECCC | _SECOND_LAGS),
    "dcc": ("eccc", {"correlation": "dcc"}, {k: v for k, v in _ECCC.items() if k != "R"} | {"a": 0.05, "b": 0.9}),
    "egarch": ("egarch", {"form": "full"}, _EGARCH),
    "jane-ding": ("egarch", {}, _EGARCH | {"B": [0.85, 0.7]}),
    "vech": ("vech", {}, {"Omega": _OMEGA, "A": [[0.1, 0.05], [0.05, 0.08]], "B": [[0.8, 0.7], [0.7, 0.7]]}),
    "bekk": ("bekk", {}, _QUADRATIC | {"C": _C}),
    "bekk-t": ("bekk", {"errors": "t"}, _QUADRATIC | {"C": _C, "nu": 14}),
    "asymmetric bekk": ("bekk", {"asymmetric": True}, _QUADRATIC | {"C": _C, "F": _F}),
    "factor": ("factor", {}, {"Omega": _OMEGA, "lambda": [1, 1], "w": [0.7, 0.3], "alpha": 0.1, "beta": 0.7}),
    "adc": (
        "adc",
        {},
        _QUADRATIC | {"Omega": _OMEGA, "F": _F, "R": [[1, 0.3], [0.3, 1]], "Psi": [[0, 0.5], [0.5, 0]]},
    ),
    "zones": ("zones", {"copula": "indep"}, _ZONES),
    "overlapping zones": ("zones", {}, _ZONES | {"copula_par": [0.5, 0.6, 0.1]}),
}


def fit_at(name, parameters, series=2, days=0, seed=1, **options):
    """The model at these parameters: without data, or on `days` that it has simulated itself."""
    names = tuple("abcdefgh"[:series])
    fit = Fit.at(spillover.make_family(name, Table.empty(names), mean="zero", **options), parameters)
    return on_simulated_days(fit, days, seed) if days else fit


def on_simulated_days(fit, days, seed):
    returns = fit.family.simulate(fit.theta[0, 0], days, np.random.default_rng(seed))
    return Fit(fit.family.with_table(Table(returns, fit.family.series)), fit.theta)


def case(key, days=0, seed=1, **changes):
    name, options, parameters = CASES[key]
    return fit_at(name, parameters | changes, 3 if name == "zones" else 2, days, seed, **options)


def means(answer, *order):
    """The posterior means of a variable as an array, with its dimensions in this order."""
    return answer.sel(statistic="mean").transpose(*order, ...).values


def assert_within_errors(samples, expected, errors=4.5, share=0.0):
    """The mean over the first axis is `expected`, within Monte Carlo errors and a share of the largest value."""
    allowed = errors * samples.std(axis=0) / np.sqrt(len(samples)) + (share + 1e-9) * np.abs(expected).max()
    np.testing.assert_array_less(abs(samples.mean(axis=0) - expected), allowed)


def frugal(analysis):
    """Options that keep an analysis quick."""
    few = {"points": 3} | ({"paths": 400} if analysis.__name__ == "forecast" else {})
    return {key: value for key, value in few.items() if key in inspect.signature(analysis).parameters}
