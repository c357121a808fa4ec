"""Link probabilities, against brute force and against marginal likelihoods."""

import json

import numpy as np
import pytest
from scipy.special import softmax

import spillover
from demcmc.errors import InputError
from spillover.analysis.declaration import NotDefined
from spillover.analysis.network.links import discoveries
from spillover.families.starts import Admission
from tests.spillover.analysis.networks import NONNEGATIVE, eccc_network, fitted, simulated, without_links
from tests.support import demcmc

FAINT = np.array([[0, 0], [0.035, 0]])  # from a to b
PAIR = NONNEGATIVE | {"mean": "zero"}


@pytest.fixture(scope="module")
def table():
    return eccc_network(FAINT, 1200, seed=1)


@pytest.fixture(scope="module")
def fit(table, tmp_path_factory):
    return fitted("eccc", table, tmp_path_factory.mktemp("links"), select=True, **PAIR)


def network_shares(fit):
    """Of no link, b->a alone, a->b alone, and both."""
    a = fit.family.layout.unpack(fit.theta)["A"] != 0
    return np.bincount((a[..., 0, 1] + 2 * a[..., 1, 0]).ravel(), minlength=4) / a[..., 0, 0].size


@pytest.mark.study
def test_probabilities_match_the_evidence_of_the_four_networks(table, fit, tmp_path):
    fits, scale = [], fit.family.selection.switches
    slabs = {
        f"A[{link}]": {"dist": "gamma", "shape": 1, "rate": 1 / s.scales[0]}
        for link, s in zip(("b->a", "a->b"), scale, strict=True)
    }
    for k, absent in enumerate([list(slabs), ["A[a->b]"], ["A[b->a]"], []]):
        (folder := tmp_path / str(k)).mkdir()
        priors = {name: slab for name, slab in slabs.items() if name not in absent}
        fits.append(fitted("eccc", table, folder, priors=priors, fix=dict.fromkeys(absent, 0.0), **PAIR))
    names = ["none", "b->a", "a->b", "both"]
    compared = spillover.compare(dict(zip(names, fits, strict=True))).sel(model=names)
    evidence, error = compared["log_evidence"].values, float(compared["log_evidence_error"].max())
    found = spillover.links(fit)
    first, second, anything = (
        *found["prior_probability"].values[[0, 1], [1, 0]],
        float(found["prior_probability_any"]),
    )
    prior = np.array([1 - anything, anything - second, anything - first, first + second - anything])
    expected = softmax(evidence + np.log(prior))
    print("networks", network_shares(fit), "from the evidence", expected, "error", error)
    tolerance = 4 * np.sqrt(expected * (1 - expected) / 3000 + 2 * (error * expected * (1 - expected)) ** 2)
    assert (np.abs(network_shares(fit) - expected) < tolerance).all()
    whole = spillover.evidence(fit)
    assert float(whole["log_evidence"]) == pytest.approx(
        np.log(prior @ np.exp(evidence - evidence[0])) + evidence[0],
        abs=4 * np.hypot(error, float(whole["log_evidence_error"])),
    )


