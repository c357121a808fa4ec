"""No figure follows from the prior, a constraint or a missing moment without saying so."""

import numpy as np
import pytest

import spillover
from spillover import Fit
from spillover.analysis.caveats import has_no_mean
from tests.spillover.analysis.cases import CASES, case, fit_at

SYMMETRIC = CASES["ccc"][2] | {"A": [[0.08, 0.02], [0.03, 0.07]], "B": np.diag([0.8, 0.8]), "G": np.zeros((2, 2))}


def varied(fit, name, values):
    """With (draws, entries) values of one parameter."""
    thetas = np.tile(fit.centre, (len(values), 1))
    thetas[:, fit.family.layout.slices[name]] = values
    return Fit.at(fit.family, thetas)


@pytest.mark.parametrize(
    ("options", "imposed"),
    [
        ({}, [[0, 0], [0, 0]]),
        ({"constraint": "nonnegative"}, [[1, 1], [1, 1]]),
        ({"priors": {"G[a->b]": {"lower": 0}}}, [[0, 1], [0, 0]]),
    ],
)
def test_no_probability_of_asymmetry_is_given_where_the_prior_settles_it(options, imposed):
    noise = 0.005 * np.random.default_rng(1).standard_normal((400, 4))
    fit = fit_at("eccc", SYMMETRIC, asymmetric=True, **options)
    found = spillover.asymmetry(varied(fit, "G", np.where(np.ravel(imposed, "F"), abs(noise), noise)))
    expected = np.where(imposed, np.nan, 0.5)
    np.testing.assert_allclose(found["probability_fall_stronger"], expected, atol=4 * 0.5 / np.sqrt(400))
    assert bool(found.attrs["warnings"]) == np.any(imposed)


def test_nor_in_a_bekk():
    found = spillover.asymmetry(case("asymmetric bekk"))
    assert found["probability_fall_stronger"].isnull().all() and "select = true" in found.attrs["warnings"][0]


@pytest.mark.parametrize(("key", "imposed"), [("eccc", 0), ("egarch", 0), ("jane-ding", 1), ("zones", 1)])
def test_outlasting_says_where_the_model_decides_it(key, imposed):
    found = spillover.outlasting(case(key))
    assert found.attrs["imposed"] == len(found.attrs["warnings"]) == imposed


def test_a_mean_is_withheld_just_where_the_tail_is_too_heavy_for_one():
    z = np.random.default_rng(1).standard_normal((1000, 50))
    assert has_no_mean(1 / z).all() and not has_no_mean(z).any() and not has_no_mean(1 / (6 + z)).any()
    assert not has_no_mean(np.maximum(z - 1, 0)).any()  # a spike at 0


def test_a_persistence_that_presses_against_one_says_so_and_has_no_mean_half_life():
    shares = (np.arange(1000)[:, None] + 0.5) / 1000
    pressing, clear = (
        spillover.persistence(varied(case("ccc"), "B", np.array([top, 0.8]) - [0.02, 0] * shares))
        for top in (0.92, 0.85)
    )
    assert "presses against 1" in pressing.attrs["warnings"][0] and not clear.attrs["warnings"]
    assert pressing["half_life"].isnull().values.tolist() == [True, False, False, False]
    assert pressing["long_run_variance"].sel(statistic="mean").isnull().values.tolist() == [True, False]
    assert clear["half_life"].notnull().all() and "whatever the data" in clear.attrs["notes"][0]


def test_an_egarch_with_t_errors_has_no_variance_and_no_kurtosis():
    fit = fit_at("egarch", CASES["jane-ding"][2] | {"nu": 9}, errors="t")
    assert "no unconditional variance" in spillover.persistence(fit).attrs["warnings"][0]
    assert np.isinf(spillover.fourth_moments(fit)["kurtosis"]).all()
    found = spillover.squared_correlations(fit)
    assert found["correlation"].isnull().all() and "100.0% of the draws" in found.attrs["warnings"][0]


def test_a_share_says_that_it_is_no_test_unless_the_model_has_no_links():
    assert "select = true" in spillover.spillover_table(case("eccc")).attrs["notes"][0]
    assert not spillover.spillover_table(case("ccc")).attrs["notes"]


def test_a_variance_that_nothing_moves_has_received_nothing():
    found = spillover.spillover_table(case("ccc", A=[0, 0.07]))
    np.testing.assert_array_equal(found["share"].sel(statistic="mean"), 100 * np.eye(2))
    assert not found["probability_net_sender"].any() and not found["probability_net_receiver"].any()
