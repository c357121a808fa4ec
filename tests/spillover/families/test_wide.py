"""What wide models add: their coordinates, the prior of a switch, the normals of walls, and stretches of days."""

import dataclasses

import numpy as np
import pytest

import demcmc
import spillover
from demcmc.adaptation.starts import starting_points
from demcmc.sampling.points import log_posterior_of, x_of
from demcmc.sampling.target import Target
from spillover.families.eccc import variances as eccc
from spillover.families.posterior import model_from_family
from spillover.families.starts import admissible_starts
from spillover.parameters.slab import Latent, Switch
from tests.spillover.analysis.networks import NONNEGATIVE, eccc_network
from tests.support import some

RETURNS = np.random.default_rng(0).standard_t(6, (203, 3)) * [1, 3, 0.2]


@pytest.mark.parametrize("one_sided", [[True], [False], [True, True], [True, False], [False, False], [False] * 3])
def test_a_switchs_density_is_that_of_its_draws(one_sided):
    """The mean of f / density over the draws that are present is the integral of f, for any f."""
    rng, k, count = np.random.default_rng(1), len(one_sided), 400_000
    switch = Switch(np.arange(k), np.array([0.5, 2.0, 1.5][:k]), np.array(one_sided), 0, 1, False)
    latent = Latent(rng.exponential(size=count), switch.latent(rng.standard_normal((k, count))).direction, 0.0)
    x = np.array(np.broadcast_arrays(*switch.entries(latent, 0.3)))
    inside = ((x / switch.scales[:, None] > 0.2) & (x / switch.scales[:, None] < 1.2)).all(axis=0)
    ratios = np.zeros(count)
    ratios[inside] = np.exp(-switch.log_prior(x[:, inside], 0.3))
    assert abs(ratios.mean() - switch.scales.prod()) < 4 * ratios.std() / np.sqrt(count) < 0.15 * ratios.mean()
    assert switch.log_prior(np.zeros(k), 0.3) == pytest.approx(np.log(0.7))


MODELS = [
    ("eccc", NONNEGATIVE),
    ("bekk", {}),
    ("eccc", {"asymmetric": True, "correlation": "dcc"}),
    ("egarch", {"mean": "var"}),
    ("eccc", NONNEGATIVE | {"power": "free"}),
    ("adc", {}),
]


@pytest.mark.parametrize(("case", "select"), some(MODELS, [True, False], every=6))
def test_the_wide_coordinates_have_their_jacobian_and_gradient(case, select, monkeypatch):
    monkeypatch.setattr(spillover.Family, "is_wide", True)
    family = spillover.make_family(case[0], RETURNS, select=select, **case[1])
    target = Target(model := model_from_family(family), model.wide_coordinates)
    points = starting_points(target, 4, 1)
    point = points[log_posterior_of(points).argmax()]
    x, u = x_of(point), target.from_natural(np.array(x_of(point)))
    assert np.array_equal(x == 0, u == 0) and (target.walls[0] <= u).all() and (u <= target.walls[1]).all()
    steps = 1e-6 * np.diag(np.maximum(np.abs(u), 1e-2))[u != 0]
    ahead, behind = (target.points(u + sign * steps) for sign in (1, -1))
    length = 2 * steps.sum(axis=1)
    differences = (log_posterior_of(ahead) - log_posterior_of(behind)) / length
    np.testing.assert_allclose(target.gradients(u)[1][u != 0], differences, rtol=1e-4, atol=1e-3)

    theta, slopes = family.theta(x), (x_of(ahead) - x_of(behind))[:, u != 0] / length[:, None]
    expected = np.linalg.slogdet(slopes)[1]
    if selection := family.selection:
        expected += sum(s.log_prior(theta[s.indices], selection.probability(s, theta)) for s in selection.switches)
        expected += sum(np.log(b) + (b - 1) * np.log1p(-theta[at]) for at, b in selection.shares.items())
        expected -= len(selection.shares) * np.log(1.6)  # the constant that a share's coordinate leaves out
    assert log_posterior_of(point) - model.log_density(np.array(x), *model.args) == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize(
    ("options", "is_wide"),
    [(NONNEGATIVE, False), (NONNEGATIVE | {"select": True}, True), ({"select": True}, False)],
)
def test_selection_goes_wide_early_and_negative_links_late(options, is_wide):
    assert spillover.make_family("eccc", RETURNS, mean="var", **options).is_wide == is_wide


