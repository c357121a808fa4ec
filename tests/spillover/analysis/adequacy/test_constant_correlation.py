"""Tse's test: its statistic against brute force, its size, its power, and its place in the report."""

import functools
import itertools

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from spillover import Fit, Table
from spillover.analysis.adequacy.constant_correlation import innovations, original_statistic, score_tests
from spillover.report import adequacy
from spillover.report.subject import Subject

NAMES, R = ("a", "b", "c"), 0.5 + 0.5 * np.eye(3)
GARCH = {"omega": [0.05] * 3, "A": [0.08] * 3, "B": [0.87] * 3}
CCC, PLAIN = GARCH | {"R": R}, {"mean": "zero", "spillovers": "none"}


@functools.cache
def source(dynamic):
    keys = {"correlation": "dcc", "target": R.tolist()} if dynamic else {}
    return spillover.make_family("eccc", Table.empty(NAMES), errors="t", **PLAIN, **keys)


def ccc_fit(dynamic, days=1500, seed=1):
    """The true variances and long-run correlations, on a sample with t errors."""
    params = (GARCH | {"a": 0.04, "b": 0.94} if dynamic else CCC) | {"nu": 5}
    table = Table(spillover.simulate(source(dynamic), params, days, seed=seed), NAMES)
    return Fit.at(spillover.make_family("eccc", table, **PLAIN), CCC)


def test_the_original_statistic_comes_from_the_scores_of_tses_model():
    """They are found here by differences of a plain likelihood, whose presample variance is the mean of h."""
    e, above = ccc_fit(False, 200).family.table.values, np.triu_indices(3, 1)

    def run(x):
        (omega, arch, garch, rho, delta), terms, variances = x.reshape(5, 3), [], []
        h, before, squares = first, np.zeros(3), (e**2).mean(axis=0)
        for day in e:
            h, correlation = omega + arch * squares + garch * h, np.zeros((3, 3))
            correlation[above] = rho + delta * np.outer(before, before)[above]
            covariance = (np.eye(3) + correlation + correlation.T) * np.sqrt(np.outer(h, h))
            terms.append(-(np.linalg.slogdet(covariance)[1] + day @ np.linalg.solve(covariance, day)) / 2)
            variances.append(h)
            before, squares = day, day**2
        return np.array(terms), np.array(variances)

    estimate = spillover.optimize(spillover.make_family("eccc", Table(e, NAMES), **PLAIN))
    x = np.append(estimate.theta, np.zeros(3))
    first = np.ones(3)
    for _ in range(8):
        first = run(x)[1].mean(axis=0)
    scores = np.transpose([run(x + step)[0] - run(x - step)[0] for step in 1e-6 * np.eye(15)])

    def explained(s):
        return s.sum(axis=0) @ np.linalg.solve(s.T @ s, s.sum(axis=0))

    found = original_statistic(e, run(x)[1], x[6:9], estimate.params["R"])
    assert found == pytest.approx(explained(scores) - explained(scores[:, :12]), rel=1e-5)


def test_the_statistic_is_centred_over_all_orders_of_the_days():
    u = innovations(np.random.default_rng(1).standard_normal((6, 2)))
    orders = np.array([u[list(order), 0] for order in itertools.permutations(range(6))])
    sums = sum(0.5 ** (lag - 1) * (orders[:, lag:] * orders[:, :-lag]).sum(axis=1) for lag in range(1, 6))
    ratios = np.array([score_tests(order[:, None], 0.5)[0] for order in orders[:9]]) / (sums - sums.mean())[:9] ** 2
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-8)


@pytest.mark.parametrize("memory", [0, 0.95])
@pytest.mark.parametrize("blank", [0, 0.1])
def test_it_holds_its_size_under_t_errors(memory, blank):
    rng, samples = np.random.default_rng(1), 600
    z = stats.multivariate_t(shape=0.6 * R, df=5).rvs((samples, 1000), random_state=rng)
    z[rng.random(z.shape) < blank] = np.nan
    rejected = np.mean([stats.chi2.sf(score_tests(innovations(one), memory)[0], 3) < 0.05 for one in z])
    assert rejected == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / samples))


@pytest.mark.parametrize("dynamic", [False, True])
def test_the_report_cautions_against_a_constant_correlation_that_moves(dynamic):
    fit, section = ccc_fit(dynamic), adequacy.Section("Checks")
    found = spillover.constant_correlation_test(fit)
    assert (found["overall_p_value"] < 0.001 if dynamic else found["overall_p_value"] > 0.05) and found.df == 3
    adequacy._constant_correlations(Subject(fit, 0.9, 100), section)
    assert any('correlation = "dcc"' in caution for caution in section.cautions) == dynamic
    assert any("does not reject" in remark for remark in section.remarks) != dynamic


def test_a_model_with_constant_variances_gets_those_of_a_garch():
    fit = ccc_fit(False)
    var = Fit.at(spillover.make_family("var", fit.family.table, mean="zero"), {"Sigma": R})
    separate = spillover.make_family("eccc", fit.family.table, **PLAIN, fix={"R": 0})
    garch = Fit.at(separate, spillover.optimize(separate).theta)
    own, stood_in = (spillover.constant_correlation_test(each, original=False) for each in (garch, var))
    assert stood_in["chi_square"] == pytest.approx(float(own["chi_square"]), rel=1e-4)


def test_a_short_sample_is_refused():
    with pytest.raises(InputError, match="needs 50 days"):
        spillover.constant_correlation_test(ccc_fit(False, 30))


def test_a_market_that_lists_late_is_no_sign_of_moving_correlations():
    p_values = []
    for seed in range(30):
        values = spillover.simulate(source(False), CCC | {"nu": 5}, 1200, seed=seed)
        values[:1050, 0] = np.nan
        fit = Fit.at(spillover.make_family("eccc", Table(values, NAMES), **PLAIN), CCC)
        p_values.append(float(spillover.constant_correlation_test(fit, original=False)["p_value"]))
    assert np.sum(np.less(p_values, 0.05)) <= stats.binom.ppf(0.999, 30, 0.05)
