"""What `simulate` takes from the data."""

import numpy as np
import pytest

import spillover
from tests.spillover.analysis.cases import CASES, fit_at


@pytest.mark.parametrize(
    ("name", "params", "variances"),
    [
        ("eccc", {"omega": 1, "A": 0, "B": 0, "D": 8}, [9, 1]),
        ("vech", {"Omega": 1, "A": 0, "B": 0, "D": 8}, [9, 1]),
        ("zones", {"k": 1, "A": 0, "G": 0, "D": 8}, [5, 5]),
    ],
)
def test_simulate_replays_the_regressors_but_zones_holds_them_at_their_means(name, params, variances):
    values, odd = np.random.default_rng(0).standard_normal((20, 1)), np.tile([[1.0], [0.0]], (10, 1))
    table = spillover.Table(values, ("y",), regressors=odd, regressor_names=("odd",))
    returns = spillover.simulate(spillover.make_family(name, table, mean="zero", regressors=["odd"]), params, 4000)
    np.testing.assert_allclose(returns.reshape(-1, 2).var(axis=0), variances, rtol=4 * np.sqrt(2 / 2000))


def test_simulate_keeps_the_correlation_that_dcc_took_from_the_data():
    params = CASES["dcc"][2]
    table = fit_at("eccc", params, days=1500, correlation="dcc", target=[[1, 0.8], [0.8, 1]]).family.table
    family = spillover.make_family("eccc", table, mean="zero", correlation="dcc")
    returns = spillover.simulate(family, params, 30_000)
    error = 2 * (1 - 0.8**2) / np.sqrt(30_000)  # DCC's echo doubles that of independent days
    shrinkage = 0.01  # R_t is not linear in Q_t, so its mean lies a little nearer 0 than Q̄
    fitted, simulated = (
        correlation_at(family.with_table(t), params) for t in (table, spillover.Table(returns, table.names))
    )
    assert simulated == pytest.approx(fitted, abs=4 * error + shrinkage) and fitted > 0.7


def correlation_at(family, params):
    return spillover.correlations(spillover.Fit.at(family, params))["correlation"].sel(statistic="mean").item()
