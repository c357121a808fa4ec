"""Write a study's file, one fit at a time. docs/reference/results.md describes its format."""

import json
import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.model import Variable
from demcmc.storage.netcdf import Group, put_state
from demcmc.storage.publish import versions
from demcmc.storage.records import Entry, Heading, shortened
from demcmc.storage.result import STUDY_MARK

STUDY_FORMAT = 1
_WRITTEN = 2**18  # values at once, since a call of HDF5 costs as much as a small fit


class Observed(NamedTuple):
    """A variant's whole data. An array that windows cut has "day" for its first dimension."""

    arrays: Mapping[str, Variable]
    coords: Mapping[str, Any]

    def rows(self, which: slice | None) -> "Observed":
        if which is None:
            return self
        arrays = {
            name: Variable(dims, values[which] if dims[:1] == ("day",) else values)
            for name, (dims, values) in self.arrays.items()
        }
        return Observed(arrays, {**self.coords, "day": self.coords["day"][which]})


@dataclass(frozen=True)
class Outline:
    """What a study's file holds before any fit is made. The mappings are by the label of a variant."""

    entries: Sequence[Entry]
    job: Mapping[str, Any]
    values: Mapping[str, Mapping[str, Any]]  # of the keys under `vary`
    jobs: Mapping[str, Mapping[str, Any]]
    identities: Mapping[str, Mapping[str, Any]]
    observed: Mapping[str, Observed]
    draws: int  # the most that are kept of a chain


def as_days(labels: Any) -> Any:
    """Dates or row numbers. A study's index names a window by ISO text, as older files name a day."""
    array = np.asarray(labels)
    return array.astype("datetime64") if array.dtype.kind in "OU" else array


def group_name(kind: str, number: int) -> str:
    return f"{kind}_{number + 1}" if number else kind


def parameter_slices(layout: Mapping[str, Any]) -> Iterator[tuple[str, tuple[int, ...], list[str], slice]]:
    """Each parameter's name, shape and dimensions, and where it lies in x."""
    first = 0
    for name, shape, dims in layout["parameters"]:
        yield name, tuple(shape), dims, slice(first, first := first + math.prod(shape))


class Stack:
    """The groups for fits of one layout and length, which lie along the dimensions in `along`: one, or none."""

    def __init__(self, file: h5py.File, number: int, heading: Heading, along: Mapping[str, Sequence[Any]]) -> None:
        layout, shapes = json.loads(heading.layout), heading.shapes
        coords = layout["coords"] | dict(along) | {"parameter": layout["labels"], "statistic": Diagnosis._fields}
        lengths = tuple(map(len, along.values()))
        self.groups: dict[str, Group] = {}

        def blank(kind: str, name: str, dims: Sequence[str], shape: tuple[int, ...]) -> h5py.Dataset:
            if kind not in self.groups:
                self.groups[kind] = Group(file, group_name(kind, number), coords)
            return self.groups[kind].blank(name, (*along, *dims), (*lengths, *shape))

        draws = shapes["x"][:2]
        self._parameters = [
            (blank("posterior", name, ("chain", "draw", *dims), (*draws, *shape)), shape, where)
            for name, shape, dims, where in parameter_slices(layout)
        ]
        homes = {
            "estimates": ("estimates", "estimates", ("parameter", "statistic")),
            "lp": ("sample_stats", "lp", ("chain", "draw")),
            "log_likelihood": ("log_likelihood", "y", ("chain", "draw", layout["pointwise_dim"])),
        }
        self._others = {name: blank(*home, shapes[name]) for name, home in homes.items() if name in shapes}
        self.groups["posterior"].attrs.update(
            inference_library="demcmc", inference_library_version=versions()["demcmc-hpc"]
        )

    def put(self, position: Any, arrays: Mapping[str, Floats]) -> None:
        x = arrays["x"]
        for dataset, shape, where in self._parameters:
            dataset[position] = x[..., where].reshape(*x.shape[:-1], *shape)
        for name, dataset in self._others.items():
            dataset[position] = arrays[name]


def write_observed(file: h5py.File, number: int, observed: Observed) -> None:
    group = Group(file, group_name("observed_data", number), observed.coords)
    for name, variable in observed.arrays.items():
        group.put(name, *variable)


def _shortened(heading: Heading, draws: int) -> Heading:
    shapes = {
        name: shape if name == "estimates" else (shape[0], min(shape[1], draws), *shape[2:])
        for name, shape in heading.shapes.items()
    }
    return heading._replace(shapes=shapes)


def write_study(
    file: h5py.File,
    outline: Outline,
    headings: Mapping[str, Heading],
    arrays_of: Callable[[str], Mapping[str, Floats]],
    tunings: Mapping[str, bytes],
) -> None:
    """`headings`, `arrays_of` and `tunings` are by the key of a fit."""
    dims = list(outline.entries[0].labels)
    members: dict[Any, list[Entry]] = {}
    for entry in outline.entries:
        if (heading := headings.get(entry.key)) and heading.shapes:
            shapes = tuple(_shortened(heading, outline.draws).shapes.items())
            members.setdefault((entry.variant * (len(dims) > 1), heading.layout, shapes), []).append(entry)

    places, stacks = dict[str, tuple[int, int]](), []
    for number, ((variant, layout, shapes), entries) in enumerate(members.items()):
        labels = [entry.labels[dims[0]] for entry in entries]
        along = {dims[0]: as_days(labels) if dims[0] == "window" else labels}
        stack = Stack(file, number, Heading({}, layout, dict(shapes)), along)
        if variant:
            stack.groups["posterior"].attrs["variant"] = variant
        step = max(_WRITTEN // sum(math.prod(shape) for _, shape in shapes), 1)
        for first in range(0, len(entries), step):
            some = [shortened(arrays_of(entry.key), outline.draws) for entry in entries[first : first + step]]
            together = {name: np.stack([each[name] for each in some]) for name in some[0]}
            stack.put(slice(first, first + len(some)), together)
        places |= {entry.key: (number, position) for position, entry in enumerate(entries)}
        stacks.append((layout, shapes))

    tables = list({id(observed): observed for observed in outline.observed.values()}.values())
    for number, observed in enumerate(tables):
        write_observed(file, number, observed)
    facts = [headings[entry.key].facts if entry.key in headings else {} for entry in outline.entries]
    fits = Group(file, "fits", {"fit": [entry.name for entry in outline.entries]})
    fits.put("status", ("fit",), [each.get("status", "pending") for each in facts])

    index = {
        "entries": [
            (entry.key, entry.labels, entry.rows and (entry.rows.start, entry.rows.stop), each)
            for entry, each in zip(outline.entries, facts, strict=True)
        ],
        "places": places,
        "stacks": stacks,
        "tables": {label: [*map(id, tables)].index(id(each)) for label, each in outline.observed.items()},
        "values": outline.values,
        "jobs": outline.jobs,
        "identities": outline.identities,
    }
    parts = {"index": zlib.compress(json.dumps(index, default=str).encode()), **tunings}
    put_state(file, {name: np.frombuffer(data, np.uint8) for name, data in parts.items()})
    file.attrs.update(
        {STUDY_MARK: STUDY_FORMAT}, job=json.dumps(outline.job, default=str), versions=json.dumps(versions())
    )
