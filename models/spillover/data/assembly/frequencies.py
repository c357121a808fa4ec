"""How often a series is observed: series that differ in it, and series that change it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from demcmc.errors import InputError
from spillover.data.log import Log, quoted, when
from spillover.data.options import WEEKDAYS, DataOptions

INTRADAY, DAILY, WEEKLY, MONTHLY, LONGER = range(5)
_NAMES = ("intraday", "daily", "weekly", "monthly", "quarterly or rarer")
_BOUNDS = (0.8, 4.5, 20, 45)  # days between rows, from one frequency to the next
_LASTING = 6  # steps in a row that make a frequency, and no run of holidays


def steps_in_days(index: Any) -> Any:
    return np.diff(np.asarray(index, "M8[us]").view("i8")) / 86_400e6


class _Calendar(NamedTuple):
    name: str
    dates: Any
    step: float  # the median, in days

    @property
    def frequency(self) -> int:
        return int(np.searchsorted(_BOUNDS, self.step))

    @property
    def weekday(self) -> str:
        return WEEKDAYS[np.bincount(self.dates.day_of_week).argmax()]

    @property
    def told(self) -> str:
        if self.frequency == INTRADAY:
            return f"{quoted(self.name)} has a row every {self.step * 1440:.3g} min"
        return f"{quoted(self.name)} is {_NAMES[self.frequency]}"

    def share_in(self, other: "_Calendar") -> float:
        """Of its dates within the span of `other`, the share that `other` has too."""
        within = self.dates[(self.dates >= other.dates[0]) & (self.dates <= other.dates[-1])]
        return float(within.isin(other.dates).mean()) if len(within) else 1.0

    def ends_periods(self) -> bool:
        """Whether it is dated by the day of its closing price, and not by the first of its week or month."""
        if self.frequency == WEEKLY:
            return self.weekday in WEEKDAYS[1:5]
        return self.frequency > WEEKLY and bool(np.median(self.dates.day) > 24)


def _calendars(dates: Mapping[str, Any]) -> list[_Calendar]:
    """The finest first. A few rows do not show a frequency."""
    dated = {name: index for name, index in dates.items() if isinstance(index, pd.DatetimeIndex) and len(index) > 3}
    found = list[_Calendar]()
    for name, index in dated.items():
        same = found and np.array_equal(index, found[-1].dates)  # as with most tickers of a long table
        found.append(_Calendar(name, index, found[-1].step if same else float(np.median(steps_in_days(index)))))
    return sorted(found, key=lambda each: each.step)


def _setting(frequency: int, weekday: str) -> str:
    """The keys that bring finer data to a frequency."""
    ends = f' and week_ends = "{weekday}"' if frequency == WEEKLY and weekday in WEEKDAYS[1:4] else ""
    return f'frequency = "{_NAMES[max(frequency, DAILY)]}"{ends}'


def _differ(fine: _Calendar, other: _Calendar) -> bool:
    if other.frequency != fine.frequency:
        return True
    if other.frequency == INTRADAY:
        return other.step > 1.9 * fine.step
    return other.frequency > DAILY and other.share_in(fine) < 0.5


def _misdated(calendars: Sequence[_Calendar]) -> tuple[_Calendar, Any] | None:
    """A series that dates a week or month by another day than the first series does, and the first such date."""
    first = calendars[0]
    if first.frequency not in (WEEKLY, MONTHLY):
        return None
    # A holiday moves a close to the day before, and a week's first day to the day after.
    last = first.weekday if first.weekday in WEEKDAYS[1:4] else "friday"
    unit = "M" if first.frequency == MONTHLY else f"W-{last[:3].upper()}"
    known = first.dates.to_period(unit)
    for each in calendars[1:]:
        own = each.dates[~each.dates.isin(first.dates)]
        if len(own := own[own.to_period(unit).isin(known[~first.dates.isin(each.dates)])]):
            return each, own[0]
    return None


def _check_dating(calendars: Sequence[_Calendar], options: DataOptions, log: Log) -> bool:
    """Of series of one frequency, whose holidays may move some dates. True if they are aligned by period."""
    if not calendars or not (found := _misdated(calendars)):
        return False
    first, (other, date) = calendars[0], found
    if options.frequency and _NAMES.index(options.frequency) >= first.frequency:
        return True
    log.warn(
        f"{first.told}, and {quoted(other.name)} dates some of the same periods by other days, as on {when(date)}. "
        f"These are not matched. Set [data] {_setting(first.frequency, first.weekday)}."
    )
    return False


def check_frequencies(dates: Mapping[str, Any], options: DataOptions, log: Log) -> bool:
    """Refuse series whose rows would cover different spans. `dates` has the index of each series.

    True if they differ, so that each must be brought to weeks or months before they are aligned.
    """
    calendars = _calendars(dates)
    odd = [each for each in calendars[1:] if _differ(calendars[0], each)]
    if not odd:
        return _check_dating(calendars, options, log)
    fine, coarse = calendars[0], odd[-1]
    both = f"{fine.told} and {coarse.told}"
    if fine.frequency == coarse.frequency != INTRADAY:
        both += ", but they are dated by different days"
    asked = _NAMES.index(options.frequency) if options.frequency else INTRADAY
    if asked >= max(coarse.frequency, WEEKLY):
        for each in (each for each in calendars if each.frequency == WEEKLY):
            if asked == MONTHLY:
                log.warn(f"{each.told}, so its months end up to six days before those of the others.")
            elif each.weekday != options.week_ends and (each.weekday, options.week_ends) != ("monday", "friday"):
                log.warn(
                    f"{each.told} and dated by {each.weekday.title()}s, but the weeks end on "
                    f"{options.week_ends.title()}. If its dates are those of its closes, set [data] week_ends = "
                    f'"{each.weekday}".'
                )
        return True
    aligned = (options.from_prices, options.missing) == ("close-to-close", "drop")
    if (
        aligned
        and fine.frequency > INTRADAY
        and all(each.ends_periods() and each.share_in(fine) > 0.9 for each in odd)
    ):
        return False  # prices are compared on the same days, and differenced afterwards
    remedy = (
        f"Set [data] {_setting(coarse.frequency, coarse.weekday)}."
        if coarse.frequency < LONGER
        else "Leave one out."
    )
    raise InputError(f"{both}, so their returns would cover different spans. {remedy}")


def check_regressors(rows: Any, regressors: Mapping[str, Any], options: DataOptions) -> None:
    """Refuse to match a day with the bar that happens to be stamped at its midnight."""
    for returns in _calendars({"the returns": rows}):
        for each in _calendars(regressors):
            earlier = options.regressor_lag and each.frequency == INTRADAY  # the last value before the day
            if (each.frequency == INTRADAY) != (returns.frequency == INTRADAY) and not earlier:
                raise InputError(
                    f"The regressor {each.told}, but the returns are {_NAMES[returns.frequency]}. Set [data] "
                    f"{_setting(max(each.frequency, min(returns.frequency, MONTHLY)), '')}."
                )


def dated_by_ends(values: pd.Series, name: str, log: Log) -> pd.Series:
    """A month's, quarter's or year's value stands at its first (working) day, but is not known before its last."""
    index: Any = values.dropna().index
    if len(index) < 2 or not isinstance(index, pd.DatetimeIndex):
        return values
    months = np.diff(12 * index.year + index.month).min()
    if months and (index.day <= 5).all():
        log.note(f"Each value of {quoted(name)} counts from the end of the period whose first days date it.")
        return values.dropna().set_axis(index.normalize() + pd.offsets.MonthEnd(months))
    for each in _calendars({name: index}):
        if each.frequency >= WEEKLY and not each.ends_periods() and each.weekday != "saturday":
            log.warn(
                f"The regressor {each.told}, and its value for {when(index[0])} counts as known on that day. If it "
                "covers later days too, date it by the last of them, or set [data] regressor_lag = 2."
            )
    return values


