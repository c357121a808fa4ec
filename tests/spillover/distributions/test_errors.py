import numpy as np
import pytest
from scipy import stats

from spillover.distributions.conditional import condition
from spillover.distributions.errors import Normal, Student


@pytest.mark.parametrize("nu", [None, 5.5])
def test_densities_equal_scipys_over_the_open_markets(nu):
    rng = np.random.default_rng(2)
    covariance, errors = np.cov(rng.standard_normal((3, 9))), Student(nu) if nu else Normal()
    for e, seen in zip(rng.standard_normal((40, 3)), rng.random((40, 3)) < [0.8, 1, 0.8], strict=True):
        given, part = condition(covariance, e * seen, seen * 1.0), covariance[np.ix_(seen, seen)]
        markets = {n: float(n == seen.sum()) for n in (1, 2, 3)}
        density = (
            stats.multivariate_t(shape=part * (nu - 2) / nu, df=nu) if nu else stats.multivariate_normal(cov=part)
        )
        found = errors.log_density(given.quadratic, given.log_determinant, markets, 3 - seen.sum())
        assert found == pytest.approx(density.logpdf(e[seen]), rel=1e-11)
        slopes = covariance[:, seen] @ np.linalg.inv(part)
        np.testing.assert_allclose(given.mean.astype(float), slopes @ e[seen], atol=1e-12)
        np.testing.assert_allclose(
            given.covariance.astype(float), covariance - slopes @ covariance[seen], atol=1e-12
        )


def test_t_shocks_share_one_scale_a_day():
    shocks = Student(6.0).draw((20_000, 3), np.random.default_rng(3))
    assert stats.kstest((shocks**2).mean(axis=1) * 6 / 4, stats.f(3, 6).cdf).pvalue > 0.001
