"""Options, simulation, forecasts and checks of the zones model."""

import subprocess
import sys
import tomllib
from importlib.resources import files

import mpmath
import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from demcmc.parallel.shipping import pack
from spillover.data.load import read_table
from spillover.families.posterior import model_from_family
from tests.spillover.families.zones import twin
from tests.spillover.families.zones.cases import blanked, simulated, zones_on

EXAMPLES = files("spillover.examples")
HEAVY = {"margins": ["skew-t", "normal", "t"], "copula": ["student", "gumbel90", "clayton"]}


def study(name):
    return tomllib.loads((EXAMPLES / f"{name}.truth.toml").read_text())


def verdicts(params, zones=3, **options):
    family = zones_on(zones, **options)
    return family.check(family.layout.pack(params))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": "clement"}, 'Did you mean "clements"'),
        ({"links": ["B[london->tokyo]"]}, "from an earlier zone to a later"),
        ({"links": ["G[tokio->london]"]}, r'Did you mean "G\[tokyo->london\]"'),
        ({"margins": "student"}, 'Did you mean "t"'),
        ({"margins": ["t", "t"]}, "lists 2 for 3 zones"),
        ({"copula": "claiton"}, 'Did you mean "clayton"'),
        ({"copula": "frank90"}, "takes no rotation"),
        ({"copula": ["joe", "joe"]}, "has 3 edges"),
        ({"regressors": ["monday", "monday"]}, "names a column twice"),
        ({"copula": 3}, "one name in quotes"),
        ({"copula": "auto"}, "chooses from the data"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        zones_on(3, **options)


def test_forms_of_links():
    def links(form):
        return {label for label in zones_on(3, links=form, copula="indep").layout.labels if "->" in label}

    assert links("heat-wave") == {f"{m}[{zone}->{zone}]" for m in "AG" for zone in twin.NAMES[:3]}
    assert links("meteor-shower") == links("clements") - links("heat-wave")
    assert links("meteor-shower") == links(["tokyo->london", "london->new_york", "new_york->tokyo"])
    assert links(["A[tokyo->london]"]) == {"A[tokyo->london]"}
    engle = zones_on(3, links="engle").layout
    assert (engle.fields["B"].mask == np.tri(3, k=-1)).all() and (engle.fields["G"].mask == np.tri(3).T).all()
    assert (engle.fields["A"].mask == np.eye(3)).all() and "A_same" not in engle.fields


def test_a_parameter_file_may_hold_values_that_the_model_lacks():
    family = zones_on(3, copula=["gaussian", "student"], truncate=1)
    assert [edge.label for edge in family.edges] == ["tokyo,london", "london,new_york", "tokyo,new_york|london"]
    short = study("bond") | {"copula_par": [0.1, 0.2], "copula_nu": [0, 5]}
    long = study("bond") | {"copula_par": [0.1, 0.2, 0.3], "copula_nu": [9, 5, 9], "nu": [4, 4, 4]}
    assert family.layout.pack(short)[-3:].tolist() == family.layout.pack(long)[-3:].tolist() == [0.1, 0.2, 5]
    with pytest.raises(InputError, match="copula_par must be a list of 3"):
        family.layout.pack(short | {"copula_par": [0.1]})


def test_auto_finds_the_families_and_keeps_them():
    truth = zones_on(3, copula=["clayton", "gumbel90", "indep"])
    theta = truth.layout.pack(study("bond") | {"copula_par": [2, 2, 0]})
    family = zones_on(truth.simulate(theta, 1000, np.random.default_rng(1)), copula="auto")
    # The filter blurs the tails a little, so a family's nearest neighbour may win.
    assert family.options.copula[0] in ("clayton", "gumbel180") and family.options.copula[1:] == [
        "gumbel90",
        "indep",
    ]
    assert family.with_table(family.table.rows(slice(5))).layout.labels == family.layout.labels


@pytest.mark.parametrize("name", ["bond", "fx"])
def test_the_examples_data_come_from_their_true_values(name):
    family = zones_on(3)
    returns = family.simulate(family.layout.pack(study(name)), 2000, np.random.default_rng(1))
    np.testing.assert_allclose(read_table(str(EXAMPLES / f"{name}.csv")).values, returns, rtol=1e-6)


@pytest.mark.parametrize("known", [(), (1.5,), (-2.0, 0.7)])
@pytest.mark.parametrize(
    "copula", ["gaussian", "student", ["clayton", "joe90", "frank", "student", "tawn270", "gumbel"]]
)
def test_draws_invert_the_librarys_rosenblatt_transform(copula, known):
    margins = ["skew-t", "t", "normal", "skew-t"]
    family, params, theta = simulated(4, 1, 2, margins=margins, copula=copula)
    eta = family.shocks.draw_eta(theta, 300, np.random.default_rng(3), known)
    u = np.column_stack(
        [twin.margin(*parts)[1] for parts in zip(eta.T, margins, params["nu"], params["skew"], strict=True)]
    )
    # The library conditions on the later variables, so it gets the zones in reverse.
    pairs = [copula.flip() or copula for copula in twin.bicops([str(e.family) for e in family.edges], params)]
    backwards = twin.dvine(4, [pairs[e] for e in (2, 1, 0, 4, 3, 5)]).rosenblatt(u[:, ::-1].copy())[:, ::-1]
    noise = stats.norm.cdf(np.random.default_rng(3).standard_normal((300, 4)))
    np.testing.assert_allclose(backwards[:, len(known) :], noise[:, len(known) :], atol=1e-6)
    assert (eta[:, : len(known)] == known).all()
    assert family.shocks.draw_eta(theta, 0, np.random.default_rng(3), known).shape == (0, 4)


def test_draws_of_the_strongest_frank_copula_follow_its_closed_form():
    family = zones_on(2, copula="frank")
    theta = np.append(family.start(np.random.default_rng(0))[:-1], 35)

    def inverse(a, b):
        u, w = mpmath.ncdf(a), mpmath.ncdf(b)
        return float(-mpmath.log1p(w * mpmath.expm1(-35) / (w + (1 - w) * mpmath.exp(-35 * u))) / 35)

    with mpmath.workdps(50):
        expected = stats.norm.ppf([inverse(a, b) for a, b in np.random.default_rng(1).standard_normal((300, 2))])
    np.testing.assert_allclose(
        family.shocks.draw_eta(theta, 300, np.random.default_rng(1))[:, 1], expected, atol=1e-9
    )


def test_draws_of_a_strong_library_copula_keep_their_margins():
    family = zones_on(2, copula="bb8")
    theta = np.append(family.start(rng := np.random.default_rng(0))[:-2], [7.9, 0.99])
    assert abs(family.shocks.draw_eta(theta, 4000, rng)[:, 1].std() - 1) < 4 / np.sqrt(2 * 4000)


def test_the_simulator_and_the_likelihood_share_one_model():
    family, params, theta = simulated(3, 400, 4, **HEAVY)
    drawn = family.shocks.draw_eta(theta, 1400, rng := np.random.default_rng(5))
    returns = family.simulate(theta, 400, np.random.default_rng(5))
    np.testing.assert_allclose((returns / np.sqrt(twin.variances(returns, params)))[200:], drawn[1200:], rtol=1e-9)
    many = family.shocks.draw_eta(theta, 100_000, rng)
    assert abs(family.sigma(theta) - np.corrcoef(many.T)).max() < 5 / np.sqrt(len(many))


def test_regressors_stay_at_their_means_and_must_vary():
    base, params, _ = simulated(3, 300, 4)
    regressors, slopes = np.random.default_rng(4).random((300, 2)), np.array([[1, 0], [0, 2], [1, 1]])
    family = zones_on(base.table.values, regressors=regressors)
    theta = family.layout.pack(params | {"D": slopes})
    shifted = base.layout.pack(params | {"k": params["k"] + slopes @ regressors.mean(axis=0)})
    np.testing.assert_allclose(
        family.simulate(theta, 50, np.random.default_rng(5)), base.simulate(shifted, 50, np.random.default_rng(5))
    )
    assert family.check(theta)["identified"].holds
    regressors[:, 1] = 0.1
    assert zones_on(base.table.values, regressors=regressors).check(theta)["identified"].holds is False


def test_a_simulation_that_turns_negative_is_refused():
    family = zones_on(3)
    with pytest.raises(InputError, match="turned negative"):
        family.simulate(
            family.layout.pack(study("bond") | {"k": [4e-8, -3e-9, 4e-9]}), 5000, np.random.default_rng(1)
        )


@pytest.mark.parametrize("blank", [0, 0.3])
def test_a_forecast_continues_the_filter(blank):
    base, params, theta = simulated(3, 300, 6)
    y = blanked(base.table.values, blank, 6)
    y[-1] = [0.5, np.nan if blank else 1.0, -1.0]
    family = zones_on(y)
    paths = family.forecast(theta, 3, 4, np.random.default_rng(7), today={"tokyo": 2.0})
    np.testing.assert_allclose(paths.returns[:, 0, 0], 2.0)
    for returns, covariances in zip(paths.returns, paths.covariances, strict=True):
        sd = np.sqrt(twin.variances(np.vstack([y, returns]), params)[-3:])
        np.testing.assert_allclose(covariances, sd[:, :, None] * sd[:, None, :] * family.sigma(theta), rtol=1e-9)
    np.testing.assert_allclose(np.einsum("tii->ti", family.filter(theta).covariances), twin.variances(y, params))


def test_todays_returns_shift_the_later_zones():
    family, params, _ = simulated(3, 300, 8)
    theta = family.layout.pack(params | {"copula_par": [0.8, 0, 0]})
    paths = family.forecast(theta, 1, 20_000, np.random.default_rng(9), today={"tokyo": -1.0})
    eta = paths.returns[:, 0] / np.sqrt(np.einsum("pii->pi", paths.covariances[:, 0]))
    assert eta[:, 1].mean() == pytest.approx(0.8 * eta[0, 0], abs=4 * 0.6 / np.sqrt(len(eta)))
    with pytest.raises(InputError, match="give that of tokyo too"):
        family.forecast(theta, 1, 1, np.random.default_rng(9), today={"london": 1.0})


def test_tail_dependence():
    family = zones_on(3, copula=["clayton", "gumbel90", "student"])
    tails = family.tail_dependence(
        family.layout.pack(study("bond") | {"copula_par": [2, 2, 0.5], "copula_nu": [0, 0, 4]})
    )
    np.testing.assert_allclose(tails[:2], [[[0.5**0.5, 0], [0, 0]], [[0, 2 - 2**0.5], [0, 0]]])
    assert tails[2, 1, 1] == pytest.approx(2 * stats.t.cdf(-np.sqrt(5 / 3), 5))


def test_checks_of_the_papers_studies():
    bond, fx = verdicts(study("bond")), verdicts(study("fx"))
    for name in ("stationary", "positive", "identified", "second_moments"):
        assert bond[name].holds and fx[name].holds
    assert "weakly" in fx["identified"].reason and "weakly" not in bond["identified"].reason
    assert verdicts(study("bond") | {"k": [4e-8, -1e-9, 4e-9]})["positive"].holds is False
    assert verdicts(study("bond") | {"A": np.diag([0.72, 0.9, 0.9])})["stationary"].holds is False
    constant = verdicts(study("bond") | {"G": np.diag([0, 0.08, 0.04])})["identified"]
    assert constant.holds is False and "A[tokyo->tokyo]" in constant.reason


@pytest.mark.parametrize(("margins", "skew", "kurtosis"), [("normal", 0, 3), ("t", 0, 4.5), ("skew-t", 1e-9, 4.5)])
@pytest.mark.parametrize("excess", [-1e-3, 1e-3])
def test_fourth_moments_of_one_zone_are_bollerslevs(margins, skew, kurtosis, excess):
    memory = np.sqrt(1 + excess - (kurtosis - 1) * 0.2**2) - 0.2
    params = {"k": [1], "A": [[memory]], "G": [[0.2]], "nu": [8], "skew": [skew]}
    assert verdicts(params, 1, margins=margins)["fourth_moments"].holds is (excess < 0)


def test_dependence_can_cost_a_stationary_model_its_second_moments():
    """Round the loop of B and G, the mean gain is b g E η₁²η₂² = b g (1 + 2ρ²), where eq. 16 has b g."""
    params = {"k": [1, 1], "B": [[0, 0], [0.8, 0]], "G": [[0, 0.8], [0, 0]]}
    links = ["B[tokyo->london]", "G[london->tokyo]"]
    weak, strong = (verdicts(params | {"copula_par": [rho]}, 2, links=links) for rho in (0.4, 0.65))
    assert weak["stationary"].holds and strong["stationary"].holds
    assert (weak["second_moments"].holds, strong["second_moments"].holds) == (True, False)


def test_in_sample_admits_negative_links():
    base, params, _ = simulated(3, 200, 10)
    params["B"][1, 0] = -0.005
    theta, free = base.layout.pack(params), zones_on(base.table.values, constraint="in-sample")
    assert "B[tokyo->london] is negative" in base.violation(theta) and free.violation(theta) is None
    assert "lowers the variance of london at lag 0" in free.check(theta)["positive"].reason
    params["B"][1, 0] = -2
    assert "the variance of london is -" in free.violation(base.layout.pack(params))


def test_a_worker_imports_nothing_heavy():
    script = "import pickle, sys; pickle.load(sys.stdin.buffer); "
    script += "print({'pandas', 'scipy.stats', 'pyvinecopulib'} & set(sys.modules))"
    packed = pack(model_from_family(simulated(2, 100, 1, margins="t", copula="clayton")[0]))
    assert subprocess.check_output([sys.executable, "-c", script], input=packed).strip() == b"set()"


def test_an_estimate_on_the_bound_of_k_is_admissible():
    """`optimize` may end there, and `check` and `simulate` must take what it writes."""
    family, params, _ = simulated(3, 90, 1, constraint="nonnegative")
    on_bound, beyond = (params | {"k": [*params["k"][:2], k]} for k in (0.0, -1e-9))
    assert spillover.check(family, on_bound)["admissible"].holds
    assert np.isfinite(spillover.simulate(family, on_bound, 20)).all()
    assert not spillover.check(family, beyond)["admissible"].holds
