"""`egarch` against published estimates and `arch`, its nested forms, and its verdicts."""

import numpy as np
import pytest
from arch.univariate import EGARCH

from spillover.data.table import Table
from tests.spillover.families.correlation_twin import admissible_start, build, conrad_and_weber, random_table, twin

PLAIN = {
    "omega": [0.0, 0.1],
    "A": [[0.2, 0.05], [0.1, 0.2]],
    "Theta": [[-0.1, 0], [0, -0.05]],
    "B": [[0.95, 0], [0, 0.9]],
    "R": [[1, 0.5], [0.5, 1]],
}


def verdicts(values, **options):
    family = build("egarch", Table.empty(("x", "y")), mean="zero", **options)
    return family.check(family.layout.pack(values))


@pytest.mark.parametrize(
    ("fix", "loglik", "is_highest", "published", "errors"),
    [
        pytest.param(
            {"B[large->small]": 0, "B[small->large]": 0},
            -8947.37,
            True,
            [0.063, 0.106, 0.268, 0.008, 0.091, 0.257, 0.956, 0.938],
            [0.022, 0.031, 0.073, 0.036, 0.044, 0.058, 0.015, 0.018],
            id="eq. 33",
        ),
        pytest.param(
            {"B[large->small]": 0},
            -8933.01,
            False,
            [0.105, 0.144, 0.208, 0.106, 0.101, 0.284, 0.986, -0.053, 0.913],
            [0.027, 0.037, 0.047, 0.044, 0.059, 0.059, 0.005, 0.017, 0.022],
            id="eq. 34",
        ),
    ],
)
def test_conrad_and_weber(fix, loglik, is_highest, published, errors):
    estimate, ours = conrad_and_weber("egarch", form="weber", fix=fix)
    assert estimate.loglik == pytest.approx(twin(estimate.family, estimate.theta)[0].sum(), abs=1e-6)
    assert (abs(ours - published) < errors).all()
    # The paper prints no log-likelihood. This one is another program's, rounded to two decimals.
    # The kinks of |z| give several local maxima, and it need not be the highest.
    assert estimate.loglik >= loglik
    assert any(abs(found - loglik) <= 0.006 for found in estimate.maxima[: 1 if is_highest else None])


def test_one_series_is_archs_egarch():
    family = build("egarch", random_table(1), mean="zero", order=[2, 2])
    theta = family.layout.pack(
        {"omega": 0.1, "A": 0.2, "A2": -0.1, "Theta": -0.1, "Theta2": 0.05, "B": 0.6, "B2": 0.3}
    )
    e, process = family.table.values[:, 0].copy(), EGARCH(2, 2, 2)
    theirs = process.compute_variance(theta, e, np.empty_like(e), np.log(np.mean(e**2)), process.variance_bounds(e))
    np.testing.assert_allclose(family.filter(theta).covariances[:, 0, 0], theirs, rtol=1e-12)


@pytest.mark.parametrize("order", [[1, 1], [1, 2]])
@pytest.mark.parametrize(
    ("small", "large"), [("koutmos-booth", "jane-ding"), ("jane-ding", "full"), ("weber", "full")]
)
def test_forms_nest(small, large, order):
    inner, outer = (build("egarch", random_table(3), form=form, order=order) for form in (small, large))
    theta = admissible_start(inner, np.random.default_rng(1))
    values = inner.layout.unpack(theta)
    delta = values.pop("delta", np.zeros(3))
    signs = {f"Theta{lag}": values[f"A{lag}"] @ np.diag(delta) for lag in ("", "2")[: order[1]]}
    assert outer.loglik(outer.layout.pack(signs | values)) == pytest.approx(inner.loglik(theta), abs=1e-10)


def test_verdicts():
    assert all(verdict.holds for verdict in verdicts(PLAIN).values())
    explosive = verdicts(PLAIN | {"B": [[0.95, 0.1], [0.1, 0.9]]}, form="full")
    assert "1.028" in explosive["stationary"].reason and explosive["second_moments"].holds is False
    assert explosive["positive"].holds
    deaf = PLAIN | {"A": [[0.2, 0.05], [0, 0]], "Theta": [[-0.1, 0], [0, 0]]}
    assert verdicts(deaf)["identified"].reason.startswith("for y, det A(L) = 0")


def test_an_explosive_mean_is_not_stationary():
    family = build("egarch", Table.empty(("x", "y")), mean="ar")
    found = family.check(family.layout.pack(PLAIN | {"mu": [0, 0], "Phi1": 1.2 * np.eye(2)}))
    assert "the mean is not stationary" in found["stationary"].reason
    assert found["stationary"].holds is found["second_moments"].holds is False


def test_t_errors_leave_no_moments_unless_shocks_calm():
    assert "x->x at lag 1" in verdicts(PLAIN | {"nu": 30}, errors="t")["second_moments"].reason
    calming = verdicts(PLAIN | {"nu": 3.5, "A": -np.array(PLAIN["A"])}, errors="t")
    assert calming["second_moments"].holds and calming["fourth_moments"].holds is False
