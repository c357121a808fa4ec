import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR

import spillover
from demcmc.errors import InputError
from spillover import Fit, Table
from spillover.analysis.spillovers.granger import granger_p_values
from tests.spillover.analysis.cases import CASES, means
from tests.spillover.families.var.cases import NOTHING, TRUTH, exact_fit, least_squares, simulated
from tests.support import real_data

LINK = ("target", "source")


def at(params, **options):
    return Fit.at(spillover.make_family("var", simulated(50), lags=2, **options), params)


def published(name, lags, method):
    table = spillover.read_table(real_data(f"returns/{name}.csv"))
    fit = Fit.at(spillover.make_family("var", table, lags=lags), least_squares(table.values, lags))
    found = spillover.connectedness(fit, method=method)
    numbers = [means(found["total"]), *means(found["share"], *LINK)[0, :4], *means(found["to_others"])[:4]]
    return [f"{number:.2f}" for number in numbers]


def test_diebold_and_yilmaz_2009():
    """This and the next are the numbers that the R package ConnectednessApproach replicates."""
    assert (
        " ".join(published("dy2009_weekly_returns", 2, "cholesky"))
        == "35.53 93.62 1.62 1.50 0.04 291.91 84.07 31.03 11.18"
    )


def test_diebold_and_yilmaz_2012():
    assert (
        " ".join(published("dy2012_log_variances", 4, "generalized"))
        == "12.59 88.76 7.29 0.35 3.61 16.37 18.01 4.62 11.36"
    )


@pytest.mark.parametrize("method", ["generalized", "cholesky"])
def test_a_share_is_what_knowing_the_sources_shocks_takes_off_the_forecast_error(method):
    """For a VARMA, whose responses come from the model's own simulator."""
    fit, horizon = at(TRUTH | {"MA1": [[0.2, 0, 0.3], [-0.4, 0.1, 0], [0, 0.1, 0]]}, mean="varma"), 4
    shocks = np.vstack([np.zeros(3 * horizon), np.eye(3 * horizon)]).reshape(-1, horizon, 3)
    ends = fit.family.mean_model.returns_from(fit.centre, shocks, from_end=False)[:, -1]
    loadings, sigma = (ends[1:] - ends[0]).T, np.kron(np.eye(horizon), TRUTH["Sigma"])

    def explained(sources):
        known = np.isin(np.arange(3 * horizon) % 3, sources)
        between = loadings @ sigma[:, known]
        return np.diag(between @ np.linalg.solve(sigma[known][:, known], between.T))

    if method == "generalized":
        parts = np.column_stack([explained([j]) for j in range(3)])
    else:
        parts = np.diff(np.column_stack([explained(range(j + 1)) for j in range(3)]), prepend=0)
    shares, found = 100 * parts / parts.sum(axis=1)[:, None], spillover.connectedness(fit, horizon, method)
    assert_allclose(means(found["share"], *LINK), shares)
    assert_allclose(means(found["net_pairwise"].sel(source="a", target="b")), shares[1, 0] - shares[0, 1])
    assert_allclose(means(found["net"]), shares.sum(axis=0) - 100)
    assert_allclose(means(found["net_pairwise"].sum("target")), means(found["net"]))
    assert_allclose([means(found["total"]), found["total_at_mean"]], 100 - np.trace(shares) / 3)


def test_frequency_bands_are_integrals_of_the_spectrum():
    first, second, sigma = (np.array(TRUTH[name]) for name in ("Phi1", "Phi2", "Sigma"))

    def spectrum(omega):
        z = np.exp(-1j * omega)
        return abs(np.linalg.solve(np.eye(3) - first * z - second * z**2, sigma)) ** 2 / np.diag(sigma)

    ends = np.pi * np.array([[1 / 5, 1], [1 / 20, 1 / 5], [0, 1 / 20]])
    parts = np.array([integrate.quad_vec(spectrum, *band)[0] for band in ends])
    found = spillover.connectedness(at(TRUTH), 400, bands=[5, 20])
    assert found["band"].values.tolist() == ["1 to 5", "5 to 20", "over 20"]
    assert_allclose(
        means(found["band_share"], "band", *LINK), 100 * parts / parts.sum(axis=(0, 2))[:, None], rtol=1e-6
    )


@pytest.mark.parametrize("method", ["generalized", "cholesky"])
def test_frequency_bands_add_up_to_the_table(method):
    found = spillover.connectedness(exact_fit(simulated(200)), 10, method, bands=[2, 5]).sel(statistic="mean")
    for name in ("share", "to_others", "from_others", "net", "net_pairwise", "total"):
        assert_allclose(found[f"band_{name}"].sum("band"), found[name], atol=1e-10)


def test_where_nothing_passes_the_table_shows_correlation_and_noise():
    rho = 0.6
    found = spillover.connectedness(at(NOTHING | {"Sigma": rho + (1 - rho) * np.eye(3)}))
    assert_allclose([means(found["total"]), means(found["total_on_impact"])], 200 * rho**2 / (1 + 2 * rho**2))
    assert means(spillover.connectedness(at(NOTHING))["total"]) == 0
    noisy = spillover.connectedness(exact_fit(simulated(200, params=NOTHING)))
    assert noisy["total"].sel(statistic="lower") > 0 and noisy["total_at_mean"] < means(noisy["total"])


