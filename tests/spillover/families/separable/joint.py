"""Parameters from the separable model's prior and returns from its likelihood, written apart from the sampler.

The sources are held fixed, which the sampler cannot tell from their being made of the returns.
"""

import numpy as np

import spillover
from demcmc.sampling.streams import chain_streams
from spillover.data.table import Table
from spillover.families.separable import shares as kind

N, SIZES = 3, np.array([1.0, 2, 4, 10])
KEYS = {"separable": True, "select": True, "spillovers": "arch", "constraint": "nonnegative"}
EVERYTHING = {"errors": "t", "common": True, "own_tails": True, "asymmetric": True, "mean": "var", "hubs": ["a"]}


def sampler_on(days, rng, **keys):
    values = rng.standard_t(5, (days, N)) * np.exp(np.sin(np.arange(days)[:, None] / 5 + [0, 0.5, 2]) / 2)
    values[rng.integers(days, size=days // 8), rng.integers(1, N, size=days // 8)] = np.nan
    return spillover.make_family("eccc", Table(values, tuple("abc")), **KEYS | keys).own_sampler()


def _variance_equations(sampler, rng):
    """By rejection, of all shares and markets together."""
    kinds, asymmetric = sampler.terms.kinds, (sampler.terms.kinds == kind.ASYMMETRY).any()
    means = np.array([1, 0.05, 0.025, 0.05, 0.025, 0.05, 0.1])  # of what a term adds on an average day
    is_always = kinds == kind.ALWAYS
    while True:
        link, signed, own, common, hub = shares = rng.beta(1, [sampler.priors.share_weights[0], 1, 1, N, 1])
        plain = [(share - share * signed) / (1 - share * signed) if asymmetric else share for share in (link, hub)]
        chances = np.array([0, plain[0], link * signed, plain[1], hub * signed, own, common])
        terms = rng.exponential(means[kinds]) * (rng.random(kinds.shape) < chances[kinds]) * (kinds > 0)
        gaps, always = rng.beta(is_always[0].sum() + 1, 1, N), rng.dirichlet(np.ones(is_always[0].sum()), N)
        weights = terms / gaps[:, None]
        always[:, 0] -= weights.sum(axis=1)
        weights[is_always], levels = always.ravel(), rng.normal(size=N)
        persistence = np.einsum("i,is,isj->ij", np.exp(levels), weights, sampler.terms.reach[sampler.terms.columns])
        if always.min() > 0 and abs(np.linalg.eigvals(persistence)).max() < 1:
            return {"shares": shares, "weights": weights, "gaps": gaps, "levels": levels}


def draw_joint(sampler, state, rng):
    """Fill in a state, and the sampler's returns."""
    returns, places = sampler.returns, sampler.places
    for name, value in _variance_equations(sampler, rng).items():
        state[name] = value
    root = rng.normal(size=(N, N + 1))
    covariance = np.linalg.inv(root @ root.T)
    state["correlations"] = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    state["nu"] = nu = rng.uniform(2.1, 50)
    jumps = rng.dirichlet([0.3, 0.3, 0.3, 1], N)[:, :3].clip(1e-200) / 2 * (places.chances >= 0)
    state["chances"] = chances = np.column_stack([1 - jumps.sum(axis=1), jumps])
    is_present = (returns.kinds == 0) | ((returns.kinds == 1) & (rng.random(returns.kinds.shape) < rng.beta(1, N)))
    state["slopes"] = rng.normal(size=is_present.shape) * is_present * 0.2
    state["slopes"][:, 0] = rng.normal(sampler.priors.intercepts, sampler.priors.intercept_precision**-0.5)

    points = np.arange(len(returns.is_day)).reshape(-1, 16).T.ravel()  # in the order of the days
    intakes = np.einsum("is,ist->it", state["weights"], sampler.terms.sources[sampler.terms.columns])
    h, now = np.zeros(intakes.shape), np.ones(N)
    for point in points:
        h[:, point], now = now, state["gaps"] * intakes[:, point] + (1 - state["gaps"]) * now
    z = np.linalg.cholesky(state["correlations"]) @ rng.normal(size=h.shape)
    z *= np.sqrt((nu - 2) / rng.chisquare(nu, len(points))) if places.nu >= 0 else 1
    state["jumps"] = (rng.random((*h.shape, 1)) > chances.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
    e = z * SIZES[state["jumps"]] * np.sqrt(h * (np.exp(state["levels"]) / (chances @ SIZES**2))[:, None])
    returns.values[:] = (e + state["slopes"] @ returns.regressors) * returns.is_open
    state["closed"] = z[returns.is_open < returns.is_day]


def features(sampler, state):
    """Of a state, under their names."""
    kinds, weights, slopes = sampler.terms.kinds, state["weights"], state["slopes"]
    found = {
        "level": state["levels"].mean(),
        "squared level": np.square(state["levels"]).mean(),
        "memory": np.log(state["gaps"]).mean(),
        "constant": weights[:, 0].mean(),
        "least weight": np.log(weights[kinds == 0]).mean(),
        "correlation": state["correlations"][0, 1],
        "determinant": np.linalg.slogdet(state["correlations"])[1],
        "mu": np.square(slopes[:, 0]).mean(),
        "closed": np.log1p(state["closed"] ** 2).mean(),
        "link share": np.log(state["shares"][0]),
        "density": sampler._point(state)[-1],
    }
    for k in set(kinds[kinds > 0].tolist()):
        found |= {f"count {k}": (weights[kinds == k] > 0).sum(), f"weight {k}": weights[kinds == k].sum()}
    if sampler.places.nu >= 0:
        found["nu"] = np.log(state["nu"])
    if slopes.shape[1] > 1:
        found |= {"lags": np.count_nonzero(slopes), "lag size": abs(slopes[:, 1:]).sum()}
    if state["chances"][0, 1]:
        found |= {f"jump {k}": np.mean(state["chances"][:, k] ** 0.3) for k in (1, 2, 3)}
        found |= {f"share {k}": share for k, share in enumerate(state["shares"])}
    return {name: float(value) for name, value in found.items()}


def one_chain(sampler, seed):
    """States, their first row by name, and streams."""
    states = sampler.start(streams := chain_streams(seed, range(1)))
    return states, states.view(sampler.state)[0, 0], streams
