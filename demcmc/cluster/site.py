"""Site profiles: what a batch script must know of a cluster."""

import datetime
import math
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from demcmc.errors import InputError, suggest
from demcmc.options import Options, read_toml, set_value
from demcmc.settings import Seconds

SITES = Path(__file__).with_name("sites")


def _one_line(text: str) -> str:
    if not text or not text.isprintable():
        raise ValueError("it should be one line of text")
    return text


def _option(text: str) -> str:
    if not text.startswith("--"):
        raise ValueError('write a long option of sbatch, such as "--mail-type=END"')
    return text


def _with_units(value: Any) -> Any:
    """Slurm reads a bare number as minutes and a job file as seconds, so neither is guessed."""
    if isinstance(value, int | float) or (isinstance(value, str) and value.strip().isdigit()):
        raise ValueError('give the unit, as in "90s", "30m", "12h" or "12:00:00"')
    return value.isoformat() if isinstance(value, datetime.time) else value


def _words(value: Any) -> Any:
    return shlex.split(value) if isinstance(value, str) else value


# An account may be all digits.
Line = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v), AfterValidator(_one_line)]
Words = Annotated[list[Line], BeforeValidator(_words)]
Duration = Annotated[Seconds, BeforeValidator(_with_units)]


class Site(Options):
    """docs/reference/cluster.md explains each key."""

    cores_per_node: int = Field(ge=1, le=10_000)
    nodes: int = Field(1, ge=1, le=100_000)
    partition: Line | None = None
    account: Line | None = None
    time: Duration = 4 * 3600
    save_before: Duration = 300
    restarts: int = Field(10, ge=0, le=100_000)
    memory_per_rank: str | None = Field(None, pattern=r"^[0-9]+[KMGT]B?$")
    modules: Words = []  # noqa: RUF012 - pydantic copies defaults
    setup: list[str] = []  # noqa: RUF012
    launcher: Words = Field(["srun"], min_length=1)
    sbatch: list[Annotated[Line, AfterValidator(_option)]] = []  # noqa: RUF012

    @model_validator(mode="after")
    def _leaves_time_to_sample(self) -> Self:
        if self.minutes * 60 <= self.save_before + 60:
            raise ValueError("time must exceed save_before by over a minute, since Slurm may signal a minute early")
        if self.save_before > 65535:
            raise ValueError("save_before must be under 18 hours")
        return self

    @property
    def minutes(self) -> int:
        return math.ceil(self.time / 60)

    @property
    def memory(self) -> str | None:
        """`memory_per_rank`, unless `sbatch` asks for memory in its own way: sbatch refuses two ways at once."""
        return None if self.sbatch_options.keys() & {"mem", "mem-per-cpu", "mem-per-gpu"} else self.memory_per_rank

    @property
    def megabytes_per_rank(self) -> float:
        """0 if it is left to the site."""
        size = (self.memory or "0M").removesuffix("B")
        return int(size[:-1]) * 1024.0 ** ("KMGT".index(size[-1]) - 1)

    @property
    def sbatch_options(self) -> dict[str, str]:
        """The values in `sbatch`, by the option's name without its dashes."""
        parts = (re.split(r"[=\s]+", option.removeprefix("--"), maxsplit=1) for option in self.sbatch)
        return {name: "".join(value) for name, *value in parts}

    def nodes_for(self, ranks: int) -> int:
        return math.ceil(ranks / self.cores_per_node)

    @property
    def uses_srun(self) -> bool:
        return Path(self.launcher[0]).name == "srun"


def site_names() -> list[str]:
    return sorted(path.stem for path in SITES.glob("*.toml"))


def load_site(name: str, overrides: Sequence[str] = ()) -> Site:
    """A shipped profile by its name, or any by its path. Each override is "site.key=value"."""
    path = SITES / f"{name}.toml" if name in site_names() else Path(name).expanduser()
    if not (path.suffix or len(path.parts) > 1 or path.is_file()):
        raise InputError(f'There is no site "{name}". {suggest(name, site_names())} Or give the path of a profile.')
    table = read_toml(path)
    for override in overrides:
        key, equals, text = override.removeprefix("site.").partition("=")
        if not equals:
            raise InputError(f'--set {override}: write site.key=value, as in "--set site.time=2h".')
        table[key.strip()] = set_value(text)
    try:
        return Site.parse(table, "site")
    except InputError as failure:
        raise InputError(f"{name}: {failure}") from None