def test_probabilities_match_a_quadrature(table, tmp_path):
    """With all else pinned, each network's evidence is an integral over at most two entries."""
    pins = {"omega[a]": 0.13, "omega[b]": 0.095, "A[a->a]": 0.07, "A[b->b]": 0.07, "B": 0.8, "R": 0.4}
    fit = fitted("eccc", table, tmp_path, select=True, slab_scale=0.01, fix=pins, **PAIR)
    family, quantiles = fit.family, -np.log((np.arange(150) + 0.5) / 150)
    axes = [np.append(0, switch.scales[0] * quantiles) for switch in family.selection.switches]
    xs = np.stack(np.broadcast_arrays(axes[0][:, None], axes[1], 0.5), axis=-1).reshape(-1, 3)
    likelihood = softmax(family.likelihood.values(xs)).reshape(151, 151)
    means = [likelihood[0, 0], likelihood[1:, 0].mean(), likelihood[0, 1:].mean(), likelihood[1:, 1:].mean()]
    expected = np.array([3, 1, 1, 1]) * means  # Beta(1, 2): E (1 − p)², E p (1 − p) and E p² are 3, 1 and 1 in 6
    expected /= expected.sum()
    assert (np.abs(network_shares(fit) - expected) < 4 * np.sqrt(expected * (1 - expected) / 3000)).all()
    found, odds = spillover.links(fit), (1 - expected[0]) / expected[0]
    assert float(found["probability"].sel(source="a", target="b")) == pytest.approx(network_shares(fit)[2:].sum())
    # A link's Bayes factor gives the other link, on both sides, the probability that it has if this one exists.
    alone = (means[2] + means[3]) / (means[0] + means[1])
    error = 1.5 / np.sqrt(3000 * expected[2:].sum() * expected[:2].sum())  # the count, and the odds at the share
    assert np.log(found["bayes_factor"].sel(source="a", target="b") / alone) == pytest.approx(0, abs=4 * error)
    assert np.log(found["bayes_factor_any"] / odds) == pytest.approx(
        0, abs=4 / np.sqrt(3000 * expected[0] * (1 - expected[0]))
    )


def test_the_prior_is_what_the_constraint_leaves(table):
    """Against rejection sampling of the whole prior, with a slab so wide that stationarity cuts it."""
    family = spillover.make_family("eccc", table, select=True, slab_scale=1.0, priors={"A": {"upper": 50}}, **PAIR)
    rng, free = np.random.default_rng(1), family.space.free
    thetas = family.selection.draw(family.space.theta, 200_000, rng)
    for at in np.setdiff1d(free, family.selection.indices):
        thetas[:, at] = rng.uniform(family.box.lower[at], min(family.box.upper[at], 1), len(thetas))
    kept = thetas[Admission(family).rows(np.ascontiguousarray(thetas[:, free]), len(thetas))]
    expected = spillover.links(spillover.Fit.at(family, kept))
    assert expected["probability_any"] < 0.45
    # The prior's own sampler has an error of about 0.004.
    assert abs(expected["prior_probability_any"] - expected["probability_any"]) < 0.016
    assert np.nanmax(abs(expected["prior_probability"] - expected["probability"])) < 0.016


def test_the_result_converges_with_exact_zeros_and_opens_from_the_command_line(fit):
    assert fit.attrs["status"] == "converged"
    done = demcmc("analyze", fit.path, "links", "--false-discovery-rate", "0.4", "--json")
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    assert printed["probability"]["a"]["b"] == pytest.approx(network_shares(fit)[2:].sum())
    assert printed["attrs"]["false_discovery_rate"] == 0.4


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_the_draws_are_the_same_on_two_ranks_and_after_resuming(table, scheme, tmp_path):
    np.savetxt(tmp_path / "y.csv", table.values[:300], delimiter=",", header="a,b", comments="")
    model = "".join(f'{key} = "{value}"\n' for key, value in (PAIR | {"errors": "normal"}).items())
    sampler = f'scheme = "{scheme}"\nchains = 8\nwarmup = 20\n'
    job = f'[data]\npath = "y.csv"\n[model]\nname = "eccc"\nselect = true\n{model}[sampler]\n{sampler}'
    (tmp_path / "job.toml").write_text(job)
    for path, draws, ranks in [("one.nc", 30, None), ("two.nc", 10, 2), ("two.nc", 30, None)]:
        settings = ("--set", f"output.path={path}", "--set", f"sampler.draws={draws}")
        done = demcmc("run", "job.toml", *settings, ranks=ranks, cwd=tmp_path)
        assert done.returncode in (0, 3), done.stderr
    one, two = (spillover.open_fit(tmp_path / path) for path in ("one.nc", "two.nc"))
    np.testing.assert_array_equal(one.theta, two.theta)
    assert 0 < network_shares(one)[0] < 1


