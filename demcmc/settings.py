"""The [sampler], [output] and [study] tables."""

import datetime
import math
import re
from collections.abc import Sized
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ByteSize, Field, model_validator

from demcmc.limits import PERIODS, VARIANTS
from demcmc.options import Options

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def to_seconds(value: Any) -> Any:
    """Seconds from a number, "90s", "30m", "2h", "1d" or "[D-]HH:MM:SS"."""
    if isinstance(value, datetime.time):  # TOML's reading of 01:30:00
        value = value.isoformat()
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"\s*(\d+(?:\.\d*)?)\s*(s|min|m|h|d)?\s*", value):
        return float(match[1]) * _UNITS[match[2] or "s"]
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", value):
        return sum(int(n or 0) * unit for n, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    raise ValueError('write seconds, or a time such as "30m", "2h" or "01:30:00"')


Seconds = Annotated[float, BeforeValidator(to_seconds), Field(gt=0, allow_inf_nan=False)]


class SamplerSettings(Options):
    """Lengths count draws of one chain. docs/reference/jobs.md explains each key."""

    chains: int = Field(64, ge=2, le=65536)
    seed: int = Field(1, ge=0)
    scheme: Literal["auto", "paper"] = "auto"
    rhat: float = Field(1.01, gt=1, allow_inf_nan=False)
    ess: float = Field(1000, gt=0, le=10**9, allow_inf_nan=False)
    warmup: int | None = Field(None, ge=0)
    draws: int | None = Field(None, ge=1, le=10**9)
    thin: int | None = Field(None, ge=1, le=100_000)
    anneal: bool = True
    max_draws: int = Field(20_000, ge=1, le=10**9)
    max_time: Seconds | None = None
    superchains: int | None = Field(None, ge=2)

    @property
    def is_adaptive(self) -> bool:
        """Whether warm-up takes as long as it needs, and so may start warm or reopen."""
        return self.scheme == "auto" and self.warmup is None and self.anneal

    @model_validator(mode="after")
    def _superchains_fit(self) -> Self:
        if self.superchains and (self.chains % self.superchains or self.chains == self.superchains):
            raise ValueError(f"chains ({self.chains}) must be two or more times superchains ({self.superchains})")
        if self.superchains and self.scheme != "auto":
            raise ValueError('superchains needs scheme = "auto", under which the chains are independent')
        return self


class OutputSettings(Options):
    path: str | None = Field(None, min_length=1)
    log_likelihood: bool = False
    warmup_posterior: bool = False
    save_every: Seconds = 60


def _period(value: Any) -> Any:
    """Its two ends, each a whole number or the start of an ISO date."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError('write a period as its first and last year, month or day, as in [2003, "2007-06"]')
    return tuple(end if type(end) is int else _iso_start(end) for end in value)


def _iso_start(end: Any) -> str:
    text = end.isoformat()[:10] if isinstance(end, datetime.date) else str(end).strip()
    if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
        raise ValueError(f'write {text} as a date like "2014-01-31", "2014-01" or 2014')
    datetime.date.fromisoformat((text + "-01-01")[:10])
    return text


def _dotted(table: Any) -> Any:
    """TOML reads model.errors, without quotes, as a table in a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        value = value.tolist() if hasattr(value, "tolist") else value  # from Python, an array of values
        is_table = isinstance(value, dict) and value
        flat |= {f"{key}.{inner}": item for inner, item in _dotted(value).items()} if is_table else {key: value}
    return flat


Period = Annotated[tuple[int | str, int | str], BeforeValidator(_period)]


class StudySettings(Options):
    """docs/reference/studies.md explains each key."""

    window: int | None = Field(None, ge=1)
    step: int = Field(1, ge=1)
    expanding: bool = False
    periods: dict[str, Period] = Field(default_factory=dict)
    vary: Annotated[dict[str, list[Any]], BeforeValidator(_dotted)] = Field(default_factory=dict)
    keep: int = Field(1000, ge=4, le=1_000_000)
    max_size: ByteSize | None = None
    warm_start: bool = True

    @model_validator(mode="before")
    @classmethod
    def _within_limits(cls, table: Any) -> Any:
        """Before a range of a billion values becomes a list."""
        if isinstance(table, dict) and isinstance(vary := _dotted(table.get("vary")), dict):
            count = math.prod(len(values) for values in vary.values() if isinstance(values, Sized))
            VARIANTS.check(count, f"vary, with {count:,},")
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        PERIODS.check(len(self.periods), f"periods, with {len(self.periods):,},")
        if self.window and self.periods:
            raise ValueError("takes window or periods, not both")
        if not self.window and (self.step != 1 or self.expanding):
            raise ValueError("step and expanding need a window")
        if not (self.window or self.periods or self.vary):
            raise ValueError("needs window, periods or vary")
        return self
