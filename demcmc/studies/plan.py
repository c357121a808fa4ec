"""From a study's variants to its fits, checked before any is made; and which of them are still to be made."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from demcmc.errors import InputError
from demcmc.job import Job
from demcmc.model import Model
from demcmc.running.progress import Style
from demcmc.running.run import check_request
from demcmc.sampling.diagnostics import Diagnosis
from demcmc.sampling.points import x_of
from demcmc.sampling.start import starting_points
from demcmc.sampling.target import Target
from demcmc.sampling.warm_start import most_tuning_bytes
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from demcmc.storage.identity import identify
from demcmc.storage.records import KEPT_CHAINS, Entry, Heading
from demcmc.storage.study_writing import Outline
from demcmc.studies.samples import COLD_EVERY, Sample, parent, samples
from demcmc.studies.variants import Variant, variants_of

_SMALLEST_BATCHES = 8  # a rank gets at least so many batches of exact fits, which evens out their load
_LARGEST_BATCH = 2**20  # values
_FIT_BYTES, _VARIANT_BYTES, _PARAMETER_BYTES = 400, 60_000, 400  # of labels and of HDF5's own structures


@dataclass(frozen=True)
class StudyRequest:
    variants: Sequence[Variant]
    study: StudySettings
    output: OutputSettings
    path: Path
    job: Mapping[str, Any] = field(default_factory=dict)  # [data], [model] and [sampler], for the record
    overwrite: bool = False
    progress: Style = "auto"


def request_for(job: Job, overwrite: bool = False, progress: Style = "auto") -> StudyRequest:
    """This reads the data."""
    if job.study is None:
        raise InputError(f"{job.path} has no [study].")
    record = {"data": job.data, "model": job.model, "sampler": job.sampler.model_dump()}
    return StudyRequest(variants_of(job), job.study, job.output, job.result_path, record, overwrite, progress)


class Task(NamedTuple):
    """Fits of one variant that are made in turn and saved together. Only exact ones come several at a time."""

    variant: int
    fits: tuple[tuple[str, slice | None], ...]  # each key with its rows
    ranks: int  # the most that can share it
    parent: str | None = None  # the key of the fit from whose tuning it starts
    has_children: bool = False

    @property
    def key(self) -> str:
        return self.fits[0][0]


def _key(variant: int, sample: int) -> str:
    return f"{variant}-{sample}"


def _trial_model(variant: Variant, its: Sequence[Sample]) -> Model:
    """The first window may fail for its own data. If the last does too, the job is at fault."""
    try:
        return variant.source.model(its[0].rows)
    except InputError:
        if len(its) == 1:
            raise
    return variant.source.model(its[-1].rows)


def keeps_log_likelihood(output: OutputSettings, model: Model, rows: slice | None) -> bool:
    """By default only for a model that brings its own data, which the file cannot rebuild for `compare`."""
    is_asked = "log_likelihood" in output.model_fields_set
    return model.pointwise is not None and (output.log_likelihood if is_asked else rows is None)


@functools.lru_cache(maxsize=1)
def _observations(model: Model) -> int:
    assert model.pointwise is not None
    x = np.array(x_of(starting_points(model, Target(model, "auto"), 2, 0)[0][0]))
    return np.size(model.pointwise(x, *model.args))


class Plan:
    """Making it builds one model of each variant, and so finds the mistakes in a job.

    outline   all that the file holds besides the fits
    models    that one model of each variant
    size      the most bytes that the finished file takes
    lasting   the keys of the windows from which windows of later data will start
    """

    def __init__(self, request: StudyRequest) -> None:
        self._request, study, variants = request, request.study, request.variants
        if request.output.warmup_posterior:
            raise InputError("[output] warmup_posterior is for one fit. A study keeps no draws of warm-up.")
        self._samples: list[list[Sample]] = []
        self.models: list[Model] = []
        built: dict[int, Model] = {}
        for variant in variants:
            try:
                self._samples.append(samples(study, variant.source.days))
                if id(variant.source) not in built:
                    built[id(variant.source)] = _trial_model(variant, self._samples[-1])
                self.models.append(built[id(variant.source)])
                check_request(self.models[-1], variant.sampler, request.output, ranks=1)
            except InputError as failure:
                where = f"[study] vary, at {variant.label}: " * bool(variant.label)
                raise InputError(f"{where}{failure}") from None
        observed = {id(variant.source): variant.source.observed() for variant in variants}
        self.lasting = [
            _key(v, number)
            for v, its in enumerate(self._samples)
            for number in {self._parent(v, later) for later in range(len(its), len(its) + COLD_EVERY)}
            if number is not None and number < len(its)
        ]
        data_bytes = sum(
            sum(array.values.nbytes for array in each.arrays.values()) + 64 * len(each.coords.get("day", ()))
            for each in {id(each): each for each in observed.values()}.values()
        )
        draws, self.size = self._draws_and_size(data_bytes)
        record = {"output": request.output.model_dump(), "study": study.model_dump(mode="json")}
        self.outline = Outline(
            [
                Entry(
                    _key(v, number), sample.labels | ({"variant": variant.label} if study.vary else {}), sample.rows
                )
                for v, variant in enumerate(variants)
                for number, sample in enumerate(self._samples[v])
            ],
            {**request.job, **record},
            {variant.label: variant.values for variant in variants},
            {variant.label: self._job(variant, model) | record for variant, model in self._pairs()},
            {variant.label: self._identity(variant, model) for variant, model in self._pairs()},
            {variant.label: observed[id(variant.source)] for variant in variants},
            draws,
        )

    def _pairs(self) -> list[tuple[Variant, Model]]:
        return list(zip(self._request.variants, self.models, strict=True))

    @staticmethod
    def _job(variant: Variant, model: Model) -> dict[str, Any]:
        resolved = (model.description or {}).get("model", variant.job["model"])
        return variant.job | {"model": resolved, "sampler": variant.sampler.model_dump()}

    def _identity(self, variant: Variant, model: Model) -> dict[str, Any]:
        output, study = self._request.output, self._request.study.model_dump(mode="json", exclude={"max_size"})
        own = {f"study.{key}": value for key, value in study.items()} | {
            "output.log_likelihood": output.log_likelihood
        }
        return own | identify(model, {}, variant.sampler, output)

    def _parent(self, variant: int, number: int) -> int | None:
        sampler = self._request.variants[variant].sampler
        is_adaptive = sampler.scheme == "auto" and sampler.warmup is None and sampler.anneal
        return parent(self._request.study, number) if is_adaptive and self.models[variant].exact is None else None

    def _values_a_draw(self, variant: int, sample: Sample) -> int:
        model, count = self.models[variant], 0
        if keeps_log_likelihood(self._request.output, model, sample.rows):
            count = sample.rows.stop - sample.rows.start if sample.rows else _observations(model)
        return model.size + (model.exact is None) + count

    def _draws_and_size(self, data_bytes: int) -> tuple[int, int]:
        """The draws to keep of each chain, and the file's bytes with them."""
        study, fixed, a_draw = self._request.study, data_bytes, 0
        for v, (model, its) in enumerate(zip(self.models, self._samples, strict=True)):
            fixed += _VARIANT_BYTES + model.size * _PARAMETER_BYTES
            fixed += len(its) * (_FIT_BYTES + 8 * model.size * len(Diagnosis._fields))
            fixed += most_tuning_bytes(model.size) * sum(key.startswith(f"{v}-") for key in self.lasting)
            a_draw += 8 * KEPT_CHAINS * sum(self._values_a_draw(v, sample) for sample in its)
        draws = study.keep // KEPT_CHAINS
        if study.max_size is not None:
            if study.max_size < fixed + a_draw:
                raise InputError(
                    f"[study] max_size is too small: the data and the estimates, with {KEPT_CHAINS} draws of each "
                    f"fit, take {math.ceil((fixed + a_draw) / 1e5) / 10:g} MB."
                )
            draws = min(draws, (study.max_size - fixed) // a_draw)
        return draws, fixed + draws * a_draw

    def tasks(self, headings: Mapping[str, Heading], has_tuning: Callable[[str], bool], ranks: int) -> list[Task]:
        """For the fits that are missing, or that miss a raised target. Those that others wait for come first."""
        tasks: list[tuple[int, Task]] = []
        for v, (variant, model) in enumerate(self._pairs()):
            its = self._samples[v]
            facts = {n: headings[key].facts for n in range(len(its)) if (key := _key(v, n)) in headings}
            wanted = {n for n in range(len(its)) if n not in facts or not _stands(facts[n], variant.sampler)}
            if model.exact is not None:
                most = _LARGEST_BATCH // (self._request.study.keep * self._values_a_draw(v, its[-1]))
                batch = max(1, min(most, len(wanted) // (_SMALLEST_BATCHES * ranks)))
                fits = [(_key(v, n), its[n].rows) for n in sorted(wanted)]
                tasks += [(0, Task(v, tuple(fits[i : i + batch]), 1)) for i in range(0, len(fits), batch)]
                continue
            parents = {n: self._parent(v, n) for n in range(len(its) + COLD_EVERY)}
            have_children = set(parents.values())
            for n in sorted(facts, reverse=True):
                if facts[n]["status"] == "failed":
                    parents[n] = None  # its last attempt was a cold one too
            for n in reversed(range(len(its))):  # a tuning that has been dropped is made again
                if n in wanted and (before := parents[n]) is not None and not has_tuning(_key(v, before)):
                    wanted.add(before)
            depths: dict[int | None, int] = {}
            for n in sorted(wanted):
                depths[n], before = depths.get(parents[n], -1) + 1, parents[n]
                source = None if before is None else _key(v, before)
                task = Task(v, ((_key(v, n), its[n].rows),), variant.sampler.chains, source, n in have_children)
                tasks.append((depths[n], task))
        order = sorted(tasks, key=lambda each: (each[1].parent is not None, not each[1].has_children, each[0]))
        return [task for _, task in order]


def _stands(facts: Mapping[str, Any], sampler: SamplerSettings) -> bool:
    """Whether running a fit again, under these targets, would add nothing to it."""
    if facts["status"] == "failed":
        return False
    if facts["exact"] or sampler.draws:
        return facts["exact"] or facts["draws"] >= sampler.draws
    return (facts["rhat"] < sampler.rhat and facts["ess"] > sampler.ess) or facts["draws"] >= sampler.max_draws
