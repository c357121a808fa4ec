"""A family has its parts, and does not inherit them. So a new part needs no change to the others."""

from importlib.metadata import entry_points

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.trace.functions import where
from spillover.correlation.cholesky import CholeskyCorrelation
from spillover.correlation.dcc import Dcc
from spillover.distributions.errors import Errors
from spillover.families.eccc.options import EcccOptions
from spillover.families.eccc.variances import EcccVariances
from spillover.families.egarch.family import EgarchOptions, EgarchVariances
from spillover.families.elliptical import EllipticalFamily
from spillover.families.posterior import model_from_family
from spillover.families.starts import Admission, admissible_starts
from spillover.filtering.level import Level
from spillover.parameters.layout import make_field

TABLE = spillover.Table(np.random.default_rng(1).standard_normal((60, 2)) @ [[1, 0.5], [0, 1]], ("a", "b"))
BUILT_IN = [point for point in entry_points(group="demcmc.models") if point.module.startswith("spillover.")]


def test_no_family_is_more_than_three_of_our_classes_deep():
    depths = {
        p.name: sum(c.__module__.startswith(("spillover", "demcmc")) for c in p.load().__mro__) for p in BUILT_IN
    }
    assert len(depths) >= 10 and max(depths.values()) <= 3, depths


class Smoothed(Level):
    """τ_t = 1 + loading m_t, where m is a moving average of the series' mean absolute shock."""

    state_size = 1

    def fields(self):
        return [make_field("loading", self.series, 0, 2), make_field("decay", None, 0, 1)]

    def start(self, rng):
        return {"loading": rng.uniform(0.1, 0.3, 2), "decay": rng.uniform(0.8, 0.9)}

    def conditions(self, p):
        return {"a slow level": p.decay - 0.5}

    def formulas(self):
        return {"Level": "τ(t) = 1 + loading m(t)"}

    def resting_state(self, p):
        return np.ones(1)

    def next_state(self, p, state, e, h, is_open, next_regressors):
        return p.decay * state + (1 - p.decay) * sum(where(is_open, abs(e), 1.0)) / len(e)

    def factor(self, p, state):
        return 1 + p.loading * state[0]

    def shift(self, p, state, regressors):
        return 0.01 * state[0]


def made_of(options, *kinds):
    class Made(EllipticalFamily):
        name = "made"

        def make_parts(self):
            return [kind(self) for kind in kinds]

    return Made(options, TABLE)


def test_a_moving_level_enters_the_filter_the_forecasts_the_prior_and_the_formulas():
    options = EcccOptions(mean="zero", correlation="dcc", constraint="nonnegative")
    family, rng = made_of(options, EcccVariances, Smoothed, Dcc, Errors), np.random.default_rng(2)
    assert list(family.layout.fields) == ["omega", "A", "B", "loading", "decay", "a", "b"]
    assert list(family.formulas()) == ["Mean", "Variance", "Level", "Covariance", "Correlation", "Errors"]
    (theta,) = admissible_starts(family, 1, rng)
    p, paths = family.layout.unpack(theta), family.forecast(theta, 3, 1, rng)

    e, m = np.vstack([TABLE.values, paths.returns[0]]), [1.0]
    for shocks in e[:-1]:
        m.append(p["decay"] * m[-1] + (1 - p["decay"]) * np.mean(abs(shocks)))
    tau, expected = 1 + np.outer(m, p["loading"]), []
    g = news = (e**2 / tau[0])[: TABLE.days].mean(axis=0)
    for t in range(len(e)):
        g = p["omega"] + p["A"] @ news + p["B"] @ g + 0.01 * m[t]
        news = e[t] ** 2 / tau[t]
        expected.append(tau[t] * g)
    covariances = family.filter(theta).covariances
    np.testing.assert_allclose(np.einsum("tii->ti", [*covariances, *paths.covariances[0]]), expected, rtol=1e-12)
    densities = [stats.multivariate_normal(cov=h).logpdf(y) for h, y in zip(covariances, TABLE.values, strict=True)]
    np.testing.assert_allclose(family.pointwise(theta), densities, rtol=1e-10)

    before, at_rest = np.array([2.0, 3.0]), 1 + p["loading"]
    slow = p["decay"] + (1 - p["decay"]) * np.mean(abs(e[0]))
    g = p["omega"] + p["A"] @ (e[0] ** 2 / at_rest) + p["B"] @ (before / at_rest) + 0.01 * slow
    np.testing.assert_allclose(
        np.diag(family.step(theta, e[:1], np.diag(before))[0]), (1 + p["loading"] * slow) * g
    )
    assert np.isfinite(family.simulate(theta, 5, rng)).all()

    fast = family.layout.pack(p | {"decay": 0.4})
    assert family.violation(fast) == "it needs a slow level"
    assert Admission(family)(theta) and not Admission(family)(fast)


def test_a_cholesky_factor_joins_the_variances_of_any_equation():
    family = made_of(EgarchOptions(mean="zero", errors="t"), EgarchVariances, Level, CholeskyCorrelation, Errors)
    (theta,), model = admissible_starts(family, 1, np.random.default_rng(3)), model_from_family(family)
    nu, covariances = family.tail_index(theta), family.filter(theta).covariances
    laws = [stats.multivariate_t(shape=h * (nu - 2) / nu, df=nu) for h in covariances]
    expected = sum(law.logpdf(y) for law, y in zip(laws, TABLE.values, strict=True))
    assert model.log_density(theta, *model.args) == pytest.approx(expected, rel=1e-10)
    assert np.ptp(covariances[:, 1, 0] / covariances[:, 0, 0]) > 0.01
    assert family.check(theta)["stationary"].reason.startswith("for the orthogonal shocks")
