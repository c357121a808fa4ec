"""Every family's likelihood and gradient against its slow twin and the twin's differences."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import spillover
from demcmc.errors import InputError
from demcmc.sampling.target import DENSITY, JACOBIAN, Target
from spillover.families.posterior import model_from_family
from spillover.families.starts import admissible_starts
from tests.spillover.families import correlation_twin
from tests.spillover.families.covariance import twin as covariance_twin
from tests.spillover.families.zones import twin as zones_twin
from tests.spillover.families.zones.cases import random_params, twin_names
from tests.spillover.means.test_mean import slow_residuals

FULL = {"errors": "t", "mean": "varma", "threshold": True}
VINE = {"margins": ["skew-t", "t", "normal"]}
# The family, its series, the share of blanks, the regressors, and further options.
CASES = [
    ("eccc", 1, 0, 0, {"mean": "zero"}),
    ("eccc", 2, 0.2, 1, FULL | {"order": [2, 3], "asymmetric": True}),
    ("eccc", 3, 0.2, 0, {"correlation": "dcc", "presample": "first", "mean": "ar", "lags": 2}),
    ("eccc", 8, 0.05, 1, {"spillovers": "arch", "errors": "t", "correlation": "dcc"}),
    ("egarch", 1, 0, 1, {"order": [0, 2]}),
    ("egarch", 2, 0.2, 2, FULL | {"form": "full", "order": [2, 2], "correlation": "dcc"}),
    ("egarch", 3, 0, 0, {"form": "koutmos-booth", "presample": "first", "errors": "t"}),
    ("egarch", 12, 0, 0, {}),
    ("vech", 1, 0, 0, {}),
    ("vech", 3, 0.2, 1, FULL | {"constraint": "in-sample"}),
    ("vech", 12, 0, 0, {"mean": "zero"}),
    ("factor", 3, 0.2, 1, {"errors": "t", "presample": "first"}),
    ("bekk", 2, 0.2, 1, FULL | {"asymmetric": True}),
    ("bekk", 4, 0.1, 0, {"form": "diagonal", "asymmetric": True, "memory": "elementwise"}),
    ("bekk", 5, 0, 0, {"form": "scalar"}),
    ("bekk", 6, 0.02, 1, {}),
    ("gdc", 3, 0.2, 1, {"presample": "first"}),
    ("adc", 4, 0.1, 1, {"errors": "t", "mean": "var"}),
    ("zones", 1, 0, 0, {}),
    ("zones", 3, 0, 1, {"mean": "var", "threshold": True, "presample": "first"}),
    ("zones", 4, 0.2, 1, {"mean": "varma", "links": "engle", "margins": "t"}),
    ("zones", 7, 0, 0, {"mean": "constant"}),
    ("zones", 3, 0, 0, VINE | {"copula": "student"}),
    ("zones", 3, 0, 0, VINE | {"copula": ["clayton", "clayton180", "gumbel"]}),
    ("zones", 3, 0.1, 0, VINE | {"copula": ["joe90", "frank", "student"]}),
    ("zones", 3, 0.1, 1, {"copula": ["gumbel270", "gaussian", "joe180"]}),
    ("zones", 3, 0, 0, {"copula": ["bb1", "indep", "tawn90"]}),
]


def _study(name, n, blank, regressors, options):
    return pytest.param((name, n, blank, regressors, options), marks=pytest.mark.study)


# Every size from 1 to 12, for every family and compiled copula.
COPULAS = [
    "student",
    "frank",
    *(f"{name}{turn}" for name in ("clayton", "gumbel", "joe") for turn in ("", 90, 180, 270)),
]
OPTIONS = {
    "eccc": {"asymmetric": True},
    "egarch": {"correlation": "dcc"},
    "vech": {},
    "factor": {},
    "bekk": {},
    "gdc": {},
    "adc": {},
}
STUDIES = [
    _study(
        name,
        n,
        0.1 * (n % 2 == 0),
        int(n % 3 == 0),
        (options if n > 1 else {}) | {"errors": "t" if n % 4 < 2 else "normal"},
    )
    for name, options in OPTIONS.items()
    for n in range(1, 13)
]
STUDIES += [_study("zones", n, 0.2 * (1 < n < 5), n % 2, {"margins": "t"}) for n in range(1, 13)]
STUDIES += [_study("zones", 3, 0.1, 1, VINE | {"copula": copula}) for copula in COPULAS]
STUDIES += [_study("zones", 12, 0, 0, {"copula": copula, "truncate": 2}) for copula in ("student", "clayton")]


def build(name, n, blank, regressors, options):
    rng = np.random.default_rng(n)
    table = covariance_twin.random_table(n, 40, rng, blank, regressors)
    family = spillover.make_family(name, table, regressors=list(table.regressor_names), **options)
    theta = correlation_twin.admissible_start(family, rng)
    if name == "zones":  # moderate dependence, at which pyvinecopulib's clipping does not touch the twin
        moderate = {key: value for key, value in random_params(family, rng).items() if "copula" in key}
        moderate["copula_par"] *= min(1, 4 / n)
        theta = family.layout.pack(family.layout.unpack(theta) | moderate)
    return family, theta


def twin(family, theta):
    p, first, options = family.layout.unpack(theta), family.conditioning_days, family.options
    e, x = (
        slow_residuals({"mu": np.zeros(len(family.series))} | p, family.table.values, first),
        family.table.regressors[first:],
    )
    if family.name == "zones":
        return zones_twin.pointwise(e, p, *twin_names(family), options.presample, x if x.size else None).sum()
    if family.name in ("eccc", "egarch"):
        sd = np.sqrt(correlation_twin.variances(family, p, e, x))
        path = correlation_twin.correlations(family, p, e / sd) * sd[:, :, None] * sd[:, None, :]
    else:
        path = covariance_twin.covariances(
            family.name, p, e, x, options.presample, options.setting("memory", "quadratic")
        )
    return covariance_twin.log_densities(e, path, p.get("nu")).sum()


@pytest.mark.parametrize(
    "case", CASES + STUDIES, ids=lambda case: "-".join(map(str, [*case[:4], *case[4].values()]))
)
def test_likelihood_and_gradient_equal_the_twins(case):
    """Along one entry of each parameter, and along random directions that move all entries at once."""
    (family, theta), rng = build(*case), np.random.default_rng(0)
    assert family.loglik(theta) == pytest.approx(twin(family, theta), abs=1e-6)
    slopes, entries = (
        family.gradient(theta),
        [rng.integers(at.start, at.stop) for at in family.layout.slices.values()],
    )
    for direction in (*np.eye(len(theta))[entries], *rng.standard_normal((2, len(theta))) / np.sqrt(len(theta))):
        short, long = (
            (twin(family, theta + step * direction) - twin(family, theta - step * direction)) / (2 * step)
            for step in (2e-6, 4e-6)
        )
        difference = (4 * short - long) / 3  # Richardson's: near a unit root a central difference alone is 1e-5 off
        assert slopes @ direction == pytest.approx(difference, rel=1e-5, abs=1e-6)


def target_of(family):
    model = model_from_family(family)
    return Target(model, model.coordinates)


def log_posterior(target, u):
    points = target.points(u)
    return points[..., target.size + DENSITY] + points[..., target.size + JACOBIAN]


PRIORS = {
    "mu": {"dist": "normal", "mean": 0.1, "sd": 0.5},
    "nu": {"dist": "gamma", "shape": 2, "rate": 0.1},
}
POSTERIORS = [
    ("eccc", 3, 0.1, 1, {"errors": "t", "asymmetric": True, "priors": PRIORS}),
    (
        "eccc",
        2,
        0,
        0,
        {
            "spillovers": "arch",
            "priors": {"B": {"dist": "beta", "a": 5, "b": 2}, "omega": {"dist": "lognormal", "mean": -2, "sd": 1}},
        },
    ),
    ("egarch", 2, 0, 0, {"correlation": "dcc", "mean": "var", "fix": {"A[a->b]": 0.01}}),
    ("egarch", 7, 0, 0, {"form": "weber", "mean": "zero"}),
    ("vech", 3, 0, 0, {}),
    ("factor", 3, 0, 0, {"errors": "t", "priors": PRIORS}),
    ("bekk", 3, 0, 1, {"asymmetric": True}),
    ("gdc", 2, 0, 0, {}),
    ("zones", 3, 0, 1, {"margins": "t", "mean": "constant", "priors": PRIORS}),
]


@pytest.mark.parametrize("case", POSTERIORS, ids=lambda case: f"{case[0]}-{case[1]}")
def test_the_gradient_reaches_the_samplers_coordinates(case):
    family, _ = build(*case)
    target = target_of(family)
    u = np.array([target.from_natural(x) for x in admissible_starts(family, 5, np.random.default_rng(1))])
    values, slopes = target.gradients(u)
    steps = 1e-6 * np.eye(u.shape[1])
    ahead, behind = (log_posterior(target, u[:, None] + sign * steps) for sign in (1, -1))
    np.testing.assert_allclose(values, log_posterior(target, u), rtol=1e-12)
    np.testing.assert_allclose(slopes, (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(target.gradients(u[[3]])[1], slopes[[3]])


def test_the_gradient_is_shaped_as_the_parameters():
    family = spillover.make_family("eccc", correlation_twin.random_table(2), spillovers="arch", fix={"mu": 0})
    params = {"omega": [0.1, 0.2], "A": [[0.1, 0.01], [0.02, 0.1]], "B": [0.8, 0.7], "R": [[1, 0.4], [0.4, 1]]}
    found = spillover.gradient(family, params)
    assert {name: slopes.shape for name, slopes in found.items()} == {"mu": (2,)} | {
        k: np.shape(v) for k, v in params.items()
    }

    def difference(name, move):
        ends = [
            spillover.loglik(family, params | {name: params[name] + sign * 1e-6 * np.array(move)})
            for sign in (1, -1)
        ]
        return pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)

    assert found["A"][0, 1] == difference("A", [[0, 1], [0, 0]]) and found["B"][1] == difference("B", [0, 1])
    assert found["R"][0, 1] == found["R"][1, 0] == difference("R", [[0, 1], [1, 0]]) and found["R"][0, 0] == 0
    with pytest.raises(InputError, match="omega"):
        spillover.gradient(family, params | {"omega": [-1, 1]})


@pytest.mark.parametrize(("copula", "par"), [("frank", 0), ("clayton", 1e-10), ("gumbel", 1), ("joe", 1)])
def test_the_gradient_at_independence(copula, par):
    """Against the slope at the edge of a cubic through the twin's values further in."""
    family, theta = build("zones", 3, 0, 0, {"copula": [copula, "gaussian", "gaussian"]})
    at, steps = family.layout.slices["copula_par"].start, np.array([1e-3, 2e-3, 3e-3, 4e-3]) / 4
    theta[at] = par
    values = [twin(family, theta + step * np.eye(len(theta))[at]) for step in steps]
    assert family.gradient(theta)[at] == pytest.approx(np.polyfit(steps, values, 3)[-2], rel=1e-5)


def test_a_family_serves_threads_and_survives_a_pickle():
    family, _ = build("eccc", 2, 0, 0, {})
    thetas = family.theta(admissible_starts(family, 20, np.random.default_rng(1)))
    expected = [family.loglik(theta) for theta in thetas]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(family.loglik, np.tile(thetas, (200, 1)))) == expected * 200
    assert pickle.loads(pickle.dumps(family)).loglik(thetas[0]) == expected[0]
