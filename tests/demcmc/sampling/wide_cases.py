"""Targets with gradients, walls and switches, which can be sampled exactly."""

import dataclasses

import numba
import numpy as np

import demcmc
from demcmc.jit import kernel
from tests.demcmc.sampling import harness
from tests.demcmc.sampling.harness import GAP, MINOR_SD, MINOR_WEIGHT, Case


@kernel
def _copy(source, out):
    out[:] = source
    return 0.0


@kernel
def _same_slope(u, slope, out):
    out[:] = slope


SAME = demcmc.Coordinates(_copy, _copy, _same_slope)


@kernel
def _normal_gradient(x, out, precision):
    for i in range(len(x)):
        out[i] = -(precision[i] * x).sum()
    return 0.5 * (x * out).sum()


def correlated_normal(d):
    case = harness.correlated_normal(d)
    return case._replace(model=dataclasses.replace(case.model, gradient=_normal_gradient))


@numba.njit
def _dirichlet_gradient(x, out, alpha):
    out[:] = (alpha[:-1] - 1) / x - (alpha[-1] - 1) / (1 - x.sum())
    return harness._dirichlet(x, alpha)


def bounded(d):
    """Its joint constraint has no normal, so a trajectory turns back there."""
    case = harness.bounded(d)
    return case._replace(model=dataclasses.replace(case.model, gradient=_dirichlet_gradient))


@numba.njit
def _two_modes_gradient(x, out):
    total, gap = harness._two_modes(x), x - GAP / np.sqrt(len(x))
    near = np.exp(np.log(1 - MINOR_WEIGHT) - 0.5 * (x * x).sum() - total)
    out[:] = -near * x - (1 - near) * gap / MINOR_SD**2
    return total


def two_modes(d):
    case = harness.two_modes(d)
    return case._replace(model=dataclasses.replace(case.model, gradient=_two_modes_gradient))


@kernel
def _modes_gradient(x, out, centres, sds, weights):
    logs = np.log(weights) - len(x) * np.log(sds) - 0.5 * ((x - centres) ** 2).sum(axis=1) / sds**2
    shares = np.exp(logs - logs.max())
    out[:] = ((centres - x).T * (shares / sds**2)).sum(axis=1) / shares.sum()
    return logs.max() + np.log(shares.sum())


@kernel
def _modes(x, centres, sds, weights):
    return _modes_gradient(x, np.empty(len(x)), centres, sds, weights)


WEIGHTS = np.array([0.6, 0.3, 0.1])


def three_modes(d, sds=(1, 0.8, 0.9), apart=1.5):
    centres, sds = np.random.default_rng(0).normal(0, apart, (3, d)), np.array(sds, float)

    def exact(rng, n):
        mode = rng.choice(3, n, p=WEIGHTS)
        return centres[mode] + sds[mode, None] * rng.standard_normal((n, d))

    model = demcmc.Model(_modes, [demcmc.Parameter("x", (d,))], (centres, sds, WEIGHTS), gradient=_modes_gradient)
    return Case(model, exact)


def wide_modes():
    case = three_modes(10, apart=4)
    model = dataclasses.replace(case.model, initial=lambda rng: rng.normal(rng.choice(case.model.args[0]), 1))
    return case._replace(model=wide(model))


@kernel
def _funnel(x, sd):
    return -((x[0] / sd) ** 2) / 2 - 0.5 * np.exp(-x[0]) * np.sum(x[1:] ** 2) - 0.5 * (len(x) - 1) * x[0]


@kernel
def _funnel_gradient(x, out, sd):
    out[1:] = -np.exp(-x[0]) * x[1:]
    out[0] = -x[0] / sd**2 + 0.5 * np.exp(-x[0]) * np.sum(x[1:] ** 2) - 0.5 * (len(x) - 1)
    return _funnel(x, sd)


