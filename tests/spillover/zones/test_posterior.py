"""Whole posteriors of the zones model."""

import tomllib
from importlib.resources import files

import arviz as az
import numpy as np
import pytest
from scipy import stats

import demcmc
from spillover.core.building import model_from_family
from tests.spillover.zones.cases import blanked, simulated, zones_on

pytestmark = pytest.mark.study


def draws(family, **settings):
    """(chains, draws, free entries)."""
    model = model_from_family(family)
    posterior = demcmc.sample(model, seed=1, progress=False, **settings).posterior
    return np.concatenate([posterior[p.name].values for p in model.parameters], axis=2)


@pytest.mark.parametrize(
    ("options", "extra"),
    [({}, {}), ({"margins": "t", "copula": "student"}, {"nu": [5, 6, 8], "copula_nu": [8, 5, 12]})],
)
def test_the_truth_is_recovered_with_a_tenth_blanked(options, extra):
    """The currency study is weakly identified and the bond study has links at zero, so this lies between them."""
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
    sample = draws(zones_on(returns, **options), chains=16, ess=400).reshape(-1, len(theta))
    errors = (sample.mean(axis=0) - theta) / sample.std(axis=0)
    print(dict(zip(empty.layout.labels, errors.round(1).tolist(), strict=True)))
    assert abs(errors).max() < stats.norm.isf(0.005 / len(theta))


def test_both_schemes_give_one_posterior():
    """Each moves in its own coordinates, and with few days a wrong Jacobian would show."""
    family = simulated(2, 300, 1, fix={"A[london->tokyo]": 0})[0]
    both = [draws(family, chains=32, scheme=scheme, ess=3000, max_draws=50_000) for scheme in ("auto", "paper")]
    means = [sample.mean(axis=(0, 1)) for sample in both]
    errors = [[float(az.mcse(column)) for column in np.moveaxis(sample, 2, 0)] for sample in both]
    assert (abs(means[0] - means[1]) < 4 * np.hypot(*errors)).all()