@pytest.mark.parametrize("name", ["eccc", "bekk"])
def test_the_normal_is_the_gradient_of_the_persistence(name):
    def persistence(x):
        p = family.layout.unpack(family.theta(x))
        matrix = p["A"] + p["B"] if name == "eccc" else np.kron(p["A"], p["A"]) + np.kron(p["B"], p["B"])
        return np.abs(np.linalg.eigvals(matrix)).max()

    family = spillover.make_family(name, RETURNS, **({"constraint": "nonnegative"} if name == "eccc" else {}))
    x = admissible_starts(family, 1, np.random.default_rng(2))[0]
    dynamic = np.isin(np.arange(len(x)), [*family.layout.indices("A").flat, *family.layout.indices("B").flat])
    x[dynamic] *= (0.9999 / persistence(x)) ** (1 if name == "eccc" else 0.5)
    expected = np.array([persistence(x + step) - persistence(x - step) for step in 1e-7 * np.eye(len(x))])
    family.kernels().support_normal(x, found := np.zeros(len(x)), family.space, family.support_data)
    assert abs(found @ expected) / np.linalg.norm(found) / np.linalg.norm(expected) > 0.999


@pytest.mark.parametrize(
    "options",
    [
        {"asymmetric": True, "mean": "var", "errors": "t"},
        {"mean": "zero", "presample": "first", "fix": {"A[y1->y2]": 0.01}},
        pytest.param({"spillovers": "none", "power": "free"}, marks=pytest.mark.study),
    ],
)
def test_stretches_of_days_give_the_likelihood_of_the_plain_recursion(options, monkeypatch):
    plain = spillover.make_family("eccc", RETURNS, **NONNEGATIVE | options)
    xs = admissible_starts(plain, 3, np.random.default_rng(1))
    expected = plain.likelihood
    monkeypatch.setattr(eccc, "_STRETCHED", 2)
    found = spillover.make_family("eccc", RETURNS, **NONNEGATIVE | options).likelihood
    assert expected.is_batched and not found.is_batched
    for ours, theirs in zip(
        (*found.gradients(xs), found.daily(xs)), (*expected.gradients(xs), expected.daily(xs)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("eccc", NONNEGATIVE),
        pytest.param("eccc", {"constraint": "nonnegative"}, marks=pytest.mark.study),
        pytest.param("egarch", {}, marks=pytest.mark.study),
        pytest.param("bekk", {}, marks=pytest.mark.study),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_jumps_and_latent_coordinates_give_the_same_posterior(name, options, monkeypatch):
    """The two share no move, and state the prior of a link in different ways."""
    monkeypatch.setattr(spillover.Family, "is_wide", True)
    table = eccc_network(np.array([[0, 0.04], [0, 0]]), 600, seed=1, arch=0.12, garch=0.75)
    wide, found = spillover.make_model(name, table, select=True, **options), []
    for model in (wide, dataclasses.replace(wide, wide_coordinates=None)):
        # A wide BEKK's chains cross its signs too seldom to converge. The errors below allow for that.
        posterior = demcmc.sample(model, progress=False, max_draws=100 if name == "bekk" else 20_000).posterior
        x = np.concatenate([posterior[p.name].values.reshape(64, -1, p.size) for p in model.parameters], axis=2)
        by_chain = np.concatenate([x, x != 0], axis=2).mean(axis=1)
        found.append((by_chain.mean(axis=0), by_chain.var(axis=0, ddof=1) / 64))
    (first, first_variance), (second, second_variance) = found
    assert ((first[wide.size :] > 0.05) & (first[wide.size :] < 0.95)).any()  # some link is in doubt
    assert (abs(first - second) <= 4.5 * np.sqrt(first_variance + second_variance)).all()
