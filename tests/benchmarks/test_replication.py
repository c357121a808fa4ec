"""What the reruns of published studies rest on."""

import numpy as np
import pytest

import spillover
from benchmarks.replication import Study, least_squares

LAGS = 3


@pytest.fixture(scope="module")
def table():
    """Only the second lag of b acts, and only on a."""
    values = np.random.default_rng(1).standard_normal((2000, 2))
    values[2:, 0] += 0.5 * values[:-2, 1]
    return spillover.Table(values, ("a", "b"))


@pytest.mark.parametrize("threshold", [False, True])
def test_residuals_are_orthogonal_to_their_regressors(table, threshold):
    residuals = least_squares(table, LAGS, threshold=threshold).values
    assert np.allclose(residuals.mean(axis=0), 0)
    for lag in range(1, LAGS + 1):
        past = table.values[LAGS - lag : -lag]
        assert np.allclose(past.T @ residuals, 0)
        assert np.allclose(np.minimum(past, 0).T @ residuals, 0) == threshold


def test_pruning_leaves_the_true_term(table):
    terms = np.zeros((2, 2 * LAGS), bool)
    terms[0, 3] = True
    pruned, known = least_squares(table, LAGS, least_t=4).values, least_squares(table, LAGS, terms=terms).values
    assert np.allclose(pruned, known) and pruned[:, 0].var() < 0.9 * table.values[:, 0].var()


def test_a_kept_result_is_not_computed_again(tmp_path):
    study = Study(tmp_path, tmp_path, tmp_path, "1m")
    assert study.kept("x", lambda: np.array([0.1, 2])) == study.kept("x", pytest.fail) == [0.1, 2]
