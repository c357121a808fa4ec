"""DCC takes Q̄ from the sample, and the bands include its uncertainty."""

import numpy as np
import pytest

import demcmc
import spillover
from spillover import Fit, Table
from spillover.correlation.constant import correlation_of
from spillover.correlation.target import draw_target
from spillover.families.posterior import model_from_family
from tests.spillover.analysis.cases import CASES, fit_at

DAYS = 1500


def sample_of(truth, seed, closed=0.0):
    """Returns from a model with a `target`, and their true daily correlations."""
    rng = np.random.default_rng(seed)
    returns = truth.family.simulate(truth.centre, DAYS, rng)
    known = truth.family.with_table(Table(returns, truth.family.series))
    correlations = correlation_of(known.filter(truth.centre).covariances)[:, 0, 1]
    returns[rng.random(DAYS) < closed, 1] = np.nan
    return Table(returns, truth.family.series), correlations


def truth_with(rho, **changes):
    return fit_at("eccc", CASES["dcc"][2] | changes, correlation="dcc", target=[[1, rho], [rho, 1]])


def at_the_truth(truth, table, draws=100):
    """So that all the uncertainty is Q̄'s."""
    family = spillover.make_family("eccc", table, mean="zero", correlation="dcc")
    return Fit.at(family, np.tile(truth.centre, (draws, 1)))


def covers(band, value):
    return ((band.sel(statistic="lower") <= value) & (value <= band.sel(statistic="upper"))).values


def assert_ninety_percent(covered):
    assert abs(np.mean(covered) - 0.9) < 3 * np.sqrt(0.09 / len(covered))


@pytest.mark.parametrize(("a", "b", "closed"), [(0.04, 0.94, 0), (0.05, 0.5, 0.3)])
def test_draws_about_a_samples_target_cover_the_true_one(a, b, closed):
    """One long path, cut into samples."""
    truth, rng, covered = truth_with(0.6, a=a, b=b), np.random.default_rng(1), []
    shocks = rng.standard_normal((1, 200 * DAYS, 2))
    residuals, covariances = (x[0] for x in truth.family.residual_paths(truth.centre, shocks, from_end=False))
    z = residuals / np.sqrt(np.einsum("tii->ti", covariances))
    z[rng.random(len(z)) < closed, 1] = np.nan
    for part, correlations in zip(np.split(z, 200), np.split(correlation_of(covariances), 200), strict=True):
        shared = part[np.isfinite(part[:, 1])]
        target = shared.T @ shared / len(shared)
        draws = correlation_of(np.array([draw_target(target, part, correlations, a, b, rng) for _ in range(39)]))
        covered.append(2 <= np.sum(draws[:, 0, 1] < 0.6) <= 37)  # 36 of the 40 ranks
    assert_ninety_percent(covered)


def test_without_dynamics_the_band_is_fishers():
    truth = truth_with(0.6, a=0, b=0)
    band = spillover.correlations(at_the_truth(truth, sample_of(truth, 1)[0], 2000), draws=2000)["correlation"]
    width = np.ptp(np.arctanh(band.sel(statistic=["lower", "upper"]).values))
    # The sample gives the innovations' sd to sqrt(2 / T), and 2,000 draws give their 90% range to 2%.
    assert width == pytest.approx(2 * 1.645 / np.sqrt(DAYS), rel=3 * np.hypot(np.sqrt(2 / DAYS), 0.02))


def test_a_drawn_target_acts_as_a_given_one():
    truth = truth_with(0.6)
    table = sample_of(truth, 1, closed=0.1)[0]
    drawn = at_the_truth(truth, table).with_drawn_moments(3)
    theta = drawn.theta[0, 1]
    target = drawn.family.layout.unpack(theta)["Q̄"].tolist()
    given = spillover.make_family("eccc", table, mean="zero", correlation="dcc", target=target)
    np.testing.assert_allclose(drawn.family.filter(theta).covariances, given.filter(truth.centre).covariances)
    ours, theirs = (
        family.forecast(values, 5, 3, np.random.default_rng(1)).returns
        for family, values in ((drawn.family, theta), (given, truth.centre))
    )
    np.testing.assert_allclose(ours, theirs)


def test_what_depends_on_the_target_has_a_band_and_a_point_estimate_has_none():
    truth = truth_with(0.6)
    table = sample_of(truth, 1)[0]
    for draws in (1, 40):
        fit = at_the_truth(truth, table, draws)
        for band in (
            spillover.conditional_correlations(fit)["correlation"].isel(day=-1),
            spillover.hedging(fit)["hedge_ratio"].isel(day=-1, series=0, hedge=1),
            spillover.tail_dependence(fit)["kendall_tau"],
            spillover.news_impact(fit, points=3)["covariance"].sel(pair="a,b", first=0, second=0),
            spillover.forecast(fit, 1, paths=400)["covariance"].isel(series=0, other_series=1),
        ):
            assert (np.ptp(band.values) > 0.01) == (draws > 1)


def test_a_target_stays_a_correlation_however_slowly_q_reverts():
    truth = truth_with(0.6)
    slow = truth_with(0.6, a=0.05, b=0.95 - 1e-9)
    band = spillover.correlations(at_the_truth(slow, sample_of(truth, 1)[0]))["correlation"].values
    assert (abs(band) < 1).all() and np.ptp(band) > 1


@pytest.mark.study
def test_the_bands_of_fitted_models_cover_the_correlations(tmp_path):
    options = {"mean": "zero", "correlation": "dcc", "spillovers": "none", "errors": "t"}
    values = {"omega": [0.05, 0.05], "A": [0.08, 0.07], "B": [0.87, 0.88], "a": 0.05, "b": 0.9, "nu": 8}
    empty = spillover.make_family("eccc", Table.empty(("a", "b")), target=[[1, 0.6], [0.6, 1]], **options)
    truth, long_run, conditional, daily = Fit.at(empty, values), [], [], []
    for seed in range(50):
        table, correlations = sample_of(truth, seed)
        model = model_from_family(spillover.make_family("eccc", table, **options))
        fit = spillover.open_fit(demcmc.sample(model, output=tmp_path / f"{seed}.nc", seed=seed, progress=False))
        long_run.append(covers(spillover.correlations(fit)["correlation"], 0.6))
        conditional.append(covers(fit.summarise(lambda x, f=fit: f.dynamics.correlation(x)[0, 1]), 0.6))
        days = spillover.conditional_correlations(fit)["correlation"].isel(pair=0)
        daily.append(covers(days, correlations)[100:].mean())
    print(f"long run {np.mean(long_run):.0%}, daily {np.mean(daily):.1%}")
    print(f"given the sample's Q̄: long run {np.mean(conditional):.0%}")
    assert_ninety_percent(long_run)
    assert abs(np.mean(daily) - 0.9) < 3 * np.std(daily) / np.sqrt(len(daily))
