"""What `simulate` takes from the data."""

import numpy as np
import pytest

import spillover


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
