"""What a study keeps of one fit, and the segments in which that waits to be published."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from h5py import h5d, h5s, h5t

from demcmc.arrays import Floats
from demcmc.model import Model
from demcmc.storage.files import reading, writing
from demcmc.storage.lock import Claim
from demcmc.storage.result import UNREADABLE

KEPT_CHAINS = 4


@dataclass(frozen=True)
class Entry:
    """One fit of a study.

    key      "VARIANT-SAMPLE", both as numbers. It stays the same when the data grow.
    labels   its place along each of the study's dimensions.
    rows     of the variant's whole table; None for a model that reads its own data.
    facts    once it has been tried: `status`, `message`, `warnings`, and the counts of its run.
    shown    labels that stand for some of those in messages.
    """

    key: str
    labels: dict[str, Any]
    rows: slice | None
    facts: dict[str, Any] = field(default_factory=dict)
    shown: dict[str, Any] = field(default_factory=dict)

    @property
    def variant(self) -> str:
        return self.labels.get("variant", "")

    @property
    def name(self) -> str:
        return ", ".join(map(str, (self.labels | self.shown).values()))

    @property
    def status(self) -> str:
        """converged, drawn, max_draws, missed_mode, failed or pending."""
        return self.facts.get("status", "pending")

    @property
    def message(self) -> str:
        """Why it failed, or which targets it missed."""
        return self.facts.get("message", "")

    @property
    def has_draws(self) -> bool:
        return self.status not in ("pending", "failed")


class Record(NamedTuple):
    """layout  JSON: see `layout_of`. Empty if the fit failed.
    arrays  `x` (4, draws, size); `estimates` (size, the fields of a Diagnosis), which are of all the run's draws;
            and where there are any, `lp` (4, draws) and `log_likelihood` (4, draws, observations).
    """

    facts: dict[str, Any]
    layout: str
    arrays: dict[str, Floats]


def layout_of(model: Model) -> str:
    """All that names a fit's draws and rebuilds its model. Fits with one layout are stacked in the file."""
    dims = [dim for parameter in model.parameters for dim in parameter.dims]
    layout = {
        "parameters": [(p.name, p.shape, p.dims) for p in model.parameters],
        "coords": {dim: np.asarray(model.coords[dim]).tolist() for dim in dims if dim in model.coords},
        "labels": model.labels,
        "description": model.description,
        "truth": None if model.truth is None else np.ravel(model.truth).tolist(),
        "pointwise_dim": model.pointwise_dim,
    }
    return json.dumps(layout, default=str)


def shortened(arrays: Mapping[str, Floats], draws: int) -> dict[str, Floats]:
    """With the first `draws` of each chain at most."""
    return {name: array if name == "estimates" else array[:, :draws] for name, array in arrays.items()}


class Heading(NamedTuple):
    """A record without its numbers."""

    facts: dict[str, Any]
    layout: str
    shapes: dict[str, tuple[int, ...]]


def write_records(path: Path, claim: Claim, records: Mapping[str, Record]) -> None:
    with writing(path, claim) as (file, _):
        file["headings"] = json.dumps(
            {
                key: Heading(facts, layout, {name: array.shape for name, array in arrays.items()})
                for key, (facts, layout, arrays) in records.items()
            }
        )
        for key, record in records.items():
            for name, array in record.arrays.items():
                space = h5s.create_simple(array.shape)  # h5py's own way takes five times as long
                dataset = h5d.create(file.id, f"{key} {name}".encode(), h5t.IEEE_F64LE, space)
                dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(array))


def read_headings(path: Path) -> dict[str, Heading]:
    """By key. A damaged segment has none, and its fits are made again."""
    try:
        with reading(path) as file:
            found = json.loads(file["headings"][()])
    except UNREADABLE:
        return {}
    return {
        key: Heading(facts, layout, {name: tuple(shape) for name, shape in shapes.items()})
        for key, (facts, layout, shapes) in found.items()
    }


def read_arrays(segment: Any, key: str, heading: Heading) -> dict[str, Floats]:
    """From an open segment."""
    arrays = {name: np.empty(shape) for name, shape in heading.shapes.items()}
    for name, array in arrays.items():
        h5d.open(segment.id, f"{key} {name}".encode()).read(h5s.create_simple(array.shape), h5s.ALL, array)
    return arrays
