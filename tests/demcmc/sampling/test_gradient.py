"""A model's gradient in the sampler's coordinates, and the mode search that uses it."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special

import demcmc
from demcmc.adaptation.climbing import climb
from demcmc.adaptation.starts import starting_points
from demcmc.jit import kernel
from demcmc.parallel.team import Team
from demcmc.sampling.derivatives import mean_curvature
from demcmc.sampling.points import log_posterior_of, u_of
from demcmc.sampling.target import Target
from tests.support import ENVIRONMENT, ROOT, command_line

LOWER, UPPER = np.array([-np.inf, 2, -np.inf, -1]), np.array([np.inf, np.inf, 3, 5])


@kernel
def normal(x, mean, precision):
    total = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            total -= 0.5 * (x[i] - mean[i]) * precision[i, j] * (x[j] - mean[j])
    return total


@kernel
def gradient(x, out, mean, precision):
    for i in range(len(x)):
        out[i] = 0.0
        for j in range(len(x)):
            out[i] -= precision[i, j] * (x[j] - mean[j])
    return normal(x, mean, precision)


@kernel
def batch_gradient(xs, values, out, mean, precision):
    for i in range(len(xs)):
        values[i] = gradient(xs[i], out[i], mean, precision)


def plain_gradient(x, out, mean, precision):
    out[:] = precision @ (mean - x)
    return 0.5 * (x - mean) @ out


def plain_batch_gradient(xs, values, out, *args):
    values[:] = [plain_gradient(x, row, *args) for x, row in zip(xs, out, strict=True)]
    return out


WAYS = {
    "jitted": {"gradient": gradient},
    "plain": {"gradient": plain_gradient},
    "jitted batch": {"batch_gradient": batch_gradient},
    "plain batch": {"batch_gradient": plain_batch_gradient, "gradient": lambda *args: 1 / 0},
}


def normal_model(d, lower=None, upper=None, **more):
    sd = np.geomspace(0.1, 10, d)
    covariance = 0.8 ** np.abs(np.subtract.outer(range(d), range(d))) * np.outer(sd, sd)
    args = (np.linspace(1, 2.5, d), np.linalg.inv(covariance))
    return demcmc.Model(normal, [demcmc.Parameter("x", (d,), lower, upper)], args, **more)


def complex_step(function, u):
    return np.array([function(u + 1e-30j * step).imag / 1e-30 for step in np.eye(len(u))])


@pytest.mark.parametrize("way", WAYS)
def test_the_gradient_in_the_default_coordinates_equals_a_complex_step(way):
    model = normal_model(4, LOWER, UPPER, **WAYS[way])

    def log_posterior(u):
        share = 1 / (1 + np.exp(-u[3]))
        x = np.array([u[0], 2 + np.exp(u[1]), 3 - np.exp(u[2]), 6 * share - 1])
        return normal.py_func(x, *model.args) + u[1] + u[2] + np.log(6 * share * (1 - share))

    u = np.random.default_rng(0).normal(0, 2, (3, 7, 4))
    values, gradients = (target := Target(model)).gradients(u)
    assert target.calls == 21
    for index in np.ndindex(3, 7):
        assert values[index] == pytest.approx(log_posterior(u[index]), rel=1e-12)
        assert gradients[index] == pytest.approx(complex_step(log_posterior, u[index]), rel=1e-10)


def running_sums(u, x, *args):
    x[:] = np.cumsum(np.exp(u))
    return u.sum()


def increments(x, u, *args):
    u[:] = np.log(np.diff(x, prepend=0))


def pull_back_sums(u, slope, out, *args):
    return np.add(np.exp(u) * np.cumsum(slope[::-1])[::-1], 1, out=out)


def ordered_model(pull_back):
    return normal_model(
        3,
        gradient=gradient,
        coordinates=demcmc.Coordinates(running_sums, increments, pull_back),
        initial=lambda rng: np.cumsum(rng.lognormal(size=3)),
    )


def test_the_gradient_in_a_models_own_coordinates_equals_a_complex_step():
    model, u = ordered_model(pull_back_sums), np.random.default_rng(0).normal(size=(10, 3))
    expected = [complex_step(lambda u: normal.py_func(np.cumsum(np.exp(u)), *model.args) + u.sum(), v) for v in u]
    assert Target(model, model.coordinates).gradients(u)[1] == pytest.approx(np.array(expected), rel=1e-10)


def test_coordinates_without_a_pull_back_leave_the_gradient_unused():
    model = dataclasses.replace(ordered_model(None), gradient=lambda *args: 1 / 0)
    assert np.isfinite(search(model)[0]).all()
    with pytest.raises(demcmc.InputError, match="pull_back"):
        Target(model, model.coordinates).gradients(np.zeros(3))


def test_points_outside_the_constraints_are_not_passed_and_leave_no_lane_empty():
    batches = []

    def recording(xs, values, out, *args):
        batches.append(xs.copy())
        batch_gradient(xs, values, out, *args)

    target = Target(normal_model(4, batch_gradient=recording, support=lambda x, *args: x[0] > 0))
    u = np.random.default_rng(0).uniform(1, 2, (30, 4))
    u[::3] *= -1
    values, gradients = target.gradients(u)
    assert [len(batch) for batch in batches] == [8, 8, 4] and target.calls == 20
    assert np.array_equal(np.vstack(batches), u[u[:, 0] > 0])
    assert np.all(values[::3] == -np.inf) and np.isnan(gradients[::3]).all()
    assert np.array_equal(values, log_posterior_of(target.points(u)))
    assert np.array_equal(gradients, [target.gradients(row)[1] for row in u], equal_nan=True)


@kernel
def raising(x, out, mean, precision):
    if x[0] == 3:
        raise ValueError("planted failure")
    return gradient(x, out, mean, precision)


@pytest.mark.parametrize("function", [raising, raising.py_func])
def test_an_exception_in_the_gradient_reaches_the_caller(function):
    with pytest.raises(ValueError, match="planted failure"):
        Target(normal_model(2, gradient=function)).gradients(np.arange(20.0).reshape(10, 2) + 1)


def search(model):
    """The ends of twelve climbs, the covariance at the first, and the calls."""
    target = Target(model, model.coordinates)
    u = u_of(starting_points(target, 64, 1))
    before, sd = target.calls, u.std(axis=0)
    with np.errstate(all="ignore"):
        ends = climb(target, u[:12], sd, 8 * sd)[:, :-1]
        covariance = np.linalg.inv(mean_curvature(target, ends[:1], 1e-3 * sd, sd, Team()))
    return ends, covariance, target.calls - before, target.calls


def assert_is_the_normal(found, model):
    (mean, precision), (ends, covariance, *_) = model.args, found
    assert np.einsum("ni,ij,nj->n", ends - mean, precision, ends - mean).min() < 0.01
    assert np.linalg.eigvals(covariance @ precision) == pytest.approx(1, abs=1e-3)


def test_the_search_finds_mode_and_covariance_for_less_than_differences_cost():
    counts = {"density": 0, "gradient": 0}

    def counted(name, function):
        def counting(*args):
            counts[name] += 1
            return function(*args)

        return counting

    # The starts must be wider than the posterior, whose sds run from 0.1 to 10.
    model = normal_model(20, initial=lambda rng: rng.normal(0, 30 * np.geomspace(0.01, 1, 20)))
    assert_is_the_normal(by_differences := search(model), model)
    model = dataclasses.replace(
        model, log_density=counted("density", normal), gradient=counted("gradient", gradient)
    )
    assert_is_the_normal(found := search(model), model)
    assert found[3] == sum(counts.values()) and 4 * found[2] < 0.6 * by_differences[2]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("where", ["far from the mode", "near the mode"])
def test_a_gradient_that_is_not_finite_does_not_derail_the_search(bad, where):
    def patchy(x, out, mean, precision):
        value = gradient(x, out, mean, precision)
        if value < -50 if where == "far from the mode" else value > -0.1:
            out[1] = bad
        return value

    model = normal_model(5, gradient=patchy)
    assert_is_the_normal(search(model), model)


def test_the_laplace_covariance_of_a_skewed_posterior_is_its_inverse_hessian():
    """The logit of a Beta(a, b) has its mode at ln(a / b), and there a curvature of ab / (a + b)."""
    a, b = np.array([30.0, 400]), np.array([90.0, 25])

    def beta(x, out=None):
        if out is not None:
            out[:] = (a - 1) / x - (b - 1) / (1 - x)
        return np.sum(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x))

    ends, covariance, *_ = search(demcmc.Model(beta, [demcmc.Parameter("p", (2,), 0, 1)], gradient=beta))
    sd = np.sqrt((a + b) / (a * b))
    assert np.abs((ends - np.log(a / b)) / sd).max() < 0.05
    assert covariance / np.outer(sd, sd) == pytest.approx(np.eye(2), abs=0.02)


@kernel
def two_normals(x, out, mean, precision):
    """90% of the mass in a narrow mode that annealing misses, which applies only where x[0] > 1."""
    centre, sd, weight = (3.0, 0.02, 0.9) if x[0] > 1 else (0.0, 1.0, 0.1 / 0.8413)
    total = np.log(weight) - len(x) * np.log(sd)
    for i in range(len(x)):
        total -= 0.5 * ((x[i] - centre) / sd) ** 2
        if len(out):
            out[i] = (centre - x[i]) / sd**2
    return total


@kernel
def two_normals_density(x, mean, precision):
    return two_normals(x, x[:0], mean, precision)


def sample_two_normals(path):
    model = dataclasses.replace(normal_model(12), log_density=two_normals_density, gradient=two_normals)
    return demcmc.sample(model, output=path, progress=False)


def test_a_run_with_a_gradient_weighs_a_narrow_mode_and_draws_the_same_on_three_ranks(tmp_path):
    alone = sample_two_normals(tmp_path / "alone.nc")
    shares = (alone.posterior["x"].values[..., 0] > 1).mean(axis=1)
    assert abs(shares.mean() - 0.9) < 4 * shares.std() / np.sqrt(len(shares)) < 0.02
    code = "import sys, tests.demcmc.sampling.test_gradient as t; t.sample_two_normals(sys.argv[1])"
    command = [*command_line(ranks=3)[:-1], sys.executable, "-c", code, tmp_path / "three.nc"]
    subprocess.run(
        command, cwd=ROOT, env=os.environ | ENVIRONMENT, stdin=subprocess.DEVNULL, check=True, timeout=900
    )
    three = demcmc.load(tmp_path / "three.nc")
    assert three.posterior.equals(alone.posterior)
    assert three.sample_stats.attrs["warmup_evaluations"] == alone.sample_stats.attrs["warmup_evaluations"]
