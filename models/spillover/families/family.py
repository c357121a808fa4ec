"""A model family, as the engine finds it under the entry-point group `demcmc.models`."""

import contextlib
import functools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

import demcmc
from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.job import Choice, Job
from demcmc.limits import TUNED_PARAMETERS, Limit, require_within
from demcmc.model import OwnSampler
from demcmc.trace.graph import Value, array
from spillover.data.degenerate import require_movement
from spillover.data.table import Table
from spillover.families import compiling, defaults
from spillover.families.compiling import Kernels
from spillover.families.dynamics import Dynamics
from spillover.families.source import TableSource, table_of
from spillover.filtering.kernels import Data
from spillover.filtering.likelihood import Likelihood, Trace
from spillover.means.fractional import FractionalMean
from spillover.means.model import MOST_LAG_ENTRIES, MeanModel, MeanOptions
from spillover.parameters.layout import Layout
from spillover.parameters.links import with_links_spelt_out
from spillover.parameters.notation import Formulas
from spillover.parameters.part import Part, Verdict, Verdicts
from spillover.parameters.priors import resolve
from spillover.parameters.selection import (
    SHARES,
    Candidates,
    LinkEntry,
    LinkTerm,
    Selection,
    SelectionOptions,
    share_fields,
)

BURN_IN = 1000  # days of a simulation that are dropped
_PROPERTIES = ("stationary", "positive", "identified", "second_moments", "fourth_moments")

OptionsT = TypeVar("OptionsT", bound=MeanOptions)
PartT = TypeVar("PartT", bound=Part)


class Filtered(NamedTuple):
    """The model run over the T days of the likelihood, which are the table's last T."""

    residuals: Floats  # (T, N), NaN where a market was closed
    covariances: Floats  # (T, N, N), H_t


class Paths(NamedTuple):
    """Simulated futures. A path is NaN from the day on which its covariance stops being positive."""

    returns: Floats  # (paths, days, N)
    covariances: Floats  # (paths, days, N, N)
    failed: Bools  # (paths,)


