"""`demcmc.sample` and `demcmc.study`: a run from Python."""

import contextlib
import shutil
import signal
import sys
import tempfile
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from demcmc.errors import EXIT_STOPPED, ConvergenceWarning, InputError
from demcmc.job import load_job
from demcmc.model import Model
from demcmc.parallel.team import Team, join
from demcmc.running.progress import Style
from demcmc.running.run import Outcome, Request, run
from demcmc.running.signals import StopRequest, catching_stops
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings
from demcmc.storage.result import read_arviz
from demcmc.storage.study_file import StudyFile
from demcmc.studies import findings, running
from demcmc.studies.plan import StudyRequest, request_for
from demcmc.studies.variants import Source, WholeSample, make_variants

Opened = TypeVar("Opened", bound=StudyFile)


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
    team = join()
    with contextlib.ExitStack() as cleanup:
        with team.aborting():
            path = team.on_root(lambda: result_path(output, cleanup))
        outcome = sample_into(path, model, {}, settings, overwrite, "auto" if progress else "none")
        if not team.is_root:
            return None
        for text in outcome.warnings:
            warnings.warn(text, stacklevel=2)
        if outcome.status != "converged":
            warnings.warn(outcome.verdict, ConvergenceWarning, stacklevel=2)
        elif progress:
            print(outcome.verdict, file=sys.stderr)
        result = load(path)
        weakref.finalize(result, cleanup.pop_all().close)
        return result


def sample_into(
    path: Path, model: Model, tables: Mapping[str, Any], settings: Mapping[str, Any], overwrite: bool, style: Style
) -> Outcome:
    """`sample` for a package of models, which reports the outcome itself. `tables` are [data] and [model]."""
    team = join()

    def parse() -> tuple[SamplerSettings, OutputSettings]:
        if not isinstance(model, Model):
            raise InputError("demcmc.sample takes a demcmc.Model.")
        return _parse(settings)

    with team.aborting(), catching_stops() as stop:
        outcome = run(Request(model, *team.on_root(parse), path, tables, overwrite, style), team, stop)
    _leave_if_stopped(outcome.status, stop, outcome.verdict)
    return outcome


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

    def source_of(data: Mapping[str, Any], model: Mapping[str, Any]) -> Source:
        if data or model.keys() - {"name"} or model.get("name") not in named:
            raise InputError("a demcmc.Model has no keys to vary. Give several models by name, in a dictionary.")
        if not isinstance(found := named[model.get("name")], Model):
            raise InputError("demcmc.study takes a demcmc.Model, or a dictionary of them.")
        return WholeSample(found)

    tables: dict[str, Any] = {"data": {}, "model": {}}
    return study_of(source_of, tables, settings, StudyFile, output=output, overwrite=overwrite, progress=progress)


def study_of(
    source_of: Callable[[dict[str, Any], dict[str, Any]], Source],
    tables: Mapping[str, Any],
    settings: Mapping[str, Any],
    kind: type[Opened],
    *,
    output: str | Path | None,
    overwrite: bool,
    progress: bool,
) -> Opened | None:
    """`study` for a package of models. `tables` are [data] and [model]; `source_of` takes a variant's."""
    team = join()
    with contextlib.ExitStack() as cleanup:
        with team.aborting():
            path = team.on_root(lambda: result_path(output, cleanup))
        study_into(path, source_of, tables, settings, overwrite, "auto" if progress else "none")
        if not team.is_root:
            return None
        result = _reported(kind(path), progress)
        weakref.finalize(result, cleanup.pop_all().close)
        return result


def study_into(
    path: Path,
    source_of: Callable[[dict[str, Any], dict[str, Any]], Source],
    tables: Mapping[str, Any],
    settings: Mapping[str, Any],
    overwrite: bool,
    style: Style,
) -> None:
    """`study_of` for a package that opens the result and reports on it itself."""
    team, made = join(), []

    def prepare() -> None:
        rest = dict(settings)
        for_study = {key: rest.pop(key) for key in StudySettings.model_fields if key in rest}
        plan, (sampler, options) = StudySettings.parse(for_study, "study"), _parse(rest)
        record = {**tables, "sampler": sampler.model_dump()}
        variants = make_variants(record, plan.vary, source_of)
        made.append(StudyRequest(variants, plan, options, path, record, overwrite, style))

    with team.aborting():
        team.each(prepare)
    _run_study(made[0], team)


def run_study(
    job: str | Path, overrides: Sequence[str] = (), *, overwrite: bool = False, progress: bool = True
) -> StudyFile | None:
    """`demcmc run` for a job file with [study]. Overrides are as after `--set`, and the rest as for `study`."""
    team = join()
    with team.aborting():
        request = team.on_root(
            lambda: request_for(load_job(job, overrides), overwrite, "auto" if progress else "none")
        )
    _run_study(request, team)
    return _reported(StudyFile(request.path), progress) if team.is_root else None


def _run_study(request: StudyRequest, team: Team) -> None:
    with team.aborting(), catching_stops() as stop:
        status = running.run_study(request, team, stop)
    _leave_if_stopped(status, stop, "Stopped by a signal and saved. The same call resumes.")


def _reported(result: Opened, progress: bool) -> Opened:
    for text in findings.model_warnings(result):
        warnings.warn(text, stacklevel=4)
    for text in findings.cautions(result):
        warnings.warn(text, ConvergenceWarning, stacklevel=4)
    if progress:
        print(findings.verdict(result), file=sys.stderr)
    return result


def _parse(settings: Mapping[str, Any]) -> tuple[SamplerSettings, OutputSettings]:
    for_output = {key: value for key, value in settings.items() if key in OutputSettings.model_fields}
    for_sampler = {key: value for key, value in settings.items() if key not in for_output or key == "path"}
    return SamplerSettings.parse(for_sampler, "sampler"), OutputSettings.parse(for_output, "output")


def result_path(output: str | Path | None, cleanup: contextlib.ExitStack) -> Path:
    """Without `output`, in a temporary folder that lasts until `cleanup` closes."""
    if output is not None:
        return Path(output).expanduser()
    folder = tempfile.mkdtemp(prefix="demcmc-")
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, "result.nc")


def _leave_if_stopped(status: str, stop: StopRequest, message: str) -> None:
    if status == "stopped" or stop.signal:  # one that came after the last draw still ends the script
        raise KeyboardInterrupt(message) if stop.signal == signal.SIGINT else SystemExit(EXIT_STOPPED)


def load(path: str | Path, **labels: Any) -> Any:
    """`arviz.from_netcdf`, read into memory and closed. An open result makes ArviZ 1.3 return stale draws.

    The keywords `window`, `period` and `variant` name one fit of a study.
    """
    if not labels:
        return read_arviz(path)
    with StudyFile(path) as file:
        return file.to_arviz(**labels)
