"""The warning about returns that predict other returns."""

import numpy as np
import pytest
from scipy import stats

import demcmc
import spillover
from spillover import Fit, Table
from spillover.families.lead_lag import lead_lag, lead_lag_statistics
from tests.spillover.analysis.one_link import SERIES, late_close, parameters, simulated


def at_truth(table, **mean):
    family = spillover.make_family("eccc", table, **({"mean": "var"} if mean else {}))
    return lead_lag(family, Fit.at(family, parameters("eccc", 0) | {"mu": [0, 0, 0]} | mean).centre)


def test_the_statistic_is_normal_where_variances_move_together():
    rng = np.random.default_rng(1)
    scale = np.exp(np.repeat(rng.standard_normal((300, 100, 1)), 20, axis=1))
    found = [lead_lag_statistics(z, 1) for z in scale * rng.standard_normal((300, 2000, 2))]
    correlations, statistics = np.array(found)[:, :, 0, 0, 1].T
    assert stats.kstest(statistics, "norm").pvalue > 0.01
    assert stats.kstest(np.sqrt(2000) * correlations, "norm").pvalue < 1e-6


def test_clean_samples_draw_no_warning():
    assert sum(bool(at_truth(simulated("eccc", seed, nu=4).family.table)) for seed in range(20)) == 0


def test_it_names_the_pair_and_the_lag_even_with_closed_days():
    values = late_close(1).values.copy()
    values[::13, 0] = np.nan
    assert at_truth(Table(values, SERIES))[:3] == ("a", "b", 1)
    slopes = np.outer([0, 0.55, 0], [1, 0, 0])
    assert at_truth(late_close(1), Phi1=slopes) is None
    values[2:, 2] += 0.3 * np.nan_to_num(values[:-2, 0])
    assert 'mean = "var" and lags = 2' in at_truth(Table(values, SERIES), Phi1=slopes).warning


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_a_run_from_python_warns():
    model = spillover.make_model("eccc", late_close(1, days=400))
    with pytest.warns(UserWarning, match='return of a predicts that of b .* mean = "var"'):
        demcmc.sample(model, chains=8, warmup=60, draws=10, progress=False, seed=1)
