import numpy as np
import pytest

import demcmc
import spillover
from demcmc.errors import InputError
from spillover.analysis.fit import summarise
from spillover.families.values import to_theta
from tests.spillover.families.cases import ARCH, SPILLING, family, simulated


def test_a_result_gives_back_the_model_that_made_it():
    table = simulated(days=300, dated=True)
    table.values[7, 0] = np.nan
    options = {"mean": "ar", "errors": "t", "fix": {"mu[large]": 0.05}, "priors": {"nu": {"upper": 30}}}
    model = spillover.make_model("eccc", table, **ARCH, **options)
    with pytest.warns(demcmc.ConvergenceWarning):
        idata = demcmc.sample(model, chains=8, warmup=20, draws=30, progress=False)
    fit = spillover.open_fit(idata, draws=80)
    assert (
        fit.theta.shape == (8, 10, model.size + 1) and fit.days[0] == np.datetime64("2001-01-02") and fit.cautions
    )
    assert fit.family.options == spillover.make_family("eccc", table, **ARCH, **options).options
    assert fit.family.loglik(fit.theta[3, -1]) == pytest.approx(float(idata.sample_stats["lp"][3, -1]), abs=1e-8)


def test_a_result_of_a_users_own_model_is_turned_away():
    model = demcmc.Model(lambda x: -(x[0] ** 2), [demcmc.Parameter("x")])
    with pytest.warns(demcmc.ConvergenceWarning):
        idata = demcmc.sample(model, chains=4, warmup=10, draws=10, progress=False)
    with pytest.raises(InputError, match="not a fit of a volatility model"):
        spillover.open_fit(idata)


def test_a_summary_skips_undefined_draws_and_counts_infinite_ones():
    values = np.tile(np.arange(101.0)[:, None], 3)
    values[:, 1], values[90:, 2] = np.where(values[:, 1] > 50, np.nan, values[:, 1]), np.inf
    expected = [[50, 50, 5, 95], [25, 25, 2, 48], [np.inf, 50, 5, np.inf]]
    np.testing.assert_array_equal(summarise(values, {"series": "abc"}), expected)


def test_large_arrays_are_held_for_fewer_draws():
    fit = spillover.Fit.at(family(), np.tile(to_theta(family(), SPILLING), (4, 500, 1)))
    assert fit.summarise(lambda theta: theta[0]).attrs["draws"] == 1000
    assert fit.evaluate(lambda theta: {"large": np.zeros(100_000)})["large"].shape == (100, 100_000)


def test_the_centre_is_a_draw_where_the_mean_is_not_admissible():
    draws = [to_theta(family(), SPILLING | {"A": a}) for a in ([[0.1, 2], [0, 0.1]], [[0.1, 0], [2, 0.1]])]
    np.testing.assert_array_equal(spillover.Fit.at(family(), [draws[0], *draws]).centre, draws[0])
