"""Read a study's file fit by fit, without ArviZ and without disturbing a running job."""

import contextlib
import json
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any, Self

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.errors import InputError, suggest
from demcmc.storage.files import writing
from demcmc.storage.lock import locked
from demcmc.storage.netcdf import decode, get_state, variables_of
from demcmc.storage.records import Entry, Heading
from demcmc.storage.result import (
    FORMAT_VERSION,
    STUDY_MARK,
    naming_damage,
    open_file,
    read_arviz,
    refuse_to_replace_other_files,
)
from demcmc.storage.store import work_folder
from demcmc.storage.study_writing import (
    STUDY_FORMAT,
    Observed,
    Stack,
    group_name,
    parameter_slices,
    write_observed,
)

COUNTS = ("evaluations", "warmup_evaluations", "nan_evaluations", "sampling_cpu_seconds", "warmup_draws", "thin")
_HOMES = {
    "estimates": ("estimates", "estimates"),
    "lp": ("sample_stats", "lp"),
    "log_likelihood": ("log_likelihood", "y"),
}


def holds_study(path: str | Path) -> bool:
    with contextlib.ExitStack() as stack, naming_damage(Path(path)):
        return STUDY_MARK in open_file(Path(path), stack).attrs


class StudyFile:
    """An open study; a context manager. It keeps showing the fits that there were when it was opened.

    entries   every planned fit, variant by variant, and windows oldest first
    dims      "window" or "period", "variant", or one of the first two and "variant"
    coords    the labels along each
    variants  by label, the values of the keys under `vary`; {"": {}} if there are none
    job       the resolved job, by section; `jobs` has that of each variant

    A method that takes one fit takes its entry, or its labels as keywords: `draws(window="2008-10-01")`.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        with contextlib.ExitStack() as stack, naming_damage(self.path):
            self._file = open_file(self.path, stack)
            self.attrs: dict[str, Any] = dict(self._file.attrs)
            if STUDY_MARK not in self.attrs:
                raise InputError(f"{self.path} is not the result of a study.")
            if self.attrs[STUDY_MARK] > STUDY_FORMAT:
                raise InputError(f"{self.path} has format {self.attrs[STUDY_MARK]}. Upgrade demcmc to read it.")
            if "sampler_state/npz" not in self._file:
                raise InputError(f"{self.path} has lost its index of fits, as a copy that ArviZ writes does.")
            self.tunings = {name: data.tobytes() for name, data in get_state(self._file).items()}
            self._stack = stack.pop_all()
        index = json.loads(zlib.decompress(self.tunings.pop("index")))
        self.status: str = self.attrs["status"]
        self.job: dict[str, Any] = json.loads(self.attrs["job"])
        self.jobs: dict[str, dict[str, Any]] = index["jobs"]
        self.variants: dict[str, dict[str, Any]] = index["values"]
        self.identities: dict[str, dict[str, Any]] = index["identities"]
        self.entries = [
            Entry(key, labels, rows and slice(*rows), facts) for key, labels, rows, facts in index["entries"]
        ]
        self.dims = tuple(self.entries[0].labels)
        self.coords = {dim: list(dict.fromkeys(entry.labels[dim] for entry in self.entries)) for dim in self.dims}
        if "window" in self.coords:
            self.coords["window"].sort()
        self._places, self._tables = index["places"], index["tables"]
        self._stacks = [
            (layout, {name: tuple(shape) for name, shape in shapes}) for layout, shapes in index["stacks"]
        ]
        self._layouts = [json.loads(layout) for layout, _ in self._stacks]
        self._arrays: dict[str, Any] = {}
        self._observed: dict[int, Observed] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def __repr__(self) -> str:
        sizes = " × ".join(f"{len(labels):,} {dim}{'s' * (len(labels) > 1)}" for dim, labels in self.coords.items())
        return f"<study of {sizes} in {self.path}: {self.status}>"

    def select(self, **labels: Any) -> list[Entry]:
        """The fits that have these labels. A window is named by its last day, or by its last row's number."""
        wanted = {
            dim: re.sub(r"T00:00(:00)?$|(T00:00:00)?\.0+$", "", str(label).replace(" ", "T"))
            if dim == "window"
            else str(label)
            for dim, label in labels.items()
        }
        for dim, label in wanted.items():
            if dim not in self.dims:
                raise InputError(f"{self.path} has no {dim}s. Its fits go by {' and '.join(self.dims)}.")
            if label not in (known := [str(each) for each in self.coords[dim]]):
                raise InputError(f'{self.path} has no {dim} "{label}". {suggest(label, known)}')
        return [e for e in self.entries if all(str(e.labels[dim]) == label for dim, label in wanted.items())]

    def entry(self, entry: Entry | None = None, **labels: Any) -> Entry:
        """One fit that has draws."""
        if entry is None:
            if len(found := self.select(**labels)) != 1:
                missing = " and ".join(dim for dim in self.dims if dim not in labels)
                raise InputError(
                    f"{len(found):,} fits of {self.path} match." + f" Name the {missing}." * bool(missing)
                )
            entry = found[0]
        if not entry.has_draws:
            why = f"failed: {entry.message}" if entry.status == "failed" else "has not been made yet."
            raise InputError(f"The fit {entry.name} of {self.path} {why}")
        return entry

    def heading(self, entry: Entry) -> Heading:
        return Heading(entry.facts, *self._stacks[self._places[entry.key][0]] if entry.has_draws else ("", {}))

    def layout(self, entry: Entry) -> dict[str, Any]:
        """The model's `labels`, `description` and `truth`, among others."""
        return self._layouts[self._places[self.entry(entry).key][0]]

    def labels(self, entry: Entry | None = None, **labels: Any) -> list[str]:
        """The name of each entry of x."""
        return self.layout(self.entry(entry, **labels))["labels"]

    def _read(self, entry: Entry, kind: str, name: str, count: int | None = None) -> Floats:
        number, position = self._places[entry.key]
        with naming_damage(self.path):
            if (path := f"{group_name(kind, number)}/{name}") not in self._arrays:
                self._arrays[path] = self._file[path]  # looking it up costs as much as reading a fit
            return self._arrays[path][slice(position, position + count) if count else position]

    def draws(self, entry: Entry | None = None, count: int | None = None, **labels: Any) -> Floats:
        """(chains, draws, size) of x; or along a first axis, those of `count` like fits from this one on."""
        entry = self.entry(entry, **labels)
        parts = [self._read(entry, "posterior", name, count) for name, *_ in parameter_slices(self.layout(entry))]
        return np.concatenate([part.reshape(*part.shape[: 2 + bool(count)], -1) for part in parts], axis=-1)

    def log_likelihood(self, entry: Entry | None = None, **labels: Any) -> Floats | None:
        """(chains, draws, observations), if [output] asked for it."""
        entry = self.entry(entry, **labels)
        return (
            self._read(entry, *_HOMES["log_likelihood"]) if "log_likelihood" in self.heading(entry).shapes else None
        )

    def estimates(self, entry: Entry) -> Floats:
        """(size, the fields of a Diagnosis), of all the draws that the fit made, kept or not."""
        return self._read(self.entry(entry), *_HOMES["estimates"])

    def diagnoses(self, entry: Entry | None = None, **labels: Any) -> dict[str, Diagnosis]:
        """`estimates`, by parameter."""
        entry = self.entry(entry, **labels)
        return dict(zip(self.labels(entry), map(Diagnosis._make, self.estimates(entry).tolist()), strict=True))

    def arrays(self, entry: Entry) -> dict[str, Floats]:
        """Those of the fit's record."""
        names = self.heading(entry).shapes
        return {name: self.draws(entry) if name == "x" else self._read(entry, *_HOMES[name]) for name in names}

    def observed(self, variant: str = "") -> Observed:
        """A variant's whole data."""
        if variant not in self._tables:
            raise InputError(f'{self.path} has no variant "{variant}". {suggest(variant, self._tables)}')
        if (number := self._tables[variant]) not in self._observed:
            with naming_damage(self.path):
                group = self._file[group_name("observed_data", number)]
                coords = {name: decode(array) for name, array in group.items() if array.is_scale}
                self._observed[number] = Observed(variables_of(group), coords)
        return self._observed[number]

    def save(self, entry: Entry, path: str | Path, *, overwrite: bool = False) -> None:
        """Write one fit as a result of its own. It cannot be resumed."""
        path, layout, arrays = Path(path).expanduser(), self.layout(entry), self.arrays(entry)
        folder = work_folder(path)
        if path.exists() and path.samefile(self.path):
            raise InputError(f"{path} is the study itself. Give the fit a file of its own.")
        refuse_to_replace_other_files(path)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Pass --overwrite (overwrite=True in Python) to replace it.")
        arrays.setdefault("lp", np.full(arrays["x"].shape[:2], np.nan))
        heading = self.heading(entry)._replace(shapes={name: array.shape for name, array in arrays.items()})
        with locked(folder, path) as claim, writing(folder.with_suffix(""), claim) as (file, _):
            stack = Stack(file, 0, heading, {})
            stack.put(..., arrays)
            stack.groups["sample_stats"].attrs.update({name: entry.facts.get(name, 0) for name in COUNTS})
            write_observed(file, 0, self.observed(entry.variant).rows(entry.rows))
            file.attrs.update(
                {name: json.dumps(layout[name]) for name in ("description", "labels", "truth") if layout[name]},
                demcmc_format=FORMAT_VERSION,
                description=json.dumps(layout["description"]),
                status=entry.status,
                job=json.dumps(self.jobs[entry.variant]),
                versions=self.attrs["versions"],
                parameters=json.dumps([name for name, *_ in layout["parameters"]]),
                fit=json.dumps(entry.labels),
            )

    def to_arviz(self, entry: Entry | None = None, **labels: Any) -> Any:
        """One fit, as `arviz.from_netcdf` gives a result."""
        with tempfile.TemporaryDirectory(prefix="demcmc-") as folder:
            self.save(self.entry(entry, **labels), Path(folder, "fit.nc"))
            return read_arviz(Path(folder, "fit.nc"))