def warn_if_rarer(name: str, own: Any, rows: Any, log: Log) -> None:
    """Warn of a column that is filled once a week or month, in a table of days."""
    if len(own) < 0.4 * len(rows) and len(found := _calendars({"": rows}) + _calendars({name: own})) == 2:
        table, series = found
        if table.frequency < series.frequency < LONGER:
            log.warn(
                f"{series.told}, but the rows are {_NAMES[table.frequency]}, so its returns span more than the "
                f"others'. Set [data] {_setting(series.frequency, series.weekday)}."
            )


def warn_of_change(index: Any, what: str, log: Log) -> bool:
    """Warn if some rows, called `what`, change their frequency. True if they do."""
    steps = steps_in_days(index)
    kinds: Any = np.sum([steps > bound for bound in _BOUNDS], axis=0, dtype=np.int8)
    edges = np.r_[0, np.flatnonzero(np.diff(kinds)) + 1, len(kinds)]
    lasting = np.diff(edges) >= _LASTING
    starts, ends = edges[:-1][lasting], edges[1:][lasting]
    changes = np.flatnonzero(np.diff(kinds[starts]))
    if not len(changes):
        return False
    (start, end), (later, _) = ((starts[i], ends[i]) for i in (changes[-1], changes[-1] + 1))
    before, after = int(kinds[start]), int(kinds[later])
    if before > DAILY:  # the step at the seam belongs to neither
        end -= abs(steps[end - 1] / np.median(steps[start:end]) - 1) > 0.2
    coarse = max(kinds[starts])
    weekday = WEEKDAYS[np.bincount(index[:-1][kinds == coarse].day_of_week).argmax()]
    first = index[later + 1].date() + pd.Timedelta(days=int(after == INTRADAY))
    choices = [f'start = "{first}"', *([_setting(coarse, weekday)] if coarse < LONGER else [])]
    log.warn(
        f"{what} are {_NAMES[before]} until {when(index[end])} and {_NAMES[after]} from {when(index[later])}, so "
        f"their returns cover different spans. Set [data] {', or '.join(choices)}."
    )
    return True