@pytest.mark.parametrize(("samples", "days"), [(120, 600), pytest.param(2000, 1000, marks=pytest.mark.study)])
def test_bands_cover_the_truth_at_their_rate(samples, days):
    def flat(found):
        return np.hstack([found[name].values.ravel() for name in ("total", "share", "net", "band_total")])

    truth, hits = spillover.connectedness(at(TRUTH), bands=[5]).sel(statistic="mean", drop=True), []
    for seed in range(samples):
        found = spillover.connectedness(exact_fit(simulated(days, seed), 500, seed), bands=[5])
        lower, upper = (found.sel(statistic=end, drop=True) for end in ("lower", "upper"))
        hits.append((flat(lower) <= flat(truth)) & (flat(truth) <= flat(upper)))
    assert_allclose(np.mean(hits, axis=0), 0.9, atol=4 * np.sqrt(0.09 / samples))


@pytest.fixture(scope="module")
def short_coverage():
    """Of the total and of the corrected total, in 100 samples of 60 days with correlation alone."""
    params = NOTHING | {"Sigma": 0.3 + 0.7 * np.eye(3)}
    truth = spillover.connectedness(at(params))["total_at_mean"].item()
    found = [spillover.connectedness(exact_fit(simulated(60, seed, params), 300, seed)) for seed in range(100)]
    return [
        np.mean([each[name].values[2] < truth < each[name].values[3] for each in found])
        for name in ("total", "total_corrected")
    ]


def test_the_corrected_total_holds_the_truth_more_often_where_noise_swamps_the_links(short_coverage):
    plain, corrected = short_coverage
    assert corrected - plain > 4 * np.sqrt((plain * (1 - plain) + corrected * (1 - corrected)) / 100)


def test_the_granger_test_is_statsmodels_robust_one():
    table = simulated(300, params=NOTHING | {"Phi1": [[0.5, 0, 0], [0.1, 0.5, 0], [0, 0, 0.5]]})
    found, y = spillover.connectedness(exact_fit(table, 10))["granger_p_value"], table.values
    x = np.column_stack([np.ones(298), y[1:-1], y[:-2]])
    for source, target in itertools.permutations(range(3), 2):
        test = OLS(y[2:, target], x).fit(cov_type="HC3").f_test(np.eye(7)[1 + source :: 3])
        assert found.sel(source="abc"[source], target="abc"[target]) == pytest.approx(test.pvalue)


def test_the_granger_test_keeps_its_size_under_shared_volatility():
    rng, p = np.random.default_rng(0), []
    for _ in range(150):
        y = rng.standard_normal((300, 3)) * np.exp(0.6 * rng.standard_normal(15)).repeat(20)[:, None]
        found = spillover.connectedness(exact_fit(Table(y, ("a", "b", "c")), 1))["granger_p_value"]
        p.append(found.values[~np.eye(3, dtype=bool)])
    assert np.mean(np.array(p) < 0.05) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / np.size(p)))


def test_a_model_with_pins_takes_walds_test_from_its_draws():
    table = simulated(2000, params=NOTHING | {"Phi1": [[0.5, 0, 0], [0.04, 0.5, 0], [0, 0, 0.5]]})
    pinned = spillover.make_family("var", table, lags=2, fix={"mu[a]": 0.0})
    found = granger_p_values(Fit.at(pinned, exact_fit(table, 4000).theta))
    for source, target in itertools.permutations(range(3), 2):
        wald = VAR(table.values).fit(2).test_causality(target, source, kind="wald").test_statistic
        ours = stats.chi2(2).isf(found[target, source])
        assert np.sqrt(ours) == pytest.approx(np.sqrt(wald), abs=4 * np.sqrt((1 + wald / 2) / 4000))


def test_the_least_squares_figures_and_the_responses_are_statsmodels():
    fit = exact_fit(table := simulated(200), 50)
    theirs, found = VAR(table.values).fit(2), spillover.connectedness(fit, 10, "cholesky")
    assert_allclose(found["share_least_squares"].transpose(*LINK), 100 * theirs.fevd(10).decomp[:, -1])
    responses = spillover.mean_responses(fit, 5, "cholesky")["response_least_squares"].transpose("lag", *LINK)
    assert_allclose(responses, theirs.ma_rep(5) @ np.linalg.cholesky(theirs.sigma_u_mle), atol=1e-12)


def test_each_day_has_the_table_of_a_var_with_that_days_covariance():
    table, mean = simulated(60), {"mu": [0.1, 0.2], "Phi1": [[0.3, 0.2], [-0.1, 0.4]]}
    table = Table(table.values[:, :2], ("a", "b"))
    fit = Fit.at(spillover.make_family("bekk", table, mean="var"), CASES["bekk"][2] | mean)
    found, covariances = spillover.connectedness(fit, daily=True), fit.family.filter(fit.centre).covariances
    for share, sigma in [
        (found["share"], covariances.mean(axis=0)),
        (found["daily_share"].sel(day=41), covariances[39]),
    ]:
        constant = Fit.at(spillover.make_family("var", table), mean | {"Sigma": sigma})
        assert_allclose(share, spillover.connectedness(constant)["share"])
    assert means(found["daily_total"]).std() > 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "general"}, "method is"),
        ({"horizon": 0}, "horizon must be"),
        ({"bands": [20, 5], "horizon": 100}, "rising numbers"),
        ({"bands": "short"}, "rising numbers"),
        ({"bands": [5, 20]}, "Set horizon to 100"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        spillover.connectedness(at(TRUTH), **options)
