"""The common level against a slow twin, and its prior against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spillover
from benchmarks.network_designs import sample
from demcmc.errors import InputError
from spillover.analysis.fit import Fit
from spillover.data.table import Table
from spillover.families.hubs import find_hubs
from spillover.families.starts import admissible_starts
from spillover.filtering.clusters import find_clusters

NAMES = tuple("abcd")
RETURNS = sample("two-groups", 4, 120, 1)[0].to_numpy()
GROUPS = [[0, 1, 2, 3], [0, 1, 2], [1, 3]]
KEYS = {"common": True, "mean": "zero", "clusters": [["a", "b", "c"]], "groups": {"odd": ["b", "d"]}}
ECCC = {"spillovers": "arch", "constraint": "nonnegative", "errors": "t"}


def made(name="eccc", values=RETURNS, **keys):
    family = spillover.make_family(name, Table(values, NAMES), **KEYS | keys)
    return family, family.theta(admissible_starts(family, 1, np.random.default_rng(3))[0])


def log_density(e, h, correlation, nu):
    covariance = correlation * np.sqrt(np.outer(h, h))
    if nu is None:
        return stats.multivariate_normal(cov=covariance).logpdf(e)
    return stats.multivariate_t(shape=covariance * (nu - 2) / nu, df=nu).logpdf(e)


def scores(e, h, correlation, nu):
    """Twice the slopes in ln h, by differences."""
    sides = [[log_density(e, h * np.exp(s * d), correlation, nu) for s in (1e-5, -1e-5)] for d in np.eye(len(e))]
    return np.subtract(*np.transpose(sides)) / 1e-5


def twin(p, e, fitted):
    """The variances of an `eccc`, and its log densities."""
    nu, r, loading, leverage = p.get("nu"), p["R"], p["loading"], p.get("G", np.zeros((4, 4)))
    fast, slow, own = np.zeros(3), np.zeros(3), np.zeros(4)
    g = squares = np.nanmean(e[:fitted] ** 2, axis=0)
    falls, found = np.nanmean(np.minimum(e[:fitted], 0) ** 2, axis=0), []
    for shocks in e:
        g = p["omega"] + p["A"] @ squares + leverage @ falls + p["B"] @ g
        levels = [sum(fast[k] + slow[k] for k, group in enumerate(GROUPS) if i in group) for i in range(4)]
        tau, at = np.exp(own + loading * levels), np.flatnonzero(~np.isnan(shocks))
        h, part = tau * g, r[np.ix_(at, at)]
        found.append((h, log_density(shocks[at], h[at], part, nu)))
        news, alone, z = np.zeros(4), np.zeros(4), shocks[at] / np.sqrt(h[at])
        weight = 1 if nu is None else (nu + len(at)) / (nu - 2 + z @ np.linalg.solve(part, z))
        news[at] = scores(shocks[at], h[at], part, nu) - p.get("common_leverage", 0) * np.sqrt(weight) * z
        alone[at] = [scores(shocks[[i]], h[[i]], np.eye(1), nu)[0] for i in at]
        c = p["common"] * [len(k) ** 0.5 * (loading[k] @ news[k]) / (loading[k] @ loading[k]) for k in GROUPS]
        fast = p["fast_decay"] * fast + (1 - p["slow_share"]) * c
        slow = p["slow_decay"] * slow + p["slow_share"] * c
        own = 0.995 * own + p["own_level"] * alone
        squares = np.where(np.isnan(shocks), g, shocks**2 / tau)
        falls = np.where(np.isnan(shocks), g / 2, np.minimum(shocks, 0) ** 2 / tau)
    return map(np.array, zip(*found, strict=True))


@pytest.mark.parametrize(("keys", "closed"), [({"errors": "normal"}, False), ({"asymmetric": True}, True)])
def test_the_filter_and_the_forecasts_are_those_of_a_slow_twin(keys, closed):
    values = RETURNS[:60].copy()
    if closed:
        values[[3, 3, 10, 11, 30], [0, 2, 1, 1, 3]] = np.nan
    family, theta = made(values=values, **ECCC | keys)
    paths = family.forecast(theta, 4, 1, np.random.default_rng(1))
    variances, densities = twin(family.layout.unpack(theta), np.vstack([values, paths.returns[0]]), len(values))
    covariances = [*family.filter(theta).covariances, *paths.covariances[0]]
    np.testing.assert_allclose(np.einsum("tii->ti", covariances), variances, rtol=1e-7)
    np.testing.assert_allclose(family.pointwise(theta), densities[:-4], rtol=1e-7)


FAMILIES = [
    ("eccc", ECCC | {"correlation": "dcc", "asymmetric": True}),
    ("cholesky", ECCC),
    ("egarch", {"errors": "t"}),
]


@pytest.mark.parametrize(("name", "keys"), FAMILIES)
def test_each_family_has_its_gradient_nests_the_plain_model_and_never_looks_ahead(name, keys):
    family, theta = made(name, **keys)
    steps = 1e-6 * np.eye(len(theta))
    differences = [(family.loglik(theta + step) - family.loglik(theta - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(family.gradient(theta), differences, rtol=1e-4, atol=1e-4)

    p = family.layout.unpack(theta)
    plain = spillover.make_family(name, family.table, mean="zero", **keys)
    without = family.layout.pack(p | {"common": np.zeros(3), "own_level": 0.0})
    assert family.loglik(without) == pytest.approx(plain.loglik(plain.layout.flatten(p)), rel=1e-12)
    assert family.loglik(without) != pytest.approx(family.loglik(theta), abs=0.01)

    changed = np.vstack([RETURNS[:100], 3 * RETURNS[100:]])
    tables = (replace(family.table, values=values, held_out=40) for values in (RETURNS, changed))
    before, after = (family.with_table(table).filter(theta).covariances for table in tables)
    assert (before[:101] == after[:101]).all() and (before[101] != after[101]).all()


def test_moving_correlations_do_not_move_the_level():
    p = {"omega": [0.5] * 4, "A": np.zeros((4, 4)), "B": 0.5 * np.eye(4), "a": 0.04, "b": 0.95, "nu": 8}
    p |= {"common": [0.05, 0, 0], "loading": [1] * 4, "slow_share": 0.6, "own_level": 0}
    keys = KEYS | ECCC | {"correlation": "dcc", "target": (0.7 + 0.3 * np.eye(4)).tolist()}
    family = spillover.make_family("eccc", Table.empty(NAMES), **keys)
    theta = family.layout.pack(p | {"fast_decay": 0.9, "slow_decay": 0.99})
    shocks = family.errors(theta).draw((800, 400, 4), np.random.default_rng(1))
    levels = np.log(family.residual_paths(theta, shocks, from_end=False)[1][:, -1, 0, 0])
    assert abs(levels.mean()) < 4 * levels.std() / np.sqrt(len(levels)) < 0.15
    assert family.check(theta)["second_moments"].holds is None


def test_the_common_share_is_that_of_simulated_forecast_errors():
    """With a weak level, so that its linearisation holds; and uncorrelated shocks, as the shares take them."""
    p = {"omega": [0.5] * 4, "A": np.zeros((4, 4)), "B": 0.5 * np.eye(4), "R": np.eye(4), "own_level": 0.002}
    p |= {"common": [0.004, 0.002, 0.003], "loading": [1, 0.7, 1.3, 1], "slow_share": 0.4}
    family = spillover.make_family("eccc", Table.empty(NAMES), **KEYS | ECCC | {"errors": "normal"})
    theta, paths = family.layout.pack(p | {"fast_decay": 0.8, "slow_decay": 0.99}), 40_000

    def variance(theta):
        shocks = np.random.default_rng(1).standard_normal((paths, 11, 4))
        return np.einsum("pii->pi", family.residual_paths(theta, shocks, from_end=False)[1][:, 10]).var(axis=0)

    values = family.layout.unpack(theta)
    common, own = (variance(family.layout.pack(values | {k: 0 * values[k]})) for k in ("own_level", "common"))
    table = spillover.spillover_table(Fit.at(family, theta[None])).sel(statistic="mean")
    np.testing.assert_allclose(table["common"], 100 * common / (common + own), rtol=4 * np.sqrt(3 / paths))
    np.testing.assert_allclose(table["share"].sum("source").values + table["common"].values, 100)
    assert table["total"] == 0


def test_hubs_and_groups_have_shares_of_their_own():
    family, theta = made(**ECCC, select=True, hubs=["b"], asymmetric=True)
    selection, count = family.selection, 100_000
    is_on = selection.is_on(selection.draw(theta, count, np.random.default_rng(1)))
    kinds = [
        (lambda switch: switch.is_common, 1 / 2),
        (lambda switch: switch.is_link and switch.source != 1, 1 / 2),
        (lambda switch: switch.is_link and switch.source == 1, 3 / 4),
        (lambda switch: switch.is_link, 7 / 8),
    ]
    for is_kind, any_present in kinds:
        assert (
            abs(is_on[:, list(map(is_kind, selection.switches))].any(axis=1).mean() - any_present) < 2 / count**0.5
        )
        assert selection.prior_presence(list(map(is_kind, selection.switches))) == pytest.approx(
            any_present, abs=2e-3
        )


def test_a_hub_stands_out_and_a_common_level_makes_none():
    def found(design, seed):
        returns = sample(design, 10, 2000, seed)[0]
        returns.iloc[::20, 3] = np.nan
        return find_hubs(Table(returns.to_numpy(), tuple(returns)))

    assert all(found("hub", seed) == ["s0"] for seed in range(1, 4))
    assert sum(bool(found(design, seed)) for design in ("one-level", "two-groups") for seed in range(1, 6)) <= 1


def test_the_clusters_hold_groups_that_share_volatility():
    returns = sample("two-groups", 8, 2000, 1)[0]
    returns.iloc[::7, 2] = np.nan
    found = find_clusters(Table(returns.to_numpy(), tuple(returns)))
    assert list(returns)[::2] in found and list(returns)[1::2] in found
    assert min(map(len, found)) >= 3 and max(map(len, found)) < 8


def test_the_maximum_likelihood_holds_one_loading_at_one():
    family = spillover.make_family("eccc", sample("one-level", 2, 1500, 1)[0], common=True, spillovers="none")
    estimate = spillover.optimize(family, starts=2)
    assert estimate.params["loading"][0] == 1 and estimate.params["common"][0] > 0.01
    again = spillover.optimize(
        family, starts=0, initial=[estimate.params | {"loading": 2 * estimate.params["loading"]}]
    )
    assert again.loglik == pytest.approx(estimate.loglik, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"groups": {"east": ["a", "x"]}}, '"x", which is no series'),
        ({"groups": {"all": ["a", "b"]}}, "Choose another"),
        ({"groups": {"east": ["a", "x"]}, "common": False, "clusters": None}, '"x", which is no series'),
        ({"clusters": [["a", "b", "x"]]}, '"x", which is no series'),
        ({"select": True, "hubs": ["x"]}, '"x", which is no series'),
        ({"common": False}, "clusters needs common"),
    ],
)
def test_bad_groups_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        made(**keys)
