import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tsa.vector_ar.var_model import ma_rep

from demcmc.errors import InputError
from spillover.analysis.spillovers.measures import Measures, propagated

NAMES = "abcde"
RNG = np.random.default_rng(0)
PHI, ROOT = 0.15 * RNG.standard_normal((2, 3, 5, 15)), RNG.standard_normal((2, 3, 5, 9))
SIGMA = ROOT @ ROOT.mT


@pytest.mark.parametrize("horizon", [1, 2, 7])
def test_responses_are_those_of_statsmodels(horizon):
    expected = ma_rep(np.array(np.hsplit(PHI[1, 2], 3)), horizon)[:horizon] @ SIGMA[1, 2]
    assert_allclose(propagated(PHI, SIGMA, horizon)[1, 2], expected, atol=1e-12)


def test_groups_and_pairs_by_their_definitions():
    measures = Measures(NAMES, bands=[3], groups={"one": ["a", "c"], "two": ["e", "d"]})
    found = {name: values[0, 1] for name, values in measures.of_var(PHI, SIGMA).items()}
    for name, values in found.items():
        assert values.shape == tuple(map(len, measures.axes(name).values()))
    c, members = found["share"], [[0, 2], [3, 4], [1]]
    assert measures.axes("group_net") == {"group": ["one", "two", "b"]}
    assert_allclose(found["group_share"], [[c[np.ix_(i, j)].sum() / len(i) for j in members] for i in members])
    assert_allclose(found["group_net_pairwise"].sum(axis=0), [found["net"][i].sum() / 5 for i in members])
    assert_allclose(found["total_internal"], (c[0, 2] + c[2, 0] + c[3, 4] + c[4, 3]) / 5)
    assert_allclose(found["total_internal"] + found["total_external"], found["total"])
    for i, j in itertools.combinations(range(5), 2):
        pair = c[np.ix_([i, j], [i, j])]
        assert_allclose(found["pairwise_index"][i, j], 200 * (1 - np.trace(pair) / pair.sum()))


def test_no_portfolio_is_less_connected():
    found = Measures(NAMES).of_var(PHI[0, 0] / 2, SIGMA[0, 0] + 5 * np.eye(5))
    whole = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(lambda w: w @ found["pairwise_index"] @ w, np.full(5, 0.2), constraints=whole, tol=1e-12)
    assert_allclose(found["portfolio"], best.x, atol=1e-5)


@pytest.mark.parametrize(
    ("groups", "words"),
    [({"x": ["a", "f"]}, "no series"), ({"x": ["a"], "y": ["a"]}, "2 times"), ({"x": []}, "one series or more")],
)
def test_bad_groups_are_refused(groups, words):
    with pytest.raises(InputError, match=words):
        Measures(NAMES, groups=groups)
