"""The vector functions and the tabulated maps against numpy and scipy."""

import numpy as np
import pytest
from scipy import special

from demcmc.jit import kernel
from demcmc.vectors import elementary
from demcmc.vectors.lanes import WIDTH, load, store
from spillover.distributions import maps


def mapped(kernel, values, nu):
    padded = np.append(values, np.zeros(-len(values) % WIDTH))[None]
    kernel(np.array([nu], float), padded, found := np.empty_like(padded), maps.student_map(kernel))
    return found[0, : len(values)]


@kernel
def _elementary(x, out):
    for at in range(0, len(x), WIDTH):
        v = load(x, at)
        store(out[0], at, elementary.exp(v))
        store(out[1], at, elementary.log(v * v))


def test_elementary_functions():
    rng = np.random.default_rng(1)
    x = np.concatenate([rng.uniform(-700, 700, 1600), rng.normal(size=1600), 10 ** rng.uniform(-150, 0, 1600)])
    x[0] = np.nan
    _elementary(x, out := np.empty((2, len(x))))
    with np.errstate(invalid="ignore"):
        expected = [np.exp(x), np.log(x * x)]
    np.testing.assert_allclose(out, expected, rtol=5e-15)


@pytest.mark.parametrize(
    "nu", [2.0, 2.1, 2.82, 2.83, 3.7, 8.0, 23.0, 51.0, 63.99, 64.0, 80.0, 100.0, 170.0, 1000.0]
)
def test_student_maps_in_and_beyond_their_tables(nu):
    x = np.concatenate([[0.0], np.geomspace(1e-9, 30 if nu > 100 else 1e4, 3000)])
    z = -special.ndtri(special.stdtr(nu, -x))
    np.testing.assert_allclose(mapped(maps.student_to_scores, -x, nu), -z, rtol=0, atol=2e-11)
    np.testing.assert_allclose(mapped(maps.scores_to_student, z[z < 5], nu), x[z < 5], rtol=5e-11, atol=2e-11)
    np.testing.assert_allclose(mapped(maps.scores_to_student, z, nu), x, rtol=1e-9, atol=2e-11)
