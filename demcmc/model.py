"""What the sampler needs to know of a posterior."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError, suggest
from demcmc.limits import SWEPT_PARAMETERS


@dataclass(frozen=True, eq=False)
class Parameter:
    """A named scalar or array. Bounds broadcast to `shape`; `dims` names the axes in the result."""

    name: str
    shape: tuple[int, ...] = ()
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    dims: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        name = self.name
        if not isinstance(name, str) or name in ("", ".", "chain", "draw") or set(name) & set("/[]\0"):
            raise InputError(f"{name!r} cannot name a parameter: avoid '/', brackets, 'chain' and 'draw'.")
        shape = tuple(int(length) for length in np.atleast_1d(self.shape))
        dims = (self.dims,) if isinstance(self.dims, str) else tuple(self.dims)
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "dims", dims or tuple(f"{name}_dim_{i}" for i in range(len(shape))))
        if min(shape, default=1) < 1 or len(self.dims) != len(shape):
            raise InputError(f"Parameter {name}: shape {shape} needs positive lengths and one dim an axis.")
        SWEPT_PARAMETERS.check(self.size, f"Parameter {name}, of shape {shape},")
        try:
            lower, upper = self.bounds
        except ValueError:
            raise InputError(f"Parameter {name}: its bounds must be numbers of shape {shape}.") from None
        if not np.all(lower < upper):
            raise InputError(f"Parameter {name}: lower ({self.lower}) must be below upper ({self.upper}).")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds, flat."""

        def flat(bound: ArrayLike | None, default: float) -> Floats:
            return np.broadcast_to(np.asarray(default if bound is None else bound, float), self.shape).ravel()

        return flat(self.lower, -np.inf), flat(self.upper, np.inf)


@dataclass(frozen=True)
class Coordinates:
    """A model's own coordinates u for the sampler, one for each entry of x.

    `to_natural(u, x, *args)` fills x and returns ln |det dx/du|, or -inf where u maps to no x.
    `from_natural(x, u, *args)` fills u. A block of entries moves the coordinates of the same indices.
    `pull_back(u, slope, out, *args)` fills out with (dx/du)' slope + d ln |det dx/du| / du, where `slope` is the
    gradient of the log density in x. Without it the sampler does not use the model's gradient.

    Chains move in u, so many u may give one x, as for a spike at zero. `to_natural` then returns whatever the log
    density of u has beyond that of x, and `from_natural`, which places the starting points, picks any such u.
    """

    to_natural: Callable[..., float]
    from_natural: Callable[..., Any]
    pull_back: Callable[..., Any] | None = None


class WideCoordinates(NamedTuple):
    """Coordinates u for the Hamiltonian move alone. A model that has them is sampled by that move under `auto`.

    `maps` take `args` in place of the model's, and need a `pull_back`. Trajectories are reflected at `lower` and
    `upper`, so a bound at which the posterior piles up is best left as a bound on u.

    Each of `switches` lists coordinates that are either all exactly 0, or none. Moves add, drop and swap them. The
    log density of u is then with respect to a unit mass at 0 plus Lebesgue measure, so `to_natural` must return the
    prior of the spike or of the slab, and leave absent entries out of the Jacobian.
    """

    maps: Coordinates
    lower: Floats
    upper: Floats
    args: tuple[Any, ...] = ()
    switches: Sequence[Sequence[int]] = ()


class OwnSampler(Protocol):
    """Markov chains that a model runs itself, so that their states may hold more than x.

    A chain has a row of `states`, and one of `streams` for the kernels of `demcmc.sampling.streams`. Its draws must
    depend on those alone, and not on how its sweeps are cut into calls. Worker ranks get a pickled copy.

    A quick sampler may add `sweeps(states, streams, count)`, which gives (chains, count, x and the log density)
    after warm-up. A study then makes each fit in memory, with `warmup` sweeps, and judges it by the `summaries`.
    """

    warmup: int  # the fewest sweeps that it needs

    def start(self, streams: Any) -> Floats:
        """The states at dispersed points. It should be quick, since nothing can interrupt it."""

    def advance(self, states: Floats, streams: Any, count: int, age: int | None) -> Floats:
        """(chains, x and the log density) after `count` sweeps, which change `states` and `streams` in place.

        `age` is the number of sweeps before these in warm-up. After warm-up it is None, and nothing may be tuned.
        """

    def summaries(self, xs: Floats) -> dict[str, Floats]:
        """A few slow functions of x, which lies along the last axis. Warm-up goes on while they drift."""


