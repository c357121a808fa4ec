from importlib import resources

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.options import read_toml
from spillover import Fit, Table
from spillover.analysis.network.lagrange import lagrange_multipliers
from tests.spillover.analysis.cases import case, fit_at, on_simulated_days


@pytest.mark.parametrize(("study", "weak"), [("fx", True), ("bond", False)])
def test_only_masuhrs_currency_study_draws_the_warning(study, weak):
    examples = resources.files("spillover.examples")
    family = spillover.make_family("zones", examples / f"{study}.csv")
    found = spillover.identification(Fit.at(family, read_toml(examples / f"{study}.truth.toml")))
    assert bool(found.attrs["warnings"]) == weak
    assert (found["variance_correlation"].max() > 0.9) if weak else (found["variance_correlation"].max() < 0.5)


def test_the_ridge_joins_two_sources_in_one_equation():
    fit, rng = case("zones", days=200), np.random.default_rng(1)
    labels, along = fit.family.layout.labels, 0.02 * rng.standard_normal((2, 300))
    thetas = fit.centre + 1e-3 * rng.standard_normal((300, len(labels))) * (fit.centre > 0)
    for label, slope in {
        "A[b->b]": along[0],
        "A_same[a->b]": -along[0],
        "A[c->c]": along[1],
        "G[c->c]": -along[1],
    }.items():
        thetas[:, labels.index(label)] += slope
    found = spillover.identification(Fit.at(fit.family, thetas), draws=5)
    assert set(found["parameter"].values) == {"A[b->b]", "A_same[a->b]"}
    assert found["ridge_correlation"] < -0.99


def without_links(fit):
    return Fit(case("ccc").family.with_table(fit.family.table), case("ccc").theta)


def test_residual_checks_agree_with_statsmodels_and_find_a_missing_link():
    fit = case("eccc", days=4000, A=[[0.08, 0], [0.4, 0.07]], B=[[0.85, 0], [0, 0.5]], R=np.eye(2))
    found, (residuals, covariances) = spillover.residual_checks(fit), fit.family.filter(fit.centre)
    z = residuals[:, 0] / np.sqrt(covariances[:, 0, 0])
    assert found["residual_kurtosis"][0] == pytest.approx(stats.kurtosis(z, fisher=False))
    assert found["p_value_squares"].min() > 0.01
    assert spillover.residual_checks(without_links(fit))["p_value_squares"].sel(source="a", target="b") < 1e-4
    reference = pytest.importorskip("statsmodels.stats.diagnostic").acorr_ljungbox(z**2, lags=[10])
    assert found["p_value_squares"][0, 0] == pytest.approx(reference["lb_pvalue"].item())


def test_checks_are_not_made_between_two_modes():
    fit = case("bekk", days=500)
    mirrored = fit.centre.copy()
    mirrored[fit.family.layout.slices["A"]] *= -1
    found = spillover.residual_checks(Fit.at(fit.family, [fit.centre, mirrored]))
    np.testing.assert_allclose(found["residual_sd"], spillover.residual_checks(fit)["residual_sd"])


def test_predictive_checks_pass_the_true_model_and_catch_heavy_tails():
    def above(fit):
        return spillover.predictive_checks(Fit.at(fit.family, np.tile(fit.theta, (1, 200, 1))))["probability_above"]

    assert (abs(above(case("bekk", days=1500)) - 0.5) < 0.5).all()
    heavy = case("bekk-t", days=1500, nu=4).family.table
    assert (
        above(Fit(case("bekk").family.with_table(heavy), case("bekk").theta)).sel(feature="kurtosis") == 0
    ).all()


def test_predictive_checks_count_samples_whose_variance_turns_negative():
    fit = case("zones", days=100)
    negative = np.where(np.array(fit.family.layout.labels) == "k[a]", -5, fit.centre)
    found = spillover.predictive_checks(Fit.at(fit.family, [fit.centre, negative]))
    assert found.attrs["failed"] == 1
    assert "1 of 2" in found.attrs["warnings"][0]


def test_the_lagrange_multiplier_is_chi_square_without_spillovers():
    truth, found = case("ccc"), []
    values = truth.family.layout.unpack(truth.theta[0, 0])
    for seed in range(150):
        fit = on_simulated_days(truth, 1500, seed)
        residuals, covariances = fit.family.filter(fit.theta[0, 0])
        variances = np.einsum("tii->ti", covariances)
        found.append(lagrange_multipliers(residuals, variances, np.diag(values["B"]), values["R"]))
    for version in np.transpose(found, (1, 2, 0)):
        for statistics, df in zip(version, (4, 2, 2), strict=True):
            assert stats.kstest(statistics, stats.chi2(df).cdf).pvalue > 0.002


def test_the_spillover_test_finds_the_one_link():
    found = spillover.spillover_test(case("eccc", days=4000, A=[[0.08, 0], [0.2, 0.07]], B=[[0.85, 0], [0, 0.7]]))
    assert (found["p_value"] < 1e-3).all()
    assert (found["link_p_value"].sel(source="a", target="b") < 1e-3).all()
    assert (found["link_p_value"].sel(source="b", target="a") > 0.01).all()


def test_closed_days_leave_every_check_finite():
    fit = fit_at(
        "eccc", {"omega": [1, 1], "A": [0.1, 0.1], "B": [0.8, 0.8], "R": np.eye(2)}, days=500, spillovers="none"
    )
    values = fit.family.table.values.copy()
    values[10::17, 0] = np.nan
    fit = Fit(fit.family.with_table(Table(values, ("a", "b"))), fit.theta)
    for name in ("volatilities", "residual_checks", "predictive_checks", "moment_tests", "squared_correlations"):
        assert all(np.isfinite(values).all() for values in getattr(spillover, name)(fit).data_vars.values()), name
