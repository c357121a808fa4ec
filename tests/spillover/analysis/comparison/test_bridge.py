import numpy as np
import pytest
from scipy import special, stats

import spillover
from spillover import Table
from spillover.analysis.comparison.bridge import bridge
from spillover.analysis.comparison.bridge_fit import prior_mass
from spillover.families.starts import admissible_starts
from tests.spillover.families.cases import sampled


def test_the_stated_error_is_the_true_one_for_sticky_chains_on_a_simplex():
    powers, scores = np.array([1.0, 0.6, 3.0, 1.0]), []

    def log_density(x):
        return (powers[:3] - 1) @ np.log(x) if x.min() > 0 and x.sum() < 1 else -np.inf

    for seed in range(30):
        rng = np.random.default_rng(seed)
        draws = rng.dirichlet(powers, (8, 50))[..., :3].repeat(4, axis=1)
        value, error = bridge(log_density, draws, rng)
        scores.append((value - special.gammaln(powers).sum() + special.gammaln(powers.sum())) / error)
    assert abs(np.mean(scores)) < 4 / np.sqrt(30) and abs(np.std(scores) - 1) < 4 / np.sqrt(60)


def test_the_prior_is_normalised_over_the_admissible_set():
    """With a spillover each way, stationarity is a12 a21 < (1 − a11)(1 − a22): a cross with long arms."""
    y = Table(np.random.default_rng(1).standard_normal((50, 2)), ("a", "b"))
    priors = {
        "A[a->b]": {"upper": 50},
        "A[b->a]": {"upper": 50},
        "omega": {"dist": "gamma", "shape": 3, "rate": 5, "upper": 20},
    }
    family = spillover.make_family("eccc", y, mean="zero", constraint="nonnegative", fix={"B": 0}, priors=priors)
    rng = np.random.default_rng(2)
    value, error = prior_mass(family, admissible_starts(family, 24, rng), 8000, rng)
    # Given c = (1 − a11)(1 − a22) the cross has the area c (1 + ln(50² / c)), whose mean is (2 + ln 50²) / 4.
    known = np.log((2 + np.log(50**2)) / 4) + 2 * np.log(special.gamma(3) / 5**3) + np.log(2)
    assert error < 0.05 and value == pytest.approx(known, abs=4 * error)


def test_the_evidence_of_a_garch_model_equals_its_quadrature(tmp_path):
    model = {"mean": "zero", "constraint": "nonnegative", "priors": {"omega": {"upper": 3}}}
    params = {"omega": 0.3, "A": 0.3, "B": 0.4}
    y = spillover.simulate(spillover.make_family("eccc", Table.empty(["y"]), **model), params, 120)
    found = spillover.evidence(sampled(Table(y, ("y",)), tmp_path / "garch.nc", **model), draws=8000)

    nodes, weights = np.polynomial.legendre.leggauss(48)
    w, a, share = np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij")
    omega, b = 3 * w, (1 - a) * share
    h = square = np.mean(y**2)
    loglik = 0.0
    for value in y[:, 0]:
        h, square = omega + a * square + b * h, value**2
        loglik = loglik + stats.norm.logpdf(value, 0, np.sqrt(h))
    # The prior's density on the unit cube of (w, a, share) is 2 (1 − a).
    known = special.logsumexp(loglik, b=2 * (1 - a) * np.einsum("i,j,k", *[weights / 2] * 3))
    assert found["log_evidence_error"] < 0.03
    assert found["log_evidence"] == pytest.approx(known, abs=3 * float(found["log_evidence_error"]))
