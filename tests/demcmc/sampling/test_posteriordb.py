"""Five posteriors of stan-dev/posteriordb against its reference draws from Stan."""

import json

import numba
import numpy as np
import pytest

import demcmc
from demcmc import Model, Parameter
from tests.support import real_data


@numba.njit
def garch(x, y, sigma1):
    mu, alpha0, alpha1, beta1 = x
    total, variance = 0.0, sigma1**2
    for value in y:
        total -= 0.5 * (np.log(variance) + (value - mu) ** 2 / variance)
        variance = alpha0 + alpha1 * (value - mu) ** 2 + beta1 * variance
    return total if alpha1 + beta1 < 1 else -np.inf


@numba.njit
def arma(x, y):
    mu, phi, theta, sigma = x
    squares, last, error = 0.0, mu, 0.0
    for value in y:
        error, last = value - mu - phi * last - theta * error, value
        squares += error**2
    prior = -(mu**2) / 200 - phi**2 / 8 - theta**2 / 8 - np.log1p((sigma / 2.5) ** 2)
    return prior - len(y) * np.log(sigma) - squares / (2 * sigma**2) if squares < 1e300 else -np.inf


@numba.njit
def kidiq(x, score, iq):
    squares = 0.0
    for i in range(len(score)):
        squares += (score[i] - x[0] - x[1] * iq[i]) ** 2
    return -np.log1p((x[2] / 2.5) ** 2) - len(score) * np.log(x[2]) - squares / (2 * x[2] ** 2)


@numba.njit
def mixture(x, y):
    mu1, mu2, sigma1, sigma2, theta = x
    if mu1 >= mu2:
        return -np.inf
    total = 4 * np.log(theta * (1 - theta)) - (mu1**2 + mu2**2 + sigma1**2 + sigma2**2) / 8
    first, second = np.log(theta / sigma1), np.log((1 - theta) / sigma2)
    for value in y:
        total += np.logaddexp(
            first - 0.5 * ((value - mu1) / sigma1) ** 2, second - 0.5 * ((value - mu2) / sigma2) ** 2
        )
    return total


@numba.njit
def regression(x, design, y):
    squares = 0.0
    for i in range(len(y)):
        error = y[i]
        for j in range(5):
            error -= design[i, j] * x[j]
        squares += error**2
    return -np.sum(x**2) / 200 - len(y) * np.log(x[5]) - squares / (2 * x[5] ** 2)


def arrays(data, *names):
    return tuple(np.array(data[name], float) for name in names)


SIGMA = Parameter("sigma", lower=0)
MODELS = {
    "garch-garch11": lambda data: Model(
        garch,
        [
            Parameter("mu"),
            Parameter("alpha0", lower=0),
            Parameter("alpha1", (), 0, 1),
            Parameter("beta1", (), 0, 1),
        ],
        (*arrays(data, "y"), data["sigma1"]),
    ),
    "arma-arma11": lambda data: Model(arma, [*map(Parameter, ["mu", "phi", "theta"]), SIGMA], arrays(data, "y")),
    "kidiq-kidscore_momiq": lambda data: Model(
        kidiq, [Parameter("beta", (2,)), SIGMA], arrays(data, "kid_score", "mom_iq")
    ),
    "low_dim_gauss_mix-low_dim_gauss_mix": lambda data: Model(
        mixture,
        [Parameter("mu", (2,)), Parameter("sigma", (2,), 0), Parameter("theta", (), 0, 1)],
        arrays(data, "y"),
    ),
    "sblrc-blr": lambda data: Model(regression, [Parameter("beta", (5,)), SIGMA], arrays(data, "X", "y")),
}


@pytest.mark.parametrize("scheme", ["auto", pytest.param("paper", marks=pytest.mark.study)])
@pytest.mark.parametrize("name", MODELS)
def test_means_sds_and_quantiles_match(name, scheme):
    folder = real_data(f"posteriordb/{name}")
    model = MODELS[name](json.loads((folder / "data.json").read_text()))
    reference = json.loads((folder / "reference.json").read_text())
    posterior = demcmc.sample(model, scheme=scheme, progress=False).posterior
    for parameter in model.parameters:
        for index in np.ndindex(parameter.shape):
            wanted = reference["parameters"][parameter.name + "".join(f"[{i + 1}]" for i in index)]
            x = posterior[parameter.name].values[:, :, *index]
            z = (x - wanted["mean"]) / wanted["sd"]
            checks = [(z, 0), (z**2, 1), *((x < wanted[f"q{p}"], p / 100) for p in (2.5, 25, 50, 75, 97.5))]
            for values, expected in checks:
                variance = values.mean(axis=1).var(ddof=1) / len(x) + values.var() / reference["draws"]
                assert abs(values.mean() - expected) < 4.5 * np.sqrt(variance), (parameter.name, index, expected)
