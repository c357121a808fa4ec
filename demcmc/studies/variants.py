"""The variants of a study: every combination under `vary`, each with the source of its models."""

import copy
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from demcmc.defaults import stored_jobs, with_choices
from demcmc.errors import InputError, suggest
from demcmc.job import Choice, Job, build_model, maker_of, require_one_model
from demcmc.model import Model
from demcmc.settings import SamplerSettings
from demcmc.storage.identity import observed_arrays
from demcmc.storage.study_writing import Observed

_VARIED = ("data", "model", "sampler")


class Source(Protocol):
    """What makes a variant's models. A registered model offers one as `source_from_job(job)`.

    Rank 0 makes it and pickles it for the others.
    """

    @property
    def days(self) -> Sequence[Any] | None:
        """Each row's ISO date, or its number from 1. None if the data cannot be cut."""

    def model(self, rows: slice | None) -> Model:
        """The posterior given these rows, and nothing of the others."""

    def observed(self) -> Observed:
        """The whole data."""


class WholeSample:
    """A model that brings its own data. Each rank builds it for itself, when it is first needed."""

    days = None

    def __init__(self, job: Job) -> None:
        self._job = job

    @cached_property
    def _model(self) -> Model:
        return build_model(self._job)

    def model(self, rows: slice | None) -> Model:
        return self._model

    def observed(self) -> Observed:
        return Observed(observed_arrays(self._model), self._model.coords)


class Variant(NamedTuple):
    label: str  # "" in a study without `vary`
    values: dict[str, Any]  # of the keys under `vary`
    job: dict[str, Any]  # [data] and [model], for the record
    sampler: SamplerSettings
    source: Source
    choices: Sequence[Choice] = ()


def _text(key: str, value: Any) -> str:
    if isinstance(value, Mapping) and value:
        return ", ".join(_text(f"{key}.{inner}", item) for inner, item in value.items())
    return f"{key}={value if isinstance(value, str) else json.dumps(value, default=str)}"


def combinations(vary: Mapping[str, Sequence[Any]]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each label with its values. The last key changes fastest."""
    for key, values in vary.items():
        texts = [_text(key, value) for value in values]
        if not texts or len(set(texts)) < len(texts):
            raise InputError(f'[study] vary: "{key}" needs a list of one or more values, each of them once.')
    for values in itertools.product(*vary.values()):
        yield ", ".join(map(_text, vary, values)), dict(zip(vary, values, strict=True))


def varied(job: Job, values: Mapping[str, Any]) -> Job:
    """The job of one variant. A key that names a whole section takes tables, which update it."""
    tables = copy.deepcopy({section: job.stated(section) for section in _VARIED})
    for key, value in values.items():
        *path, name = key.split(".", 2)
        if (section := path[0] if path else name) not in _VARIED:
            raise InputError(
                f'"{key}" is no key of [data], [model] or [sampler]. Write section.key, as in "sampler.seed". '
                + suggest(section, _VARIED)
            )
        if key == "sampler.max_time":
            raise InputError("max_time limits the whole job, so it cannot differ between fits.")
        if not path and not isinstance(value, Mapping):
            raise InputError(f'"{key}" is a whole section, and takes a list of tables.')
        table = tables
        for step in path:
            if not isinstance(table := table.setdefault(step, {}), dict):
                raise InputError(f'"{key}": {step} is not a table.')
        table[name] = value if path else {**table[name], **value}
    sampler = SamplerSettings.parse(tables["sampler"], "sampler")
    return replace(job, data=tables["data"], model=tables["model"], sampler=sampler)


def _with_source(job: Job, stored: Mapping[str, Any] | None) -> tuple[Job, Source]:
    if not job.maker:
        require_one_model(job.model, job.path)
    job = with_choices(job, stored)
    return job, getattr(maker_of(job), "source_from_job", WholeSample)(job)


def variants_of(job: Job) -> list[Variant]:
    """Those of a job with [study]. This reads the data. Variants that differ in [sampler] alone share a source."""
    assert job.study is not None
    variants, sources, stored = [], {}, stored_jobs(job)
    for label, values in combinations(job.study.vary):
        try:
            own = varied(job, values)
            if (which := repr(own.record)) not in sources:
                sources[which] = _with_source(own, stored.get(label))
        except InputError as failure:
            raise InputError(f"[study] vary, at {label}: {failure}" if label else str(failure)) from None
        whole, source = sources[which]
        made = whole.choices or ()
        variants.append(Variant(label, values, whole.record, own.completed(made).sampler, source, made))
    return variants
