"""The prior alone, as a density for the sampler."""

from typing import Any

from demcmc.arrays import Floats
from demcmc.jit import kernel
from spillover.core.space import Space, expand, log_prior


@kernel
def prior_density(x: Floats, space: Space, data: Any) -> float:
    return log_prior(expand(x, space), space)
