"""The marginal likelihood of a fit.

The sampler knows the prior only up to a constant: the box is cut down to an admissible set whose volume has no
formula. So ln p(y) = ln ∫ likelihood × prior − ln ∫ prior, and the second integral gets a run and a bridge of
its own.
"""

import dataclasses
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import demcmc
from demcmc.arrays import Floats
from demcmc.cluster.signals import StopRequest
from demcmc.parallel.team import Team
from demcmc.running.run import Request, run
from demcmc.settings import OutputSettings, SamplerSettings
from spillover.analysis.bridge import Integral, bridge
from spillover.analysis.fit import open_fit
from spillover.core.building import model_from_family
from spillover.core.prior_kernel import prior_density


def log_integral(model: demcmc.Model, draws: Floats, rng: np.random.Generator) -> Integral:
    """ln ∫ of a family's model over its support, from (chains, draws, size) of x. It works in the model's chart."""
    assert model.coordinates is not None and model.support is not None
    (to_natural, from_natural), support = model.coordinates, model.support
    (lower, upper), x = model.bounds, np.empty(model.size)

    def log_density(u: Floats) -> float:
        log_jacobian = to_natural(u, x, *model.args)
        inside = math.isfinite(log_jacobian) and (lower <= x).all() and (x <= upper).all()
        return log_jacobian + model.log_density(x, *model.args) if inside and support(x, *model.args) else -math.inf

    natural = np.ascontiguousarray(draws)
    charted = np.empty_like(natural)
    for place in np.ndindex(draws.shape[:2]):
        from_natural(natural[place], charted[place], *model.args)
    return bridge(log_density, charted, rng)


def _sample_prior(prior: demcmc.Model, draws: int, seed: int) -> tuple[Floats, bool]:
    """(chains, draws, size) of x, and whether the run converged."""
    settings = SamplerSettings.parse({"chains": 32, "ess": 2000, "max_draws": 4000, "seed": seed}, "sampler")
    with tempfile.TemporaryDirectory(prefix="demcmc-") as folder:
        path = Path(folder, "prior.nc")
        # In this process alone: under MPI, only rank 0 has a result to analyse.
        run(
            Request(prior, settings, OutputSettings.parse({}, "output"), path, progress="none"),
            Team(),
            StopRequest(),
        )
        fit = open_fit(path, draws=draws)
    return fit.theta[..., fit.family.space.free], not fit.cautions


def evidence(result: Any, *, draws: int = 20_000, seed: int = 1) -> xr.Dataset:
    """`log_evidence`, ln p(y) under the normalised prior, with its standard error `log_evidence_error`.

    Both are NaN if the run on the prior fails to converge. `log_prior_mass` is the constant that normalises the
    prior: for uniform ones, the log of the admissible volume.
    """
    fit, rng = open_fit(result), np.random.default_rng(seed)
    model = model_from_family(fit.family)
    joint = log_integral(model, fit.by_chain(draws)[..., fit.family.space.free], rng)
    prior = dataclasses.replace(model, log_density=prior_density, batch_density=None, review=None)
    prior_draws, converged = _sample_prior(prior, draws, seed)
    mass = log_integral(prior, prior_draws, rng) if converged else Integral(math.nan, math.nan)
    return xr.Dataset(
        {
            "log_evidence": joint.value - mass.value,
            "log_evidence_error": math.hypot(joint.error, mass.error),
            "log_prior_mass": mass.value,
        }
    )
