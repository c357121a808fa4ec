"""A size past its limit is refused before it takes memory."""

import resource
from pathlib import Path

import numpy as np
import pytest

import demcmc
import spillover
from tests.spillover.analysis.cases import CASES, case


@pytest.fixture(autouse=True)
def capped():
    """4 GB beyond what this process has mapped already."""
    limits, mapped = resource.getrlimit(resource.RLIMIT_AS), int(Path("/proc/self/statm").read_text().split()[0])
    resource.setrlimit(resource.RLIMIT_AS, (mapped * resource.getpagesize() + 4 * 10**9, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, limits)


def noise(days, series):
    return np.random.default_rng(1).standard_normal((days, series))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("shape", "name", "keys", "message"),
    [
        ((300, 2), "var", {"vary": {"sampler.seed": range(10**9)}}, "5,000 variants"),
        ((300, 2), "var", {"vary": {"sampler": {"seed": range(1000), "ess": range(1, 1001)}}}, "5,000 variants"),
        ((300_000, 1), "var", {"window": 100}, "200,000 fits"),
        ((3000, 2), "var", {"window": 100, "vary": {"sampler.seed": range(100)}}, "200,000 fits"),
        ((300, 2), "var", {"periods": {str(i): [1, 300] for i in range(201)}}, "200 periods"),
        ((300, 2), "var", {"window": 200, "keep": 10**9}, "keep = 1000000000"),
        ((300, 10), "var", {"window": 200, "keep": 10**6}, "keep × values a draw"),
        ((300, 10), "var", {"chains": 60_000}, "chains × parameters"),
        ((300, 2), "var", {"warmup": 10**9}, "warmup × chains × parameters"),
        ((300, 2), "var", {"thin": 10**9}, "thin = 1000000000"),
        ((300, 2), "var", {"draws": 10**12}, "draws = 1000000000000"),
        ((300, 2), "var", {"window": 200, "cores": 10**5}, "1,024 local cores"),
        ((1000, 201), "var", {}, "200 series for var"),
        ((1000, 100), "var", {"lags": 100}, "lags × series squared"),
        ((1000, 51), "bekk", {}, "50 series for bekk"),
        ((1000, 55), "eccc", {"separable": False, "spillovers": "both"}, "5,000 parameters"),
        ((1100, 501), "eccc", {}, "500 series for eccc"),
    ],
)
def test_a_job(shape, name, keys, message):
    with pytest.raises(demcmc.InputError, match=message):
        spillover.fit(noise(*shape), name, progress=False, **keys)


@pytest.mark.parametrize(("length", "message"), [(10**10, "2,000,000 parameters"), (6000, "5,000 parameters")])
def test_a_model_of_ones_own(length, message):
    with pytest.raises(demcmc.InputError, match=message):
        demcmc.sample(demcmc.Model(lambda x: 0.0, [demcmc.Parameter("x", (length,))]), progress=False)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("forecast", {"horizon": 1000, "paths": 10**6}, "horizon × paths"),
        ("forecast", {"horizon": 10**6}, "horizon must be"),
        ("forecast", {"alpha": np.linspace(0.01, 0.4, 10**6)}, "1,000 values"),
        ("value_at_risk", {"draws": 1000, "paths": 10**6}, "draws × paths"),
        ("backtest", {"paths": 10**9}, "paths must be"),
        ("evidence", {"draws": 10**9}, "draws must be"),
        ("compare", {"draws": 10**9}, "draws must be"),
    ],
)
def test_an_analysis(name, options, message):
    with pytest.raises(demcmc.InputError, match=message):
        getattr(spillover, name)(case("eccc", days=50), **options)


def test_an_answer_that_is_too_large_for_its_draws():
    fit = case("eccc")
    with pytest.raises(demcmc.InputError, match="draws × values in the answer"):
        spillover.Fit.at(fit.family, np.tile(fit.theta, (100, 1))).summarise(lambda _: np.zeros(10**7))


def test_a_simulation_and_a_search():
    family = case("eccc", days=50).family
    with pytest.raises(demcmc.InputError, match="3,125,000 days for 2 series"):
        spillover.simulate(family, CASES["eccc"][2], 10**9)
    with pytest.raises(demcmc.InputError, match="10,000 starts"):
        spillover.optimize(family, starts=10**9)
