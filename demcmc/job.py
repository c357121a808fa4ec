"""Job files: reading one, and finding the model that it names."""

import contextlib
import importlib.util
import sys
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from demcmc.errors import InputError, suggest
from demcmc.model import Model
from demcmc.options import Options, read_toml
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings

SECTIONS = ("data", "model", "sampler", "output", "study")


class _FileModel(Options):
    file: str


@dataclass(frozen=True, eq=False)
class Job:
    """A job file with its overrides applied, or the arguments of a call from Python.

    [data] and [model] are for the model's package to check.

    given   the data that a call has passed, in place of the files that [data] would name
    read    where the model's package keeps what it has read, which the variants of a study share
    """

    path: Path
    data: dict[str, Any]
    model: dict[str, Any]
    sampler: SamplerSettings
    output: OutputSettings
    study: StudySettings | None = None
    given: Any = None
    read: dict[str, Any] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """What the job's relative paths start from."""
        return self.path.parent

    def locate(self, path: str) -> Path:
        return self.folder / Path(path).expanduser()

    @property
    def result_path(self) -> Path:
        return self.locate(self.output.path or f"runs/{self.path.stem}.nc")


def load_job(path: str | Path, overrides: Sequence[str] = ()) -> Job:
    """Read a job file. Each override is "section.key=value", as after `--set`."""
    path = Path(path)
    tables = read_toml(path)
    for override in overrides:
        _override(tables, override)
    for name, table in tables.items():
        if name not in SECTIONS:
            raise InputError(f'{path}: "{name}" is not a section of a job. {suggest(name, SECTIONS)}')
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} must be a table, under the heading [{name}].")
    model = tables.get("model", {})
    study = StudySettings.parse(tables["study"], "study") if "study" in tables else None
    if not (study and study.vary.keys() & {"model", "model.name", "model.file"}):
        require_one_model(model, path)
    return Job(
        path,
        tables.get("data", {}),
        model,
        SamplerSettings.parse(tables.get("sampler", {}), "sampler"),
        OutputSettings.parse(tables.get("output", {}), "output"),
        study,
    )


def require_one_model(model: dict[str, Any], path: Path) -> None:
    if ("name" in model) == ("file" in model):
        raise InputError(f'{path}: [model] needs either name = "zones" (or another) or file = "mine.py".')


def _override(tables: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    *sections, name = (step.strip().strip('"') for step in key.split(".", 2))
    if not equals or not sections:
        raise InputError(f'--set {override}: write section.key=value, as in "--set sampler.seed=2".')
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text  # a shell strips the quotes from a string
    for section in sections:
        tables = tables.setdefault(section, {})
        if not isinstance(tables, dict):
            raise InputError(f"--set {override}: {section} is not a table.")
    tables[name] = value


def find_model(name: object) -> Any:
    """What is registered under `name` in the entry-point group "demcmc.models", or lists it among its `aliases`."""
    registered = entry_points(group="demcmc.models")
    if isinstance(name, str) and name in registered.names:
        return registered[name].load()
    known = sorted(registered.names)
    for point in registered:
        with contextlib.suppress(Exception):  # a broken plug-in is no fault of this job's
            known += vars(found := point.load()).get("aliases", ())  # a subclass does not inherit them
            if name in known:
                return found
    raise InputError(f'[model] there is no model "{name}". {suggest(str(name), known)}')


def build_model(job: Job) -> Model:
    """The job's posterior. A registered model is any object whose `from_job(job)` returns it."""
    if "name" in job.model:
        return find_model(job.model["name"]).from_job(job)
    if job.data:
        raise InputError(f"{job.path}: a model from a file reads its own data. Remove [data].")
    return _import_model(job.locate(_FileModel.parse(job.model, "model").file))


def _import_model(path: Path) -> Model:
    spec = importlib.util.spec_from_file_location("demcmc_user_model", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"[model] file: there is no Python file {path}.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent.resolve()))  # as when Python runs a script
    try:
        spec.loader.exec_module(module)
    except SyntaxError as failure:
        raise InputError(f"{failure.filename}, line {failure.lineno}: {failure.msg}.") from None
    model = getattr(module, "model", None)
    if not isinstance(model, Model):
        raise InputError(f"{path} must define model = demcmc.Model(...).")
    return model