class Variable(NamedTuple):
    """An array for the result file, with a name for each axis."""

    dims: tuple[str, ...]
    values: Any


@dataclass(frozen=True)
class Deferred:
    """Stands for `args` that are costly to make, and that a model with exact draws may never need."""

    make: Callable[[], tuple[Any, ...]]


class _Arguments:
    """The field `args`, which makes those that are `Deferred` when they are first read."""

    def __get__(self, model: Any, owner: Any = None) -> tuple[Any, ...]:
        if model is None:
            return ()  # the field's default
        if isinstance(given := vars(model)["args"], Deferred):
            self.__set__(model, given.make())
        return vars(model)["args"]

    def __set__(self, model: Any, args: Sequence[Any] | Deferred) -> None:
        if not isinstance(args, tuple | list | Deferred):
            raise InputError("A model's args must be a tuple: write args=(y,) for a single one.")
        vars(model)["args"] = args if isinstance(args, Deferred) else tuple(args)


@dataclass(frozen=True, eq=False)
class Model:
    """A posterior. Every function takes `*args` last, and may be plain Python or numba.

    log_density        (x, *args) -> float, up to a constant. x is flat, in declared order and natural units.
    blocks             lists of names ("mu") or entries ("z[3]") that move together; the rest form one more.
    block_density      (x, block, *args) -> float, the terms of the log density that hold an entry of that block.
                       Blocks count from 0. A step of one block then costs only that.
    support            (x, *args) -> bool, a cheap constraint. The density is called only where it holds.
    support_normal     (x, out, *args) fills out with a vector across the edge of `support` near x, off which the
                       Hamiltonian move then bounces. A rough one costs speed, never accuracy.
    coordinates        where the `auto` scheme moves. Default: logs and logits of the bounded parameters.
    block_coordinates  where the `paper` scheme moves. Default: natural units.
    wide_coordinates   see `WideCoordinates`.
    batch_density      (xs, out, *args) fills out[i] with the density of row i, for 1 to 8 rows at once. If a row's
                       value depends on the other rows, even in its last bit, draws depend on the number of ranks.
    gradient           (x, out, *args) returns the log density, and fills out with its gradient in x.
    batch_gradient     (xs, values, out, *args) fills values[i] and out[i] likewise, for 1 to 8 rows as in
                       `batch_density`. It replaces `gradient` in the sampler.
    initial            (rng) -> x, a widely dispersed starting point. Points outside the support are redrawn.
    gibbs              {name: draw}, where (x, rng, *args) -> that parameter, drawn given the others. No other move
                       then changes it.
    exact              (rng, count) -> (count, size) independent draws of x, where the posterior is known. They take
                       the place of all moves.
    exact_density      (xs) -> the log density of such draws, where `log_density` would be costly to compile.
    sampler            an `OwnSampler`, which likewise takes the place of all moves.
    moves              further instances of `demcmc.Move`, which follow the scheme's own.
    pointwise          (x, *args) -> the log-likelihood of each observation, along `pointwise_dim`.
    observed           arrays for the result's `observed_data`.
    coords             labels for the dimensions of parameters and observed arrays.
    truth              the x that simulated the data, if one did; summaries print it.
    review             (draws of shape (n, size)) -> warnings to show when the run ends.
    advice             what to try if the chains end in different modes, as a sentence.
    description        JSON-like settings that, with `observed`, identify the model when a run resumes.
                       Without it the density's code and `args` do.
    """

    log_density: Callable[..., float]
    parameters: Sequence[Parameter]
    args: _Arguments = _Arguments()
    blocks: Sequence[Sequence[str]] | None = None
    _: KW_ONLY
    block_density: Callable[..., float] | None = None
    support: Callable[..., bool] | None = None
    coordinates: Coordinates | None = None
    block_coordinates: Coordinates | None = None
    wide_coordinates: WideCoordinates | None = None
    support_normal: Callable[..., Any] | None = None
    batch_density: Callable[..., Any] | None = None
    gradient: Callable[..., float] | None = None
    batch_gradient: Callable[..., Any] | None = None
    initial: Callable[[np.random.Generator], ArrayLike] | None = None
    gibbs: Mapping[str, Callable[..., ArrayLike]] = field(default_factory=dict)
    moves: Sequence[Any] = ()
    exact: Callable[[np.random.Generator, int], Floats] | None = None
    exact_density: Callable[[Floats], Floats] | None = None
    sampler: OwnSampler | None = None
    pointwise: Callable[..., ArrayLike] | None = None
    pointwise_dim: str = "observation"
    observed: Mapping[str, Variable | ArrayLike] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)
    truth: ArrayLike | None = None
    review: Callable[[Floats], Sequence[str]] | None = None
    advice: str = ""
    description: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not callable(self.log_density):
            raise InputError("A model's first argument is its log density, a function of (x, *args).")
        if not all(function is None or callable(function) for function in (self.gradient, self.batch_gradient)):
            raise InputError("A model's `gradient` and `batch_gradient` must be functions, or None.")
        if self.block_density is not None and not (callable(self.block_density) and self.blocks):
            raise InputError("A model's `block_density` is a function of (x, block, *args), and needs `blocks`.")
        if self.block_density and (self.coordinates or self.block_coordinates):
            raise InputError(
                "A model with a `block_density` cannot have `coordinates` or `block_coordinates`, in which a step "
                "of one block may change the others."
            )
        if not (self.exact is None or callable(self.exact)):
            raise InputError("A model's `exact` must be a function of (rng, count), or None.")
        if not self.parameters or not all(isinstance(p, Parameter) for p in self.parameters):
            raise InputError("A model needs a list of one or more demcmc.Parameter.")
        names = [p.name for p in self.parameters]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f'The model declares the parameter "{repeated[0]}" twice.')
        if not isinstance(self.gibbs, Mapping) or not all(map(callable, self.gibbs.values())):
            raise InputError(
                "A model's `gibbs` is a dictionary from a parameter's name to a function of (x, rng, *args)."
            )
        for name in self.gibbs.keys() - names:
            raise InputError(f'`gibbs` names "{name}", which is no parameter. {suggest(str(name), names)}')
        lengths = {dim: len(labels) for dim, labels in self.coords.items()}
        for p in self.parameters:
            for dim, length in zip(p.dims, p.shape, strict=True):
                if dim in (*names, "chain", "draw") or lengths.setdefault(dim, length) != length:
                    raise InputError(f'Parameter {p.name}: dimension "{dim}" is taken, or of another length.')
        self.block_indices  # noqa: B018 - a mistake in the blocks should show where the model is declared

    def __repr__(self) -> str:
        names = ", ".join(p.name + str(list(p.shape)) * bool(p.shape) for p in self.parameters)
        return f"<demcmc.Model of {self.size:,} parameter{'s' * (self.size > 1)}: {names}>"

    @cached_property
    def size(self) -> int:
        return sum(p.size for p in self.parameters)

    @property
    def draws_itself(self) -> bool:
        """Whether it makes many draws in one call, so that a study needs no file for a fit."""
        return self.exact is not None or hasattr(self.sampler, "sweeps")

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each parameter lies in x."""
        ends = itertools.accumulate(p.size for p in self.parameters)
        return {p.name: slice(end - p.size, end) for p, end in zip(self.parameters, ends, strict=True)}

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = zip(*(p.bounds for p in self.parameters), strict=True)
        return np.concatenate(lower), np.concatenate(upper)

    @cached_property
    def labels(self) -> list[str]:
        """The name of each entry of x, as ArviZ prints it: "mu", "z[3]", "A[tokyo->london]"."""
        labels = []
        for p in self.parameters:
            axes = [self.coords.get(dim, range(n)) for dim, n in zip(p.dims, p.shape, strict=True)]
            labels += entry_labels(p.name, axes)
        return labels

    @cached_property
    def block_indices(self) -> list[Ints]:
        """The entries of x in each block. Every entry is in exactly one."""
        blocks = [[block] if isinstance(block, str) else block for block in self.blocks or ()]
        known: dict[str, int | slice] = dict(self.slices)
        if not all(name in known for block in blocks for name in block):
            known = dict(zip(self.labels, range(self.size), strict=True)) | known
        owners, is_taken = np.full(self.size, len(blocks)), np.zeros(self.size, bool)
        for number, block in enumerate(blocks):
            for name in block:
                if (at := known.get(name)) is None:
                    raise InputError(f'A block names "{name}", which is no parameter. {suggest(name, known)}')
                if is_taken[at] if isinstance(at, int) else is_taken[at].any():
                    raise InputError(f'"{name}" stands in more than one block.')
                owners[at], is_taken[at] = number, True
        order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        return np.split(order, np.cumsum(counts[counts > 0])[:-1])


def entry_labels(name: str, axes: Sequence[Sequence[Any]]) -> list[str]:
    """The labels of an array's entries, in C order, given the labels along each axis."""
    if not axes:
        return [name]
    return [f"{name}[{', '.join(map(str, index))}]" for index in itertools.product(*axes)]
