"""How a family's named parameters lie in one flat vector, theta."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Field:
    """One named parameter: the entries of an array that the model has, in row order.

    mask       which entries those are, in the shape that a parameter file gives.
    labels     one for each entry, along the result's dimension `dim`; none for a scalar.
    lower      the default prior's box, one value an entry. A bound that is `soft` is no law of the
    upper      model: the user is warned if it binds.
    rest       what the other entries must be (0, or a correlation's unit diagonal); NaN where any will do.
    symmetric  the mask covers one triangle, which is mirrored.
    tied       for a scalar that stands for a multiple of the identity, and may be given so: that matrix's rows.
    """

    name: str
    mask: Bools
    dim: str
    labels: tuple[str, ...]
    lower: Floats
    upper: Floats
    soft_lower: Bools
    soft_upper: Bools
    rest: Floats
    symmetric: bool = False
    tied: int = 0

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def entry_names(self) -> list[str]:
        return [f"{self.name}[{label}]" for label in self.labels] if self.mask.ndim else [self.name]


def make_field(
    name: str,
    labels: ArrayLike | None,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    mask: ArrayLike = True,
    dim: str | None = None,
    soft: tuple[ArrayLike, ArrayLike] = (False, False),
    rest: ArrayLike = 0.0,
    symmetric: bool = False,
    tied: int = 0,
) -> Field:
    """A field in the shape of `labels` (None for a scalar), to which the other arrays broadcast.

    The dimension is by default "series" for a whole vector, "<name>_link" for a matrix, else "<name>_entry".
    """
    names = np.asarray("" if labels is None else labels, dtype=object)
    kept = np.broadcast_to(np.asarray(mask, bool), names.shape)

    def entries(values: ArrayLike, kind: type) -> Any:
        return np.full(names.shape, values, kind)[kept]

    usual = f"{name}_link" if names.ndim == 2 else "series" if kept.all() else f"{name}_entry"
    return Field(
        name,
        kept,
        dim or usual,
        () if labels is None else tuple(names[kept]),
        entries(lower, float),
        entries(upper, float),
        entries(soft[0], bool),
        entries(soft[1], bool),
        np.broadcast_to(np.asarray(rest, float), names.shape),
        symmetric,
        tied,
    )


def link_labels(targets: Sequence[str], sources: Sequence[str] | None = None) -> list[list[str]]:
    """ "from->to" for a matrix whose entry [i][j] acts from j on i. Transpose it for the BEKK family."""
    return [[f"{source}->{target}" for source in sources or targets] for target in targets]


def pair_labels(series: Sequence[str]) -> list[list[str]]:
    """ "a,b", the earlier series first, for a matrix without a direction."""
    indices = range(len(series))
    return [[f"{series[min(i, j)]},{series[max(i, j)]}" for j in indices] for i in indices]


def blocks_by_row(fields: Sequence[Field], count: int) -> list[list[str]]:
    """The entries' names for each of so many equations. A scalar goes with the first."""
    rows: list[list[str]] = [[] for _ in range(count)]
    for field in fields:
        for name, i in zip(field.entry_names, np.nonzero(np.atleast_1d(field.mask))[0], strict=True):
            rows[i].append(name)
    return rows


class Layout:
    """Fields end to end. Those without entries take no room, but a parameter file may still give them."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._absent = {f.name: f for f in fields if not f.size}
        self.fields = {f.name: f for f in fields if f.size}
        present = self.fields.values()
        ends = itertools.accumulate(f.size for f in present)
        self.slices = {f.name: slice(end - f.size, end) for f, end in zip(present, ends, strict=True)}
        self.size = sum(f.size for f in present)

    @cached_property
    def labels(self) -> list[str]:
        return [label for f in self.fields.values() for label in f.entry_names]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.labels)}

    @cached_property
    def _unpacking(self) -> dict[str, tuple[Any, Any, Floats]]:
        """Each field's indices, where it has an entry, and what stands elsewhere."""
        return {name: (at := self.indices(name), at >= 0, np.nan_to_num(f.rest)) for name, f in self.fields.items()}

    def extended(self, fields: Sequence[Field]) -> "Layout":
        """With more fields at the end."""
        return Layout([*self.fields.values(), *self._absent.values(), *fields])

    def gather(self, attribute: str) -> Any:
        """One of the fields' per-entry arrays, such as "lower", along theta."""
        return np.concatenate([getattr(f, attribute) for f in self.fields.values()])

    def find(self, name: str, where: str) -> list[int]:
        """The indices in theta of a parameter ("B") or of one entry ("B[large->small]")."""
        if name in self.slices:
            return list(range(self.size)[self.slices[name]])
        if name in self._places:
            return [self._places[name]]
        hint = suggest(name, [*self.slices, *self.labels])
        raise InputError(f'{where}: this model has no parameter "{name}". {hint}')

    def find_all(self, names: Iterable[str], where: str) -> list[int]:
        return [index for name in names for index in self.find(name, where)]

    def indices(self, name: str, shape: tuple[int, ...] = ()) -> Any:
        """Each entry's index in theta, in the field's shape, or -1 where there is none.

        A field that the model lacks altogether gives -1 in `shape`.
        """
        f = self.fields.get(name) or self._absent.get(name)
        indices = np.full(shape if f is None else f.mask.shape, -1, dtype=np.int64)
        if f is not None and f.size:
            indices[f.mask] = np.arange(self.slices[name].start, self.slices[name].stop)
            if f.symmetric:
                indices = np.maximum(indices, indices.T)
            if f.tied:
                indices = np.where(np.eye(f.tied), indices, -1)
        return indices

    def unpack(self, theta: Floats) -> dict[str, Floats]:
        """Whole arrays by name, as in a parameter file. Leading axes of theta, such as draws, are kept."""
        return {name: np.where(has, theta[..., at], rest) for name, (at, has, rest) in self._unpacking.items()}

    def flatten(self, values: Mapping[str, Any]) -> Any:
        """The reverse, unchecked, for numbers or traced values that broadcast to their fields."""
        fields = self.fields.items()
        return np.concatenate([np.broadcast_to(values[name], f.mask.shape)[f.mask] for name, f in fields])

    def pack(self, values: Mapping[str, Any], where: str = "parameters") -> Floats:
        """theta from arrays by name. `where` names their source in a message."""
        known = self.fields | self._absent
        for name in values:
            if name not in known and not _is_zero(values[name]):
                raise InputError(f'{where}: this model has no parameter "{name}". {suggest(name, known)}')
        if missing := [name for name in self.fields if name not in values]:
            raise InputError(f"{where}: no value for {', '.join(missing)}.")
        return np.concatenate([_entries(f, values[name], where) for name, f in known.items() if name in values])


def _is_zero(value: Any) -> bool:
    """A matrix of zeros for a term that the model lacks says nothing wrong."""
    try:
        return np.ndim(value) == 2 and not np.asarray(value, float).any()
    except (TypeError, ValueError):
        return False


def _entries(f: Field, value: Any, where: str) -> Floats:
    shape = f.mask.shape
    wanted = ("a number", "a list of {} numbers", "a list of {} rows of {} numbers")[len(shape)].format(*shape)
    try:
        array = np.asarray(value, float)
        if array.size == f.mask.size == 1:
            array = array.reshape(shape)
    except (TypeError, ValueError):
        array = np.empty(0)
    if f.tied and array.shape != shape:
        if not (array.size and np.array_equal(array, array.flat[0] * np.eye(f.tied))):
            raise InputError(
                f'{where}: with form = "scalar", {f.name} must be a number, or that number times the identity.'
            )
        array = np.array(array.flat[0])
    if array.ndim == len(shape) == 1 and np.isnan(f.rest).all() and not f.mask[len(array) :].any():
        array = np.append(array, f.rest[len(array) :])  # the list may stop after the last entry that is needed
    if array.shape != shape:
        raise InputError(f"{where}: {f.name} must be {wanted}.")
    if not np.isfinite(array[f.mask]).all():
        raise InputError(f"{where}: {f.name} must be finite.")
    if f.symmetric and not np.allclose(array, array.T, rtol=1e-9, atol=0):
        raise InputError(f"{where}: {f.name} must be symmetric.")
    others = ~(f.mask | f.mask.T if f.symmetric else f.mask) & ~np.isnan(f.rest)
    for index in np.argwhere(others & ~np.isclose(array, f.rest, rtol=1e-9, atol=0)):
        entry = f.name + "".join(f"[{i}]" for i in index)
        raise InputError(
            f"{where}: {entry} is {array[tuple(index)]:g}, but this model holds it at {f.rest[tuple(index)]:g}."
        )
    return array[f.mask]
