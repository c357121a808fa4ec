"""Several assets in the same zones."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest

import demcmc
import spillover
from demcmc.errors import InputError
from spillover import Fit
from spillover.families.compiling import wide_coordinates
from spillover.families.record import describe
from spillover.families.starts import admissible_starts
from spillover.families.zones.equation import Matrices
from spillover.families.zones.family import Zones
from tests.spillover.families.zones import twin
from tests.spillover.families.zones.cases import (
    SESSIONS,
    assert_gradient,
    assert_recovers,
    blanked,
    simulated,
    twin_names,
    zones_on,
)


def names(family, matrix):
    return set(family.layout.fields[matrix].labels) if matrix in family.layout.fields else set()


@pytest.mark.parametrize("links", ["clements", "engle", "heat-wave", "meteor-shower"])
@pytest.mark.parametrize("cross_asset", ["none", "arch", "both"])
def test_each_asset_has_the_forms_links_and_no_session_one_within_the_day(links, cross_asset):
    masks = zones_on(6, sessions=SESSIONS, links=links, cross_asset=cross_asset).options.link_masks("abcdef")
    one = zones_on(3, links=links).options.link_masks("abc")
    crosses = {"none": [0, 0, 0, 0], "arch": [0, 0, 1, 1], "both": [1, 1, 1, 1]}[cross_asset]
    for a in (0, 1):
        np.testing.assert_array_equal(masks[:, a::2, a::2], one)
        np.testing.assert_array_equal(masks[:, a::2, 1 - a :: 2], one * np.reshape(crosses, (4, 1, 1)))
    assert not masks[1:3, [1, 3, 5], [0, 2, 4]].any()


def test_a_listed_link_within_a_session_comes_from_the_day_before():
    family = zones_on(4, sessions=SESSIONS[:4], links=["tokyo->london", "london->new_york"])
    assert names(family, "A") == names(family, "G") == {"tokyo->london"}
    assert names(family, "B") == names(family, "A_same") == {"london->new_york"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sessions": ["a", "b", "a", "b"]}, "zone by zone"),
        ({"sessions": ["a", "a", "a", "b"]}, "zone by zone"),
        ({"sessions": ["a", "a"]}, "lists 2 for 4"),
        ({"cross_asset": "none"}, "needs several assets"),
        ({"sessions": SESSIONS[:4], "links": ["B[tokyo->london]"]}, "same session"),
        ({"sessions": SESSIONS[:4], "links": ["tokyo->london"], "cross_asset": "both"}, "not both"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        zones_on(4, **options)


def test_a_model_without_the_later_keys_describes_itself_without_them():
    assert not {"sessions", "cross_asset", "news", "realized_law", "correlation"} & set(
        describe(zones_on(2))["model"]
    )


@pytest.mark.parametrize(
    ("blanks", "options"),
    [(0, {}), pytest.param(0.03, {"margins": "t", "copula": "student", "truncate": 2}, marks=pytest.mark.study)],
)
def test_the_likelihood_and_its_gradient_match_the_twin(blanks, options):
    options = options | {"sessions": SESSIONS[:4], "cross_asset": "both"}
    family, _, theta = simulated(4, 80, 1, **options)
    family = zones_on(values := blanked(family.table.values, blanks, 1), **options)
    margins, families = twin_names(family)

    def slow(theta):
        return twin.pointwise(values, family.layout.unpack(theta), margins, families).sum()

    assert family.loglik(theta) == pytest.approx(slow(theta), abs=1e-6)
    assert_gradient(family, theta, slow)


def test_assets_that_never_meet_are_two_models_of_one():
    """In the vine's order, the edges within an asset are those of the even trees."""
    (first, a, theta_a), (second, b, theta_b) = (simulated(3, 100, seed, copula="gumbel") for seed in (1, 2))
    values, params = np.empty((100, 6)), {"k": np.ravel([a["k"], b["k"]], "F"), "copula_par": np.zeros(15)}
    values[:, ::2], values[:, 1::2] = first.table.values, second.table.values
    for name in ("A", "A_same", "B", "G"):
        params[name] = np.kron(a[name], np.diag([1, 0])) + np.kron(b[name], np.diag([0, 1]))
    within = [5, 6, 7, 8, 12, 13]
    params["copula_par"][within] = np.ravel([a["copula_par"], b["copula_par"]], "F")
    both = zones_on(values, sessions=SESSIONS, copula=["gumbel" if e in within else "indep" for e in range(15)])
    assert spillover.loglik(both, params) == pytest.approx(first.loglik(theta_a) + second.loglik(theta_b), abs=1e-9)


def test_a_heat_wave_is_all_that_comes_from_the_own_zone():
    for links, cross_asset in (("heat-wave", "arch"), ("clements", "none")):
        family = zones_on(4, sessions=SESSIONS[:4], links=links, cross_asset=cross_asset)
        theta = simulated(4, 2, 1, sessions=SESSIONS[:4], links=links, cross_asset=cross_asset)[2]
        found = spillover.heat_wave(Fit.at(family, theta)).sel(statistic="mean")
        none, some = ("meteor_shower", "other_assets")[:: 1 if links == "heat-wave" else -1]
        np.testing.assert_allclose(found[none], 0, atol=1e-9)
        assert (found[some] > 1).all()