def funnel(d, sd=3.0):
    """Neal's. No one step size suits both its neck and its mouth."""

    def exact(rng, n):
        level = sd * rng.standard_normal((n, 1))
        return np.hstack([level, np.exp(level / 2) * rng.standard_normal((n, d - 1))])

    return Case(wide(demcmc.Model(_funnel, [demcmc.Parameter("x", (d,))], (sd,), gradient=_funnel_gradient)), exact)


def wide(model):
    """It runs on trajectories alone, however small it is."""
    free = demcmc.WideCoordinates(SAME, np.full(model.size, -np.inf), np.full(model.size, np.inf))
    return dataclasses.replace(model, wide_coordinates=free)


@kernel
def _tilt(x, rates):
    return -(rates * x).sum()


@kernel
def _tilt_gradient(x, out, rates):
    out[:] = -rates
    return _tilt(x, rates)


@kernel
def _in_ball(x, rates):
    return (x * x).sum() < 1


@kernel
def _skewed_normal(x, out, rates):
    out[:] = x
    out[0] += 0.3


def walled(d):
    """Exponential densities against walls of u, against a bound on x[0] that is none, and inside a ball.

    The ball's normal is wrong on purpose.
    """
    rates, upper = np.linspace(-1, d, d), np.array([0.7] + [np.inf] * (d - 1))

    def exact(rng, n):
        found = np.zeros((0, d))
        while len(found) < n:
            x = -np.log1p(rng.random((n, d)) * np.expm1(-rates * np.minimum(upper, 1))) / rates
            found = np.vstack([found, x[(x * x).sum(axis=1) < 1]])
        return found[:n]

    model = demcmc.Model(
        _tilt,
        [demcmc.Parameter("x", (d,), 0, upper)],
        (rates,),
        support=_in_ball,
        support_normal=_skewed_normal,
        gradient=_tilt_gradient,
        wide_coordinates=demcmc.WideCoordinates(SAME, np.zeros(d), np.full(d, np.inf)),
        initial=lambda rng: rng.random(d) / d,
    )
    return Case(model, exact)


# x[0] is exponential and x[1] normal. x[2:5] are exponential or 0; x[5:7] are both normal or both 0.
SWITCHES, PRESENT = [[2], [3], [4], [5, 6]], np.array([0.2, 0.5, 0.8, 0.4])


@kernel
def _switch_prior(u, x):
    x[:], total = u, 0.0
    for k in range(4):
        total += np.log(PRESENT[k] / (2 * np.pi if k == 3 else 1.0) if u[2 + k] else 1 - PRESENT[k])
    return total


@kernel
def _switched(x):
    return -x[0] - x[2:5].sum() - 0.5 * (x[1] ** 2 + x[5] ** 2 + x[6] ** 2)


@kernel
def _switched_gradient(x, out):
    out[:] = -1.0
    out[1], out[5], out[6] = -x[1], -x[5], -x[6]
    return _switched(x)


def switched():
    def exact(rng, n):
        x = np.where(lower == 0, rng.exponential(size=(n, 7)), rng.standard_normal((n, 7)))
        x[:, 2:] *= (rng.random((n, 4)) < PRESENT)[:, [0, 1, 2, 3, 3]]
        return x

    lower = np.array([0, -np.inf, 0, 0, 0, -np.inf, -np.inf])
    maps = demcmc.Coordinates(_switch_prior, _copy, _same_slope)
    model = demcmc.Model(
        _switched,
        [demcmc.Parameter("x", (7,))],
        gradient=_switched_gradient,
        wide_coordinates=demcmc.WideCoordinates(maps, lower, np.full(7, np.inf), switches=SWITCHES),
        initial=lambda rng: 3 * exact(rng, 1)[0],
    )
    return Case(model, exact)


def presence_errors(draws):
    shares = (draws[..., [entries[0] for entries in SWITCHES]] != 0).mean(axis=1)
    return np.abs(shares.mean(axis=0) - PRESENT) / (shares.std(axis=0) / np.sqrt(len(shares)))
