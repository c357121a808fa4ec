"""Job files: reading one, and finding the model that it names."""

import contextlib
import importlib.util
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple, Self

from demcmc.errors import InputError, suggest
from demcmc.model import Model
from demcmc.options import Options, read_toml, set_value
from demcmc.running.progress import Style
from demcmc.settings import OutputSettings, SamplerSettings, StudySettings

SECTIONS = ("data", "model", "sampler", "output", "study")


class _FileModel(Options):
    file: str


def keywords(keys: Mapping[str, Any]) -> str:
    """As in a call, with long values cut short."""
    return ", ".join(
        f"{key}={textwrap.shorten(repr(value), 100, placeholder=' ...')}" for key, value in keys.items()
    )


class Choice(NamedTuple):
    """Values for keys that a job has left out of one of its sections."""

    keys: dict[str, Any]
    reason: str
    section: str = "model"

    def __str__(self) -> str:
        return f"{keywords(self.keys)}: {self.reason}"


@dataclass(frozen=True, eq=False)
class Job:
    """A job file with its overrides applied, or the arguments of a call from Python.

    [data] and [model] are for the model's package to check.

    path     of the job file; for a call, an empty one
    result   where a call wants its result, in place of [output] path
    given    the data that a call has passed, in place of the files that [data] would name
    maker    what stands in for a registered model: it has `from_job`, and may have `source_from_job`
    read     where the model's package keeps what it has read, which the variants of a study share
    choices  what the model has added to `data` and `model`; None if it has not been asked
    """

    path: Path
    data: dict[str, Any]
    model: dict[str, Any]
    sampler: SamplerSettings
    output: OutputSettings
    study: StudySettings | None = None
    overwrite: bool = False
    progress: Style = "auto"
    result: Path | None = None
    given: Any = None
    maker: Any = None
    read: dict[str, Any] = field(default_factory=dict)
    choices: Sequence[Choice] | None = None

    def stated(self, section: str) -> dict[str, Any]:
        """The keys of a section that are not left to their defaults."""
        table = getattr(self, section)
        return table.model_dump(exclude_unset=True) if isinstance(table, Options) else dict(table or {})

    def completed(self, choices: Sequence[Choice]) -> Self:
        tables: dict[str, Any] = {}
        for keys, _, section in choices:
            old = tables.get(section, getattr(self, section))
            tables[section] = old | keys if isinstance(old, dict) else old and old.model_copy(update=keys)
        return replace(self, **tables, choices=[*(self.choices or ()), *choices])

    @property
    def record(self) -> dict[str, Any]:
        """What a result keeps of [data] and [model], and of which keys were stated and which chosen."""
        tables = {"data": self.data, "model": self.model}
        if self.choices is None:
            return tables
        chosen = {key for choice in self.choices if choice.section == "model" for key in choice.keys}
        stated = [key for key in self.model if key not in chosen]
        return tables | {"defaults": {"stated": stated, "choices": [each._asdict() for each in self.choices]}}

    @property
    def folder(self) -> Path:
        """What the job's relative paths start from."""
        return self.path.parent

    def locate(self, path: str) -> Path:
        return self.folder / Path(path).expanduser()

    @property
    def result_path(self) -> Path:
        return self.result or self.locate(self.output.path or f"runs/{self.path.stem}.nc")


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
    job = _parsed(path, tables)
    if not (job.study and job.study.vary.keys() & {"model", "model.name", "model.file"}):
        require_one_model(job.model, path)
    return job


def _parsed(path: Path, tables: Mapping[str, Any]) -> Job:
    study = StudySettings.parse(tables["study"], "study") if "study" in tables else None
    sampler = SamplerSettings.parse(tables.get("sampler", {}), "sampler")
    output = OutputSettings.parse(tables.get("output", {}), "output")
    return Job(path, tables.get("data", {}), tables.get("model", {}), sampler, output, study)


def job_of_call(
    keywords: Mapping[str, Any],
    homes: Mapping[str, type[Options]],
    rest: str,
    output: str | Path | None,
    overwrite: bool,
    progress: bool,
) -> Job:
    """Each keyword goes to the first of the sections in `homes` that has it, or else to the section `rest`.

    The job is a study if `homes` has that section.
    """
    tables: dict[str, dict[str, Any]] = {name: {} for name in (*homes, rest)}
    for key, value in keywords.items():
        home = next((name for name, kind in homes.items() if key in kind.model_fields), rest)
        tables[home][key] = value
    if (job := _parsed(Path(), tables)).output.path:
        raise InputError('In a call, the result file is named by "output", and not by "path".')
    result = None if output is None else Path(output).expanduser()
    return replace(job, result=result, overwrite=overwrite, progress="auto" if progress else "none")


def require_one_model(model: dict[str, Any], path: Path) -> None:
    if ("name" in model) == ("file" in model):
        raise InputError(f'{path}: [model] needs either name = "zones" (or another) or file = "mine.py".')


def _override(tables: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    *sections, name = (step.strip().strip('"') for step in key.split(".", 2))
    if not equals or not sections:
        raise InputError(f'--set {override}: write section.key=value, as in "--set sampler.seed=2".')
    for section in sections:
        tables = tables.setdefault(section, {})
        if not isinstance(tables, dict):
            raise InputError(f"--set {override}: {section} is not a table.")
    tables[name] = set_value(text)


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


def maker_of(job: Job) -> Any:
    """What makes the job's model; None for a model in a file."""
    return job.maker or (find_model(job.model["name"]) if "name" in job.model else None)


def build_model(job: Job) -> Model:
    """The job's posterior. A registered model is any object whose `from_job(job)` returns it."""
    if maker := maker_of(job):
        return maker.from_job(job)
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
