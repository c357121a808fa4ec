"""`spillover.fit`, `spillover.study` and `spillover.load`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from demcmc.errors import InputError, suggest, warn_user
from demcmc.execution.calls import carry_out, reader
from demcmc.execution.results import HeldResult
from demcmc.job import Job, find_model, job_of_call
from demcmc.options import Options
from demcmc.parallel.team import join
from demcmc.running.progress import Progress, working
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from demcmc.storage.result import path_of
from demcmc.storage.study_file import holds_study
from demcmc.studies.findings import ending_of
from demcmc.studies.variants import combinations, varied
from demcmc.summary import Ending
from spillover.analysis.fit import open_fit
from spillover.analysis.studies.reading import Study
from spillover.data.load import paths_in
from spillover.data.log import DataWarning
from spillover.data.options import DataOptions
from spillover.data.table import Table
from spillover.families.building import family_from_job
from spillover.families.record import describe, different_days
from spillover.families.source import table_of
from spillover.interactive.fit_result import FitResult
from spillover.interactive.labels import Labels
from spillover.interactive.result import Origin, Result
from spillover.interactive.study_result import StudyResult

_HOMES: dict[str, type[Options]] = {"sampler": SamplerSettings, "output": OutputSettings, "data": DataOptions}
_STUDY: dict[str, type[Options]] = {"study": StudySettings}
# What users of the package arch try first.
_ARCH_KEYWORDS = {
    "dist": 'The distribution is `errors`, as in errors="t".',
    "vol": 'The variance equation is the model\'s name, as in spillover.fit(returns, "egarch").',
    "o": "The leverage term is asymmetric=True.",
    **dict.fromkeys(
        "pq", "The lags are `order`: those of the variance first, and then those of the squared shock."
    ),
}


def fit(
    data: Any,
    model: str = "eccc",
    *,
    cores: int = 1,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **keys: Any,
) -> Any:
    """Fit a model, and return a `FitResult`; or a `StudyResult`, given `window`, `periods` or `vary`.

        fit = spillover.fit(prices, "eccc", kind="prices")
        fit.summary(); fit.plot(); fit.spillovers(); fit.links(); fit.forecast(10)

    data       a pandas frame or series, an array of days by series, a path, a list of paths, or a dictionary of
               these by name. It holds returns, unless `kind` is "prices", "levels", "variances" or "intraday".
    model      "eccc", "egarch", "bekk", "zones", "var", ...; or "garch", "gjr", "ccc", "dcc", "varma-agarch".
    cores      how many local cores to use, or -1 for all. The draws do not depend on it.
    output     the result file. The same call again resumes or extends it, unless `overwrite`. By default the file
               is a temporary one, which lasts as long as the returned object.
    progress   whether to say what was read and chosen, and how the run stands. Warnings come either way.
    keys       those of a job's [data], [model], [sampler], [output] and [study].

    Keys that are left out get the safe choices that a job file gets, such as t errors and `select`. Under
    `mpiexec`, every rank must make this call; rank 0 gets the result, and the others None.
    """
    if not isinstance(model, str):
        raise InputError('The data come first and then the name of the model: spillover.fit(returns, "eccc").')
    output = keys.pop("path", None) if output is None else output
    keys = {key: value for key, value in keys.items() if value is not None or key not in StudySettings.model_fields}
    is_study = bool(keys.keys() & StudySettings.model_fields.keys())
    job = _job(data, {**keys, "name": model}, is_study, output, overwrite, progress)
    ranks = _ranks(cores, job)
    with working("reading the data", job.progress):
        table = _read(job)
    _tell(job, table.notes)
    files = [Path(file).expanduser().resolve() for file in paths_in(data)]
    origin = Origin(Labels(table, data), files, table.warnings, job.progress, model)

    def open_result(file: HeldResult, ending: Ending) -> Result:
        if job.study:
            return StudyResult(file, origin)
        if not ending.estimates:
            raise InputError(
                f"There are no draws. {ending.verdict}" + " It needs `output` for that." * (not output)
            )
        verdict = [ending.verdict] * (ending.status != "converged")
        own = [text for text in ending.warnings if text not in ending.review]
        return FitResult(file, replace(origin, warnings=[*table.warnings, *verdict, *own], said=ending.review))

    if _has_its_exact_draws(job):
        return FitResult(job.result_path, replace(origin, warnings=None)) if join().is_root else None
    return carry_out(
        job, open_result, ranks, _warn, (lambda study: ending_of(study._subject)) if job.study else None
    )


def study(
    data: Any,
    name: str | None = None,
    *,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **keys: Any,
) -> Study | None:
    """Fit the model `name` to windows, periods or variants of a table, a path, a pandas frame or an array.

    The keywords are the keys of [study], [data], [model], [sampler] and [output].
    The rest is as for `demcmc.study`.
    """
    job = _job(data, keys | ({"name": name} if name else {}), True, output, overwrite, progress)
    _tell(job, _read(job).notes)
    return carry_out(job, reader(job, Study), warn=_warn)


def _job(data: Any, keys: Mapping[str, Any], is_study: bool, output: Any, overwrite: bool, progress: bool) -> Job:
    if data is None:
        raise InputError("The data are None. Give a pandas frame or series, an array or a path.")
    homes = _HOMES | (_STUDY if is_study else {})
    return replace(job_of_call(keys, homes, "model", output, overwrite, progress), given=data)


def _read(job: Job) -> Table:
    """Check the keywords of each variant and read its data. Returns the first one's table."""
    tables = []
    for own in (varied(job, values) for _, values in combinations(job.study.vary)) if job.study else [job]:
        kind = find_model(own.model["name"]) if "name" in own.model else None
        known = {"name", "truth", *getattr(getattr(kind, "options_type", None), "model_fields", ())}
        for key in own.model.keys() - known if kind else ():
            others = {key for home in (_HOMES | _STUDY).values() for key in home.model_fields}
            hint = _ARCH_KEYWORDS.get(key) if "order" in known else None
            hint = hint or suggest(key, sorted({*known, *others, "cores", "output", "progress"}))
            raise InputError(f'{own.model["name"]} has no keyword "{key}". {hint}')
        tables.append(table_of(own, own.model.get("regressors", ()), quiet=True))
    return tables[0]


