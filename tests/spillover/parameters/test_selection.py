"""The spike and slab: its coordinates give the prior that the manual states, for every family."""

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from demcmc.sampling.target import Target
from spillover.parameters.slab import Switch, coordinate_of, exponential_of
from tests.spillover.analysis.networks import NONNEGATIVE, without_links
from tests.support import some

SIDES = [(True,), (False,), (True, False), (True, True), (False, False), (False,) * 3, (True, True, False)]


def switch_of(one_sided):
    k = len(one_sided)
    return Switch(np.arange(k), np.linspace(0.05, 0.2, k), np.array(one_sided), 0, 1, False)


@pytest.mark.parametrize("one_sided", SIDES)
@pytest.mark.parametrize("share", [0.03, 0.6])
def test_a_switch_is_on_with_its_share_and_then_has_an_exponential_size(one_sided, share):
    """By importance sampling from the coordinates' density alone."""
    switch, n = switch_of(one_sided), 400_000
    v = 1.5 * np.random.default_rng(1).standard_normal((len(one_sided), n))
    latent = switch.latent(v)
    weights = np.exp(latent.log_density + (v**2).sum(axis=0) / 2 / 1.5**2)
    entries = np.array(np.broadcast_arrays(*switch.entries(latent, share)))
    size = np.linalg.norm(entries / switch.scales[:, None], axis=0)
    for beyond in (0, 0.5, 2):
        gaps = weights / weights.mean() * ((size > beyond) - share * np.exp(-beyond))
        assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(n)
    assert ((entries != 0) == (size > 0)).all()
    assert [bool((row >= 0).all()) for row in entries] == list(one_sided)


@pytest.mark.parametrize("one_sided", SIDES)
def test_coordinates_invert_the_latent(one_sided):
    switch = switch_of(one_sided)
    v = np.random.default_rng(2).standard_normal((len(one_sided), 50))
    np.testing.assert_allclose(switch.coordinates(*switch.latent(v)[:2]), v, atol=1e-9)


def test_the_latent_is_nearly_normal():
    t = np.linspace(-2.5, 2.5, 41)
    np.testing.assert_allclose(np.exp(-exponential_of(t)[0]), stats.norm.sf(t), atol=0.002)
    np.testing.assert_allclose(coordinate_of(exponential_of(t)[0]), t, atol=1e-12)


MODELS = [
    ("eccc", NONNEGATIVE),
    ("eccc", {"asymmetric": True}),
    ("egarch", {"form": "koutmos-booth"}),
    ("zones", {"links": "engle"}),
    ("bekk", {}),
    ("egarch", {"form": "full", "order": [1, 2]}),
    ("zones", {}),
    ("gdc", {}),
    ("adc", {"memory": "elementwise"}),
    ("bekk", {"asymmetric": True, "form": "scalar"}),
]


