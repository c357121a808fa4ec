"""The samples of a study: which rows each window or period has, and which windows start warm."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from demcmc.errors import InputError
from demcmc.limits import FITS
from demcmc.settings import StudySettings

COLD_EVERY = 10  # windows
_MOST_NEW = 0.05  # the share of a window's rows that the one before may lack


class Sample(NamedTuple):
    labels: dict[str, Any]
    rows: slice | None


def samples(study: StudySettings, days: Sequence[Any] | None, variants: int = 1) -> list[Sample]:
    """`days` are the rows' ISO dates or numbers; None for a model that brings its own data."""
    if days is None:
        if study.window or study.periods:
            raise InputError(
                "[study] window and periods cut the table of [data], and this model reads its own data. "
                "`vary` works with any model."
            )
        return [Sample({}, None)]
    if study.periods:
        _require_few_enough(len(study.periods) * variants)
        return [Sample({"period": name}, _period(name, *ends, days)) for name, ends in study.periods.items()]
    if not study.window:
        return [Sample({}, slice(0, len(days)))]
    if study.window > len(days):
        raise InputError(f"[study] window = {study.window} is longer than the data, which have {len(days):,} rows.")
    count = (len(days) - study.window) // study.step + 1
    _require_few_enough(count * variants)
    rows = (window_rows(study, number) for number in range(count))
    return [Sample({"window": days[each.stop - 1]}, each) for each in rows]


def _require_few_enough(fits: int) -> None:
    FITS.check(fits, f"A study of {fits:,}")


def window_rows(study: StudySettings, number: int) -> slice:
    """Windows count from the first row, so that new days at the end change none of them."""
    shift = number * study.step
    return slice(0 if study.expanding else shift, shift + (study.window or 0))


def _period(name: str, first: int | str, last: int | str, days: Sequence[Any]) -> slice:
    """Both ends count. A number is a year; in a table without dates, a row's number."""
    if isinstance(days[0], str):
        since, until = (end if isinstance(end, str) else f"{end:04}" for end in (first, last))
        inside = [i for i, day in enumerate(days) if day[: len(since)] >= since and day[: len(until)] <= until]
    elif isinstance(first, int) and isinstance(last, int):
        inside = list(range(max(first, 1) - 1, min(last, len(days))))
    else:
        raise InputError(f"[study] periods: the data have no dates, so give {name} by its first and last row.")
    if not inside:
        raise InputError(
            f"[study] periods: {name}, from {first} to {last}, holds none of the data's days, which run from "
            f"{days[0]} to {days[-1]}."
        )
    return slice(inside[0], inside[-1] + 1)


def starts_warm(study: StudySettings, number: int) -> bool:
    """Whether the window starts from the tuning of the one before. Neither the ranks nor later data have a say.

    The cold starts in between search for new modes, and let as many ranks work at once.
    """
    rows = window_rows(study, number)
    is_near = study.step <= _MOST_NEW * (rows.stop - rows.start)
    return study.warm_start and is_near and number % COLD_EVERY > 0