def _warn(text: str, category: type[Warning]) -> None:
    """From within this package, which `warn_user` then passes over too."""
    warn_user(text, category)


def _tell(job: Job, lines: Sequence[str]) -> None:
    """On rank 0, these and what looks wrong with the data."""
    if join().is_root:
        for line in lines:
            Progress(job.progress).say(line)
        for text in dict.fromkeys(text for table in job.read.values() for text in table.warnings):
            warn_user(text, DataWarning)


def _ranks(cores: Any, job: Job) -> int:
    """One fit has no use for more ranks than chains."""
    if cores == -1:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(cores, bool) or not hasattr(cores, "__index__") or cores < 1:
        raise InputError(f"cores is a whole number from 1 on, or -1 for all, and not {cores!r}.")
    return int(cores if job.study else min(cores, job.sampler.chains))


def _has_its_exact_draws(job: Job) -> bool:
    """Whether the output holds them as a fit from a study, which no run resumes. A release stored them so."""
    if job.study or job.overwrite or job.result is None:
        return False
    try:
        stored = open_fit(job.result, draws=1)
    except InputError:
        return False
    if "fit" not in stored.attrs or stored.family.exact_posterior() is None:
        return False
    old, new = stored.family, family_from_job(job)
    is_same = describe(old) == describe(new) and stored.job["sampler"]["seed"] == job.sampler.seed
    return is_same and old.series == new.series and different_days(old, new) is None


def load(result: Any, *, progress: bool = True) -> Any:
    """Open a result file, from wherever it was made, as a `FitResult` or a `StudyResult`."""
    file = result._file if isinstance(result, Result) else HeldResult(path_of(result))
    kind = StudyResult if holds_study(file.path) else FitResult
    return kind(file, Origin(style="auto" if progress else "none"))
