"""What the analyses take of a separable model, against its slow and obvious forms."""

import numpy as np
import pytest

import spillover
from spillover.families.family import Family
from tests.spillover.families.separable import joint
from tests.spillover.families.separable.test_separable import RICH, drawn, table_of


def test_the_prior_probabilities_are_those_of_draws_by_rejection():
    table = spillover.Table(table_of().values[:, :3], ("s0", "s1", "s2"))
    family, theta, _ = drawn(table, **RICH | {"clusters": None, "hubs": ["s0"]})
    sampler, rng, count = family.own_sampler(), np.random.default_rng(1), 12_000
    thetas = np.zeros((count, family.layout.size + 1))
    for row in thetas:
        row[sampler.places.terms] = joint._variance_equations(sampler, rng)["weights"]
    p, found = family.layout.unpack(thetas[:, :-1]), spillover.links(spillover.Fit.at(family, theta))
    links = (p["A"] + p["G"] > 0) & ~np.eye(3, dtype=bool)
    pairs = [
        (links[:, 1, 0], found["prior_probability"][0, 1]),
        (links[:, 2, 1], found["prior_probability"][1, 2]),
        (links.any(axis=(1, 2)), found["prior_probability_any"]),
        (p["G"][:, 1, 1] > 0, found["prior_asymmetry_probability"][1, 1]),
        (p["common"].any(axis=(1, 2)), found["prior_probability_common"]),
    ]
    for is_present, stated in pairs:
        assert abs(is_present.mean() - stated) < 4 * is_present.std() / count**0.5


def test_draws_side_by_side_give_the_samples_that_each_gives_alone():
    family, theta, _ = drawn(table_of(), **RICH | {"own_tails": True})
    thetas = np.array([theta, theta, theta])
    thetas[1, family.layout.slices["A"]] *= 0.5
    thetas[2, family.layout.slices["own_level"]] *= 0.3
    found, expected = (
        list(simulate(family, thetas, 50, np.random.default_rng(1)))
        for simulate in (type(family).simulate_draws, Family.simulate_draws)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10)


def test_a_days_portfolio_returns_are_those_of_its_paths():
    family, theta, _ = drawn(table_of(closed=True), **RICH | {"own_tails": True})
    held = np.random.default_rng(2).normal(size=(20, 5))
    found, expected = (
        kind.one_day_portfolios(family, theta, range(40, 60), held, 30, np.random.default_rng(1))
        for kind in (type(family), Family)
    )
    assert found == pytest.approx(expected)


SHORT = {"separable": True, "chains": 2, "warmup": 20, "draws": 50, "thin": 1, "progress": False}


@pytest.mark.filterwarnings("ignore")
def test_its_other_matrices_have_their_own_columns():
    fit = spillover.fit(table_of(), "eccc", asymmetric=False, clusters=[["s0", "s1"]], **SHORT)
    assert fit.matrix("common").loc["s1", "s0+s1 square"] == fit.params["common[s0+s1 square->s1]"]
    assert fit.matrix("jump_chance").loc["s2", "4-fold"] == fit.params["jump_chance[s2, 4-fold]"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("keys", [{"window": 300, "step": 50}, {"vary": {"model.common": [True, False]}}])
def test_a_study_fits_and_scores_it(keys):
    study = spillover.fit(table_of(), "eccc", own_tails=False, **SHORT, **keys)
    assert np.isfinite(study.analyze("links")["probability_any"]).all()
    scores = study.backtest()["days"] if "window" in keys else study.compare()["elpd_loo"]
    assert len(scores) == 2 and np.isfinite(scores).all()
