"""The search's and the Hessian's parts, each against something independent."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

import spillover
from spillover.estimation.covariance import hessian
from spillover.estimation.edge import search_edge
from spillover.estimation.local import Maximum, newton_point
from spillover.families.starts import Admission, admissible_starts
from tests.spillover.families.cases import family
from tests.support import real_data


def second_differences(function, x, steps):
    """Minus the Hessian."""
    moves = np.diag(steps)
    sums = [
        [function(x + a - b) + function(x - a + b) - function(x + a + b) - function(x - a - b) for a in moves]
        for b in moves
    ]
    return np.array(sums) / (4 * np.outer(steps, steps))


def test_the_newton_point_is_scipys_bounded_least_squares():
    rng, ones = np.random.default_rng(1), np.ones(8)
    box = SimpleNamespace(lower=-ones, upper=ones, clip=lambda x: x.clip(-1, 1))
    for _ in range(200):
        design, target, x = rng.normal(size=(10, 8)), 4 * rng.normal(size=10), rng.normal(size=8).clip(-1, 1)
        theirs = optimize.lsq_linear(design, target, (-1, 1), method="bvls").x
        ours = newton_point(box, x, design.T @ (target - design @ x), design.T @ design)
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_edge_search_finds_a_corner_of_flat_and_curved_edges(seed):
    """The nearest point to a target in the positive part of a ball is its positive part, scaled to the radius."""
    target = 5 * np.cos(np.arange(15))

    def rows(xs, wanted):
        admitted = (xs > 0).all(axis=1) & ((xs**2).sum(axis=1) < 25)
        return admitted[: np.searchsorted(admitted.cumsum(), wanted) + 1]

    def values(xs):
        return -((xs - target) ** 2).sum(axis=-1) / 2

    objective = SimpleNamespace(
        admits=SimpleNamespace(rows=rows),
        likelihood=SimpleNamespace(values=values),
        information=lambda x: np.eye(15),
    )
    found = search_edge(objective, Maximum(np.ones(15), values(np.ones(15)), False), np.random.default_rng(seed))
    nearest = 5 * target.clip(0) / np.linalg.norm(target.clip(0))
    assert found.loglik == pytest.approx(values(nearest), abs=1e-3)


def test_a_batch_is_admitted_as_its_rows_are_and_stops_at_enough():
    rng, admits = np.random.default_rng(1), Admission(family())
    xs = admissible_starts(family(), 60, rng)
    xs *= rng.uniform(0.9, 1.2, xs.shape)
    expected = np.array([admits(x) for x in xs])
    assert 5 < expected.sum() < 55
    assert admits.rows(xs, 60).tolist() == expected.tolist()
    assert admits.rows(xs, 5).tolist() == expected[: np.flatnonzero(expected)[4] + 1].tolist()


def test_the_hessian_on_a_kink_is_that_with_the_residuals_signs_held():
    y = np.random.default_rng(1).standard_t(6, 600)
    egarch = spillover.make_family("egarch", y[:, None])
    mu = y[np.argmin(abs(y - y.mean()))]
    x, signs = egarch.layout.pack({"mu": mu, "omega": 0.05, "A": 0.2, "Theta": -0.05, "B": 0.8}), np.sign(y - mu)

    def smooth(x):
        """Nelson's recursion, with each |z| as z times a fixed sign. Only its first variance is the family's."""
        p = {name: value.item() for name, value in egarch.layout.unpack(x).items()}
        log_h, total = np.log(egarch.filter(x).covariances[0, 0, 0]), 0.0
        for e, sign in zip(y - p["mu"], signs, strict=True):
            z = e * np.exp(-log_h / 2)
            total -= (np.log(2 * np.pi) + log_h + z * z) / 2
            log_h = p["omega"] + p["A"] * (sign * z - np.sqrt(2 / np.pi)) + p["Theta"] * z + p["B"] * log_h
        return total

    assert smooth(x) == pytest.approx(egarch.loglik(x), abs=1e-8)
    axes = 0.02 * np.eye(5)
    expected = axes @ second_differences(smooth, x, np.full(5, 1e-4)) @ axes
    scales = np.sqrt(np.outer(*2 * [abs(np.diag(expected))]))
    np.testing.assert_allclose(hessian(egarch.likelihood, x, axes) / scales, expected / scales, atol=0.01)


def test_errors_hold_where_a_root_of_the_intercept_is_zero():
    """The scores of that entry of C vanish, so their outer product says nothing of its scale."""
    bekk = spillover.make_family("bekk", spillover.read_table(real_data("returns/DaxCacNik.txt")))
    fit = spillover.optimize(bekk)
    errors = np.sqrt(np.diag(fit.covariance))
    assert abs(fit.params["C"][2, 2]) < 1e-3
    expected = np.linalg.inv(second_differences(bekk.loglik, fit.theta, np.full(len(errors), 2e-5)))
    np.testing.assert_allclose(errors, np.sqrt(np.diag(expected)), rtol=0.02)
