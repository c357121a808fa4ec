"""Targets that can be sampled exactly, and the one test that every move and scheme must pass."""

import types
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

import demcmc
from demcmc.parallel.team import Team
from demcmc.running.sampler import Sampler
from demcmc.sampling.chains import tally_of
from demcmc.settings import SamplerSettings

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


def exact_sampler(case, chains=4000, **settings):
    """Its chains stand on exact draws, and its archive holds others. Nothing adapts."""
    sampler = Sampler(case.model, SamplerSettings(chains=chains, **settings), Team())
    population, target = sampler.population, sampler.scheme.target
    u = np.array([target.from_natural(x) for x in case.exact(np.random.default_rng(1), chains + 300)])
    sampler.warmup.start(target.points(u))
    population.renew_archive(u[chains:])
    population.stage = population.stage._replace(adapting=False)
    return sampler


def move_named(sampler, name):
    return next(move for move in sampler.scheme.moves if name in move.names)


def run_moves(sampler, names, draws, steps):
    """(chains, draws, d), by those moves alone."""
    found, population = [], sampler.population
    for _ in range(draws):
        for name in names:
            move_named(sampler, name).step(population, steps)
        found.append(population.chains.point[:, : sampler.size].copy())
    population.target.raise_if_failed()
    return np.stack(found, axis=1)


def accepted(sampler, name):
    """A chain's mean number. Standing still would keep any target."""
    return tally_of(sampler.population.chains.tally[:, sampler.scheme.names.index(name)]).accepted.mean()


def planted(module, callers, **wrong):
    """The last of the module's kernels `callers`, which are compiled anew to call the wrong functions."""
    names = vars(module) | wrong
    for name in callers:
        function = types.FunctionType(getattr(module, name).py_func.__code__, names)
        names[name] = numba.njit(function, error_model="numpy", _nrt=False)  # like the kernels that it calls
    return names[name]
