"""Labelled arrays in HDF5 as netCDF-4 readers, and so every ArviZ, expect them: a scale on each axis."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from demcmc.model import Variable

_TIME_UNITS = {"D": "days", "s": "seconds", "us": "microseconds"}
_EPOCH = " since 1970-01-01"
_NO_LABELS = "This is a netCDF dimension but not a netCDF variable."
_LARGE, _APART = "array_", 2**20  # an array of the state with more numbers lies beside the archive


def _create(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    array = np.asarray(values)
    if array.dtype.kind == "M":
        unit = next((unit for unit in _TIME_UNITS if np.array_equal(array.astype(f"M8[{unit}]"), array)), "us")
        dataset = group.create_dataset(name, data=array.astype(f"M8[{unit}]").astype(np.int64))
        dataset.attrs.update(units=_TIME_UNITS[unit] + _EPOCH, calendar="proleptic_gregorian")
        return dataset
    if array.dtype.kind in "OUS":
        return group.create_dataset(name, data=array.astype(str).astype(object), dtype=h5py.string_dtype())
    return group.create_dataset(name, data=array.astype(np.int8) if array.dtype == bool else array)


def decode(dataset: h5py.Dataset) -> Any:
    """A dataset's values, with text and dates as they were given."""
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr()[()]
    for unit, name in _TIME_UNITS.items():
        if dataset.attrs.get("units") == name + _EPOCH:
            return dataset[()].astype(f"M8[{unit}]")
    return dataset[()]


def variables_of(group: Any) -> dict[str, Variable]:
    """The arrays of a group, without the labels of their dimensions."""
    return {
        name: Variable(tuple(axis[0].name.rpartition("/")[2] for axis in array.dims), decode(array))
        for name, array in group.items()
        if not array.is_scale
    }


class Group:
    """A new group. Dimensions take their labels from `coords`, or else count from 0."""

    def __init__(self, file: h5py.File, name: str, coords: Mapping[str, Any]) -> None:
        self._group, self._coords = file.create_group(name, track_order=True), coords
        self.attrs = self._group.attrs

    def _label(self, dataset: h5py.Dataset, dims: Sequence[str]) -> h5py.Dataset:
        for axis, (dim, length) in enumerate(zip(dims, dataset.shape, strict=True)):
            if dim not in self._group:
                _create(self._group, dim, self._coords.get(dim, np.arange(length))).make_scale(dim)
            dataset.dims[axis].attach_scale(self._group[dim])
        return dataset

    def put(self, name: str, dims: Sequence[str], values: Any) -> None:
        self._label(_create(self._group, name, values), dims)

    def blank(self, name: str, dims: Sequence[str], shape: tuple[int, ...]) -> h5py.Dataset:
        """An array of numbers to be filled, in one piece on the disk."""
        return self._label(self._group.create_dataset(name, shape, float), dims)

    def reserve(
        self, name: str, dims: Sequence[str], shape: tuple[int, ...], by_entry: bool = True
    ) -> h5py.Dataset:
        """An array (chain, draw, ...) to be filled; laid out, if `by_entry`, so that one entry reads fast."""
        even = [math.ceil(n / math.ceil(n / most)) for n, most in zip(shape, (16, 4096), strict=False) if n]
        chunks = (*even, *[1] * (len(shape) - 2)) if by_entry and all(shape) and len(shape) > 2 else None
        dataset = self._group.create_dataset(name, (*shape,), float, chunks=chunks)
        return self._label(dataset, ("chain", "draw", *dims))

    def banded(self, name: str, dims: Sequence[str], shape: tuple[int, ...], chunks: tuple[int, ...]) -> None:
        """An array (chain, draw, ...) to be filled with the chunks of `bands`."""
        dataset = self._group.create_dataset(name, shape, "<f8", chunks=chunks, compression="gzip")
        self._label(dataset, ("chain", "draw", *dims))


def put_state(file: h5py.File, state: Mapping[str, Any], chains: int = 0) -> None:
    """The state to resume from, as the bytes of an .npz archive.

    ArviZ joins results only if every group has the dimension `chain`, and every variable too. So the group gets
    the labels of the chains, and the archive is marked as no variable, which makes netCDF readers pass over it.
    """
    archive, group = io.BytesIO(), file.create_group("sampler_state")
    large = {name: array for name, array in state.items() if getattr(array, "size", 0) > _APART}
    np.savez(archive, **{name: value for name, value in state.items() if name not in large})
    put_hidden(group, "npz", np.frombuffer(archive.getbuffer(), np.uint8))
    for name, array in large.items():
        put_hidden(group, _LARGE + name, array)
    if chains:
        _create(group, "chain", np.arange(chains)).make_scale("chain")


def put_hidden(group: h5py.Group, name: str, array: Any) -> None:
    """Flat, and marked as no variable."""
    dataset = group.create_dataset(name, data=array.ravel())
    dataset.make_scale(f"{_NO_LABELS}{len(dataset):10}")
    dataset.attrs["shape"] = array.shape


def get_hidden(dataset: h5py.Dataset) -> Any:
    return dataset[()].reshape(dataset.attrs["shape"])


def get_state(file: h5py.File) -> dict[str, Any]:
    group = file["sampler_state"]
    large = {name.removeprefix(_LARGE): get_hidden(group[name]) for name in group if name.startswith(_LARGE)}
    with np.load(io.BytesIO(group["npz"][()]), allow_pickle=False) as archive:
        return dict(archive) | large
