"""The base of the families whose compiled code is traced from their equations."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

import demcmc
from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.graph import Value, array
from demcmc.trace.routine import LANES, Routine
from spillover.families.family import Family
from spillover.families.interface import Kernels, OptionsT
from spillover.filtering import kernels
from spillover.filtering.likelihood import Trace, TracedLikelihood
from spillover.parameters import wide
from spillover.parameters.space import CompiledTransform
from spillover.parameters.transforms import Transform, compile_transform, compile_with_walls

BURN_IN = 1000


def traced_kernels(support: Callable[..., bool], *, batched: bool) -> Kernels:
    coordinates = demcmc.Coordinates(kernels.to_natural, kernels.from_natural, kernels.pull_back)
    density, gradient = (kernels.batch_density, kernels.batch_gradient) if batched else (None, None)
    return Kernels(kernels.log_density, support, coordinates, None, density, kernels.gradient, gradient)


class TracedFamily(Family[OptionsT]):
    @abstractmethod
    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        """A day's log-likelihood, for `size` inputs of which `whole` makes theta."""

    @abstractmethod
    def transform(self, transform: Transform) -> None:
        """Give every entry its coordinate."""

    @abstractmethod
    def make_constraint(self) -> Any:
        """`data.constraint`."""

    @property
    @abstractmethod
    def support(self) -> Callable[..., bool]:
        """The kernel that tells whether an x inside the prior's box is admissible."""

    @property
    def is_wide(self) -> bool:
        """Whether the Hamiltonian move is to sample it alone."""
        return False

    def traced_theta(self, x: Value) -> Value:
        """`theta`, for traced values."""
        theta = array(self.space.theta)
        theta[self.space.free] = x
        return theta

    @cached_property
    def constraint(self) -> Any:
        return self.make_constraint()

    @cached_property
    def _whole_likelihood(self) -> TracedLikelihood:
        return TracedLikelihood(self.trace(lambda theta: theta, self.layout.size))

    @cached_property
    def likelihood(self) -> TracedLikelihood:
        if self.space.is_free.all():
            return self._whole_likelihood
        return TracedLikelihood(self.trace(self.traced_theta, len(self.space.free)))

    def _whole_transform(self, transform: Transform) -> None:
        if self.selection:
            self.selection.transform(transform)
        self.transform(transform)

    def _wide_transform(self, transform: Transform) -> None:
        if self.selection:
            self.selection.wide_transform(transform, self.transform)
        else:
            self.transform(transform)

    def wide_coordinates(self) -> demcmc.WideCoordinates | None:
        if not self.is_wide:
            return None
        maps, (lower, upper) = compile_with_walls(self._wide_transform, self.space, self.box, wide=True)
        switches = self.selection.switches if self.selection else ()
        entries = [np.searchsorted(self.space.free, switch.indices).tolist() for switch in switches]
        return demcmc.WideCoordinates(wide.MAPS, lower, upper, (maps,), entries)

    def make_data(self) -> kernels.Data:
        function = self.likelihood.function
        single, narrow, wide = (function(rows).routine() for rows in (1, 2, LANES))
        gradient = function(LANES, gradient=True).routine()
        transform = compile_transform(self._whole_transform, self.space, self.box)
        return kernels.Data(single, narrow, wide, gradient, transform, self.constraint)

    @property
    def support_data(self) -> kernels.Data:
        none = Routine(np.zeros(0, np.int64))
        return kernels.Data(none, none, none, none, CompiledTransform(none, none, none), self.constraint)

    def kernels(self) -> Kernels:
        return traced_kernels(self.support, batched=self.likelihood.is_batched)

    def _checked(self, theta: Floats) -> Floats:
        if np.shape(theta) != (self.layout.size,):
            raise InputError(f"theta must have {self.layout.size} entries, not the shape {np.shape(theta)}.")
        return np.asarray(theta, float)

    def loglik(self, theta: Floats) -> float:
        return self._whole_likelihood.value(self._checked(theta))

    def gradient(self, theta: Floats) -> Floats:
        return self._whole_likelihood.gradient(self._checked(theta))[1]

    def pointwise(self, theta: Floats) -> Floats:
        return self._whole_likelihood.daily(self._checked(theta)[None])[0]