@pytest.mark.parametrize("case", some(MODELS, every=3))
def test_the_sampler_sees_exact_zeros_and_the_right_gradient(case):
    name, options = case
    table = without_links("eccc", 1, days=300)
    family = spillover.make_family(name, table, select=True, **options)
    model, rng = spillover.make_model(name, table, select=True, **options), np.random.default_rng(3)
    target = Target(model, model.coordinates)
    xs = np.array([model.initial(rng) for _ in range(60)])
    us = np.array([target.from_natural(x) for x in xs])
    points = target.points(us)
    inside = np.isfinite(points[:, model.size])
    assert inside.sum() >= 3
    np.testing.assert_allclose(points[inside, : model.size], xs[inside], rtol=1e-7, atol=1e-10)
    assert ((points[inside, : model.size] == 0) == (xs[inside] == 0)).all() and (xs[inside] == 0).any()

    best = points[:, model.size].argmax()
    plain, theta = family.without_selection(), family.theta(xs[best])
    assert points[best, model.size] == pytest.approx(plain.loglik(theta[: plain.layout.size]), rel=1e-9)
    steps = 1e-6 * np.eye(model.size)
    differences = (target.gradients(us[best] + steps)[0] - target.gradients(us[best] - steps)[0]) / 2e-6
    np.testing.assert_allclose(target.gradients(us[best])[1], differences, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(("name", "matrix"), [("eccc", "A"), ("egarch", "A"), ("zones", "G"), ("bekk", "A")])
def test_the_slab_has_no_units_and_points_from_source_to_target(name, matrix):
    table = without_links("eccc", 1, days=300)
    rescaled = spillover.Table(table.values * [1, 1, 100], table.names)
    before, after = (spillover.make_family(name, t, select=True) for t in (table, rescaled))
    for old, new in zip(before.selection.switches, after.selection.switches, strict=True):
        link = f"[{table.names[old.source]}->{table.names[old.target]}]"
        assert all(before.layout.labels[at].endswith(link) for at in old.indices)
        np.testing.assert_allclose(
            new.scales / old.scales, after.box.upper[new.indices] / before.box.upper[old.indices]
        )
    assert any(before.layout.labels[s.indices[0]].startswith(matrix) for s in before.selection.switches)


def test_users_set_the_share_and_the_scale():
    table = without_links("eccc", 1, days=300)

    def selection(**options):
        return spillover.make_family(
            "eccc", table, select=True, asymmetric=True, **NONNEGATIVE, **options
        ).selection

    def one_link(chosen):
        return (chosen.heads.source == 0) & (chosen.heads.target == 1)

    usual, set_ = selection(), selection(prior_share=0.3, slab_scale=0.2)
    assert usual.prior_presence(usual.heads.source != usual.heads.target) == pytest.approx(0.5, abs=1e-3)
    assert set_.prior_presence(one_link(set_)) == pytest.approx(0.3, abs=1e-3)
    assert selection(fix={"link_share": 0.25}).prior_presence(one_link(usual)) == pytest.approx(0.25)
    for old, new in zip(usual.switches, set_.switches, strict=True):
        np.testing.assert_allclose(new.scales / old.scales, 1 if old.source == old.target else 4)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("eccc", {"select": True, "spillovers": "none"}, "nothing to select"),
        ("bekk", {"select": True, "form": "diagonal"}, "nothing to select"),
        ("vech", {"select": True}, 'no key "select"'),
        ("eccc", {"slab_scale": 0.1}, "needs select = true"),
        ("eccc", {"select": True, "spillovers": "none", "asymmetric": True, "prior_share": 0.5}, "no free one"),
        ("eccc", {"select": True, "prior_share": 1}, "less than 1"),
        ("eccc", {"select": True, "fix": {"link_share": 0}}, "strictly between"),
        ("eccc", {"select": True, "priors": {"link_share": {"upper": 0.5}}}, "prior_share"),
        ("eccc", {"select": True, "priors": {"A": {"dist": "normal", "mean": 0, "sd": 1}}}, "slab_scale"),
        ("eccc", {"select": True, "priors": {"A[a->b]": {"lower": 0.01}}}, "bounds that allow 0"),
    ],
)
def test_mistakes_are_named(name, options, words):
    with pytest.raises(InputError, match=words):
        spillover.make_family(name, without_links("eccc", 1, days=300), **options)


def test_a_link_of_one_sign_leaves_the_trace_to_fix_the_sign():
    priors, rng = {"B[a->b]": {"lower": 0}}, np.random.default_rng(0)
    family = spillover.make_family("bekk", without_links("eccc", 1, days=300), select=True, priors=priors)
    assert all(np.trace(family.layout.unpack(family.start(rng))["B"]) > 0 for _ in range(20))


def test_what_needs_no_prior_ignores_select():
    table = without_links("eccc", 1, days=600)
    plain, selecting = (spillover.make_family("eccc", table, select=s, **NONNEGATIVE) for s in (False, True))
    estimates = [spillover.optimize(family, starts=1) for family in (plain, selecting)]
    assert estimates[0].loglik == estimates[1].loglik and estimates[0].criteria == estimates[1].criteria
    assert spillover.loglik(selecting, estimates[0].params) == pytest.approx(estimates[0].loglik, rel=1e-12)
    again = spillover.optimize(selecting, starts=0, initial=[estimates[0].params | {"link_share": 0.3}])
    assert again.loglik == pytest.approx(estimates[0].loglik, abs=1e-3)
    assert "select" not in spillover.make_model("eccc", table, **NONNEGATIVE).description["model"]
