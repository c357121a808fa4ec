"""Whole posteriors of the zones model."""

import tomllib
from importlib.resources import files

import arviz as az
import numpy as np
import pytest
from scipy import stats

import demcmc
import spillover
from spillover.families.posterior import model_from_family
from tests.spillover.families.zones.cases import blanked, simulated, zones_on

pytestmark = pytest.mark.study


def draws(family, **settings):
    """(chains, draws, free entries)."""
    model = model_from_family(family)
    posterior = demcmc.sample(model, seed=1, progress=False, **settings).posterior
    return np.concatenate([posterior[p.name].values for p in model.parameters], axis=2)


def with_blanks(extra, **options):
    """A model on 2,000 days with a tenth blanked, and its truth: the bond study with its links moved off zero."""
    params = tomllib.loads((files("spillover.examples") / "bond.truth.toml").read_text()) | extra
    params |= {
        "A": [[0.6, 0, 0.02], [0, 0.85, 0], [0, 0, 0.9]],
        "A_same": [[0, 0, 0], [0.05, 0, 0], [0, 0.02, 0]],
        "G": [[0.25, 0, 0.02], [0, 0.08, 0], [0, 0, 0.05]],
        "copula_par": [0.2, 0.6, 0.1],
    }
    empty = zones_on(3, **options)
    theta = empty.layout.pack(params)
    returns = blanked(empty.simulate(theta, 2000, np.random.default_rng(1)), 0.1, 1)
    return zones_on(returns, **options), theta


def test_the_posterior_recovers_the_truth_with_a_tenth_blanked():
    family, theta = with_blanks({})
    sample = draws(family, chains=16, ess=400).reshape(-1, len(theta))
    assert abs((sample.mean(axis=0) - theta) / sample.std(axis=0)).max() < stats.norm.isf(0.005 / len(theta))


def test_the_integrated_student_vine_recovers_it_too():
    family, theta = with_blanks({"nu": [5, 6, 8], "copula_nu": [8, 5, 12]}, margins="t", copula="student")
    ratio = 2 * (spillover.optimize(family, starts=3).loglik - family.loglik(theta))
    assert 0 < ratio < stats.chi2.isf(0.01, len(theta))


def test_both_schemes_give_one_posterior():
    """Each moves in its own coordinates, and with few days a wrong Jacobian would show."""
    family = simulated(2, 300, 1, fix={"A[london->tokyo]": 0})[0]
    both = [draws(family, chains=32, scheme=scheme, ess=3000, max_draws=50_000) for scheme in ("auto", "paper")]
    means = [sample.mean(axis=(0, 1)) for sample in both]
    errors = [[np.ravel(az.mcse(column))[0] for column in np.moveaxis(sample, 2, 0)] for sample in both]
    assert (abs(means[0] - means[1]) < 4 * np.hypot(*errors)).all()
