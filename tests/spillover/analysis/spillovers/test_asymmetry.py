import numpy as np
import pytest
from scipy import stats

import spillover
from spillover import Fit, Table
from spillover.analysis.adequacy.moment_tests import INDICATORS
from tests.spillover.analysis.cases import case, fit_at, means, on_simulated_days


def test_jane_and_dings_ratio_and_total_impacts():
    found = spillover.asymmetry(case("egarch")).sel(source="a", target="b")
    assert [means(found[name]) for name in ("rise", "fall", "ratio")] == pytest.approx([0.01, 0.09, 9])
    assert found["probability_fall_stronger"] == 1


def test_a_bekk_names_the_source_of_its_asymmetry():
    found = spillover.asymmetry(case("asymmetric bekk")).sel(source="a", target="b")
    assert [means(found[name]) for name in ("rise", "fall")] == pytest.approx([0.15**2, 0.15**2 + 0.2**2])


@pytest.mark.parametrize("key", ["eccc", "egarch", "adc"])
def test_one_step_is_the_filters(key):
    fit = case(key, days=30)
    residuals, covariances = fit.family.filter(fit.centre)
    found = fit.family.dynamics().step(fit.centre, residuals[20:21], covariances[20])
    np.testing.assert_allclose(found[0], covariances[21])


def test_news_impact_follows_the_order_of_the_named_series():
    fit = case("asymmetric bekk", days=200)
    usual = fit.family.sample_covariance
    found = spillover.news_impact(fit, series=["b", "a"], points=7)["covariance"].sel(first=-2, second=1)
    expected = fit.family.step(fit.centre, np.sqrt(np.diag(usual)) * [1, -2], usual)
    assert found["pair"].values.tolist() == ["b,b", "a,b", "a,a"]
    np.testing.assert_allclose(means(found), expected.ravel()[[3, 1, 0]])


def test_zones_news_impact_is_tomorrows_simulated_variance():
    fit, residuals = case("zones"), np.array([2.0, -1.0, 0.0])
    equation, eta = fit.family.equation(fit.centre), np.random.default_rng(1).standard_normal((100_000, 2, 3))
    returns = residuals * np.sqrt(equation.level)
    eta[:, 0] = returns / np.sqrt(equation.so_far(equation.level, equation.level, returns**2))
    tomorrow = equation.run(equation.level, equation.level, eta)[:, 1].mean(axis=0)
    found = spillover.news_impact(fit, points=7)["covariance"].sel(first=2, second=-1, pair=["a,a", "b,b"])
    np.testing.assert_allclose(means(found), tomorrow[:2], rtol=2e-3)


@pytest.mark.parametrize(
    ("sign", "holds"), [([[-0.1, -0.04], [-0.075, -0.1]], True), ([[-0.1, 0.1], [0.1, -0.1]], False)]
)
def test_koutmos_and_booths_restriction(sign, holds):
    fit = case("jane-ding", days=3000, A=[[0.2, 0.08], [0.15, 0.2]], Theta=sign)
    noise = 0.02 * np.random.default_rng(1).standard_normal((400, fit.family.layout.size))
    found = spillover.koutmos_booth_test(Fit.at(fit.family, fit.centre + noise))
    assert found["test"].values.tolist() == ["wald", "likelihood_ratio"]
    assert found.attrs["df"] == 2
    assert ((found["p_value"] > 0.01) if holds else (found["p_value"] < 1e-3)).all()


def rejections(truth, samples, fit_to, days=1500):
    """(samples, 30) whether each test of the first pair rejects at 5%."""
    fits = (fit_to(on_simulated_days(truth, days, seed)) for seed in range(samples))
    return np.array(
        [spillover.moment_tests(fit, series=["a", "b"])["p_value"].values.ravel() < 0.05 for fit in fits]
    )


def estimated(fit):
    return spillover.optimize(fit.family, starts=0, initial=[fit.family.layout.unpack(fit.centre)])


def assert_five_percent(rejected):
    """Together, within Monte Carlo error; and each of them, at 0.1% for all."""
    rates = rejected.mean(axis=1)
    assert abs(rates.mean() - 0.05) < 3 * rates.std() / np.sqrt(len(rates))
    assert rejected.sum(axis=0).max() <= stats.binom.isf(0.001 / 30, len(rejected), 0.05)


@pytest.mark.parametrize("key", ["bekk-t", "overlapping zones"])
def test_the_moment_tests_hold_their_size(key):
    assert_five_percent(rejections(case(key), 100, lambda fit: fit))


@pytest.mark.study
@pytest.mark.parametrize("key", ["ccc", "overlapping zones"])
def test_the_moment_tests_hold_their_size_at_estimates(key):
    rejected = rejections(case(key), 150, estimated)
    print(f"{key}: {rejected.mean():.1%} of the tests reject")
    assert_five_percent(rejected)


def test_the_moment_tests_find_a_planted_asymmetry_where_it_is():
    values = {"omega": [0.1, 0.1], "A": [0.01, 0.08], "G": [0.2, 0], "B": [0.8, 0.8], "R": np.eye(2)}
    truth = fit_at("eccc", values, spillovers="none", asymmetric=True)

    def symmetric(fit):
        return estimated(Fit(case("ccc").family.with_table(fit.family.table), case("ccc").theta))

    rates = rejections(truth, 12, symmetric, days=4000).mean(axis=0).reshape(3, 10)
    assert rates[0, INDICATORS.index("1 falls")] > 0.9
    assert rates[0, INDICATORS.index("size of 1 if 1 falls")] > 0.5
    assert rates[2].mean() < 0.15  # the other series' variance


def test_the_moment_tests_do_not_depend_on_units():
    fit = case("eccc", days=1000)
    small = case("eccc", omega=[0.2e-8, 0.5e-8])
    small = Fit(small.family.with_table(Table(1e-4 * fit.family.table.values, ("a", "b"))), small.theta)
    np.testing.assert_allclose(*(spillover.moment_tests(each)["chi_square"] for each in (fit, small)), atol=1e-3)
