"""What every model family provides, and what it gets in return."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

import demcmc
from demcmc.arrays import Bools, Floats
from spillover.data.table import Table
from spillover.families.dynamics import Dynamics
from spillover.filtering.likelihood import Likelihood, NumericalLikelihood
from spillover.parameters.layout import Layout
from spillover.parameters.links import with_links_spelt_out
from spillover.parameters.notation import Formulas
from spillover.parameters.options import FamilyOptions
from spillover.parameters.priors import resolve
from spillover.parameters.selection import SHARES, LinkTerm, Selection, SelectionOptions, share_fields


class Kernels(NamedTuple):
    """A family's compiled functions, as `demcmc.Model` describes them, with args = (space, data).

    They stand in a module that imports little but numba: it is all that a worker rank loads.
    """

    log_density: Callable[..., float]
    support: Callable[..., bool]
    coordinates: demcmc.Coordinates
    block_coordinates: demcmc.Coordinates | None = None
    batch_density: Callable[..., Any] | None = None
    gradient: Callable[..., float] | None = None
    batch_gradient: Callable[..., Any] | None = None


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


class FamilyInterface(ABC, Generic[OptionsT]):
    """A model with its options, bound to a table. theta is the flat vector of `layout`, in the data's units."""

    name: ClassVar[str]
    options_type: ClassVar[type[FamilyOptions]]
    errors_key: ClassVar[str] = "errors"  # the option that chooses the errors' distribution
    selection: Selection | None = None  # under `select`, which adds its shares to the end of theta

    def __init__(self, options: OptionsT, table: Table) -> None:
        self.options = options
        self.table = table
        self.series = table.names
        self.layout = self.make_layout()
        self.options = options = with_links_spelt_out(options, self.link_terms, self.layout, self.series)
        selecting = options if isinstance(options, SelectionOptions) and options.select else None
        if selecting:
            self.layout = self.layout.extended(share_fields(self.link_terms(), self.layout, options.fix))
        self.space, self.box = resolve(self.layout, options.priors, options.fix)
        if selecting:
            self.selection = Selection(self.link_terms(), selecting, self.layout, self.space, self.box)

    def __repr__(self) -> str:
        return f"<{self.name} model with {len(self.space.free):,} free parameters, of {self.table.description}>"

    def __getstate__(self) -> dict[str, Any]:
        """A likelihood holds graphs and closures, and is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Likelihood)}

    @cached_property
    def data(self) -> Any:
        """The kernels' second argument: a named tuple of data, settings and work arrays."""
        return self.make_data()

    @property
    def support_data(self) -> Any:
        """As much of `data` as the kernel `support` reads."""
        return self.data

    @property
    def conditioning_days(self) -> int:
        """How many first rows of the table only condition the likelihood."""
        return 0

    @property
    def anchor(self) -> int:
        """The index in theta of an entry that follows from the others, or -1."""
        return -1

    @property
    def free_parameters(self) -> int:
        """How many numbers are estimated: the free entries, and any that the model takes from sample moments."""
        return len(self.space.free)

    @property
    def is_targeted(self) -> bool:
        """Whether the model has `sample_moments`, so that theta alone does not define it."""
        return False

    def with_table(self, table: Table) -> Self:
        """The same model, with the same layout, on other days."""
        return type(self)(self.options, table)

    def without_selection(self) -> Self:
        """The same likelihood with every link present, for what takes no notice of priors."""
        if self.selection is None:
            return self
        fix = {name: value for name, value in self.options.fix.items() if name not in SHARES}
        plain = {"select": False, "prior_share": None, "slab_scale": None, "fix": fix}
        return type(self)(self.options.model_copy(update=plain), self.table)

    def link_terms(self) -> Sequence[LinkTerm]:
        """The matrices whose entries pass volatility from one series to another."""
        return ()

    def theta(self, x: Floats) -> Floats:
        """theta from its free entries, which run along the last axis of x."""
        theta = np.empty((*np.shape(x)[:-1], self.layout.size))
        theta[...] = self.space.theta
        theta[..., self.space.free] = x
        return theta

    @cached_property
    def likelihood(self) -> Likelihood:
        """As a function of the free entries, for an optimiser."""
        return NumericalLikelihood(
            lambda x: self.pointwise(self.theta(x)),
            lambda x: self.loglik(self.theta(x)),
            self._bounds[:, self.space.free],
        )

    def gradient(self, theta: Floats) -> Floats:
        """Of the log-likelihood along theta, pinned entries too. By default it comes from differences."""
        return NumericalLikelihood(self.pointwise, self.loglik, self._bounds).gradient(theta)[1]

    @property
    def _bounds(self) -> Floats:
        return np.array([self.box.lower, self.box.upper])

    def dynamics(self) -> Dynamics | None:
        """The variance equation as a linear system, which the analyses of spillovers need."""
        return None

    def wide_coordinates(self) -> demcmc.WideCoordinates | None:
        return None

    @property
    def support_normal(self) -> Callable[..., Any] | None:
        """A kernel, as `demcmc.Model` describes it."""
        return None

    def formulas(self) -> Formulas:
        """The model's equations as text, for the report. By default, a docstring stands for them."""
        mean = getattr(self, "mean_model", None)
        return (mean.formulas() if mean else {}) | self.variance_formulas()

    def variance_formulas(self) -> Formulas:
        text = type(getattr(self, "equation", self)).__doc__ or type(self).__doc__
        return {"Variance": inspect.cleandoc(text or f"As {type(self).__name__} defines it.")}

    def prior_words(self, at: int) -> str | None:
        """The prior of an entry of theta, where `space` alone does not tell it."""
        return None

    def exact_posterior(self) -> Callable[[np.random.Generator, int], Floats] | None:
        """`demcmc.Model.exact`, where the posterior is known."""
        return None

    def degrees_of_freedom(self, theta: Floats) -> float | None:
        """Of a day's returns given the days before, if they are multivariate t; inf if normal; else None."""
        return None

    def filter_draws(self, thetas: Floats, days: slice) -> Filtered:
        """`filter` on some of the likelihood's days, along a first axis of draws."""
        parts = [[part[days].copy() for part in self.filter(theta)] for theta in thetas]
        return Filtered(*map(np.array, zip(*parts, strict=True)))

    def expected_draws(self, thetas: Floats, days: slice) -> Floats:
        """(draws, days, N) the conditional means likewise."""
        return self.table.values[self.conditioning_days :][days] - self.filter_draws(thetas, days).residuals

    def pointwise_draws(self, thetas: Floats, days: slice) -> Floats:
        """(draws, days) `pointwise` likewise, for admissible draws."""
        return np.array([self.pointwise(theta)[days].copy() for theta in thetas])

    def likeliest(self, thetas: Floats) -> Floats:
        """Of some admissible (n, size) draws."""
        return max(thetas, key=self.loglik)

    def mean_covariances(self, thetas: Floats) -> Floats:
        """(draws, N, N) the mean of H_t over the sample."""
        return np.array([self.filter(theta).covariances.mean(axis=0) for theta in thetas])

    def one_day_paths(self, theta: Floats, days: range, paths: int, rng: np.random.Generator) -> Floats:
        """(days, paths, N) returns for some of the likelihood's days from 1 on, each given the days before it."""
        pasts = (self.with_table(self.table.rows(slice(self.conditioning_days + day))) for day in days)
        return np.array([past.forecast(theta, 1, paths, rng).returns[:, 0] for past in pasts])

    def simulate_table(self, theta: Floats, days: int, rng: np.random.Generator) -> Table:
        """`simulate`, with whatever else the model reads of each day, apart from regressors."""
        return Table(self.simulate(theta, days, rng), self.series)

    def sample_moments(self, theta: Floats) -> dict[str, Floats]:
        """What the model takes from the sample, under the names of the parameters that this stands for."""
        return {}

    def with_drawn_moments(self, thetas: Floats, rng: np.random.Generator) -> tuple[Self, Floats]:
        """The model with its `sample_moments` as parameters, and (n, size) thetas extended by draws of them."""
        return self, thetas

    def canonical(self, theta: Floats) -> Floats:
        """Of the thetas that give one and the same model, such as by a change of sign, the admissible one."""
        return theta

    def review(self, thetas: Floats) -> Sequence[str]:
        """Warnings about the (n, size) draws of a finished run."""
        return self.inaccuracies(thetas)

    def inaccuracies(self, thetas: Floats) -> Sequence[str]:
        """Warnings where a numerical method leaves the likelihood inexact at these (n, size) thetas."""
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
