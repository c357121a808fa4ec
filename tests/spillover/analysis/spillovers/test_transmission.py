import numpy as np
import pytest

import spillover
from spillover import Fit
from tests.spillover.analysis.cases import assert_within_errors, case, fit_at, means

LAGS, PATHS = 8, 20_000


def paths_after(fit, residual, noise):
    """H_t on paths whose first residual is given. They start at the model's level."""
    family, theta, shocks = fit.family, fit.theta[0, 0], noise.copy()
    if residual is not None:
        first = family.residual_paths(theta, noise[:1, :1], False)[1][0, 0]
        shocks[:, 0] = np.linalg.solve(np.linalg.cholesky(first), residual)
    return family.residual_paths(theta, shocks, False)[1]


@pytest.mark.parametrize(
    ("key", "sign", "share"),
    [
        *((key, "rise", 0) for key in ("eccc", "gjr", "dcc", "egarch", "vech", "bekk", "factor")),
        ("gjr", "fall", 0),
        ("egarch", "fall", 0),
        ("asymmetric bekk", "fall", 0.01),  # these two are linearised
        ("adc", "fall", 0.02),
    ],
)
def test_responses_are_the_mean_effect_of_a_shock_on_simulated_paths(key, sign, share):
    fit = case(key)
    noise = np.random.default_rng(1).standard_normal((PATHS, LAGS + 1, 2))
    calm = np.einsum("ptii->pti", paths_after(fit, np.zeros(2), noise))
    responses = means(spillover.impulse_responses(fit, horizon=LAGS, sign=sign)["response"], "source", "lag")
    for source in range(2):
        residual = 2 * np.sqrt(calm[0, 0]) * np.eye(2)[source] * (1 if sign == "rise" else -1)
        shocked = np.einsum("ptii->pti", paths_after(fit, residual, noise))
        effect = np.log(shocked / calm) / 2 if key == "egarch" else (shocked - calm) / residual[source] ** 2
        assert_within_errors(effect[:, 1:], responses[source], share=share)


def test_zones_answer_within_the_day_as_on_simulated_paths():
    fit = case("zones")
    equation, eta = (
        fit.family.equation(fit.theta[0, 0]),
        np.random.default_rng(2).standard_normal((PATHS, LAGS + 1, 3)),
    )
    responses = means(spillover.impulse_responses(fit, horizon=LAGS)["response"], "source", "lag")
    for source in range(3):
        runs = []
        for size in (0, 2):
            changed = eta.copy()
            changed[:, 0, source] = size
            runs.append(equation.run(equation.level, equation.level, changed))
        assert_within_errors((runs[1] - runs[0]) / (4 * runs[0][:, :1, [source]]), responses[source])


EXAMPLE_1 = {
    "omega": [0.1, 0.1],
    "A": [[0.0394, 0.0341], [0.0350, 0.1018]],
    "B": [[0.9627, -0.0467], [0.0353, 0.8093]],
    "R": np.eye(2),
}


def test_conrad_and_webers_example_1_has_their_orderings():
    fit = fit_at("eccc", EXAMPLE_1)
    relative = spillover.impulse_responses(fit, horizon=200)["relative"].sel(statistic="mean", lag=slice(2, None))
    assert (relative.sel(source="a", target="a") > relative.sel(source="b", target="a")).all()
    assert (relative.sel(source="b", target="b") < relative.sel(source="a", target="b")).all()
    for probability in spillover.outlasting(fit).data_vars.values():
        assert probability.sel(source="b", target="a") == 1
        assert probability.sel(source="a", target="b") == 0


@pytest.mark.parametrize(("name", "options", "edge"), [("eccc", {}, -0.02), ("egarch", {"form": "weber"}, 0.0)])
def test_the_theorems_conditions_decide_who_outlasts(name, options, edge):
    values = {"omega": [0.1, 0.1], "A": [[0.08, 0.02], [0.03, 0.1]], "R": np.eye(2)}
    fits = [
        fit_at(name, values | {"B": [[0.88, edge + gap], [0.02, 0.7]]}, **options) for gap in (-5e-3, 0, 1e-3, 0.02)
    ]
    for fit, expected in zip(fits, [1, 1, 0, 0], strict=True):
        found = spillover.outlasting(fit).sel(source="b", target="a")
        assert found["probability"] == found["probability_condition"] == expected
    pooled = Fit.at(fits[0].family, [fit.theta[0, 0] for fit in fits[1:]])
    assert spillover.outlasting(pooled)["probability"].sel(source="b", target="a") == pytest.approx(1 / 3)


@pytest.mark.parametrize("memory", [0.3, 0.95, 0.9995])
def test_a_geometric_decay_has_jane_and_dings_half_life(memory):
    found = spillover.half_lives(case("jane-ding", B=[memory, 0.7])).sel(statistic="mean", source="b", target="a")
    assert found["half_life"] == pytest.approx(np.log(0.5) / np.log(memory))
    assert found["cumulative"] == pytest.approx(0.08 / (1 - memory))


@pytest.mark.parametrize("fit", [lambda: fit_at("eccc", EXAMPLE_1), lambda: case("zones"), lambda: case("bekk")])
def test_half_lives_agree_with_the_daily_responses(fit):
    responses = spillover.impulse_responses(fit(), horizon=5000)["response"].sel(statistic="mean")
    found = spillover.half_lives(fit()).sel(statistic="mean")
    last = responses["lag"].where(responses >= responses.max("lag") / 2).max("lag")
    assert (abs(found["peak_lag"] + found["half_life"] - last - 0.5) <= 0.55).all()
    halfway = responses["lag"].where(responses.cumsum("lag") >= responses.sum("lag") / 2).min("lag")
    assert (abs(found["median_lag"] - halfway + 0.5) <= 0.55).all()
    np.testing.assert_allclose(found["cumulative"], responses.sum("lag"), rtol=1e-6)


