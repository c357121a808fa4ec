"""Write the file that ArviZ opens, a few chains at a time. docs/reference/results.md describes its format."""

import json
import math
import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

import h5py
import numpy as np

from demcmc.model import Model, Variable
from demcmc.storage.bands import Shapes, chunk_shapes
from demcmc.storage.netcdf import Group, put_hidden, put_state
from demcmc.storage.result import DIAGNOSES, FORMAT_VERSION
from demcmc.storage.segments import Draws

_LIBRARIES = ("demcmc-hpc", "numpy", "scipy", "numba", "h5py", "mpi4py", "pandas", "pyvinecopulib")
_HELD = 2**17  # values in memory at once


@dataclass(frozen=True)
class Contents:
    """All that goes into the file but the draws."""

    model: Model
    chains: int
    length: int  # of the posterior: all the saved draws, or none
    observed: Mapping[str, Variable]
    attrs: Mapping[str, Any]
    blocks: list[str]
    block_stats: Mapping[str, Any]  # each (chains, blocks)
    stat_attrs: Mapping[str, Any]
    log_likelihood: bool
    draw_stats: Mapping[str, Any]  # each (chains, length)
    diagnoses: Any = None  # their table, to be stored


def shapes_of(model: Model) -> Shapes:
    return {parameter.name: parameter.shape for parameter in model.parameters}


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _LIBRARIES}


def _chain_groups(chains: int, length: int) -> Iterator[slice]:
    step = max(1, _HELD // max(length, 1))
    return (slice(first, min(first + step, chains)) for first in range(0, chains if length else 0, step))


def write_result(file: h5py.File, contents: Contents, draws: Draws, state: Mapping[str, Any]) -> None:
    """All but the chunks of the arrays that are stored in bands."""
    model, length = contents.model, contents.length
    file.attrs.update(
        contents.attrs,
        demcmc_format=FORMAT_VERSION,
        versions=json.dumps(versions()),
        description=json.dumps(model.description, default=str),
        parameters=json.dumps(list(model.slices)),
        labels=json.dumps(model.labels),
    )
    if model.truth is not None:
        file.attrs["truth"] = json.dumps(np.ravel(model.truth).tolist())
    _write_draws(file, "posterior", contents, draws)
    if draws.length("warmup_posterior"):
        _write_draws(file, "warmup_posterior", contents, draws)

    stats = Group(file, "sample_stats", {"block": contents.blocks})
    stats.attrs.update(contents.stat_attrs)
    lp = stats.reserve("lp", (), (contents.chains, length))
    for chains in _chain_groups(contents.chains, length):
        lp[chains] = draws.entry(model.size, chains)
    for name, values in contents.draw_stats.items():
        stats.put(name, ("chain", "draw"), values)
        if values.dtype == bool:
            file["sample_stats"][name].attrs["dtype"] = "bool"  # as xarray marks it
    for name, values in contents.block_stats.items():
        stats.put(name, ("chain", "block"), values)

    observed = Group(file, "observed_data", model.coords)
    for name, variable in contents.observed.items():
        observed.put(name, *variable)
    if contents.log_likelihood and length:
        _write_log_likelihood(file, contents, draws)
    put_state(file, state, contents.chains)
    if contents.diagnoses is not None:
        put_hidden(file, DIAGNOSES, contents.diagnoses)


def _write_draws(file: h5py.File, name: str, contents: Contents, draws: Draws) -> None:
    model, length = contents.model, contents.length if name == "posterior" else draws.length(name)
    group = Group(file, name, model.coords)
    group.attrs.update(
        created_at=datetime.now(UTC).isoformat(),
        inference_library="demcmc",
        inference_library_version=versions()["demcmc-hpc"],
    )
    banded = chunk_shapes(shapes_of(model), contents.chains, length)
    for parameter in model.parameters:
        shape = (contents.chains, length, *parameter.shape)
        if parameter.name in banded:
            group.banded(parameter.name, parameter.dims, shape, banded[parameter.name])
            continue
        dataset = group.reserve(parameter.name, parameter.dims, shape)
        for i, place in enumerate(
            np.ndindex(parameter.shape) if length else (), model.slices[parameter.name].start
        ):
            for chains in _chain_groups(contents.chains, length):
                dataset[chains, :, *place] = draws.entry(i, chains, name)


def _write_log_likelihood(file: h5py.File, contents: Contents, draws: Draws) -> None:
    model, length = contents.model, contents.length
    assert model.pointwise is not None
    dataset = None
    for chain in range(contents.chains):
        xs = np.column_stack([entry[0] for entry in draws.entries(slice(chain, chain + 1))])
        if dataset is None:
            count = np.size(model.pointwise(xs[0], *model.args))
            coords = {dim: labels[-count:] for dim, labels in model.coords.items() if len(labels) >= count}
            name = next(iter(contents.observed), "y")
            shape = (contents.chains, length, count)
            dataset = Group(file, "log_likelihood", coords).reserve(
                name, (model.pointwise_dim,), shape, by_entry=False
            )
        step = math.ceil(_HELD / dataset.shape[2])
        for first in range(0, length, step):
            rows = [np.array(model.pointwise(x, *model.args)).ravel() for x in xs[first : first + step]]
            dataset[chain, first : first + step] = rows
