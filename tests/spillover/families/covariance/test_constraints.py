"""The prior's support, the rules on signs and scale, and the sampler's coordinates."""

import numpy as np
import pytest

import spillover
from demcmc.job import load_job
from spillover.data.table import Table
from spillover.families.building import family_from_job
from spillover.families.posterior import model_from_family
from spillover.families.starts import admissible_starts
from tests.spillover.families.covariance.twin import VARIANTS, admissible, build, random_table
from tests.support import ROOT

PINNED = [
    ("vech", {"fix": {"A[a,b]": 0.02, "B[c,c]": 0.8, "Omega[a,c]": 0}}),
    ("vech", {"constraint": "in-sample", "errors": "t", "mean": "var"}),
    ("bekk", {"fix": {"A[a->b]": 0, "B[a->a]": 0.9, "C[a,b]": 0.1}}),
    ("factor", {"fix": {"w": 1 / 3}}),
    ("factor", {"fix": {"lambda[b]": 2, "w[a]": 0}}),
    ("gdc", {"fix": {"R[a,b]": 0.2, "Psi[a,c]": 0.3}}),
    ("gdc", {"fix": {"Psi": 0}}),
    ("adc", {"constraint": "in-sample", "memory": "elementwise"}),
]


def to_natural(family, u):
    x = np.empty_like(u)
    return x, family.kernels().coordinates.to_natural(u, x, family.space, family.data)


def from_natural(family, x):
    u = np.empty_like(x)
    family.kernels().coordinates.from_natural(x, u, family.space, family.data)
    return u


def supported(family, theta):
    return family.kernels().support(theta[family.space.free], family.space, family.data)


@pytest.mark.parametrize(("name", "options"), VARIANTS + PINNED)
def test_coordinates_invert_and_carry_their_jacobian(name, options):
    rng = np.random.default_rng(1)
    family = build(name, random_table(3, 200, rng, regressors=1), **options)
    x = admissible(family, rng)[family.space.free]
    u = from_natural(family, x)
    again, log_jacobian = to_natural(family, u)
    np.testing.assert_allclose(again, x, rtol=1e-9)
    slopes = [(to_natural(family, u + h)[0] - to_natural(family, u - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(u))]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)
    assert sorted(np.concatenate(model_from_family(family).block_indices)) == list(range(len(x)))


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_support_agrees_with_eigenvalues_and_lies_inside_the_coordinates(name, options, n):
    rng = np.random.default_rng(2)
    family = build(name, random_table(n, 200, rng), **options)
    outcomes = set()
    for _ in range(150):
        x = family.start(rng)[family.space.free]
        theta = family.canonical(family.theta(x * (1 + 0.3 * rng.random() * rng.standard_normal(len(x)))))
        p = family.layout.unpack(theta)
        semidefinite = ["Omega"] + ["A"] * (name == "vech") + ["B"] * (name == "vech" or "memory" in options)
        least = {key: np.linalg.eigvalsh(p[key])[0] for key in (*semidefinite, "R", "Psi") if key in p}
        expected = least.pop("R", 0) + least.pop("Psi", 0) >= 0 and min(least.values(), default=0) >= 0
        expected = (
            expected and min(p.get("alpha", 0), p.get("beta", 0)) >= 0 and family.variance.persistence(theta) < 1
        )
        assert supported(family, theta) == expected == (family.violation(theta) is None)
        outcomes.add(bool(expected))
        if expected:
            x = theta[family.space.free]
            np.testing.assert_allclose(to_natural(family, from_natural(family, x))[0], x, rtol=1e-7)
            assert np.isfinite(family.loglik(theta))
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", ["vech", "bekk", "gdc"])
def test_coordinates_are_one_to_one(name):
    rng = np.random.default_rng(3)
    family = build(name, random_table(2, 200, rng))
    centre, outcomes = from_natural(family, admissible(family, rng)[family.space.free]), set()
    for u in centre + 0.5 * rng.standard_normal((300, len(centre))):
        x, log_jacobian = to_natural(family, u)
        outcomes.add(bool(log_jacobian > -np.inf))
        if log_jacobian > -np.inf:
            np.testing.assert_allclose(from_natural(family, x), u, atol=1e-6)
    assert outcomes == {True, False}


