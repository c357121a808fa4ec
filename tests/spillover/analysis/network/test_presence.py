"""The test for spillover, and the total that a posterior shows without any."""

import warnings

import numpy as np
import pytest
from scipy import stats

import demcmc
import spillover
from spillover.analysis.adequacy.checks import tail_probability
from spillover.analysis.network.presence import lagrange_evidence, spillover_evidence
from spillover.analysis.network.spurious import spurious_total, truncated_normal
from spillover.analysis.network.unlinked import Multiplier
from spillover.report.evidence import lead_finding
from spillover.report.subject import Subject
from tests.spillover.analysis.cases import assert_within_errors, case
from tests.spillover.analysis.one_link import late_close, simulated

STRONG = {"eccc": 0.08, "egarch": 0.15, "zones": 0.08, "bekk": 0.15, "gdc": 0.25, "adc": 0.25}
MODELS = [name if name == "eccc" else pytest.param(name, marks=pytest.mark.study) for name in STRONG]


def says_no_evidence(fit):
    return "no evidence" in lead_finding(Subject(fit, 0.9, 100))


@pytest.mark.parametrize("name", MODELS)
def test_the_one_link_is_the_one_that_is_supported(name):
    found = spillover.spillover_test(simulated(name, 1, STRONG[name], days=4000))
    assert found["model_overall_p_value"] < 1e-3
    assert found["model_link_supported"].sel(source="a", target="b")
    assert found["model_link_supported"].sum() == 1


def test_the_multiplier_is_near_the_likelihood_ratio():
    """For a weak link and many days they are one statistic."""
    table = simulated("eccc", 1, 0.004, nu=8, days=20_000).family.table
    options = {"spillovers": "arch", "errors": "t"}
    unlinked = lagrange_evidence(family := spillover.make_family("eccc", table, **options))
    best = spillover.optimize(family, starts=1, initial=[unlinked.estimate.params])
    assert unlinked.joint.chi_square == pytest.approx(2 * (best.loglik - unlinked.estimate.loglik), rel=0.25)


def test_one_entry_that_cannot_be_negative_has_a_one_sided_p_value():
    assert Multiplier(4.0, 1, np.array([0.5, 0.5])).p_value == pytest.approx(stats.norm.sf(2))
    assert Multiplier(4.0, 1).p_value == pytest.approx(2 * stats.norm.sf(2))


def test_the_verdict_does_not_depend_on_units():
    table = simulated("eccc", 1).family.table
    scaled = spillover.Table(table.values * [1e-3, 1, 50], table.names)
    first, second = (lagrange_evidence(spillover.make_family("eccc", data)) for data in (table, scaled))
    np.testing.assert_allclose(first.alone, second.alone, atol=0.01)


def test_links_that_are_pinned_at_zero_are_not_tested():
    table = simulated("eccc", 1, 0.08).family.table
    found = lagrange_evidence(spillover.make_family("eccc", table, fix={"A[a->b]": 0, "B[a->b]": 0, "B[b->a]": 0}))
    assert np.isnan(found.alone[0, 1])
    assert found.joint.df == 9


def test_a_lag_in_the_mean_is_no_spillover():
    found = lagrange_evidence(spillover.make_family("eccc", late_close(1)))
    assert found.lead_lag[:3] == ("a", "b", 1)
    assert not found.exists


def test_a_factor_model_is_judged_by_a_bekk_and_a_model_without_links_not_at_all():
    assert spillover_evidence(case("factor", days=500)).family.name == "bekk"
    assert spillover_evidence(case("ccc", days=500)) is None
    assert "model_p_value" not in spillover.spillover_test(case("ccc", days=500))


def test_the_truncated_normal_agrees_with_rejection():
    rng, covariance, mean = np.random.default_rng(1), np.array([[1, 0.6], [0.6, 2]]), np.array([-1.0, 0.5])
    precision, lower, upper = np.linalg.inv(covariance), np.array([0, -1]), np.array([3, 2])
    draws = truncated_normal(precision, np.tile(precision @ mean, (4000, 1)), lower, upper, rng)
    free = rng.multivariate_normal(mean, covariance, 2_000_000)
    kept = free[((free > lower) & (free < upper)).all(axis=1)]
    assert_within_errors(np.hstack([draws, draws**2]), np.hstack([kept, kept**2]).mean(axis=0))


@pytest.mark.parametrize(
    "law", [stats.norm, stats.expon, stats.pareto(1.5)], ids=["normal", "exponential", "power"]
)
def test_a_tail_probability_holds_its_level_beyond_the_samples(law):
    values, level = law.rvs(size=(201, 20_000), random_state=1), 5e-4
    rejections = (tail_probability(values[0], values[1:]) < level).sum()
    assert rejections <= stats.binom.ppf(0.999, values.shape[1], level)
    assert np.median(tail_probability(np.full(100, 30 * law.isf(1e-3)), values[1:, :100])) < level


@pytest.mark.study
def test_a_sign_term_at_zero_hides_no_link():
    table = simulated("bekk", 3, 0.25).family.table
    assert lagrange_evidence(spillover.make_family("bekk", table, asymmetric=True)).p_value < 1e-3


@pytest.mark.study
@pytest.mark.parametrize("nu", [None, 6])
@pytest.mark.parametrize("name", STRONG)
def test_reports_on_samples_without_links_say_no_evidence(name, nu):
    samples, least = (100, 95) if name in ("eccc", "egarch", "zones") else (30, 27)
    count = sum(says_no_evidence(simulated(name, seed, nu=nu)) for seed in range(samples))
    print(f"{name}, nu = {nu}: {count} of {samples} say no evidence")
    assert count >= least


@pytest.mark.study
@pytest.mark.parametrize("name", STRONG)
def test_reports_on_samples_with_a_link_find_it(name):
    found = [lagrange_evidence(simulated(name, seed, STRONG[name], nu=6).family) for seed in range(30)]
    count, supported = sum(one.exists for one in found), sum(one.supported.astype(int) for one in found)
    false = supported.sum() - supported[0, 1]
    print(f"{name}, link {STRONG[name]}: {count} of 30 find spillover, {supported[0, 1]} the link, {false} others")
    assert count >= 20


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "options"),
    [("eccc", {"spillovers": "arch", "constraint": "nonnegative"}), ("egarch", {}), ("zones", {})],
)
def test_the_spurious_total_is_that_of_posteriors_without_links(name, options):
    """It is called rough, which here means within a factor of two."""
    totals = []
    for seed in range(8):
        table = simulated(name, seed).family.table
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = spillover.make_model(name, table, **options)
            fit = spillover.open_fit(demcmc.sample(model, chains=16, ess=200, rhat=1.05, progress=False, seed=1))
        expected = spurious_total(lagrange_evidence(fit.family), draws=400, level=0.9)
        totals.append([spillover.spillover_table(fit)["total"].values[1], expected[1]])
    found, expected = np.median(totals, axis=0)
    print(f"{name}: posteriors show {found:.1f}%, and the approximation {expected:.1f}%")
    assert 0.5 < found / expected < 2
