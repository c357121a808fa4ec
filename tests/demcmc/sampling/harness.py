"""Targets that can be sampled exactly, and the one test that every move and scheme must pass."""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

import demcmc

# With a few thousand comparisons in all, one beyond 4.8 standard errors has a chance under 1 in 100.
LIMIT = 4.8
GAP, MINOR_SD, MINOR_WEIGHT = 5.0, 0.6, 0.25


class Case(NamedTuple):
    model: demcmc.Model
    exact: Callable  # (rng, n) -> (n, d)


@numba.njit
def _normal(x, precision):
    total = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            total -= 0.5 * x[i] * precision[i, j] * x[j]
    return total


@numba.njit
def _normal_lanes(xs, out, precision):
    for i in range(len(xs)):
        out[i] = _normal(xs[i], precision)


@numba.njit
def _dirichlet(x, alpha):
    total, rest = 0.0, 1.0
    for i in range(len(x)):
        total += (alpha[i] - 1) * np.log(x[i])
        rest -= x[i]
    return total + (alpha[-1] - 1) * np.log(rest)


@numba.njit
def _in_simplex(x, alpha):
    return x.sum() < 1


@numba.njit
def _two_modes(x):
    near, far = 0.0, 0.0
    for value in x:
        near -= 0.5 * value**2
        far -= 0.5 * ((value - GAP / np.sqrt(len(x))) / MINOR_SD) ** 2 + np.log(MINOR_SD)
    return np.logaddexp(np.log(1 - MINOR_WEIGHT) + near, np.log(MINOR_WEIGHT) + far)


def _model(density, d, args=(), lower=None, upper=None, **more):
    halves = [[f"x[{i}]" for i in range(d // 2)]]
    return demcmc.Model(density, [demcmc.Parameter("x", (d,), lower, upper)], args, halves, **more)


def correlated_normal(d):
    scale = np.geomspace(0.1, 10, d)
    covariance = 0.8 ** np.abs(np.subtract.outer(range(d), range(d))) * np.outer(scale, scale)
    model = _model(_normal, d, (np.linalg.inv(covariance),), batch_density=_normal_lanes)
    return Case(model, lambda rng, n: rng.multivariate_normal(np.zeros(d), covariance, n))


def bounded(d):
    """Piled up against a bound, and against a joint constraint."""
    alpha = np.array([1.0, *np.linspace(2, 4, d - 1), 1.0])
    model = _model(
        _dirichlet, d, (alpha,), 0, 1, support=_in_simplex, initial=lambda rng: rng.dirichlet(np.ones(d + 1))[:d]
    )
    return Case(model, lambda rng, n: rng.dirichlet(alpha, n)[:, :d])


def two_modes(d):
    def exact(rng, n):
        noise = rng.standard_normal((n, d))
        return np.where(rng.random((n, 1)) < MINOR_WEIGHT, GAP / np.sqrt(d) + MINOR_SD * noise, noise)

    return Case(_model(_two_modes, d), exact)


CASES = [correlated_normal, bounded, two_modes]


def errors(case, draws):
    """How many standard errors each moment of draws (groups, n, d) is off. The groups are independent."""
    truth = case.exact(np.random.default_rng(0), 400_000)
    centre, scale = truth.mean(axis=0), truth.std(axis=0)

    def features(x):
        z = (x - centre) / scale
        totals = [(z**2).sum(axis=-1), z[..., 0] * z[..., -1], z.mean(axis=-1) > 0]
        return np.concatenate([z, np.abs(z), np.stack(totals, axis=-1)], axis=-1)

    found, wanted = features(draws).mean(axis=1), features(truth)
    variance = found.var(axis=0, ddof=1) / len(found) + wanted.var(axis=0) / len(wanted)
    return np.abs(found.mean(axis=0) - wanted.mean(axis=0)) / np.sqrt(variance)
