"""What every model family provides, and what it gets in return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field

import demcmc
from demcmc.arrays import Bools, Floats
from demcmc.job import Job
from demcmc.options import Options
from spillover.core.layout import Layout
from spillover.core.priors import Prior, resolve
from spillover.data.table import Table


class FamilyOptions(Options):
    """The [model] keys that all families have."""

    presample: Literal["backcast", "first"] = "backcast"
    priors: dict[str, Prior] = Field(default_factory=dict)
    fix: dict[str, float] = Field(default_factory=dict)


class Kernels(NamedTuple):
    """A family's compiled functions, as `demcmc.Model` describes them, with args = (space, data).

    They stand in a module that imports little but numba: it is all that a worker rank loads.
    """

    log_density: Callable[..., float]
    support: Callable[..., bool]
    coordinates: demcmc.Coordinates
    block_coordinates: demcmc.Coordinates | None = None
    batch_density: Callable[..., Any] | None = None


class Filtered(NamedTuple):
    """The model run over the T days of the likelihood, which are the table's last T."""

    residuals: Floats  # (T, N), NaN where a market was closed
    covariances: Floats  # (T, N, N), H_t


class Paths(NamedTuple):
    """Simulated futures. A path is NaN from the day on which its covariance stops being positive."""

    returns: Floats  # (paths, days, N)
    covariances: Floats  # (paths, days, N, N)
    failed: Bools  # (paths,)


class Verdict(NamedTuple):
    """Whether a property holds (None: not known for this model), and why."""

    holds: bool | None
    reason: str


OptionsT = TypeVar("OptionsT", bound=FamilyOptions)


class Family(ABC, Generic[OptionsT]):
    """A model with its options, bound to a table. theta is the flat vector of `layout`, in the data's units."""

    name: ClassVar[str]
    options_type: ClassVar[type[FamilyOptions]]

    def __init__(self, options: OptionsT, table: Table) -> None:
        self.options = options
        self.table = table
        self.series = table.names
        self.layout = self.make_layout()
        self.space, self.box = resolve(self.layout, options.priors, options.fix)

    @classmethod
    def from_job(cls, job: Job) -> demcmc.Model:
        """The engine's entry point."""
        from spillover.core.building import model_from_job

        return model_from_job(job)

    @cached_property
    def data(self) -> Any:
        """The kernels' second argument: a named tuple of data, settings and work arrays."""
        return self.make_data()

    @property
    def conditioning_days(self) -> int:
        """How many first rows of the table only condition the likelihood."""
        return 0

    @property
    def anchor(self) -> int:
        """The place in theta of an entry that follows from the others, or -1."""
        return -1

    @property
    def free_parameters(self) -> int:
        """How many numbers are estimated: the free entries, and any that the model takes from sample moments."""
        return len(self.space.free)

    def with_table(self, table: Table) -> Self:
        """The same model, with the same layout, on other days."""
        return type(self)(self.options, table)

    def theta(self, x: Floats) -> Floats:
        """theta from its free entries, which run along the last axis of x."""
        theta = np.empty((*np.shape(x)[:-1], self.layout.size))
        theta[...] = self.space.theta
        theta[..., self.space.free] = x
        return theta

    def canonical(self, theta: Floats) -> Floats:
        """Of the thetas that give one and the same model, such as by a change of sign, the admissible one."""
        return theta

    def review(self, thetas: Floats) -> Sequence[str]:
        """Warnings about the (n, size) draws of a finished run."""
        return ()

    def irregularity(self, theta: Floats) -> str | None:
        """Why the information matrix is singular at a null hypothesis theta, if the model's form shows it."""
        return None

    @abstractmethod
    def make_layout(self) -> Layout: ...

    @abstractmethod
    def make_data(self) -> Any: ...

    @abstractmethod
    def kernels(self) -> Kernels: ...

    @abstractmethod
    def blocks(self) -> list[list[str]]:
        """Parameters or entries that move together, pinned ones included."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Floats:
        """A random theta, widely dispersed and often admissible. The caller then sets the pinned entries."""

    @abstractmethod
    def violation(self, theta: Floats) -> str | None:
        """Why theta is outside the admissible set of this model's `constraint`, or None if it is inside."""

    @abstractmethod
    def loglik(self, theta: Floats) -> float:
        """The log-likelihood, admissible or not; -inf where a covariance in the sample is not positive."""

    @abstractmethod
    def pointwise(self, theta: Floats) -> Floats:
        """(T,) the log-likelihood of each day given the days before."""

    @abstractmethod
    def filter(self, theta: Floats) -> Filtered: ...

    @abstractmethod
    def simulate(self, theta: Floats, days: int, rng: np.random.Generator) -> Floats:
        """(days, N) returns after a burn-in. Raises InputError if a variance turns negative."""

    @abstractmethod
    def forecast(self, theta: Floats, days: int, paths: int, rng: np.random.Generator) -> Paths:
        """Simulate on from the end of the table. Regressors stay at their sample means."""

    @abstractmethod
    def check(self, theta: Floats) -> dict[str, Verdict]:
        """Verdicts under "stationary", "positive", "identified", "second_moments" and "fourth_moments"."""
