from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import spillover
from demcmc.errors import InputError
from spillover.cli.optimize import _print_table
from spillover.estimation.local import is_maximum_on_kink
from spillover.estimation.objective import Objective
from spillover.families.posterior import model_from_family
from spillover.families.values import to_theta
from tests.spillover.families.cases import ARCH, NONE, SEPARATE, family, simulated
from tests.support import real_data


def test_the_fiorentini_calzolari_panattoni_benchmark():
    fit = spillover.optimize(
        spillover.make_family("eccc", spillover.read_table(real_data("returns/dem2gbp.csv"), columns=[1]))
    )
    assert fit.converged and not fit.warnings
    assert fit.loglik == pytest.approx(-1106.60788, abs=1e-5)
    np.testing.assert_allclose(fit.theta, [-0.00619041, 0.0107613, 0.153134, 0.805974], rtol=1e-5)
    errors = [value.item() for value in fit.stderr.values()]
    np.testing.assert_allclose(errors, [0.00846212, 0.00285271, 0.0265228, 0.0335527], rtol=1e-5)


def test_independent_returns_have_the_textbook_estimates_and_errors():
    y = np.random.default_rng(1).standard_t(8, 500)
    fit = spillover.optimize(spillover.make_family("eccc", y[:, None], fix={"A": 0, "B": 0}), starts=2)
    variance, squares = y.var(), (y - y.mean()) ** 2
    np.testing.assert_allclose(fit.theta, [y.mean(), variance, 0, 0], rtol=1e-6)
    np.testing.assert_allclose(
        np.diag(fit.covariance), np.array([variance, 2 * variance**2, 0, 0]) / 500, rtol=1e-5
    )
    np.testing.assert_allclose(fit.robust_covariance[:2, :2], np.cov(y, squares, ddof=0) / 500, rtol=1e-4)
    assert fit.criteria["bic"] == pytest.approx(2 * np.log(500) - 2 * stats.norm(y.mean(), y.std()).logpdf(y).sum())


def test_units_change_nothing_but_the_units():
    table = family().table
    small = spillover.make_family("eccc", replace(table, values=table.values / 1000), **ARCH)
    first, second = spillover.optimize(family(), starts=2), spillover.optimize(small, starts=2)
    assert second.loglik == pytest.approx(first.loglik + table.values.size * np.log(1000), abs=1e-6)
    np.testing.assert_allclose(second.params["omega"] * 1e6, first.params["omega"], rtol=1e-5)
    np.testing.assert_allclose(second.stderr["B"], first.stderr["B"], rtol=1e-4)


def test_an_estimate_on_a_bound_says_so_and_equals_the_pinned_one():
    free = spillover.optimize(family(), starts=1)
    limit = {"B[large->large]": free.params["B"][0, 0] - 0.2}
    bounded, pinned = (
        spillover.optimize(spillover.make_family("eccc", family().table, **ARCH, **options), starts=3)
        for options in ({"priors": {name: {"upper": value} for name, value in limit.items()}}, {"fix": limit})
    )
    assert bounded.converged and "B[large->large]" in bounded.on_bound and "On a bound" in bounded.warnings[0]
    assert bounded.loglik == pytest.approx(pinned.loglik, abs=1e-6)
    assert np.isnan(bounded.stderr["B"][0, 0]) and pinned.stderr["B"][0, 0] == 0
    np.testing.assert_allclose(bounded.stderr["omega"], pinned.stderr["omega"], rtol=1e-3)


def test_a_maximum_on_the_edge_of_stationarity_equals_that_of_the_integrated_model():
    y = np.random.default_rng(2).standard_normal((800, 1)) * np.exp(np.linspace(0, 4, 800))[:, None]
    garch = spillover.make_family("eccc", y, constraint="nonnegative")
    fit = spillover.optimize(garch, starts=3)
    assert fit.converged and fit.on_constraint and any("edge of the admissible set" in w for w in fit.warnings)
    integrated = optimize.minimize(
        lambda p: -garch.loglik(np.array([p[0], p[1] ** 2, p[2], 1 - p[2]])), [0, 0.1, 0.1], method="Nelder-Mead"
    )
    assert fit.loglik == pytest.approx(-integrated.fun, abs=1e-3)


