"""The [sampler] and [output] tables."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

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
    """Lengths count draws of one chain. docs/jobs.md explains each key."""

    chains: int = Field(64, ge=2, le=65536)
    seed: int = Field(1, ge=0)
    scheme: Literal["auto", "paper"] = "auto"
    rhat: float = Field(1.01, gt=1, allow_inf_nan=False)
    ess: float = Field(1000, gt=0, allow_inf_nan=False)
    warmup: int | None = Field(None, ge=0)
    draws: int | None = Field(None, ge=1)
    thin: int | None = Field(None, ge=1)
    anneal: bool = True
    max_draws: int = Field(20_000, ge=1)
    max_time: Seconds | None = None


class OutputSettings(Options):
    path: str | None = Field(None, min_length=1)
    log_likelihood: bool = False
    warmup_posterior: bool = False
    save_every: Seconds = 60
