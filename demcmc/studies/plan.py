"""From a study's variants to its fits, checked before any is made; and which of them are still to be made."""

import contextlib
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from demcmc.adaptation.starts import starting_points
from demcmc.adaptation.tuning import most_tuning_bytes
from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.errors import InputError
from demcmc.job import Job
from demcmc.limits import NUMBERS, require_within
from demcmc.model import Model
from demcmc.moves.schemes import scheme_for
from demcmc.running.progress import Progress, Style
from demcmc.running.run import check_request
from demcmc.sampling.points import x_of
from demcmc.sampling.target import Target
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from demcmc.storage.identity import identify
from demcmc.storage.records import KEPT_CHAINS, Entry, Heading
from demcmc.storage.study_writing import Outline
from demcmc.studies.samples import Sample, samples, starts_warm
from demcmc.studies.variants import Variant, variants_of

_FEWEST_BATCHES = 8  # a rank gets at least so many batches of exact fits, which evens out their load
_LARGEST_BATCH = 2**20  # values
_FIT_BYTES, _STACK_BYTES, _PARAMETER_BYTES = 400, 60_000, 400  # of labels and of HDF5's own structures


@dataclass(frozen=True)
class StudyRequest:
    variants: Sequence[Variant]
    study: StudySettings
    output: OutputSettings
    path: Path
    job: Mapping[str, Any] = field(default_factory=dict)  # [data], [model] and [sampler], for the record
    overwrite: bool = False
    progress: Style = "auto"


def request_for(job: Job) -> StudyRequest:
    """This reads the data, and tells what the models chose. The study's own record has what all of them did."""
    variants, agreed = variants_of(job), []
    for text, choice in {str(choice): choice for variant in variants for choice in variant.choices}.items():
        labels = [variant.label for variant in variants if choice in variant.choices]
        if is_agreed := len(labels) == len(variants):
            agreed.append(choice)
        Progress(job.progress).say(f"Chose {text}." if is_agreed else f"For {'; '.join(labels)}, chose {text}.")
    job = job.completed(agreed) if agreed else job
    record = job.record | {"sampler": job.sampler.model_dump()}
    assert job.study is not None
    return StudyRequest(variants, job.study, job.output, job.result_path, record, job.overwrite, job.progress)


class Task(NamedTuple):
    """Fits of one variant that are made in turn and saved together.

    They come several at a time where the variant's trial model draws itself. Any may still need the sampler.
    """

    variant: int
    fits: tuple[tuple[str, slice | None], ...]  # each key with its rows
    ranks: int  # the most that can share it
    parent: str | None = None  # the key of the fit from whose tuning it starts
    has_child: bool = False

    @property
    def key(self) -> str:
        return self.fits[0][0]


def _key(variant: int, sample: int) -> str:
    return f"{variant}-{sample}"


