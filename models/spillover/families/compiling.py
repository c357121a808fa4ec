"""From a family's parts to the compiled code that the sampler runs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import demcmc
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import minimum, where
from demcmc.trace.graph import Graph
from demcmc.trace.routine import LANES
from spillover.correlation.constraint import no_correlations
from spillover.correlation.part import Correlation
from spillover.filtering import kernels
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.part import AnyFamily, Part
from spillover.parameters.space import CompiledTransform
from spillover.parameters.transforms import Transform, compile_transform, compile_with_walls

_COORDINATES = demcmc.Coordinates(kernels.to_natural, kernels.from_natural, kernels.pull_back)


class Kernels(NamedTuple):
    """A family's compiled functions, as `demcmc.Model` describes them, with args = (space, data).

    They stand in a module that imports little but numba: it is all that a worker rank loads.
    """

    support: Callable[..., bool]
    support_normal: Callable[..., Any] | None
    batch_density: Callable[..., Any] | None = None
    batch_gradient: Callable[..., Any] | None = None
    log_density: Callable[..., float] = kernels.log_density
    gradient: Callable[..., float] = kernels.gradient
    coordinates: demcmc.Coordinates = _COORDINATES
    block_coordinates: demcmc.Coordinates | None = None


def kernels_of(variance: Part) -> Kernels:
    batched = () if variance.runs_in_stretches else (kernels.batch_density, kernels.batch_gradient)
    return Kernels(variance.support or kernels.support, variance.support_normal, *batched)


def support_data(family: AnyFamily) -> kernels.Data:
    """It lacks the likelihood and the coordinates, in whose place stands a routine that is never called there."""
    graph = Graph(varying_inputs=False)
    p = Coefficients(family.layout, family.traced_theta(graph.inputs(len(family.space.free))))
    values = [x for part in family.parts for value in part.conditions(p).values() for x in np.ravel(value)]
    met = functools.reduce(minimum, (where(x, 1.0, 0.0) for x in values), 1.0)
    conditions = Function(assemble(graph, [met], width=1)).routine()
    correlation = next((x.constraint for x in family.parts if isinstance(x, Correlation)), no_correlations())
    shared = kernels.SharedConstraint(family.mean_model.constraint, correlation, bool(values), conditions)
    unused = *[conditions] * 4, CompiledTransform(*[conditions] * 3)
    return kernels.Data._make([*unused, shared, family.variance.support_data()])


def _transform(family: AnyFamily, transform: Transform) -> None:
    def of_parts(transform: Transform) -> None:
        for part in family.parts:
            part.transform(transform)

    if family.selection and transform.wide:
        return family.selection.wide_transform(transform, of_parts)
    if family.selection:
        family.selection.transform(transform)
    return of_parts(transform)


def sampler_data(family: AnyFamily) -> kernels.Data:
    function = family.likelihood.function
    single, narrow, wide = (function(rows).routine() for rows in (1, 2, LANES))
    gradient = function(LANES, gradient=True).routine()
    transform = compile_transform(functools.partial(_transform, family), family.space, family.box)
    return family.support_data._replace(
        single=single, narrow=narrow, wide=wide, gradient=gradient, transform=transform
    )


def wide_coordinates(family: AnyFamily) -> demcmc.WideCoordinates:
    maps, walls = compile_with_walls(functools.partial(_transform, family), family.space, family.box, wide=True)
    switches = family.selection.switches if family.selection else ()
    entries = [np.searchsorted(family.space.free, switch.indices).tolist() for switch in switches]
    args = family.space, family.support_data._replace(transform=maps)
    return demcmc.WideCoordinates(_COORDINATES, walls[0], walls[1], args, entries)