def test_a_parameter_that_the_likelihood_cannot_see_gets_no_standard_errors():
    table = replace(family().table, regressors=np.ones((1500, 1)), regressor_names=("one",))
    fit = spillover.optimize(spillover.make_family("eccc", table, **NONE, regressors=["one"]), starts=1)
    assert fit.warnings and np.isnan(fit.stderr["omega"] + fit.stderr["D"][:, 0]).all()


def test_a_search_that_is_cut_short_says_that_it_failed(monkeypatch):
    monkeypatch.setattr("spillover.estimation.local._RESTARTS", 1)
    monkeypatch.setattr("spillover.estimation.local._LEAST_STEPS", 1)
    fit = spillover.optimize(family(), starts=1)
    assert not fit.converged and "failed to converge" in fit.warnings[0]


def test_a_maximum_on_a_kink_has_converged():
    """EGARCH's |z| puts a kink wherever a residual is 0, and a maximum often lies on one."""
    source = spillover.make_family("egarch", spillover.Table.empty(["a", "b"]), mean="zero", errors="t")
    news = {"A": [[0.4, 0.1], [0.1, 0.4]], "Theta": -0.1 * np.eye(2)}
    truth = news | {"omega": [0, 0], "B": [0.9, 0.9], "R": [[1, 0.7], [0.7, 1]], "nu": 5}
    egarch = spillover.make_family("egarch", spillover.simulate(source, truth, 500, seed=3), mean="var")
    fit, objective = spillover.optimize(egarch, starts=1), Objective(egarch)
    assert abs(egarch.filter(fit.theta).residuals).min() < 1e-4
    assert fit.converged
    beside = (fit.theta + 0.2 * fit.covariance[0] / np.sqrt(fit.covariance[0, 0]))[objective.free]
    assert not is_maximum_on_kink(objective, beside)


def test_the_likelihood_ratio_finds_a_spillover():
    restricted = spillover.optimize(spillover.make_family("eccc", family().table, **NONE), starts=2)
    general = spillover.optimize(family(), starts=2)
    test = spillover.likelihood_ratio(restricted, general)
    assert (test.df, test.statistic) == (2, 2 * (general.loglik - restricted.loglik))
    assert test.p_value < 1e-6 and not test.warnings
    with pytest.raises(InputError, match="special case"):
        spillover.likelihood_ratio(general, restricted)
    with pytest.raises(InputError, match="same days"):
        spillover.likelihood_ratio(restricted, replace(general, family=family(1000)))


def ratio(name, table, restricted, general, **shared):
    fits = [
        spillover.optimize(spillover.make_family(name, table, **shared, **options), starts=2)
        for options in (restricted, general)
    ]
    return spillover.likelihood_ratio(*fits), *fits


def test_dcc_counts_its_target_and_so_can_be_tested_against_ccc():
    values = np.column_stack([simulated(SEPARATE, 500).values, simulated(SEPARATE, 500, seed=2).values[:, 0]])
    test, constant, dynamic = ratio("eccc", values, {}, {"correlation": "dcc"}, **NONE)
    assert (constant.free_parameters, dynamic.free_parameters, test.df) == (15, 17, 2)
    assert dynamic.criteria["aic"] == 2 * 17 - 2 * dynamic.loglik
    assert any("b is not identified at a = 0" in w for w in test.warnings)
    assert not any("names do not show" in w for w in test.warnings)
    given = spillover.make_family("eccc", values, **NONE, correlation="dcc", target=np.eye(3).tolist())
    assert given.free_parameters == 14


