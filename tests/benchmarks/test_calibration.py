"""The rank test that the calibration study rests on, and its draws from the prior."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration_designs import DESIGNS, PriorSampler
from benchmarks.calibration_ranks import POINTS, RANKS, UniformityTest, counts_below


def escapes(ranks, band):
    counts = counts_below(ranks)
    return ((counts < band[0]) | (counts > band[1])).any(axis=-1)


def test_counts_split_the_ranks_evenly():
    assert np.array_equal(counts_below(np.arange(RANKS)), POINTS * RANKS)


def test_p_values_of_two_replications_equal_those_by_enumeration():
    test, bins = UniformityTest(2), np.arange(0, RANKS, 4)
    pairs = np.stack(np.meshgrid(bins, bins), axis=-1).reshape(-1, 2)
    counts = counts_below(pairs)
    least = np.minimum(stats.binom.cdf(counts, 2, POINTS), stats.binom.sf(counts - 1, 2, POINTS)).min(axis=1)
    for i in range(0, len(pairs), 37):
        assert test.p_value(pairs[i]) == pytest.approx((least <= least[i] + 1e-12).mean())


@pytest.mark.parametrize(("replications", "level"), [(50, 0.2), (200, 0.05)])
def test_uniform_ranks_leave_the_band_as_often_as_its_level(replications, level):
    trials = 5000
    ranks = np.random.default_rng(1).integers(RANKS, size=(trials, replications))
    share = escapes(ranks, UniformityTest(replications).band(level)).mean()
    assert share == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / trials))


def test_ranks_leave_the_band_just_when_their_p_value_is_small():
    test, ranks = UniformityTest(60), np.random.default_rng(2).integers(RANKS, size=(200, 60))
    outside = escapes(ranks, test.band(0.3))
    assert 0 < outside.sum() < len(ranks)
    assert np.array_equal(outside, [test.p_value(row) <= 0.3 for row in ranks])


@pytest.mark.parametrize(("shift", "width"), [(0.45, 1), (-0.45, 1), (0, 0.65), (0, 1.6)])
def test_a_posterior_that_is_shifted_or_of_the_wrong_width_is_nearly_always_caught(shift, width):
    truths = np.random.default_rng(3).standard_normal((500, 200))
    ranks = np.random.default_rng(4).binomial(RANKS - 1, stats.norm.cdf(truths, shift, width))
    assert escapes(ranks, UniformityTest(200).band(0.05 / 25)).mean() > 0.9


def test_prior_draws_follow_the_declared_distributions():
    """No constraint binds in this design, so each entry keeps its own distribution."""
    prior, rng = PriorSampler(DESIGNS["egarch"]), np.random.default_rng(5)
    draws = dict(zip(prior.family.layout.labels, np.transpose([prior.draw(rng) for _ in range(200)]), strict=True))
    for label, law in [
        ("A[a->a]", stats.norm(0.25, 0.08)),
        ("A[b->a]", stats.norm(0.05, 0.08)),
        ("B[b->b]", stats.beta(7, 3)),
        ("R[a,b]", stats.uniform(-0.9, 1.8)),
    ]:
        assert stats.kstest(draws[label], law.cdf).pvalue > 0.001
