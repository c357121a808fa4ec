import numpy as np
import pytest
from scipy import stats

import spillover
from spillover import Fit, Table
from spillover.analysis.properties.fourth_moments import lagged_correlations
from tests.spillover.analysis.cases import assert_within_errors, case, fit_at, means


def samples(fit, count=24, days=40_000):
    return fit.family.simulate(fit.theta[0, 0], count * days, np.random.default_rng(7)).reshape(count, days, -1)


@pytest.mark.parametrize(
    ("key", "share"),
    [
        *((key, 0) for key in ("eccc", "gjr", "vech", "bekk", "bekk-t", "factor")),
        *(
            (key, 0.02) for key in ("zones", "overlapping zones", "egarch")
        ),  # these have simulation error of their own
    ],
)
def test_moments_of_squares_agree_with_long_paths(key, share):
    fit = case(key)
    squares, several = samples(fit) ** 2, Fit.at(fit.family, np.tile(fit.theta, (1, 8 if share else 1, 1)))
    found = spillover.fourth_moments(several)
    assert found["probability_finite"] == 1
    assert_within_errors(
        (squares**2).mean(axis=1) / squares.mean(axis=1) ** 2, means(found["kurtosis"]), share=share / 2
    )
    correlations = means(spillover.squared_correlations(several, horizon=4)["correlation"], "lag", "target")
    simulated = np.array([lagged_correlations(part, 4) for part in squares])
    assert_within_errors(simulated, correlations, share=share / 4)
    if key not in ("overlapping zones", "egarch"):
        assert_within_errors(squares.mean(axis=1), means(spillover.persistence(fit)["long_run_variance"]))


def test_lagged_correlations_put_the_source_first_in_time():
    x = np.random.default_rng(1).standard_normal(1001)
    assert lagged_correlations(np.column_stack([x[:-1], x[1:]]), 1)[1, 0, 1] > 0.99


@pytest.mark.parametrize(("a", "finite"), [(0.1, True), (0.16, False)])
def test_plain_garch_has_bollerslevs_kurtosis(a, finite):
    found = spillover.fourth_moments(fit_at("eccc", {"omega": [1], "A": [[a]], "B": [[0.83]]}, series=1))
    room = 1 - (a + 0.83) ** 2
    assert found["probability_finite"] == finite
    assert means(found["kurtosis"]) == pytest.approx(3 * room / (room - 2 * a * a) if finite else np.inf)


@pytest.mark.parametrize("key", ["gjr", "bekk", "zones"])
def test_arch_weights_are_the_effect_of_one_return_on_the_filter(key):
    fit, day, lags = case(key, days=400), 350, 6
    family, first = fit.family, int(key != "zones")
    weights = means(spillover.arch_weights(fit, horizon=lags, sign="fall")["weight"], "source", "lag")
    for source, unit in enumerate(np.eye(len(family.series))):
        variances = []
        for size in (0, -2):
            values = family.table.values.copy()
            values[day] = size * unit
            covariances = family.with_table(Table(values, family.series)).filter(fit.centre).covariances
            variances.append(np.einsum("tii->ti", covariances)[day + first : day + lags + 1])
        np.testing.assert_allclose((variances[1] - variances[0]) / 4, weights[source], atol=1e-10)


@pytest.mark.parametrize("key", ["gjr", "egarch", "bekk", "zones"])
def test_persistence_is_the_rate_at_which_responses_end_up_dying(key):
    responses = means(spillover.impulse_responses(case(key), horizon=400)["response"], "lag")[:, 0, 0]
    assert means(spillover.persistence(case(key))["persistence"]) == pytest.approx(
        responses[-1] / responses[-2], 1e-4
    )


def test_the_region_of_conrad_and_karanasos_example_1():
    values = {"omega": [0.1, 0.2], "A": [[0.03, 0.02], [0.2, 0.05]], "B": [[0.3, 0.1], [0.1, 0.8]], "R": np.eye(2)}
    region = spillover.admissible_region(
        fit_at("eccc", values), parameters=["B[b->a]", "B[a->b]"], limits=[0.053, 0.953, -0.47, 0.93], points=15
    )
    b12, b21 = np.meshgrid(region["first"], region["second"], indexing="ij")
    np.testing.assert_array_equal(
        region["stationary"].values[b21 > 0], ((b12 + 0.02) * (b21 + 0.2) < 0.67 * 0.15)[b21 > 0]
    )
    np.testing.assert_array_equal(region["admissible"], region["positive"] * region["stationary"])
    assert not region["positive"].values[b12 * b21 < -0.0625].any()
    assert region["positive"].values[b21 < 0].any()
    assert 0 < region["fourth_moments"].sum() <= region["admissible"].sum()
    assert region["posterior"].sum() == 1


def test_sigma_stands_beside_the_overlap():
    fit, overlap = case("overlapping zones", days=50), np.array([[1, 0.6, 0], [0.6, 1, 0.375], [0, 0.375, 1]])
    table = Table(fit.family.table.values, fit.family.series, overlap=overlap)
    found = spillover.correlations(Fit(fit.family.with_table(table), fit.theta))
    eta = fit.family.shocks.draw_eta(fit.centre, 200_000, np.random.default_rng(1))
    assert_within_errors(eta[:, [0, 0, 1]] * eta[:, [1, 2, 2]], means(found["correlation"]))
    assert found["overlap"].sel(pair="b,c") == 0.375
    assert found["probability_above_overlap"].values.tolist() == [0, 1, 1]


def test_tail_dependence_of_t_errors_is_that_of_far_quantiles_and_of_the_student_copula():
    values = {"omega": [1, 1], "A": [0, 0], "B": [0, 0], "R": [[1, 0.5], [0.5, 1]], "nu": 3}
    found = spillover.tail_dependence(fit_at("eccc", values, errors="t", spillovers="none"))
    x = stats.multivariate_t(shape=values["R"], df=3, seed=1).rvs(2_000_000)
    far = stats.t.ppf(0.001, 3)
    beyond = x[x[:, 0] < far, 1:]
    assert_within_errors(np.hstack([beyond < far, beyond > -far]), means(found["tail_dependence"])[0, :2])
    zones = {"k": [1, 1], "A": np.zeros((2, 2)), "G": np.zeros((2, 2)), "copula_par": [0.5], "copula_nu": [3]}
    vine = spillover.tail_dependence(fit_at("zones", zones, links="heat-wave", copula="student"))
    for name in found.data_vars:
        np.testing.assert_allclose(vine[name], found[name], rtol=1e-6)