@pytest.mark.parametrize(("nu", "errors", "warns"), [(5, "normal", True), (5, "t", False), (1000, "normal", False)])
def test_the_likelihood_ratio_warns_of_heavy_tails_under_normal_errors(nu, errors, warns):
    source = spillover.make_family("eccc", spillover.Table.empty(["a", "b"]), **NONE, errors="t")
    values = spillover.simulate(source, SEPARATE | {"nu": nu}, 2000)
    test, *_ = ratio("eccc", values, {"fix": {"R": 0.4}}, {}, **NONE, errors=errors)
    assert any("heavier tails" in w for w in test.warnings) is warns
    assert warns or not test.warnings


@pytest.mark.parametrize(
    ("small", "large"), [(("bekk", {}), ("bekk", {"asymmetric": True})), (("gdc", {}), ("adc", {}))]
)
def test_the_likelihood_ratio_warns_where_the_score_vanishes(small, large):
    fits = [
        spillover.optimize(
            spillover.make_family(name, simulated(SEPARATE, 400), form="diagonal", **options), starts=1
        )
        for name, options in (small, large)
    ]
    assert any("F enters as a square" in w for w in spillover.likelihood_ratio(*fits).warnings)


def test_the_likelihood_ratio_warns_of_a_null_on_the_edge_of_the_admissible_set():
    """With a diagonal A, a negative entry of B makes an ARCH(∞) weight negative, though the box allows it."""
    fix = {"A[large->small]": 0, "A[small->large]": 0, "B[small->large]": 0}
    test, *_ = ratio("eccc", simulated(SEPARATE), {"spillovers": "none"}, {"fix": fix})
    assert any(w.startswith("The restricted model lies on the edge") for w in test.warnings)


FACTOR = {"Omega": [[0.2, 0.05], [0.05, 0.3]], "lambda": [1, 0.5], "w": [0.6, 0.8], "alpha": 0.2, "beta": 0.7}


def factor(**options):
    source = spillover.make_family("factor", spillover.Table.empty(["a", "b"]), mean="zero")
    table = spillover.Table(spillover.simulate(source, FACTOR, 1000), ("a", "b"))
    return spillover.make_family("factor", table, mean="zero", **options)


@pytest.mark.parametrize(
    "priors", [{"w": {"lower": 0.45}}, {"w[a]": {"dist": "normal", "mean": 0, "sd": 1}}, {"lambda": {"upper": 0.9}}]
)
def test_a_prior_on_an_entry_that_fixes_the_factors_scale_is_refused(priors):
    for estimator in (spillover.optimize, model_from_family):
        with pytest.raises(InputError, match=r"\[a\] .* cannot apply"):
            estimator(factor(priors=priors))
    assert model_from_family(factor(priors={"w[b]": {"lower": 0.45}, "lambda": {"lower": 0}}))


def test_the_derived_weight_has_the_error_of_the_delta_method(capsys):
    fit = spillover.optimize(factor(), starts=0, initial=[FACTOR])
    at = [fit.family.layout.labels.index(label) for label in ("lambda[b]", "w[b]")]
    slopes = -fit.theta[at[::-1]]
    for errors, covariance in ((fit.stderr, fit.covariance), (fit.robust_stderr, fit.robust_covariance)):
        assert errors["w"][0] == pytest.approx(np.sqrt(slopes @ covariance[np.ix_(at, at)] @ slopes))
    _print_table(fit)
    (row,) = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("w[a]")]
    assert float(row[2]) > 0 and row[-1] == "derived" and fit.to_dict()["derived"] == ("w[a]",)


@pytest.mark.study
def test_errors_and_the_likelihood_ratio_are_calibrated():
    scores, p_values, samples = [], [], 150
    for seed in range(samples):
        table = simulated(SEPARATE, days=4000, seed=seed)
        general, restricted = (
            spillover.optimize(spillover.make_family("eccc", table, **NONE, fix=fix), starts=0, initial=[SEPARATE])
            for fix in ({}, {"mu[small]": 0, "R": 0.4})
        )
        scores.append(
            (general.theta - to_theta(general.family, SEPARATE)) / np.sqrt(np.diag(general.robust_covariance))
        )
        p_values.append(spillover.likelihood_ratio(restricted, general).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert np.abs(np.std(scores, axis=0) - 1).max() < 4 / np.sqrt(2 * samples)