def test_the_bekk_corner_of_the_gdc_is_admissible():
    rng = np.random.default_rng(4)
    family = build("gdc", random_table(3, 200, rng), fix={"R": 0, "Psi": 1})
    assert supported(family, admissible(family, rng))


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_other_units_change_neither_the_coordinates_nor_the_posterior(name, options):
    """Even a factor of its own for each series changes the log-likelihood by a constant only."""
    table, factors = random_table(3, 300, np.random.default_rng(5)), np.array([0.01, 0.01, 30.0])
    family, scaled = (
        build(name, table, **options),
        build(name, Table(table.values * factors, table.names), **options),
    )
    theta = admissible(family, np.random.default_rng(6))
    other = scaled.theta(to_natural(scaled, from_natural(family, theta[family.space.free]))[0])
    assert scaled.loglik(other) == pytest.approx(family.loglik(theta) - 300 * np.log(factors).sum(), abs=1e-8)
    assert scaled.variance.persistence(other) == pytest.approx(family.variance.persistence(theta), rel=1e-9)
    np.testing.assert_allclose(admissible(scaled, np.random.default_rng(6)), other, rtol=1e-6)
    np.testing.assert_allclose(other / scaled.box.upper, theta / family.box.upper, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "turned"),
    [
        ("bekk", {"asymmetric": True}, ["A", "B", "F", "C[c,c]"]),
        ("bekk", {"form": "scalar"}, ["A"]),
        ("bekk", {}, ["C[b,b]", "C[b,c]"]),
        ("bekk", {"fix": {"A[a->a]": 0, "A[b->b]": 0, "A[c->c]": 0}}, ["A"]),
        ("bekk", {"priors": {"A[a->b]": {"upper": 0}}}, ["A"]),
        ("gdc", {"fix": {"Psi": 0}}, ["A[a->b]", "A[b->b]", "A[c->b]"]),
    ],
)
def test_just_one_of_two_mirror_images_is_supported(name, options, turned):
    rng = np.random.default_rng(7)
    family = build(name, random_table(3, 200, rng), **options)
    theta = admissible(family, rng)
    mirror = theta.copy()
    mirror[[i for entry in turned for i in family.layout.find(entry, "")]] *= -1
    assert spillover.loglik(family, family.layout.unpack(mirror)) == family.loglik(theta)
    assert supported(family, theta) and not supported(family, mirror)
    assert np.all(theta < family.box.upper)
    np.testing.assert_array_equal(family.canonical(mirror), theta)


def test_a_pinned_entry_makes_the_sign_visible_and_lifts_the_rule():
    family = build("bekk", random_table(2, 200, np.random.default_rng(8)), fix={"A[a->b]": 0.05}, mean="zero")
    values = {"C": np.eye(2), "A": [[-0.3, 0.05], [0, -0.3]], "B": 0.9 * np.eye(2)}
    assert supported(family, family.layout.pack(values))


def test_draws_that_mix_mirror_images_draw_a_warning():
    rng = np.random.default_rng(9)
    family = build("bekk", random_table(2, 200, rng), mean="zero")

    def review(a):
        centre = family.layout.pack({"C": np.eye(2), "A": a, "B": 0.9 * np.eye(2)})
        return family.review(
            np.array([family.canonical(t) for t in centre + 0.03 * rng.standard_normal((2000, 11))])
        )

    assert review([[0.3, 0], [0, 0.3]]) == []
    assert review([[0, 0], [0, 0]]) == []
    (warning,) = review([[0.1, 0], [0.5, -0.1]])
    assert '"A[b->a]" = { lower = 0 }' in warning


@pytest.mark.parametrize(("fix", "free"), [({}, 4), ({"w": 0.5}, 2), ({"lambda[b]": 2}, 4), ({"w[a]": 0}, 3)])
def test_the_factor_has_one_scale(fix, free):
    rng = np.random.default_rng(10)
    family = build("factor", random_table(3, 200, rng), fix=fix)
    theta = admissible(family, rng)
    p = family.layout.unpack(theta)
    assert p["w"] @ p["lambda"] == pytest.approx(1)
    assert family.variance.persistence(theta) == pytest.approx(p["alpha"] + p["beta"])
    assert family.space.is_free[family.variance.terms.factor].sum() == free
    other = p | {"lambda": -2 * p["lambda"], "w": 3 * p["w"], "alpha": p["alpha"] / 36, "beta": p["beta"] / 36}
    assert family.loglik(family.layout.pack(other)) == pytest.approx(family.loglik(theta), rel=1e-12)
    np.testing.assert_allclose(family.canonical(family.layout.pack(other)), theta)


@pytest.mark.parametrize("name", ["vech", "bekk", "factor", "gdc", "adc"])
def test_each_job_gives_a_model_with_places_to_start(name):
    family = family_from_job(load_job(ROOT / "jobs" / f"{name}.toml"), quiet=True)
    assert family.name == name
    assert len(admissible_starts(family, 20, np.random.default_rng(0))) == 20
