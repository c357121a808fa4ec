"""The marginal likelihood of a fit.

The sampler knows the prior only up to a constant: the box is cut down to an admissible set whose volume has no
formula. So ln p(y) = ln ∫ likelihood × prior − ln ∫ prior, and the second integral gets draws and a bridge of
its own.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel
from demcmc.trace.routine import Routine, evaluate
from spillover.analysis.comparison.bridge import Integral, bridge
from spillover.analysis.comparison.bridge_prior import prior_density, sample_prior
from spillover.analysis.declaration import TRACED, Need, analysis
from spillover.analysis.fit import Fit
from spillover.analysis.network.network_prior import sample_networks
from spillover.families.family import Family
from spillover.families.starts import Admission
from spillover.parameters.selection import Selection
from spillover.parameters.transforms import Transform, compile_transform

_PRIOR_CHAINS = 24
_NETWORK_CHAINS, _NETWORK_THRIFT = 4, 4  # a draw of networks costs more than a sweep, so there are fewer


@bare_kernel
def _apply(routine: Routine, given: Floats, out: Floats) -> float:
    return evaluate(routine, given, out)


def _bridge_in_coordinates(
    family: Family[Any],
    xs: Floats,
    from_natural: Any,
    log_density: Callable[[Floats], float],
    rng: np.random.Generator,
) -> Integral:
    """From (chains, draws, size) of x, and a density of their coordinates. Those of absent links are drawn too."""
    xs = np.ascontiguousarray(xs)
    us = np.empty_like(xs)
    for index in np.ndindex(xs.shape[:2]):
        from_natural(xs[index], us[index])
    if family.selection:
        whole = family.theta(us.reshape(-1, us.shape[-1]))
        family.selection.hidden_coordinates(family.theta(xs).reshape(whole.shape), whole, rng)
        us = whole[:, family.space.free].reshape(us.shape)
    return bridge(log_density, us, rng)


def posterior_mass(family: Family[Any], draws: Floats, rng: np.random.Generator) -> Integral:
    """ln ∫ likelihood × prior, from (chains, draws, size) of x. It works in the sampler's coordinates."""
    kernels, args, admits = family.kernels(), (family.space, family.data), Admission(family)
    maps, x = kernels.coordinates, np.empty(draws.shape[2])

    def log_density(u: Floats) -> float:
        log_jacobian = maps.to_natural(u, x, *args)
        return log_jacobian + kernels.log_density(x, *args) if log_jacobian > -math.inf and admits(x) else -math.inf

    return _bridge_in_coordinates(family, draws, lambda x, u: maps.from_natural(x, u, *args), log_density, rng)


def prior_mass(family: Family[Any], starts: Floats, draws: int, rng: np.random.Generator) -> Integral:
    """ln ∫ prior over the admissible set, from about `draws` draws in chains that begin at the rows of `starts`."""
    admits, chains = Admission(family), sample_prior(family, starts, math.ceil(draws / len(starts)), rng)
    return bridge(lambda x: prior_density(x, family.space) if admits(x) else -math.inf, chains, rng)


def network_prior_mass(
    family: Family[Any], selection: Selection, starts: Floats, draws: int, rng: np.random.Generator
) -> Integral:
    """`prior_mass` under `select`, from thetas. Switches and shares are in their coordinates, the rest as it is."""

    def describe(transform: Transform) -> None:
        selection.transform(transform)
        for index in range(family.layout.size):
            transform.entry(index)

    maps, admits = compile_transform(describe, family.space, family.box), Admission(family)
    chains = [sample_networks(family, selection, start, draws // len(starts), rng).thetas for start in starts]
    xs, x = np.array(chains)[..., family.space.free], np.empty(len(family.space.free))

    def log_density(u: Floats) -> float:
        latent = _apply(maps.to_natural, u, x)
        return latent + prior_density(x, family.space) if admits(x) else -math.inf

    return _bridge_in_coordinates(family, xs, partial(_apply, maps.from_natural), log_density, rng)


@analysis(
    TRACED,
    Need(
        lambda family: family.options.setting("prior") != "shrinkage",
        "its prior has no density in closed form. Compare it by its forecasts",
    ),
)
def evidence(fit: Fit, *, draws: int = 16_000, seed: int = 1) -> xr.Dataset:
    """`log_evidence`, ln p(y) under the normalised prior, with its standard error `log_evidence_error`.

    `log_prior_mass` is the constant that normalises the prior: for uniform ones, the log of the admissible volume.
    """
    family, free, rng = fit.family, fit.family.space.free, np.random.default_rng(seed)
    if family.is_time_varying:  # the product of its forecasts' densities
        exact = {"log_evidence_error": 0.0, "log_prior_mass": 0.0}
        return xr.Dataset({"log_evidence": family.loglik(fit.pooled[0]), **exact})
    joint = posterior_mass(family, fit.by_chain(draws)[..., free], rng)
    if family.selection:
        starts = fit.sample(_NETWORK_CHAINS)
        mass = network_prior_mass(family, family.selection, starts, draws // _NETWORK_THRIFT, rng)
    else:
        mass = prior_mass(family, fit.sample(_PRIOR_CHAINS)[:, free], draws, rng)
    value, error = joint.value - mass.value, math.hypot(joint.error, mass.error)
    return xr.Dataset({"log_evidence": value, "log_evidence_error": error, "log_prior_mass": mass.value})
