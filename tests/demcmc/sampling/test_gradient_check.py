"""The check of a user's gradient: it refuses wrong ones, and passes right ones however awkward the density."""

import dataclasses

import numpy as np
import pytest

import demcmc
from demcmc.adaptation.starts import starting_points
from demcmc.sampling.target import Target
from tests.demcmc.sampling.test_gradient import (
    LOWER,
    UPPER,
    batch_gradient,
    gradient,
    normal_model,
    ordered_model,
    pull_back_sums,
)

RETURNS = np.random.default_rng(0).standard_t(5, 500)


def start(model, seed=1):
    return starting_points(Target(model, model.coordinates), 64, seed)


def model_of(density, derivative, lower=None, upper=None, initial=None, support=None, factor=1.0):
    """Of three entries, with the last one's derivative multiplied by `factor`."""

    def fill(x, out):
        out[:] = derivative(x) * np.array([1, 1, factor])
        return density(x)

    parameters = [demcmc.Parameter("x", (3,), lower, upper)]
    return demcmc.Model(density, parameters, gradient=fill, initial=initial, support=support)


def absolute(x):
    return -np.abs(RETURNS[:, None] - x).sum()


def signs(x):
    return np.sign(RETURNS[:, None] - x).sum(axis=0)


def around(centre, width):
    return lambda rng: centre + width * rng.uniform(0.1, 1, 3)


# A wrong gradient shows in these,
DECIDABLE = {
    "many kinks": (absolute, signs, None, None, around(0.5, 2)),
    "steep": (lambda x: -1e12 * np.cosh(5 * x).sum(), lambda x: -5e12 * np.sinh(5 * x), None, None, around(1, 1)),
    "tiny": (lambda x: -((x / 1e-9) ** 4).sum(), lambda x: -4e36 * x**3, None, None, around(1e-9, 1e-9)),
    "tiny and positive": (lambda x: -1e9 * x.sum(), lambda x: -1e9, 0, None, around(0, 1e-9)),
    "tiny, from afar": (lambda x: -((x / 1e-9) ** 2).sum(), lambda x: -2e18 * x),
    "near a bound": (lambda x: 3 * np.log(x).sum(), lambda x: 3 / x, 0, 1, around(0, 1e-12)),
    "large": (lambda x: -((x - 1e6) ** 2).sum(), lambda x: 2 * (1e6 - x), None, None, around(1e6 + 1, 1)),
}
# and in these, differences say little or mislead.
UNDECIDABLE = {
    "on a kink": (absolute, signs, None, None, lambda rng: RETURNS[:3]),
    "on a kink, one-sided": (lambda x: -np.abs(x).sum(), lambda x: -np.copysign(1, x), None, None, around(0, 0)),
    "on a cusp": (lambda x: -np.sqrt(abs(x)).sum(), lambda x: -0.5 / np.sqrt(abs(x)), None, None, around(0, 0)),
    "at the mode": (lambda x: (x - np.exp(x)).sum(), lambda x: 1 - np.exp(x), None, None, around(0, 0)),
    "an ulp from a bound": (lambda x: np.log(x - 1).sum(), lambda x: 1 / (x - 1), 1, None, around(1, 1e-15)),
    "against a wall": (np.sum, np.ones_like, None, None, around(1, -1e-10), lambda x: x.sum() < 3),
    "a huge constant": (lambda x: 1e15 - (x**2).sum(), lambda x: -2 * x),
    "fine ripples": (lambda x: (1e-9 * np.sin(x / 1e-9) - x**2).sum(), lambda x: np.cos(x / 1e-9) - 2 * x),
    "single precision": (lambda x: float(np.float32(-1e3 - (x**2).sum())), lambda x: -2 * x),
}


@pytest.mark.parametrize("name", DECIDABLE | UNDECIDABLE)
def test_a_right_gradient_raises_no_alarm(name):
    for seed in range(20):
        start(model_of(*(DECIDABLE | UNDECIDABLE)[name]), seed)


@pytest.mark.parametrize("factor", [-1, 0, 2, np.nan])
@pytest.mark.parametrize("name", DECIDABLE)
def test_a_wrong_entry_is_named(name, factor):
    with pytest.raises(demcmc.InputError, match=r"gradient is wrong for x\[2\]"):
        start(model_of(*DECIDABLE[name], factor=factor))


@pytest.mark.parametrize("entry", range(4))
def test_a_run_refuses_a_batch_gradient_that_is_a_tenth_off(entry):
    def wrong(xs, values, out, *args):
        batch_gradient(xs, values, out, *args)
        out[:, entry] *= 1.1

    with pytest.raises(demcmc.InputError, match=rf"batch_gradient is wrong for x\[{entry}\]"):
        demcmc.sample(normal_model(4, LOWER, UPPER, batch_gradient=wrong), progress=False)


def test_a_gradient_that_does_not_return_the_density_is_refused():
    def silent(*args):
        gradient(*args)

    with pytest.raises(demcmc.InputError, match="must give the log density"):
        start(normal_model(3, gradient=silent))


def test_a_wrong_pull_back_is_told_from_a_wrong_gradient():
    def without_jacobian(u, slope, out, *args):
        out[:] = pull_back_sums(u, slope, out) - 1

    def wrong(x, out, *args):
        value = gradient(x, out, *args)
        out[1] = 0
        return value

    start(ordered_model(pull_back_sums))
    with pytest.raises(demcmc.InputError, match=r"pull_back, or else its gradient, is wrong"):
        start(ordered_model(without_jacobian))
    with pytest.raises(demcmc.InputError, match=r"model's gradient is wrong for x\[1\]"):
        start(dataclasses.replace(ordered_model(pull_back_sums), gradient=wrong))


def test_a_gradient_must_be_a_function():
    with pytest.raises(demcmc.InputError, match="must be functions"):
        normal_model(3, gradient=True)