def test_variances_of_one_session_are_correlated_on_the_same_day():
    family, _, theta = simulated(4, 80, 1, sessions=SESSIONS[:4], cross_asset="both")
    found, h = spillover.identification(Fit.at(family, theta))["variance_correlation"], family.variances(theta)
    assert found.sel(pair="tokyo,london", statistic="mean") == pytest.approx(np.corrcoef(h.T)[0, 1])
    assert found.sel(pair="tokyo,new_york", statistic="mean") != pytest.approx(np.corrcoef(h.T)[0, 2])


@pytest.mark.study
def test_the_posterior_recovers_the_truth():
    links = {
        "A": np.diag([0.7, 0.75, 0.6, 0.65]),
        "A_same": np.kron([[0, 0], [0.1, 0]], np.eye(2)),
        "B": np.kron([[0, 0], [1, 0]], [[0.06, 0.04], [0.02, 0.08]]),
        "G": np.kron([[1, 0.4], [0, 1]], [[0.1, 0.03], [0.05, 0.08]]),
    }
    links["A"][[0, 1], [2, 3]] = 0.03
    params = links | {"k": [0.05] * 4, "copula_par": [0.6, 0.1, 0.5, 0.2, 0.2, 0]}
    assert_recovers(zones_on(4, sessions=SESSIONS[:4]), params)


@pytest.mark.study
def test_the_walls_of_a_ring_are_where_a_coefficient_or_the_decay_is_zero():
    family, _, theta = simulated(6, 200, 1, sessions=SESSIONS)
    (maps, *walls, args, _), at = wide_coordinates(family), family.layout.labels.index
    maps.from_natural(theta, inside := np.empty_like(theta), *args)

    def at_wall(side, label):
        u = np.where(np.arange(len(theta)) == at(label), walls[side], inside)
        maps.to_natural(u, x := np.empty_like(u), *args)
        return x

    assert at_wall(0, "A[new_york->new_york]")[at("A[new_york->new_york]")] == pytest.approx(0, abs=1e-12)
    assert at_wall(1, "A[new_york->new_york]")[at("A_same[tokyo->new_york]")] == pytest.approx(0, abs=1e-12)
    k, *links = family.equation(at_wall(0, "A[frankfurt->tokyo]"))
    assert Matrices(k[::2], *(matrix[::2, ::2] for matrix in links)).persistence == pytest.approx(1, abs=1e-12)


@pytest.mark.study
@pytest.mark.parametrize("select", [False, True])
def test_the_hamiltonian_move_and_the_others_give_one_posterior(select, monkeypatch):
    """With few days, so that a wrong Jacobian or a misplaced wall would show."""
    table, both = simulated(2, 300, 1)[0].table, []
    for is_wide in (False, True):
        monkeypatch.setattr(Zones, "is_wide", is_wide)
        model = spillover.make_model("zones", table, select=select)
        posterior = demcmc.sample(model, chains=16, ess=2000, seed=1, progress=False).posterior
        both.append(np.concatenate([np.atleast_3d(posterior[p.name].values) for p in model.parameters], axis=2))
    means = [sample.mean(axis=(0, 1)) for sample in both]
    errors = [[np.ravel(az.mcse(column))[0] for column in np.moveaxis(sample, 2, 0)] for sample in both]
    assert (abs(means[0] - means[1]) < 4 * np.hypot(*errors)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"news": "realized", "fix": {"G[tokyo->tokyo]": 0.02}},
        pytest.param({"cross_asset": "both", "fix": {"A[tokyo->tokyo]": 0.5}}, marks=pytest.mark.study),
        pytest.param({"links": "engle", "mean": "constant", "correlation": "free"}, marks=pytest.mark.study),
    ],
)
def test_the_hamiltonian_coordinates_cover_the_starts_and_carry_their_jacobian(options):
    table = simulated(6, 200, 1, sessions=SESSIONS)[0].table
    table = replace(table, values=table.values * [1, 2, 3, 1, 2, 1])
    table = replace(table, realized=table.values**2 * [0.7, 1, 1.4, 1, 1.2, 1])
    family = spillover.make_family("zones", table, sessions=SESSIONS, **options)
    maps, lower, upper, args, _ = wide_coordinates(family)

    def through(function, point):
        out = np.empty_like(point)
        return out, function(point, out, *args)

    for x in admissible_starts(family, 5, np.random.default_rng(1)):
        u = through(maps.from_natural, x)[0]
        back, log_jacobian = through(maps.to_natural, u)
        assert ((lower <= u) & (u <= upper)).all()
        np.testing.assert_allclose(back, x, rtol=1e-8)
        ahead, behind = (
            [through(maps.to_natural, u + s)[0] for s in sign * np.eye(len(u))] for sign in (1e-6, -1e-6)
        )
        assert log_jacobian == pytest.approx(np.linalg.slogdet(np.subtract(ahead, behind) / 2e-6)[1], abs=1e-4)
