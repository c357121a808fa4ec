"""The clock of intraday prices, judged by their weekends.

The currency market opens on Sunday and closes on Friday, both at 17:00 in New York.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spillover.data.cells.clocks import Times, find_clock

_HOUR = np.timedelta64(1, "h")
_CLOCKS = (
    *("America/New_York+7", "UTC", "America/New_York", "America/Chicago", "Europe/London", "Europe/Berlin"),
    *("Europe/Athens", *(f"UTC{hours:+d}" for hours in range(-11, 13) if hours)),
)


class _Weekends(NamedTuple):
    last: Times  # the last stamp before each
    first: Times  # the first stamp after it
    step: np.timedelta64  # from a stamp to the end of its bar

    def fit(self, timezone: str, early: np.timedelta64) -> float:
        """The share that are the currency market's if the stamps are in `timezone`, and bars start `early`."""
        clock, fitting = find_clock(timezone), np.ones(len(self.last), bool)
        for stamps, weekday in ((self.last + self.step, 4), (self.first, 6)):
            there = pd.DatetimeIndex(find_clock("America/New_York").from_utc(clock.to_utc(stamps - early)))
            fitting &= np.abs(24 * (there.day_of_week - weekday) + there.hour + there.minute / 60 - 17) < 0.4
        return float(fitting.mean())


def _weekends(stamps: Times) -> _Weekends | None:
    """The pauses of two days, in prices that run round the clock otherwise."""
    steps = np.diff(stamps)
    before = np.flatnonzero((steps > 44 * _HOUR) & (steps < 56 * _HOUR))
    if len(before) < 3 or (step := np.median(steps[:: len(steps) // 1000 + 1])) > 4 * _HOUR:
        return None
    return _Weekends(stamps[before], stamps[before + 1], step)


def _clock_time(stamps: Times) -> str:
    return str(pd.DatetimeIndex(stamps).strftime("%A %H:%M").value_counts().index[0])


def other_clock(stamps: Times, given: str | None, *, ending: bool = False) -> str | None:
    """A sentence on the time zone that the weekends point to, unless they fit the one `given`.

    `stamps` are as written, oldest first. They mark the ends of bars if `ending` is true.
    """
    if (weekends := _weekends(stamps)) is None:
        return None
    early = weekends.step * ending
    if given and weekends.fit(given, early) >= 0.4:
        return None
    fits = {timezone: weekends.fit(timezone, early) for timezone in _CLOCKS}
    if fits[best := max(fits, key=fits.__getitem__)] < 0.7:
        return None
    return (
        f"Its weeks run from {_clock_time(weekends.first)} to {_clock_time(weekends.last)}, and the currency week "
        f'runs from Sunday 17:00 to Friday 17:00 in New York, so its clock is probably "{best}".'
    )
