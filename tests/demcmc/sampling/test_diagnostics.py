import arviz
import numpy as np
import pytest
from scipy import signal

from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import diagnose


def chains(count, draws, memory, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal((count, draws)))


def of(x, **options):
    return diagnose(lambda which: x[which], *x.shape, **options)


SAMPLES = {
    "white": chains(4, 500, 0),
    "slow": chains(8, 301, 0.97),
    "antithetic": chains(4, 400, -0.5),
    "skewed, with ties": np.exp(chains(64, 100, 0.5)).repeat(3, axis=1),
    "one chain elsewhere": chains(4, 200, 0.3) + np.c_[[0, 0, 0, 2]],
    "one chain wider": chains(4, 200, 0.3) * np.c_[[1, 1, 1, 4]],
    "mostly exact zeros": np.maximum(chains(16, 300, 0.7) - 2.5, 0),
    "short": chains(2, 8, 0.2),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_equal_to_arviz(name):
    x = SAMPLES[name]
    found = of(x)
    assert found.rhat == pytest.approx(arviz.rhat(x), rel=1e-9)
    assert found.rhat_plain == pytest.approx(arviz.rhat(x, method="identity"), rel=1e-9)
    assert found.ess_bulk == pytest.approx(arviz.ess(x), rel=1e-9)
    assert found.ess_tail == pytest.approx(arviz.ess(x, method="tail", prob=(0.05, 0.95)), rel=1e-9)
    assert (found.mean, found.sd, found.median) == pytest.approx((x.mean(), x.std(ddof=1), np.median(x)))


def test_a_link_that_is_absent_throughout_has_converged_but_a_stuck_parameter_has_not():
    absent, stuck, split = np.zeros((8, 200)), np.full((8, 200), 0.25), np.zeros((8, 200))
    split[0] = np.exp(chains(1, 200, 0))
    diagnoses = {"absent": of(absent), "stuck": of(stuck), "present in one chain": of(split)}
    assert set(stopping.failures(diagnoses, 1.01, 1000)) == {"stuck", "present in one chain"}


def test_exact_zeros_keep_their_rank_in_a_long_run():
    x = chains(16, 20_000, 0.9)
    x[np.abs(x) < 4] = 0
    assert of(x).ess_bulk == pytest.approx(arviz.ess(x), rel=0.01)


def test_equation_19_by_hand():
    # W = 5/3 and B = 8 over T = 4 draws.
    assert of(np.array([[0.0, 1, 2, 3], [2, 3, 4, 5]])).rhat_plain == pytest.approx(np.sqrt((5 / 4 + 2) / (5 / 3)))


def test_a_long_run_is_read_in_pieces_with_nearly_the_same_answer():
    x, sizes = np.exp(chains(16, 40_000, 0.9)), []

    def read(which):
        sizes.append(x[which].size)
        return x[which]

    pieces, exact = diagnose(read, *x.shape), of(x, held=None)
    assert max(sizes) <= 2**17
    assert pieces.rhat == pytest.approx(exact.rhat, abs=2e-5)
    assert (pieces.mean, pieces.sd) == pytest.approx((exact.mean, exact.sd), rel=1e-12)
    assert (pieces.ess_bulk, pieces.ess_tail) == pytest.approx((exact.ess_bulk, exact.ess_tail), rel=0.01)


@pytest.mark.parametrize("x", [np.ones((4, 100)), np.c_[[1.0, 2, 3, 4]].repeat(100, axis=1), chains(4, 3, 0)])
def test_chains_that_stand_still_or_are_too_short_have_not_converged(x):
    assert "R-hat" in stopping.failures({"x": of(x)}, 1.01, 1)["x"]