def test_pinned_links_are_certain_or_missing():
    fix = {"A[a->b]": 0.0, "A[b->a]": 0.02}
    family = spillover.make_family("eccc", without_links("eccc", 1, 300), select=True, fix=fix, **NONNEGATIVE)
    params = {"mu": [0] * 3, "omega": [0.1] * 3, "A": 0.1 * np.eye(3), "B": [0.8] * 3, "R": np.eye(3)}
    params["A"][0, 1] = 0.02
    found = spillover.links(spillover.Fit.at(family, params))
    assert found["probability"].sel(source="a", target="b").isnull()
    pinned = found.sel(source="b", target="a")
    assert pinned["probability"] == pinned["prior_probability"] == found["prior_probability_any"] == 1
    assert pinned["bayes_factor"].isnull() and not pinned["discovered"] and found["bayes_factor_any"].isnull()


def test_discoveries_are_the_largest_set_within_the_rate():
    probability = np.array([[np.nan, 1.0, 0.7], [0.99, np.nan, 0.88], [0.2, 0.0, np.nan]])
    found, rate = discoveries(probability, 0.05)
    assert np.argwhere(found).tolist() == [[0, 1], [1, 0], [1, 2]] and rate == pytest.approx(0.13 / 3)
    assert discoveries(probability, 0.9)[0].sum() == 4
    assert not discoveries(probability / 2, 0.05)[0].any()


def test_refusals(table, fit):
    plain = spillover.make_family("eccc", table, **PAIR)
    with pytest.raises(NotDefined, match="select = true"):
        spillover.links(spillover.Fit.at(plain, fit.theta[..., : plain.layout.size]))
    with pytest.raises(InputError, match="between 0 and 1"):
        spillover.links(fit, false_discovery_rate=5)
    with pytest.raises(InputError, match="positive"):
        spillover.prior_sensitivity(fit, factors=[0])


def test_heavy_tails_under_normal_errors_draw_a_warning(fit):
    params = fit.family.without_selection().layout.unpack(fit.centre)
    heavy = simulated("eccc", params | {"nu": 4.5}, 1200, 1, errors="t", **PAIR)
    found = spillover.links(spillover.Fit.at(fit.family.with_table(heavy), fit.sample(10)))
    assert 'errors = "t"' in found.attrs["warnings"][0]
    assert not spillover.links(fit).attrs["warnings"]


def test_reweighting_gives_what_a_run_under_the_other_slab_gives(table, fit, tmp_path):
    other = fitted("eccc", table, tmp_path, select=True, slab_scale=0.2, **PAIR)
    moved = spillover.prior_sensitivity(fit, factors=[1, 4, 1e-4], draws=2000)
    expected, wide = float(spillover.links(other)["probability_any"]), moved.sel(factor=4)
    error = np.sqrt(2 * expected * (1 - expected) / 3000)
    assert abs(wide["probability_any"] - expected) < 4 * error < abs(moved["probability_any"][0] - expected)
    total = spillover.spillover_table(other, draws=2000)["total"]
    spread = float(total.sel(statistic="upper") - total.sel(statistic="lower")) / 3
    assert abs(wide["total"] - total).sel(statistic="mean") < 4 * spread * np.sqrt(2 / 2000)
    assert moved["reliable"].values.tolist() == [True, True, False]
    assert wide["slab_scale"] == pytest.approx(0.2)


def test_reweighting_that_rests_on_few_draws_is_left_blank(fit):
    plain = fit.family.without_selection()
    linked = fit.theta[
        fit.family.selection.is_on(fit.theta.reshape(-1, fit.theta.shape[2]))
        .any(axis=1)
        .reshape(fit.theta.shape[:2])
    ]
    moved = spillover.prior_sensitivity(
        spillover.Fit.at(plain, linked[:, : plain.layout.size]), factors=[1e-5, 1, 100]
    )
    assert moved["reliable"].values.tolist() == [False, True, True] and "probability" not in moved
    assert moved["total"][0].isnull().all() and "5e-07" in moved.attrs["warnings"][0]
    assert moved["total"].sel(factor=1, statistic="mean") < moved["total"].sel(factor=100, statistic="mean")
