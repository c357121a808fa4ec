"""Time zones, by name or by their offset from UTC."""

import re
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from demcmc.errors import suggest

Times = NDArray[Any]  # datetime64[us]

_SHIFTED = re.compile(r"(.*?)\s*([+-])\s*(0?\d|1[0-4])(?::?([0-5]\d))?")
_HALF_HOUR = 1_800_000_000  # microseconds


@dataclass(frozen=True)
class Clock:
    """A zone's time plus a fixed shift. "UTC-5" is one; so is "America/New_York+7", which FX brokers keep."""

    zone: ZoneInfo
    shift: np.timedelta64

    def to_utc(self, local: Times, *, summer: bool = True, skipped: Any = "NaT") -> Times:
        """`summer` picks the reading of an hour that occurs twice; `skipped` is pandas' `nonexistent`."""
        import pandas as pd

        local = local - self.shift
        if self.zone.key == "UTC":
            return local
        # Clocks change on the half hour, so millions of stamps need only thousands of look-ups.
        which, halves = pd.factorize(local.view("i8") // _HALF_HOUR)
        starts = pd.DatetimeIndex((halves * _HALF_HOUR).view("M8[us]"))
        aware = starts.tz_localize(self.zone, ambiguous=np.full(len(starts), summer), nonexistent=skipped)
        return local + (aware.tz_convert(None) - starts).to_numpy("m8[us]")[which]

    def from_utc(self, utc: Times) -> Times:
        import pandas as pd

        local = pd.DatetimeIndex(utc, tz="UTC").tz_convert(self.zone).tz_localize(None)
        return local.to_numpy("M8[us]") + self.shift


def _zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo("UTC" if name.upper() in ("", "Z", "UTC", "GMT") else name)
    except (KeyError, ValueError, OSError):
        spelt = {known.lower(): known for known in available_timezones()}.get(name.lower().replace(" ", "_"))
        return ZoneInfo(spelt) if spelt else None


def find_clock(name: str) -> Clock:
    """Raises ValueError for a name that is not known."""
    name = name.strip().replace("−", "-")
    shifted = None if name.lower().startswith("etc/") else _SHIFTED.fullmatch(name)
    base, sign, hours, minutes = shifted.groups("0") if shifted else (name, "+", "0", "0")
    zone = _zone(base) if name else None
    if zone is None:
        known = sorted(available_timezones())
        city = [full for full in known if full.lower().endswith("/" + base.lower().replace(" ", "_"))]
        hint = suggest(city[0] if city else base, known)
        advice = hint if hint.endswith("?") else 'Write it like "Europe/London" or "UTC-5".'
        raise ValueError(f"there is no time zone {name!r}. {advice}")
    return Clock(zone, np.timedelta64(int(f"{sign}1") * (60 * int(hours) + int(minutes)), "m"))
