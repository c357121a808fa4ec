import numpy as np
import pytest
from statsmodels.api import OLS

from spillover.analysis.comparison.diebold_mariano import diebold_mariano


def test_it_is_the_t_test_of_a_mean_with_newey_and_wests_errors():
    gaps = np.convolve(np.random.default_rng(1).standard_normal(302), [1, 0.5, 0.3], "valid") + 0.1
    fitted = OLS(gaps, np.ones(300)).fit(cov_type="HAC", cov_kwds={"maxlags": 5}, use_t=True)
    expected = [300 * fitted.params[0], 300 * fitted.bse[0], fitted.tvalues[0], fitted.pvalues[0]]
    np.testing.assert_allclose(diebold_mariano(gaps), expected)


def test_equally_good_forecasts_differ_at_its_size():
    y = np.random.default_rng(1).standard_t(8, (4000, 500))
    rejected = diebold_mariano(abs(y - 0.3) - abs(y + 0.3)).p_value < 0.05
    assert rejected.mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 4000))
