"""The kernels of a family's `demcmc.WideCoordinates`."""

import math

import demcmc
from demcmc.arrays import Floats
from demcmc.jit import bare_kernel
from demcmc.trace.routine import evaluate, put
from spillover.parameters.space import CompiledTransform


@bare_kernel
def to_natural(u: Floats, x: Floats, transform: CompiledTransform) -> float:
    value = evaluate(transform.to_natural, u, x)
    return value if math.isfinite(value) else -math.inf


@bare_kernel
def from_natural(x: Floats, u: Floats, transform: CompiledTransform) -> None:
    evaluate(transform.from_natural, x, u)


@bare_kernel
def pull_back(u: Floats, slope: Floats, out: Floats, transform: CompiledTransform) -> None:
    put(transform.pull_back, slope, len(u[:0]), len(u))
    evaluate(transform.pull_back, u, out)


MAPS = demcmc.Coordinates(to_natural, from_natural, pull_back)