def test_a_response_that_never_dies_has_no_end():
    found = spillover.half_lives(case("jane-ding", B=[1.01, 0.7])).sel(statistic="median", source="b")
    assert np.isinf(found[["half_life", "median_lag"]].to_array()).values.tolist() == [[True, False]] * 2


def test_a_model_without_links_has_no_spillovers_however_its_returns_correlate():
    fit = case("ccc")
    assert spillover.spillover_table(fit)["total"].sel(statistic="mean") == 0
    assert spillover.half_lives(fit)["half_life"].sel(source="a", target="b").isnull().all()
    assert spillover.outlasting(fit)["probability"].isnull().all()


def shapley_shares(outcome, noise, other):
    """Of the variance of outcome(noise), for two independent sources: half of what they share goes to each."""
    whole, alone = outcome(noise), []
    for kept in np.eye(2, dtype=bool):
        alone.append(np.mean((whole - whole.mean(axis=0)) * outcome(np.where(kept, noise, other)), axis=0))
    return 100 * (np.array(alone) + (whole.var(axis=0) - sum(alone)) / 2) / whole.var(axis=0)


@pytest.mark.parametrize("key", ["gjr", "egarch", "bekk", "asymmetric bekk", "adc"])
def test_the_table_splits_the_simulated_error_variance(key):
    fit, horizon = case(key, **({"R": np.eye(2)} if key == "egarch" else {})), 5 if key == "egarch" else 1
    dynamics, theta, rng = fit.family.dynamics(), fit.theta[0, 0], np.random.default_rng(3)
    usual = dynamics.usual(theta)

    def outcome(noise):
        if key == "egarch":
            return np.log(np.einsum("pii->pi", fit.family.residual_paths(theta, noise, False)[1][:, -1]))
        return np.einsum("pii->pi", dynamics.step(theta, noise[:, 0] * np.sqrt(np.diag(usual)), usual))

    batches = [shapley_shares(outcome, *rng.standard_normal((2, 10_000, horizon + 1, 2))) for _ in range(20)]
    table = spillover.spillover_table(fit, horizon=horizon)
    assert_within_errors(np.array(batches), shares := means(table["share"], "source"))
    assert means(table["net"])[0] == pytest.approx(shares[0, 1] - shares[1, 0])
    assert means(table["total"]) == pytest.approx((shares[0, 1] + shares[1, 0]) / 2)


def test_the_table_does_not_depend_on_units():
    fit, units = case("eccc"), np.array([1e-6, 1e4])
    values, ratio = fit.family.layout.unpack(fit.theta[0, 0]), np.outer(units, 1 / units)
    scaled = case("eccc", omega=values["omega"] * units, A=values["A"] * ratio, B=values["B"] * ratio)
    np.testing.assert_allclose(*(spillover.spillover_table(each)["share"] for each in (fit, scaled)))


def test_heat_wave_and_meteor_shower_split_simulated_variances():
    fit = case("zones")
    equation, rng = fit.family.equation(fit.theta[0, 0]), np.random.default_rng(4)
    eta, split = rng.standard_normal((40, 5000, 3)), spillover.heat_wave(fit, horizon=1)
    h = equation.run(equation.level, equation.level, eta)
    own = (np.diag(equation.A) * h + np.diag(equation.G) * h * eta**2).mean(axis=1) / h.mean(axis=1)
    assert_within_errors(100 * own, means(split["level_own"]))
    np.testing.assert_allclose(split["level_own"] + split["level_others"] + split["level_constant"], 100)
    responses = means(spillover.impulse_responses(fit, horizon=1)["response"], "lag", "target") * equation.level
    parts = (responses**2).sum(axis=0)
    np.testing.assert_allclose(means(split["heat_wave"]), 100 * np.diag(parts) / parts.sum(axis=1))


@pytest.mark.parametrize("key", ["vech", "bekk", "factor", "adc"])
def test_hafner_and_herwartz_responses_are_differences_of_simulated_paths(key):
    fit = case(key)
    noise = np.random.default_rng(5).standard_normal((PATHS, LAGS + 1, 2))
    baseline, found = paths_after(fit, None, noise), spillover.covariance_responses(fit, horizon=LAGS, paths=PATHS)
    values, vectors = np.linalg.eigh(baseline[0, 0])
    for source, residual in enumerate(-2 * vectors @ np.diag(np.sqrt(values)) @ vectors.T):
        effect = (paths_after(fit, residual, noise) - baseline)[:, 1:, [0, 0, 1], [0, 1, 1]]
        assert_within_errors(effect, means(found["response"], "source", "lag")[source])


def test_a_historical_shock_moves_the_next_day_as_the_filter_does():
    fit = case("bekk", days=100)
    covariances, form = fit.family.filter(fit.centre).covariances, fit.family.vec_form(fit.centre)
    expected = covariances[50].ravel() - form.intercept - (form.news + form.memory) @ covariances[49].ravel()
    found = spillover.covariance_responses(fit, day=50)["response"].sel(lag=1, day=50)
    np.testing.assert_allclose(means(found), expected[[0, 1, 3]])
