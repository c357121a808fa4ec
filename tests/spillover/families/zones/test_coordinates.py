"""The admissible set, the samplers' coordinates and the starting points."""

import numpy as np
import pytest

from spillover.families.starts import draw_start
from tests.spillover.families.zones.cases import simulated, zones_on

PINS = {"A[london->london]": 0.9, "B[tokyo->london]": 0.0, "copula_par[tokyo,london]": 0.2}
VARIANTS = {
    "default": {},
    "engle": {"links": "engle"},
    "no memory": {"links": "meteor-shower"},
    "nonnegative": {"constraint": "nonnegative"},
    "in-sample": {"constraint": "in-sample"},
    "pinned links": {"fix": PINS},
    "pinned k": {"fix": {"k[london]": 0.01}},
    "regressors": {"regressors": np.random.default_rng(0).normal(3, 0.1, (300, 2))},
    "truncated": {"truncate": 1},
    "mean": {"mean": "var"},
    "heavy": {"margins": ["skew-t", "normal", "t"], "copula": ["student", "frank", "joe90"]},
}


def model(variant):
    base = simulated(3, 300, 1)[0]
    return zones_on(3 * base.table.values, **VARIANTS[variant])


def through(function, point, family):
    out = np.empty_like(point)
    return out, function(point, out, family.space, family.data)


def inner_start(family, rng):
    while not family.kernels().support(x := draw_start(family, rng), family.space, family.data):
        pass
    return np.where(x == 0, 1e-3, x)


@pytest.mark.parametrize("scheme", ["coordinates", "block_coordinates"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_round_trip_and_jacobian(variant, scheme):
    family, rng = model(variant), np.random.default_rng(2)
    coordinates = getattr(family.kernels(), scheme)
    if coordinates is None:
        assert (variant, scheme) in (("in-sample", "block_coordinates"), ("pinned k", "block_coordinates"))
        return
    for _ in range(3):
        x = inner_start(family, rng)
        u, _ = through(coordinates.from_natural, x, family)
        back, log_jacobian = through(coordinates.to_natural, u, family)
        np.testing.assert_allclose(back, x, rtol=1e-9)
        steps = 1e-6 * np.eye(len(u))
        ahead, behind = (
            [through(coordinates.to_natural, u + s, family)[0] for s in sign * steps] for sign in (1, -1)
        )
        assert log_jacobian == pytest.approx(np.linalg.slogdet(np.subtract(ahead, behind) / 2e-6)[1], abs=1e-5)


@pytest.mark.parametrize("constraint", ["stationary", "in-sample"])
def test_the_coordinates_cover_the_whole_prior(constraint):
    family, rng = zones_on(simulated(3, 50, 1)[0].table.values, constraint=constraint), np.random.default_rng(3)
    coordinates = family.kernels().coordinates
    shape = (3000, family.layout.size)
    points = rng.uniform(family.box.lower, family.box.upper, shape) * 10 ** (-5 * rng.random(shape) ** 2)
    points = [x for x in points if family.kernels().support(x, family.space, family.data)]
    assert len(points) > 50
    for x in points:
        back, log_jacobian = through(
            coordinates.to_natural, through(coordinates.from_natural, x, family)[0], family
        )
        assert np.isfinite(log_jacobian)
        np.testing.assert_allclose(back, x, rtol=1e-8, atol=1e-11)


def test_masuhrs_coordinates_hold_the_level():
    family = model("regressors")
    theta = inner_start(family, np.random.default_rng(4))
    u, _ = through(family.kernels().block_coordinates.from_natural, theta, family)
    p = family.layout.unpack(theta)
    system = np.eye(3) - p["A"] - p["A_same"] - p["B"] - p["G"]
    level = np.linalg.solve(system, p["k"] + p["D"] @ family.table.regressors.mean(axis=0))
    np.testing.assert_allclose(u, [*level, *theta[3:]])
    np.testing.assert_allclose(family.level(np.array([theta, theta])), [level, level])


@pytest.mark.parametrize("links", ["clements", "engle"])
def test_support_is_the_papers_condition(links):
    family, rng, verdicts = zones_on(4, links=links), np.random.default_rng(5), []
    for _ in range(400):
        theta = rng.uniform(0, rng.uniform(0.1, 0.6), family.layout.size)
        theta[:4] = rng.uniform(-0.3, 1, 4)
        p = {"A_same": 0} | family.layout.unpack(theta)
        same_day = np.eye(4) - p["A_same"] - p["B"]
        roots = np.linalg.eigvals(np.linalg.solve(same_day, p["A"] + p["G"]))
        verdicts.append(abs(roots).max() < 1 and np.linalg.solve(same_day - p["A"] - p["G"], p["k"]).min() > 0)
        assert family.kernels().support(theta, family.space, family.data) == verdicts[-1]
        assert (family.violation(theta) is None) == verdicts[-1]
    assert 0.1 < np.mean(verdicts) < 0.9


@pytest.mark.parametrize("variant", VARIANTS)
def test_starts_are_dispersed_and_mostly_admissible(variant):
    family, rng = model(variant), np.random.default_rng(6)
    thetas = family.theta(np.array([draw_start(family, rng) for _ in range(60)]))
    assert np.mean([family.violation(theta) is None for theta in thetas]) > 0.8
    assert (thetas[:, family.space.free].std(axis=0) > 0).all()
    if variant != "no memory":
        memory = thetas[:, family.layout.labels.index("A[tokyo->tokyo]")]
        assert memory.min() < 0.2 and memory.max() > 0.95


def test_masuhrs_six_blocks():
    assert zones_on(3, margins="t", copula="student").blocks() == [
        ["A[tokyo->tokyo]", "A[new_york->tokyo]", "G[tokyo->tokyo]", "G[new_york->tokyo]"],
        ["A[london->london]", "A_same[tokyo->london]", "B[tokyo->london]", "G[london->london]"],
        ["A[new_york->new_york]", "A_same[london->new_york]", "B[london->new_york]", "G[new_york->new_york]"],
        ["k"],
        ["nu"],
        ["copula_par", "copula_nu"],
    ]
