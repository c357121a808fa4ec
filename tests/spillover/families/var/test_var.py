import dataclasses
from dataclasses import replace

import arviz
import numpy as np
import pytest
from scipy import stats

import demcmc
import spillover
from demcmc.errors import InputError
from demcmc.trace.graph import Graph
from spillover import Table
from spillover.families.values import to_theta
from spillover.means.responses import are_stationary
from tests.spillover.families.var.cases import TRUTH, exact_fit, least_squares, simulated


@pytest.mark.parametrize(("errors", "closed"), [("normal", False), ("t", False), ("t", True)])
def test_the_likelihood_is_scipys(errors, closed):
    table, params = simulated(40), TRUTH | ({"nu": 5.0} if errors == "t" else {})
    y, sigma, expected = table.values.copy(), np.array(TRUTH["Sigma"]), []
    table.values[[10, 11, 30], [0, 2, 1]] *= np.nan if closed else 1
    for t in range(2, 40):
        mean, seen = TRUTH["mu"] + TRUTH["Phi1"] @ y[t - 1] + TRUTH["Phi2"] @ y[t - 2], ~np.isnan(table.values[t])
        y[t], part = np.where(seen, y[t], mean), (mean[seen], sigma[seen][:, seen])
        law = stats.multivariate_t(part[0], 0.6 * part[1], 5) if errors == "t" else stats.multivariate_normal(*part)
        expected.append(law.logpdf(y[t, seen]))
    family = spillover.make_family("var", table, lags=2, errors=errors)
    theta = to_theta(family, params)
    np.testing.assert_allclose(family.pointwise(theta), expected)
    np.testing.assert_allclose(family.pointwise_draws(np.array([theta] * 2), slice(5, None)), [expected[5:]] * 2)


def test_the_maximum_is_least_squares():
    table = simulated(300)
    estimate = spillover.optimize(spillover.make_family("var", table, lags=2))
    for name, values in least_squares(table.values, 2).items():
        np.testing.assert_allclose(estimate.params[name], values, atol=1e-6)


def test_its_own_samples_give_its_parameters_back():
    family = spillover.make_family("var", Table.empty("abc"), lags=2)
    fit = exact_fit(Table(spillover.simulate(family, TRUTH, 20_000), family.series))
    assert (abs(fit.theta[0].mean(axis=0) - to_theta(family, TRUTH)) < 4 * fit.theta[0].std(axis=0)).all()


def test_exact_draws_are_the_samplers(tmp_path):
    """On few days of a near random walk, where the degrees of freedom and stationarity both matter."""
    walk = np.random.default_rng(1).standard_normal((30, 2)).cumsum(axis=0) + [[0, 0.3]] * np.arange(30)[:, None]
    model = spillover.make_model("var", walk)
    demcmc.sample(dataclasses.replace(model, exact=None), output=tmp_path / "var.nc", seed=1, ess=2000)
    sampled, exact = spillover.open_fit(tmp_path / "var.nc").theta, model.exact(np.random.default_rng(1), 100_000)
    for i in range(model.size):
        for share in (0.1, 0.5, 0.9):
            below = 1.0 * (sampled[..., i] < np.quantile(exact[:, i], share))
            size = float(arviz.ess(below, method="mean"))
            assert below.mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) * (1 / size + 1e-5)))


def test_a_run_takes_exact_draws_with_their_log_likelihoods(tmp_path, monkeypatch):
    table = simulated(120)
    with monkeypatch.context() as patch:
        patch.delattr(Graph, "__init__")
        result = demcmc.sample(spillover.make_model("var", table, lags=2), output=tmp_path / "var.nc")
    fit = spillover.open_fit(tmp_path / "var.nc")
    assert list(result.sample_stats["block"].values) == ["exact"]
    np.testing.assert_allclose(result.sample_stats["lp"][5], list(map(fit.family.loglik, fit.theta[5])), rtol=1e-11)


def test_exact_draws_and_their_analyses_trace_nothing(monkeypatch):
    monkeypatch.delattr(Graph, "__init__")
    table = simulated(120)
    model = spillover.make_model("var", table, lags=2)
    assert model.exact(np.random.default_rng(1), 7).shape == (7, model.size)
    spillover.connectedness(fit := exact_fit(table.rows(slice(100))))
    spillover.backtest(fit, table)


@pytest.mark.parametrize(
    "options",
    [{"errors": "t"}, {"fix": {"mu": 0}}, {"priors": {"Phi1": {"lower": 0}}}, {"mean": "ar"}, {"threshold": True}],
)
def test_other_posteriors_are_not_taken_for_exact(options):
    assert spillover.make_family("var", simulated(50), **options).exact_posterior() is None


def test_stationarity_is_that_of_the_lag_polynomials_roots():
    first, second = np.random.default_rng(1).uniform(-2, 2, (2, 4000, 1, 1))
    second[:1000] = 1 - first[:1000] + np.linspace(-1e-4, 1e-4, 1000)[:, None, None]
    np.testing.assert_array_equal(
        are_stationary([first, second]), ((abs(first) < 1 - second) & (second > -1)).ravel()
    )


def test_data_without_a_posterior_are_refused():
    table = simulated(60)
    twins = replace(table, values=table.values[:, [0, 1, 0]])
    growing = replace(table, values=table.values + 1.2 ** np.arange(60)[:, None])
    for data, words in [(twins, "follows exactly"), (growing, "explosive"), (table.rows(slice(15)), "too few")]:
        with pytest.raises(InputError, match=words):
            exact_fit(data)
