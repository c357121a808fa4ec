import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, VARMAX

import spillover
from demcmc.errors import InputError
from spillover import Table
from spillover.families.elliptical import EllipticalFamily
from tests.spillover.families.var.cases import TRUTH, simulated
from tests.spillover.families.var.designs import Design, equal, links, nothing, shrunk_draws, shrunk_family


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_the_likelihood_and_the_forecast_are_the_traced_ones(errors):
    y = simulated(60).values
    y[np.random.default_rng(0).random(y.shape) < 0.2] = y[1, 0] = y[-1, 1] = y[-2, 2] = np.nan
    family = spillover.make_family("var", Table(y[~np.isnan(y).all(axis=1)], tuple("abc")), lags=2, errors=errors)
    theta = family.layout.pack(TRUTH | ({"nu": 5} if errors == "t" else {}))
    assert_allclose(family.pointwise(theta), EllipticalFamily.pointwise(family, theta))
    assert_allclose(family.filter(theta).residuals, family.mean_model.residuals(theta))
    ours, traced = (
        kind._paths(family, theta, 3, 4, np.random.default_rng(0), True)
        for kind in (type(family), EllipticalFamily)
    )
    assert_allclose(ours.returns, traced.returns)


@pytest.mark.filterwarnings("ignore")
def test_with_many_days_the_posterior_is_that_of_the_kalman_filter():
    design = Design(links(2, 0.7, [(0, 0, 1, 0.2), (1, 1, 0, -0.3)], 2), equal(2, 0.6), closed=0.25)
    family = shrunk_family(y := design.sample(1500, 0), 2, errors="normal")
    drawn = family.layout.unpack(np.vstack(shrunk_draws(family, 400, 1)))
    phi, roots = np.concatenate([drawn["Phi1"], drawn["Phi2"]], axis=2), np.linalg.cholesky(drawn["Sigma"])
    ours = np.hstack([drawn["mu"], phi.reshape(len(phi), -1), roots[:, *np.tril_indices(2)]])
    theirs = VARMAX(y, order=(2, 0)).fit(ours.mean(axis=0), disp=False, cov_type="approx")
    assert abs((ours.mean(axis=0) - theirs.params) / theirs.bse).max() < 1  # shrinkage moves it
    absent = [3, 4, 5, 6, 9]  # or beside a link that is, which shrinkage pins down
    assert_allclose(np.delete(ours.std(axis=0) / theirs.bse, absent), 1, atol=0.15)


def test_the_default_is_shrunk_and_least_squares_takes_the_complete_days():
    y = nothing(8, 1, False)._replace(closed=0.04).sample(250, 0)
    frame = pd.DataFrame(y, pd.bdate_range("2020-01-01", periods=250), list("abcdefgh"))
    fit = spillover.fit(frame, "var", missing="closed", lags="auto", chains=4, ess=100, rhat=1.1, progress=False)
    assert fit.converged and fit.chosen == {"prior": "shrinkage", "errors": "t"}
    total = fit.connectedness(quantity="total", statistic="beside").squeeze()
    assert total["median"] < 3 < total["least_squares"] and np.isfinite(fit.forecast(2).to_numpy()).all()
    y[-1], y[:-1] = np.nan, np.nan_to_num(y[:-1])
    family = shrunk_family(y, 1)
    assert_allclose(family.layout.unpack(family.least_squares())["Phi1"], VAR(y[:-1]).fit(1).coefs[0])


def test_a_market_that_is_never_open_twice_in_a_row_is_told_so():
    y = simulated(60).values
    y[::2, 0] = np.nan
    with pytest.raises(InputError, match="too seldom open on days in a row"):
        shrunk_family(y, 1).own_sampler()


def test_regressors_are_refused():
    table = Table(np.where(np.eye(50, 3), np.nan, simulated(50).values), tuple("abc"), None, np.eye(50, 1), ("x",))
    with pytest.raises(InputError, match="regressors cannot take closed markets"):
        spillover.make_family("var", table, regressors=["x"])
