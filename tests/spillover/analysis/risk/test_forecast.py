import numpy as np
import pytest
from scipy import optimize, stats

import spillover
from spillover import Fit, Table
from spillover.families.values import to_theta
from tests.spillover.analysis.cases import case, fit_at
from tests.spillover.families.cases import ARCH, NAMES, SPILLING, family

WEIGHTS = np.array([0.7, -0.3])


def next_variances(model, params):
    """h of the day after the sample, by the recursion as written."""
    residuals, covariances = model.filter(to_theta(model, params))
    return params["omega"] + np.dot(params["A"], residuals[-1] ** 2) + np.dot(params["B"], np.diag(covariances[-1]))


def next_day(model, params):
    """The portfolio's mean and standard deviation."""
    exposure = WEIGHTS * np.sqrt(next_variances(model, params))
    return WEIGHTS @ params["mu"], np.sqrt(exposure @ params["R"] @ exposure)


def quantile_error(distribution, alpha, paths):
    return np.sqrt(alpha * (1 - alpha) / paths) / distribution.pdf(distribution.ppf(alpha))


@pytest.mark.parametrize("nu", [None, 6.0])
def test_one_day_risk_equals_its_closed_form(nu):
    model = spillover.make_family("eccc", family().table, **ARCH, errors="t" if nu else "normal")
    params = SPILLING | ({"nu": nu} if nu else {})
    mean, sd = next_day(model, params)
    returns = stats.t(nu, mean, sd * np.sqrt(1 - 2 / nu)) if nu else stats.norm(mean, sd)
    answer = spillover.forecast(Fit.at(model, params), 1, weights=WEIGHTS).isel(horizon=0)
    for alpha in (0.01, 0.05):
        risk, error = answer.sel(alpha=alpha), quantile_error(returns, alpha, answer.attrs["paths"])
        assert risk["value_at_risk"] == pytest.approx(-returns.ppf(alpha), abs=4 * error)
        assert risk["expected_shortfall"] == pytest.approx(
            -returns.expect(ub=returns.ppf(alpha)) / alpha, abs=7 * error
        )


def test_expected_variances_follow_the_linear_recursion():
    answer = spillover.forecast(Fit.at(family(), SPILLING), 6, paths=100_000)
    h = next_variances(family(), SPILLING)
    for simulated in answer["volatility"].sel(statistic="mean").values:
        np.testing.assert_allclose(simulated**2, h, rtol=4 * 0.6 / np.sqrt(100_000))  # h varies by under 60%
        h = SPILLING["omega"] + np.add(SPILLING["A"], SPILLING["B"]) @ h
    assert not answer["failed_paths"].any()


def test_risk_over_several_days_is_that_of_the_summed_return():
    calm = SPILLING | {"A": np.zeros((2, 2)), "B": np.zeros((2, 2))}
    mean, sd = next_day(family(), calm)
    returns = stats.norm(4 * mean, 2 * sd)
    risk = spillover.forecast(Fit.at(family(), calm), 4, weights=WEIGHTS, alpha=0.05, paths=100_000)[
        "value_at_risk"
    ]
    assert risk[-1, 0] == pytest.approx(-returns.ppf(0.05), abs=4 * quantile_error(returns, 0.05, 100_000))


@pytest.mark.parametrize("spread", [0.03, 0.6])
def test_parameter_uncertainty_enters_the_risk_and_simulation_noise_leaves_the_bands(spread):
    factors = np.exp(spread * stats.norm.ppf((np.arange(200) + 0.5) / 200))
    draws = [SPILLING | {"omega": factor * np.array(SPILLING["omega"])} for factor in factors]
    each = stats.norm(*np.transpose([next_day(family(), params) for params in draws]))
    fit = Fit.at(family(), [to_theta(family(), params) for params in draws])
    answer = spillover.forecast(fit, 1, weights=WEIGHTS, alpha=0.05).squeeze()
    mixed = -optimize.brentq(lambda x: each.cdf(x).mean() - 0.05, -20, 0)
    noise = quantile_error(each, 0.05, 4000).mean()
    assert answer["value_at_risk"] == pytest.approx(mixed, abs=4 * noise / np.sqrt(200))
    band = answer["value_at_risk_given_parameters"].sel(statistic=["lower", "upper"])
    np.testing.assert_allclose(band, np.quantile(-each.ppf(0.05), [0.05, 0.95]), atol=0.6 * noise + 0.02 * spread)


def test_few_paths_a_draw_do_not_bias_the_tail():
    fit = Fit.at(family(), np.tile(to_theta(family(), SPILLING), (400, 1)))
    returns = stats.norm(*next_day(family(), SPILLING))
    answer = spillover.forecast(fit, 1, weights=WEIGHTS, alpha=0.01, draws=400, paths=1200).squeeze()
    shortfall, error = -returns.expect(ub=returns.ppf(0.01)) / 0.01, 1.3 * quantile_error(returns, 0.01, 480_000)
    assert answer["expected_shortfall_given_parameters"][0] == pytest.approx(shortfall, abs=4 * error)


