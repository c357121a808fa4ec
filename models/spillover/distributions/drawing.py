"""Random draws of η, and their correlation."""

import functools
from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph
from demcmc.vectors.lanes import WIDTH
from spillover.distributions.innovations import Innovations
from spillover.distributions.inverse import innovations_of
from spillover.parameters.layout import Layout

_SIGMA_DRAWS = 2**15
_STEPS = 32  # of WIDTH draws each, in one run of the compiled function


@functools.cache
def _inverse(innovations: Innovations, known: int) -> Function:
    graph, layout = Graph(_STEPS, varying_inputs=False), Layout(innovations.fields())
    parameters, noise = graph.inputs(layout.size), graph.daily_inputs(len(innovations.names))
    eta = innovations_of(graph, innovations, innovations.vine(layout), parameters, noise, known=known, smooth=False)
    return Function(assemble(graph, [], eta, width=WIDTH))


def draw_innovations(
    innovations: Innovations, parameters: Floats, noise: Floats, known: Sequence[float] = ()
) -> Floats:
    """(n, N) draws of η from as many independent normals, given the η of the first zones if some are `known`.

    `parameters` are the entries of `innovations.fields()`.
    """
    count, zones = noise.shape
    given = np.pad(noise, ((0, -count % _STEPS), (0, 0)))
    given[:, : len(known)] = known
    eta = _inverse(innovations, len(known)).paths(parameters, given.reshape(-1, _STEPS, zones))
    return eta.reshape(-1, zones)[:count]


@functools.cache
def _even_noise(zones: int) -> Floats:
    """Normals from a Sobol sequence: always the same, and more even than random ones."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(zones, seed=1).random(_SIGMA_DRAWS) + 2.0**-31)


def correlation(innovations: Innovations, parameters: Floats) -> Floats:
    """(N, N) Masuhr's Σ, the correlation of η: exact if η is normal, else simulated as in his section 5.2."""
    identity = np.eye(len(innovations.names))
    if not innovations.trees:
        return identity
    if innovations.is_normal:  # η is then linear in the noise
        root = draw_innovations(innovations, parameters, identity)
        sigma = root.T @ root
    else:
        sigma = np.asarray(np.corrcoef(draw_innovations(innovations, parameters, _even_noise(len(identity))).T))
    return np.where(identity, 1.0, sigma)
