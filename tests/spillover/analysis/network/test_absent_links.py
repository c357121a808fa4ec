"""Under `select`, draws hold exact zeros, and each analysis averages over the networks."""

import numpy as np
import pytest

import spillover
from spillover import Fit
from spillover.analysis.catalogue import ANALYSES
from spillover.analysis.declaration import objection
from spillover.families.values import to_theta
from tests.spillover.analysis.cases import CASES, case, fit_at, frugal, means

pytestmark = pytest.mark.filterwarnings("error")

NONE = CASES["ccc"][2] | {"A": np.diag([0.08, 0.07]), "B": np.diag([0.85, 0.8]), "G": np.zeros((2, 2))}
LINKED = NONE | {"A": [[0.08, 0], [0.05, 0.07]]}  # a -> b
SIGNED = LINKED | {"G": [[0, 0], [0.04, 0]]}


def mixture(*networks):
    family = fit_at("eccc", NONE, select=True, asymmetric=True, constraint="nonnegative").family
    return Fit.at(family, [to_theta(family, values) for values in networks])


def test_a_series_without_links_neither_sends_nor_receives():
    found, alone = (spillover.spillover_table(mixture(*each)) for each in ([NONE] * 3 + [LINKED], [LINKED]))
    assert found["probability_net_sender"].values.tolist() == [0.25, 0]
    assert found["probability_net_receiver"].values.tolist() == [0, 0.25]
    assert means(found["total"]) == pytest.approx(means(alone["total"]) / 4)
    assert found["total"].sel(statistic="median") == 0 and not found.attrs["notes"]


def test_an_absent_term_is_not_stronger():
    found = spillover.asymmetry(mixture(NONE, NONE, LINKED, SIGNED))
    assert found["probability_fall_stronger"].values.tolist() == [[0, 0.25], [0, 0]]
    assert means(found["ratio"].sel(source="a", target="b")) == pytest.approx((1 + 0.09 / 0.05) / 2)
    assert not found.attrs["warnings"]


def test_a_half_life_is_that_of_the_draws_with_a_response():
    found, alone = (spillover.half_lives(mixture(*each)) for each in ([NONE] * 3 + [LINKED], [LINKED]))
    assert found["probability_response"].values.tolist() == [[1, 0.25], [0, 1]]
    np.testing.assert_allclose(found["half_life"], alone["half_life"])
    assert means(found["cumulative"].sel(source="a", target="b")) == pytest.approx(0.05 / 0.13 / 0.07 * 0.15 / 4)
    assert not found["cumulative"].sel(source="b", target="a").any()


def test_no_shock_outlasts_one_that_has_no_effect():
    found = spillover.outlasting(mixture(NONE, NONE, LINKED))
    for name in ("probability", "probability_condition"):
        assert found[name].sel(source="a", target="b") == 0 and found[name].sel(source="b", target="a").isnull()


def test_two_links_that_share_one_draw_make_no_ridge():
    rng, fit = np.random.default_rng(1), case("zones", days=300)
    thetas, links = np.tile(fit.centre, (200, 1)), fit.family.dynamics().links
    crossing = links[:, ~np.eye(3, dtype=bool)]
    thetas[1:, crossing[crossing >= 0]] = 0
    thetas[:, np.diag(links[0])] += 0.01 * rng.standard_normal((200, 3))
    assert "ridge" not in spillover.identification(Fit.at(fit.family, thetas), draws=5)


@pytest.mark.parametrize("key", ["eccc", "jane-ding", "asymmetric bekk", "zones"])
def test_every_analysis_takes_draws_without_any_link(key):
    name, options, values = CASES[key]
    fit = fit_at(name, values, 3 if name == "zones" else 2, days=300, select=True, **options)
    thetas = fit.family.theta(np.outer([0.99, 1], fit.centre[fit.family.space.free]))
    for switch in fit.family.selection.switches:
        thetas[:, switch.indices] = 0
    fit = Fit.at(fit.family, thetas)
    for analysis in ANALYSES.values():
        if analysis.__name__ in ("links", "prior_sensitivity", "evidence") or objection(analysis, fit.family):
            continue
        found = analysis(fit, **frugal(analysis))
        for variable in found.data_vars.keys() - {
            "relative",
            "peak_lag",
            "half_life",
            "median_lag",
            "ratio",
            "delta",
        }:
            if analysis.__name__ not in ("outlasting", "admissible_region"):
                assert found[variable].notnull().any(), (analysis.__name__, variable)
    table = spillover.spillover_table(fit)
    assert not any(table[name].any() for name in ("total", "net", "probability_net_sender"))