def test_paths_whose_variance_turns_negative_are_counted():
    model = spillover.make_family(
        "eccc", Table(np.resize([0.5, -0.5], (20, 1)), ("y",)), mean="zero", constraint="in-sample"
    )
    answer = spillover.forecast(Fit.at(model, {"omega": 1.0, "A": -0.4, "B": 0.0}), 2, paths=100_000)
    share = stats.chi2(1).sf(1 / (0.4 * 0.9))  # h_2 = 1 − 0.4 h_1 z², and h_1 = 0.9
    assert answer["failed_paths"][0] == 0 and np.isfinite(answer["value_at_risk"]).all()
    assert answer["failed_paths"][1] / 1e5 == pytest.approx(share, abs=4 * np.sqrt(share / 1e5))


def test_a_zone_that_has_closed_moves_the_next_ones_mean_and_variance():
    zero = np.zeros((2, 2))
    params = {"k": [1.0, 0.5], "A": zero, "A_same": zero, "B": [[0, 0], [0.3, 0]], "G": zero, "copula_par": [0.6]}
    fit = Fit.at(spillover.make_family("zones", family().table), params)
    answer = spillover.forecast(fit, 1, weights=[1, 1], alpha=0.05, today={NAMES[0]: -2.0}, paths=100_000).squeeze()
    sd = np.sqrt(0.5 + 0.3 * 4)
    rest = stats.norm(0.6 * -2 * sd, sd * 0.8)
    assert answer["value_at_risk"] == pytest.approx(-rest.ppf(0.05), abs=4 * quantile_error(rest, 0.05, 100_000))
    np.testing.assert_allclose(answer["volatility"].sel(statistic="mean"), [0, rest.std()], atol=0.015)


def test_weights_and_hedge_ratios_minimise_the_variance():
    answer = spillover.hedging(Fit.at(family(), SPILLING)).sel(statistic="median").isel(day=321)
    h = family().filter(to_theta(family(), SPILLING)).covariances[321]
    least = optimize.minimize_scalar(lambda w: [w, 1 - w] @ h @ [w, 1 - w])
    np.testing.assert_allclose(answer["weight"], [least.x, 1 - least.x], atol=1e-6)
    assert answer["volatility"] ** 2 == pytest.approx(least.fun)
    hedged = optimize.minimize_scalar(lambda sold: [-sold, 1] @ h @ [-sold, 1])
    assert answer["hedge_ratio"].sel(series="small", hedge="large") == pytest.approx(hedged.x, abs=1e-6)


EGARCH = {"omega": [0.0], "A": [[0.3]], "Theta": [[-0.1]], "B": [[0.9]], "nu": 4.0}


def egarch_with_t_errors(**changes):
    return fit_at("egarch", EGARCH | changes, series=1, days=300, errors="t")


def test_an_egarch_with_t_errors_has_every_mean_one_day_ahead():
    answer = spillover.forecast(egarch_with_t_errors(), 1, paths=4000)
    assert answer["volatility"].notnull().all() and answer["expected_shortfall"].notnull().all()


def test_an_egarch_with_t_errors_gives_quantiles_where_it_has_no_mean():
    fit, errors = egarch_with_t_errors(), stats.t(4, scale=np.sqrt(0.5))
    answer = spillover.forecast(fit, 10, paths=40_000).squeeze()
    assert answer["expected_shortfall"].isnull().all("alpha").values.tolist() == [False] + [True] * 9
    assert answer["expected_shortfall_given_parameters"][1:].isnull().all() and answer["value_at_risk"].min() > 0
    for name in ("volatility", "covariance", "predictive_volatility"):
        assert answer[name].sel(statistic="mean").isnull().values.tolist() == [False] + [True] * 9
    assert "From day 2 on" in answer.attrs["warnings"][0]
    # On day 2, ln h = B ln h_1 − A E|z| plus 0.2 z after a rise, or 0.4 |z| after a fall.
    floor = 0.9 * 2 * np.log(answer["volatility"].sel(horizon=1, statistic="mean").item()) - 0.3 * errors.expect(
        abs
    )
    for statistic, share in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        news = 2 * np.log(answer["volatility"].sel(horizon=2, statistic=statistic).item()) - floor
        below = errors.cdf(news / 0.2) - errors.cdf(-news / 0.4)
        assert below == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 40_000))


@pytest.mark.parametrize("fit", [lambda: egarch_with_t_errors(A=[[-0.2]]), lambda: case("jane-ding", days=300)])
def test_an_egarch_has_means_if_no_shock_raises_its_variance_or_its_errors_are_normal(fit):
    answer = spillover.forecast(fit(), 3, paths=4000)
    assert not any(values.isnull().any() for values in answer.data_vars.values()) and not answer.attrs["warnings"]


def test_a_forecast_warns_of_normal_errors_on_heavy_tails():
    table = Table(np.random.default_rng(1).standard_t(3, (1500, 2)), NAMES)
    (warning,) = spillover.forecast(Fit.at(family().with_table(table), SPILLING), 1, paths=400).attrs["warnings"]
    assert 'errors = "t"' in warning


def test_a_band_that_the_noise_hides_draws_a_warning():
    fit = Fit.at(family(), np.tile(to_theta(family(), SPILLING), (200, 1)))
    (warning,) = spillover.forecast(fit, 1, paths=400).attrs["warnings"]
    assert "value_at_risk" in warning and "covariance" not in warning
