"""`demcmc.sample` and `demcmc.study`: a job from Python, for a model of the user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from demcmc.errors import InputError
from demcmc.execution.calls import carry_out, reader
from demcmc.job import Job, job_of_call, load_job
from demcmc.model import Model
from demcmc.parallel.team import join
from demcmc.settings import OutputSettings, StudySettings
from demcmc.storage.result import read_arviz
from demcmc.storage.study_file import StudyFile


class _OwnModels(NamedTuple):
    """A job's `maker`. A model that was given alone has the name None."""

    by_name: Mapping[Any, Any]

    def from_job(self, job: Job) -> Model:
        if job.data or job.model.keys() - {"name"} or job.model.get("name") not in self.by_name:
            raise InputError("a demcmc.Model has no keys to vary. Give several models by name, in a dictionary.")
        if not isinstance(model := self.by_name[job.model.get("name")], Model):
            raise InputError("This takes a demcmc.Model; or for a study, a dictionary of them.")
        return model


def _carry_out(make_job: Callable[[], Job], read: Callable[[Path], Any]) -> Any:
    with (team := join()).aborting():
        job = team.leaders_first(make_job)  # a mistake is then told once
    return carry_out(job, reader(job, read))


def sample(
    model: Model,
    *,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Any:
    """Sample the posterior, and return what `arviz.from_netcdf` gives for the result.

    `settings` are the keys of a job's [sampler] (chains, seed, scheme, rhat, ess, warmup, draws, ...) and of its
    [output] (log_likelihood, warmup_posterior, save_every). The same call again resumes or extends `output`.
    Without `output` the file is a temporary one, which lasts as long as the returned object.

    A run that ends unconverged draws a `ConvergenceWarning`. Under `mpiexec`, every rank must make this call;
    rank 0 gets the result, and the others None.
    """

    def make_job() -> Job:
        job = job_of_call(settings, {"output": OutputSettings}, "sampler", output, overwrite, progress)
        return replace(job, maker=_OwnModels({None: model}))

    return _carry_out(make_job, read_arviz)


def study(
    models: Model | Mapping[str, Model],
    *,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> StudyFile | None:
    """Fit one model, or several by name, under every combination in `vary`, and return the open result.

    `settings` are the keys of a job's [study], [sampler] and [output]. Fits that fail or do not converge draw a
    `ConvergenceWarning`. The rest is as for `sample`.
    """
    named: dict[Any, Any] = dict(models) if isinstance(models, Mapping) else {None: models}
    if isinstance(models, Mapping):
        settings["vary"] = {"model.name": list(models), **settings.get("vary", {})}

    def make_job() -> Job:
        homes: dict[str, Any] = {"study": StudySettings, "output": OutputSettings}
        return replace(
            job_of_call(settings, homes, "sampler", output, overwrite, progress), maker=_OwnModels(named)
        )

    return _carry_out(make_job, StudyFile)


def run_study(
    job: str | Path, overrides: Sequence[str] = (), *, overwrite: bool = False, progress: bool = True
) -> StudyFile | None:
    """`demcmc run` for a job file with [study]. Overrides are as after `--set`, and the rest as for `study`."""

    def make_job() -> Job:
        if (read := load_job(job, overrides)).study is None:
            raise InputError(f"{read.path} has no [study].")
        return replace(read, result=read.result_path, overwrite=overwrite, progress="auto" if progress else "none")

    return _carry_out(make_job, StudyFile)


def load(path: str | Path, **labels: Any) -> Any:
    """`arviz.from_netcdf`, read into memory and closed. An open result makes ArviZ 1.3 return stale draws.

    The keywords `window`, `period` and `variant` name one fit of a study.
    """
    if not labels:
        return read_arviz(path)
    with StudyFile(path) as file:
        return file.to_arviz(**labels)
