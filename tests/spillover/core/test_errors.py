import math

import numpy as np
import pytest
from scipy import stats

from spillover.core.errors import draw_errors, error_data, error_fields
from spillover.core.errors_kernel import day_log_likelihoods, log_likelihood
from spillover.core.layout import Layout, make_field
from spillover.core.logsum import sum_log
from spillover.core.priors import resolve


@pytest.mark.parametrize("length", [0, 1, 7, 1000, 4321])
@pytest.mark.parametrize("scale", [1e-290, 1e-6, 1, 1e290])
def test_the_sum_of_logs_holds_in_any_units(length, scale):
    values = scale * np.random.default_rng(1).lognormal(0, 2, length)
    assert sum_log(values) == pytest.approx(math.fsum(np.log(values)), rel=1e-13, abs=1e-11)


@pytest.mark.parametrize("bad", [0.0, -0.0, -1.0, np.inf, -np.inf, np.nan])
def test_the_sum_of_logs_sees_every_invalid_term(bad):
    values = np.ones(100)
    values[[3, 60]] = bad
    assert math.isnan(sum_log(values))


@pytest.mark.parametrize("name", ["normal", "t"])
def test_densities_equal_scipys_over_the_open_markets(name):
    rng = np.random.default_rng(2)
    covariance, e, nu = np.cov(rng.standard_normal((3, 9))), rng.standard_normal((40, 3)), 5.5
    is_open = rng.random((40, 3)) < [1, 0.8, 0.8]
    layout = Layout([make_field("other", None, 0, 9), *error_fields(name)])
    errors, theta = error_data(layout, resolve(layout, {}, {})[1], is_open.T), np.full(layout.size, nu)
    days = [(row[seen], covariance[np.ix_(seen, seen)]) for row, seen in zip(e, is_open, strict=True)]
    quadratic = np.array([x @ np.linalg.solve(h, x) for x, h in days])
    log_determinants = np.array([np.linalg.slogdet(h)[1] for _, h in days])
    if name == "t":
        expected = [stats.multivariate_t(0 * x, h * (nu - 2) / nu, nu).logpdf(x) for x, h in days]
    else:
        expected = [stats.multivariate_normal(0 * x, h).logpdf(x) for x, h in days]
    out = np.empty(40)
    day_log_likelihoods(theta, errors, quadratic, log_determinants, out)
    np.testing.assert_allclose(out, expected, rtol=1e-11)
    assert log_likelihood(theta, errors, quadratic, log_determinants.sum()) == pytest.approx(
        sum(expected), rel=1e-12
    )
    assert log_likelihood(theta, errors, quadratic, math.nan) == -math.inf


def test_t_shocks_share_one_scale_a_day():
    shocks = draw_errors(6.0, (20_000, 3), np.random.default_rng(3))
    assert stats.kstest((shocks**2).mean(axis=1) * 6 / 4, stats.f(3, 6).cdf).pvalue > 0.001