class Family(ABC, Generic[OptionsT]):
    """A model with its options, bound to a table.

    It has `parts`: a mean, a variance equation, and as the model needs them a long-run level, a correlation and
    errors. theta is the flat vector of `layout`, in the data's units, with the parts' parameters in that order.
    """

    name: ClassVar[str]
    options_type: ClassVar[type[MeanOptions]]
    aliases: ClassVar[Mapping[str, Mapping[str, Any]]] = {}  # other names, each with the keys that it stands for
    mean_type: ClassVar[type[MeanModel]] = MeanModel
    errors_key: ClassVar[str] = "errors"  # the option that chooses the errors' distribution
    most_series: ClassVar[int] = 100
    parameter_limit: ClassVar[Limit] = TUNED_PARAMETERS
    is_time_varying: ClassVar[bool] = False  # whether theta is the last day's, and a filter gives the others
    is_traced = True  # whether it has a gradient, coordinates and a compiled `support`
    reviewer = "spillover.report.verdict:review"  # the engine's entry point for the findings of a result
    selection: Selection | None = None  # under `select`, which adds its shares to the end of theta
    anchor = -1  # the index in theta of an entry that follows from the others, if there is one

    @abstractmethod
    def make_parts(self) -> list[Part]:
        """Those after the mean, the variance equation first."""

    @abstractmethod
    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        """A day's log-likelihood, for `size` inputs of which `whole` makes theta."""

    @abstractmethod
    def filter(self, theta: Floats) -> Filtered: ...

    @abstractmethod
    def simulate(self, theta: Floats, days: int, rng: np.random.Generator) -> Floats:
        """(days, N) returns after a burn-in. Raises InputError if a variance turns negative."""

    @abstractmethod
    def forecast(self, theta: Floats, days: int, paths: int, rng: np.random.Generator) -> Paths:
        """Simulate on from the end of the table. Regressors stay at their sample means."""

    def __init__(self, options: OptionsT, table: Table) -> None:
        self.options, self.table, self.series = options, table, table.names
        self.mean_model = (FractionalMean if options.mean == "arfima" else self.mean_type)(options, table)
        self.parts = [self.mean_model, *self.make_parts()]
        self.variance: Any = self.parts[1]
        fields = [field for part in self.parts for field in part.fields()]
        if taken := [name for name, count in Counter(field.name for field in fields).items() if count > 1]:
            raise InputError(
                f'The equation of {self.name} cannot name a parameter "{taken[0]}": that name is taken.'
            )
        self.layout = Layout(fields)
        self.options = options = with_links_spelt_out(options, self.link_terms, self.layout, self.series)
        selecting = options if isinstance(options, SelectionOptions) and options.select else None
        if selecting:
            candidates = Candidates(self.link_terms(), self.common_entries(), selecting.hub_numbers(self.series))
            self.layout = self.layout.extended(share_fields(candidates, self.layout, options.fix))
        self.space, self.box = resolve(self.layout, options.priors, options.fix)
        if selecting:
            self.selection = Selection(candidates, selecting, self.layout, self.space, self.box)
        for part in self.parts:
            self.space = part.adjusted(self.space)

    @classmethod
    def parse_options(cls, model: Mapping[str, Any]) -> Any:
        """The checked options in a [model] table."""
        keys = {**cls.aliases.get(model.get("name", ""), {}), **model}
        return cls.options_type.parse({k: v for k, v in keys.items() if k not in ("name", "truth")}, "model")

    @classmethod
    def kind_for(cls, options: OptionsT) -> type[Self]:
        """The class that serves these options."""
        return cls

    @classmethod
    def bind(cls, options: OptionsT, table: Table) -> Self:
        """The family on a table that has days left for its likelihood, or no days at all."""
        n, remedy = (
            len(table.names),
            "Name fewer in [data] columns. An eccc with its default settings takes up to 500.",
        )
        Limit(cls.kind_for(options).most_series, f"series for {cls.name}", remedy).check(n, f"A table of {n:,}")
        require_within(MOST_LAG_ENTRIES, lags=sum(options.mean_orders), series_squared=n * n)
        if 0 < table.days <= (lags := options.mean_orders[0]):
            raise InputError(f"The mean's {lags} lags use up all {table.days} days of the data.")
        if table.days > 2:
            require_movement(table)
        return cls.kind_for(options)(options, table)

    @classmethod
    def for_job(cls, job: Job, *, quiet: bool = False) -> Self:
        """The family on the job's data. What was read, and what looks wrong, goes to standard error."""
        options = cls.parse_options(job.model)
        return cls.bind(options, table_of(job, options.setting("regressors", ()), quiet=quiet))

    @classmethod
    def from_job(cls, job: Job) -> demcmc.Model:
        """The engine's entry point."""
        return cls.source_from_job(job).model(None)

    @classmethod
    def source_from_job(cls, job: Job) -> TableSource:
        """The engine's entry point for a study."""
        return TableSource.for_job(cls.bind, cls.parse_options(job.model), job)

    @classmethod
    def choices(cls, job: Job, stored: Mapping[str, Any] | None) -> list[Choice]:
        """The engine's entry point for the keys that a fit leaves out."""
        return defaults.choices(cls, job, stored)

    @classmethod
    def first_choices(cls, job: Job, table: Table) -> Iterable[Choice]:
        """Those that decide whether the family can be built on so wide a table at all."""
        return ()

    def own_choices(self) -> Iterable[Choice]:
        """What a fit of this family should take for keys that `defaults.is_open`, before the rules for all."""
        return ()

    def own_lengths(self, job: Job) -> Iterable[Choice]:
        """Likewise for keys of [sampler] and [study], once the model is settled."""
        return ()

    def __repr__(self) -> str:
        return f"<{self.name} model with {len(self.space.free):,} free parameters, of {self.table.description}>"

    def __getstate__(self) -> dict[str, Any]:
        """A likelihood holds graphs and closures, and is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Likelihood)}

    def with_table(self, table: Table) -> Self:
        """The same model, with the same layout, on other days."""
        return type(self)(self.options, table)

    def without_selection(self) -> Self:
        """The same likelihood with every link present, for what takes no notice of priors."""
        if self.selection is None:
            return self
        fix = {name: value for name, value in self.options.fix.items() if name not in SHARES}
        plain = {"select": False, "prior_share": None, "slab_scale": None, "hubs": None, "fix": fix}
        return type(self)(self.options.model_copy(update=plain), self.table)

    def theta(self, x: Floats) -> Floats:
        """theta from its free entries, which run along the last axis of x."""
        theta = np.empty((*np.shape(x)[:-1], self.layout.size))
        theta[...] = self.space.theta
        theta[..., self.space.free] = x
        return theta

    def traced_theta(self, x: Value) -> Value:
        """`theta`, for traced values."""
        theta = array(self.space.theta)
        theta[self.space.free] = x
        return theta

    def _checked(self, theta: Floats) -> Floats:
        if np.shape(theta) != (self.layout.size,):
            raise InputError(f"theta must have {self.layout.size} entries, not the shape {np.shape(theta)}.")
        return np.asarray(theta, float)

    @property
    def conditioning_days(self) -> int:
        """How many first rows of the table only condition the likelihood."""
        return min(self.mean_model.conditioning_days, self.table.days)

    @cached_property
    def sample_covariance(self) -> Floats:
        """(N, N) about the sample mean, or about 0 for a zero mean; the identity where there are no days."""
        values = self.table.values
        if not len(values):
            return np.eye(len(self.series))
        centred = np.nan_to_num(values - (self.options.mean != "zero") * np.nanmean(values, axis=0))
        centred /= np.sqrt(np.isfinite(values).sum(axis=0))
        return centred.T @ centred

    # What the parts state.

    def part(self, kind: type[PartT]) -> PartT:
        return next(part for part in self.parts if isinstance(part, kind))

    def link_terms(self) -> list[LinkTerm]:
        return [term for part in self.parts for term in part.link_terms()]

    def common_entries(self) -> list[LinkEntry]:
        return [entry for part in self.parts for entry in part.common_entries()]

    def blocks(self) -> list[list[str]]:
        return [block for part in self.parts for block in part.blocks()]

    def start(self, rng: np.random.Generator) -> Floats:
        """A random theta, widely dispersed and often admissible. The caller then sets the pinned entries."""
        values: dict[str, Any] = dict.fromkeys(SHARES, 0.5)
        for part in self.parts:
            values |= part.start(rng)
        return self.variance.canonical(self.layout.flatten(values).astype(float))

    def violation(self, theta: Floats) -> str | None:
        """Why theta is outside the admissible set of this model's `constraint`, or None if it is inside.

        The variance equation is asked last, as its conditions rest on those of the other parts.
        """
        mean, variance, *others = self.parts
        return next(filter(None, (part.violation(theta) for part in (*reversed(others), mean, variance))), None)

    def check(self, theta: Floats) -> Verdicts:
        unknown = dict.fromkeys(_PROPERTIES, Verdict(None, f"{self.name} states no condition for this"))
        return functools.reduce(lambda earlier, part: part.verdicts(theta, earlier), self.parts, unknown)

    def formulas(self) -> Formulas:
        return {title: text for part in self.parts for title, text in part.formulas().items()}

    def dynamics(self) -> Dynamics | None:
        """The variance equation as a linear system, which the analyses of spillovers need."""
        return self.variance.dynamics()

    def prior_words(self, at: int) -> str | None:
        return next(filter(None, (part.prior_words(at) for part in self.parts)), None)

    def canonical(self, theta: Floats) -> Floats:
        """Of the thetas that give one and the same model, such as by a change of sign, the admissible one."""
        return self.variance.canonical(theta)

    def review(self, thetas: Floats) -> Sequence[str]:
        return [*self.inaccuracies(thetas), *(warning for part in self.parts for warning in part.review(thetas))]

    def irregularity(self, theta: Floats) -> str | None:
        return next(filter(None, (part.irregularity(theta) for part in self.parts)), None)

    @property
    def free_parameters(self) -> int:
        """How many numbers are estimated: the free entries, and any that the model takes from sample moments."""
        return len(self.space.free) + sum(part.moment_count for part in self.parts)

    @property
    def is_targeted(self) -> bool:
        """Whether the model takes moments from the sample, so that theta alone does not define it."""
        return any(part.moment_count for part in self.parts)

    def sample_moments(self, theta: Floats) -> dict[str, Floats]:
        return {name: moment for part in self.parts for name, moment in part.sample_moments(theta).items()}

    def with_drawn_moments(self, thetas: Floats, rng: np.random.Generator) -> tuple[Self, Floats]:
        """The model with its `sample_moments` as parameters, and (n, size) thetas extended by draws of them."""
        drawn = [part.drawn_moments(thetas, rng) for part in self.parts if part.moment_count and self.table.days]
        if not drawn:
            return self, thetas
        family = self.with_table(self.table)
        family.layout = family.layout.extended([field for fields, _ in drawn for field in fields])
        family.space, family.box = resolve(family.layout, self.options.priors, self.options.fix)
        return family, np.hstack([thetas, *(values for _, values in drawn)])

    # The likelihood, and what the sampler takes.

    @cached_property
    def _whole_likelihood(self) -> Likelihood:
        return Likelihood(self.trace(lambda theta: theta, self.layout.size))

    @cached_property
    def likelihood(self) -> Likelihood:
        """As a function of the free entries."""
        if self.space.is_free.all():
            return self._whole_likelihood
        return Likelihood(self.trace(self.traced_theta, len(self.space.free)))

    def loglik(self, theta: Floats) -> float:
        """The log-likelihood, admissible or not; -inf where a covariance in the sample is not positive."""
        return self._whole_likelihood.value(self._checked(theta))

    def gradient(self, theta: Floats) -> Floats:
        """Of the log-likelihood along theta, pinned entries too."""
        return self._whole_likelihood.gradient(self._checked(theta))[1]

    def pointwise(self, theta: Floats) -> Floats:
        """(T,) the log-likelihood of each day given the days before."""
        return self._whole_likelihood.daily(self._checked(theta)[None])[0]

    def inaccuracies(self, thetas: Floats) -> Sequence[str]:
        """Warnings where a numerical method leaves the likelihood inexact at these (n, size) thetas."""
        return ()

    def kernels(self) -> Kernels:
        return compiling.kernels_of(self.variance)

    @cached_property
    def data(self) -> Data:
        """The kernels' second argument."""
        return compiling.sampler_data(self)

    @cached_property
    def support_data(self) -> Data:
        """As much of `data` as the kernel `support` reads."""
        return compiling.support_data(self)

    @property
    def is_wide(self) -> bool:
        """Whether the Hamiltonian move is to sample it alone."""
        return len(self.space.free) > self.variance.most_narrow

    def exact_posterior(self) -> Callable[[np.random.Generator, int], Floats] | None:
        """`demcmc.Model.exact`, where the posterior is known."""
        return None

    def own_sampler(self) -> OwnSampler | None:
        """`demcmc.Model.sampler`."""
        return None

    def admission_rates(self) -> Floats | float:
        """Under `select`, of one that is not traced: the factor by which its constraint cuts each switch's odds."""
        return 1.0

    def exact_density(self, thetas: Floats) -> Floats:
        """`demcmc.Model.exact_density`, of a family that has exact draws."""
        return np.array([self.loglik(theta) for theta in thetas])

    # The model on the days of the sample, for the analyses.

    def degrees_of_freedom(self, theta: Floats) -> float | None:
        """Of a day's returns given the days before, if they are multivariate t; inf if normal; else None."""
        return None

    def margins(self, theta: Floats) -> tuple[Floats, Floats]:
        """(T, N) the residuals and the variances of `filter`. A wide family finds them without the covariances."""
        residuals, covariances = self.filter(theta)
        return residuals, np.einsum("tii->ti", covariances)

    def standardised(self, theta: Floats) -> Floats:
        residuals, variances = self.margins(theta)
        return residuals / np.sqrt(variances)

    def filter_draws(self, thetas: Floats, days: slice) -> Filtered:
        """`filter` on some of the likelihood's days, along a first axis of draws."""
        parts = [[part[days].copy() for part in self.filter(theta)] for theta in thetas]
        return Filtered(*map(np.array, zip(*parts, strict=True)))

    def expected_draws(self, thetas: Floats, days: slice) -> Floats:
        """(draws, days, N) the conditional means likewise."""
        return np.array([self.mean_model.expected(theta)[days].copy() for theta in thetas])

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

    def one_day_portfolios(
        self, theta: Floats, days: range, held: Floats, paths: int, rng: np.random.Generator
    ) -> Floats:
        """(days, paths) `one_day_paths` of portfolios with these (days, N) weights."""
        return np.where(held[:, None] != 0, self.one_day_paths(theta, days, paths, rng) * held[:, None], 0).sum(
            axis=2
        )

    def simulate_draws(self, thetas: Floats, days: int, rng: np.random.Generator) -> Iterator[Floats]:
        """`simulate` at each draw, without those at which it fails."""
        for theta in thetas:
            with contextlib.suppress(InputError):
                yield self.simulate(theta, days, rng)

    def simulate_table(self, theta: Floats, days: int, rng: np.random.Generator) -> Table:
        """`simulate`, with whatever else the model reads of each day, apart from regressors."""
        return Table(self.simulate(theta, days, rng), self.series)