def _trial_model(variant: Variant, its: Sequence[Sample]) -> Model:
    """A window may fail for its own data. If some thirty across the sample all do, the job is at fault."""
    for sample in its[: -1 : 1 + len(its) // 30]:
        with contextlib.suppress(InputError):
            return variant.source.model(sample.rows)
    try:
        return variant.source.model(its[-1].rows)
    except InputError as failure:
        where = "".join(f"[study] in the {dim} {label}: " for dim, label in its[-1].labels.items())
        raise InputError(f"{where}{failure}") from None


def keeps_log_likelihood(output: OutputSettings, model: Model, rows: slice | None) -> bool:
    """By default only for a model that brings its own data, which the file cannot rebuild for `compare`."""
    is_asked = "log_likelihood" in output.model_fields_set
    return model.pointwise is not None and (output.log_likelihood if is_asked else rows is None)


@functools.lru_cache(maxsize=1)
def _observations(model: Model) -> int:
    assert model.pointwise is not None
    if model.sampler and model.initial:  # the engine never calls its density
        x = np.array(model.initial(np.random.default_rng(0)), float)
    else:
        x = np.array(x_of(starting_points(Target(model, model.coordinates), 2, 0)[0]))
    return np.size(model.pointwise(x, *model.args))


class Plan:
    """Making it builds one model of each variant, and so finds the mistakes in a job.

    outline   all that the file holds besides the fits
    models    that one model of each variant
    size      the most bytes that the finished file takes
    lasting   the keys of the last windows, where the next of later data will start from their tunings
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
                self._samples.append(samples(study, variant.source.days, len(variants)))
                if id(variant.source) not in built:
                    built[id(variant.source)] = _trial_model(variant, self._samples[-1])
                self.models.append(built[id(variant.source)])
                check_request(self.models[-1], variant.sampler, request.output, ranks=1)
            except InputError as failure:
                where = f"[study] vary, at {variant.label}: " * bool(variant.label)
                raise InputError(f"{where}{failure}") from None
        observed = {id(variant.source): variant.source.observed() for variant in variants}
        self._has_gaps = [  # then some windows may be exact and others sampled
            any(
                array.values.dtype.kind == "f" and np.isnan(array.values).any()
                for array in observed[id(variant.source)].arrays.values()
            )
            for variant in variants
        ]
        self.lasting = [_key(v, len(its) - 1) for v, its in enumerate(self._samples) if self._is_warm(v, len(its))]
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

    def _is_warm(self, variant: int, number: int) -> bool:
        is_adaptive, model = self._request.variants[variant].sampler.is_adaptive, self.models[variant]
        return is_adaptive and not (model.exact or model.sampler) and starts_warm(self._request.study, number)

    def _values_a_draw(self, variant: int, sample: Sample) -> int:
        model, count = self.models[variant], 0
        if keeps_log_likelihood(self._request.output, model, sample.rows):
            count = sample.rows.stop - sample.rows.start if sample.rows else _observations(model)
        return model.size + (model.exact is None or self._has_gaps[variant]) + count

    def _draws_and_size(self, data_bytes: int) -> tuple[int, int]:
        """The draws to keep of each chain, and the file's bytes with them."""
        study, fixed, a_draw = self._request.study, data_bytes, 0
        for v, (model, its) in enumerate(zip(self.models, self._samples, strict=True)):
            values = [self._values_a_draw(v, sample) for sample in its]
            require_within(NUMBERS, keep=study.keep, values_a_draw=max(values))
            fixed += (len(set(values)) + self._has_gaps[v]) * (_STACK_BYTES + model.size * _PARAMETER_BYTES)
            fixed += len(its) * (_FIT_BYTES + 8 * model.size * len(Diagnosis._fields))
            if self._is_warm(v, len(its)):
                fixed += most_tuning_bytes(scheme_for(model, self._request.variants[v].sampler))
            a_draw += 8 * KEPT_CHAINS * sum(values)
        draws = study.keep // KEPT_CHAINS
        if study.max_size is not None:
            if study.max_size < fixed + a_draw:
                raise InputError(
                    f"[study] max_size is too small: the data and the estimates, with {KEPT_CHAINS} draws of each "
                    f"fit, take {math.ceil((fixed + a_draw) / 1e5) / 10:g} MB."
                )
            draws = min(draws, (study.max_size - fixed) // a_draw)
        return draws, fixed + draws * a_draw

    def tasks(self, headings: Mapping[str, Heading], tuned: Collection[str], ranks: int) -> list[Task]:
        """For the fits that are missing, or miss a raised target. Those that most others wait for come first."""
        tasks: list[Task] = []
        for v, (variant, model) in enumerate(self._pairs()):
            numbers = range(len(self._samples[v]))
            facts = {n: headings[key].facts for n in numbers if (key := _key(v, n)) in headings}
            wanted = {n for n in numbers if n not in facts or not _stands(facts[n], variant.sampler, model)}
            if not model.draws_itself:
                tasks += self._sampled(v, wanted, facts, tuned)
            else:
                tasks += self._batches(v, wanted, ranks)
        waiting = {task.key: 0 for task in tasks}
        for task in reversed(tasks):
            if task.parent in waiting:
                waiting[task.parent] = waiting[task.key] + 1
        return sorted(tasks, key=lambda task: -waiting[task.key])

    def _sampled(self, v: int, wanted: set[int], facts: Mapping[int, Any], tuned: Collection[str]) -> list[Task]:
        """A fit that failed starts cold, as its last attempt did. A tuning that has been dropped is made again.

        But a fit that an earlier release made would come out with other draws, so the one after it starts cold.
        """
        failed = {n for n in facts if facts[n]["status"] == "failed"}
        earlier = {n for n in facts.keys() - failed if "moves" not in facts[n] and not facts[n]["exact"]}
        its, chains, tasks = self._samples[v], self._request.variants[v].sampler.chains, []
        is_needed = False
        for n in reversed(range(len(its))):
            if is_needed or n in wanted:
                parent = _key(v, n - 1) if self._is_warm(v, n) and n not in failed else None
                if parent not in tuned and n - 1 in earlier and n - 1 not in wanted:
                    parent = None
                tasks.append(Task(v, ((_key(v, n), its[n].rows),), chains, parent, self._is_warm(v, n + 1)))
                is_needed = parent is not None and parent not in tuned
        return tasks[::-1]

    def _batches(self, v: int, wanted: set[int], ranks: int) -> list[Task]:
        its = self._samples[v]
        most = _LARGEST_BATCH // (self._request.study.keep * self._values_a_draw(v, its[-1]))
        length = max(1, min(most, len(wanted) // (_FEWEST_BATCHES * ranks)))
        fits = [(_key(v, n), its[n].rows) for n in sorted(wanted)]
        return [Task(v, tuple(fits[first : first + length]), 1) for first in range(0, len(fits), length)]


def _stands(facts: Mapping[str, Any], sampler: SamplerSettings, model: Model) -> bool:
    """Whether running a fit again, under these targets, would change nothing."""
    if facts["status"] == "failed":
        return False
    if facts["exact"] or sampler.draws:
        return facts["exact"] or facts["draws"] >= sampler.draws
    limit = sampler.rhat
    if stopping.is_wide(model.size, sampler) and not model.draws_itself:
        limit = stopping.rhat_limit(limit, sampler.ess, model.size, sampler.chains, facts["draws"])
    if facts["rhat"] < limit and facts["ess"] > sampler.ess:
        return facts["status"] in ("converged", "missed_mode")
    return facts["status"] == "max_draws" and facts["draws"] >= sampler.max_draws
