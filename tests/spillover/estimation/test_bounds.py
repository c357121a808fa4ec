"""Tests of entries that cannot be negative have the level that they state."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import spillover
from spillover.analysis.network.presence import lagrange_evidence
from spillover.estimation.chi_bar import chi_bar_p_value, chi_bar_weights
from tests.spillover.interactive.samples import simulated
from tests.support import ROOT


@pytest.mark.parametrize(("entries", "signed"), [(1, 0), (2, 0), (3, 0), (4, 2), (8, 1)])
def test_the_mixture_is_the_law_of_the_bounded_statistic(entries, signed):
    rng = np.random.default_rng(entries)
    root, lower = rng.standard_normal((entries, entries)) + 0.5, np.where(np.arange(entries) < signed, -np.inf, 0)
    steps = [lsq_linear(root, z, (lower, np.inf), "bvls").x for z in rng.standard_normal((2000, entries))]
    statistics, weights = np.square(steps @ root.T).sum(axis=1), chi_bar_weights(root, lower == 0)
    for share in (0.3, 0.05):
        p_value = chi_bar_p_value(np.quantile(statistics, 1 - share), weights)
        assert p_value == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 2000))


@pytest.mark.filterwarnings("ignore")
def test_both_tests_of_six_absent_links_have_p_values_about_uniform():
    """A plain chi-square puts under a tenth of them below 0.4."""
    keys, found = {"errors": "t", "constraint": "nonnegative", "mean": "zero"}, []
    for seed in range(40):
        returns = simulated(0.1 * np.eye(3), 1500, seed)
        none, arch = (spillover.make_family("eccc", returns, spillovers=k, **keys) for k in ("none", "arch"))
        ratio = spillover.likelihood_ratio(*(spillover.optimize(each, starts=1) for each in (none, arch)))
        found.append([ratio.p_value, lagrange_evidence(arch).joint.p_value])
    assert np.mean(np.less(found, 0.4), axis=0) == pytest.approx(0.4, abs=3 * np.sqrt(0.24 / 40))


def test_the_test_for_links_does_not_hang_on_its_seed():
    """The second series has two maxima, and the higher one has a small basin."""
    fit = spillover.open_fit(ROOT / "tests/releases/second_release/select.nc")
    p_values = [lagrange_evidence(fit.family, seed).p_value for seed in range(1, 9)]
    assert np.ptp(p_values) < 1e-3
