"""Connectedness by day, from the filters of a TVP-VAR. Its table is the mean over the days."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis.answers import dataset, require_count
from spillover.analysis.fit import Fit, days_of, statistics, summarise
from spillover.analysis.spillovers.measures import Measures
from spillover.families.tvp.family import TvpVar
from spillover.families.tvp.learnt import Shocks

_DRAWS = 100  # a day; half as many for many series
_MOST_DRAWS = 2000
_NUMBERS_AT_ONCE = 500_000  # of responses, which then stay in the CPU's cache
_USUAL_PAIRS, _MOST_PAIRS = 1_000_000, 30_000_000  # days × N², for the measures of pairs by day

Arrays = dict[str, Floats]


def _pieces(measures: Measures, count: int) -> Iterator[slice]:
    step = max(_NUMBERS_AT_ONCE // (measures.horizon * len(measures.series) ** 2), 1)
    return (slice(first, first + step) for first in range(0, count, step))


def _joined(parts: list[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _learnt(
    family: TvpVar, measures: Measures, is_kept: Callable[[str], bool], draws: int, level: float
) -> tuple[list[int], Arrays, Arrays, dict[str, Any]]:
    """The rows that have a table, the statistics on those, each draw's means over them, and what else it has."""
    learnt, rng = family.learnt(), np.random.default_rng(0)
    shocks = Shocks.of(rng, draws, len(family.series), family.options.lags).stratified()
    lots = [Shocks(*(each[some] for each in shocks)) for some in _pieces(measures, draws)]
    rows, days, discounts, sums = [], [], [], dict[str, Any]()
    slopes, drawn_on = list[Floats](), -1
    for row, _ in enumerate(learnt.run(), first := family.conditioning_days):
        if (row - first) % family.every == 0 or row == family.table.days - 1:
            roots = [learnt.correlation_roots(lot) for lot in lots]
            if drawn_on < learnt.solved_on:
                slopes = [learnt.standard_draws(*each)[1] for each in zip(lots, roots, strict=True)]
                drawn_on = learnt.solved_on
            found = _joined(
                [measures.of_var(b, root @ root.mT.copy()) for b, root in zip(slopes, roots, strict=True)]
            )
            sums = {name: sums.get(name, 0.0) + values for name, values in found.items()}
            days.append({name: statistics(values, level)[None] for name, values in found.items() if is_kept(name)})
            rows.append(row)
            discounts.append(learnt.discounts)
    learning = zip(("daily_discount_slopes", "daily_discount_correlations"), np.transpose(discounts), strict=True)
    others = {name: ("day", values) for name, values in learning if is_kept("total")}
    return rows, _joined(days), {name: values / len(rows) for name, values in sums.items()}, others


def _published(
    family: TvpVar, measures: Measures, is_kept: Callable[[str], bool]
) -> tuple[list[int], Arrays, Arrays, dict[str, Any]]:
    """Likewise, with a single draw. The noise is the data with each series shuffled."""

    def by_day(values: Floats) -> Iterator[Arrays]:
        phi, covariance, _ = family.published(values)
        return (measures.of_var(phi[some], covariance[some]) for some in _pieces(measures, len(values)))

    values, days, sums = family.table.values, [], dict[str, Any]()
    for found in by_day(values):
        sums = {name: sums.get(name, 0.0) + each.sum(axis=0) for name, each in found.items()}
        days.append({name: each[..., None].repeat(4, -1) for name, each in found.items() if is_kept(name)})
    noise = sum(found["total"].sum() for found in by_day(np.random.default_rng(0).permuted(values, axis=0)))
    means = {name: np.array([each / len(values)]) for name, each in sums.items()}
    return list(range(len(values))), _joined(days), means, {"total_for_noise": noise / len(values)}


def _remarks(family: TvpVar, others: Mapping[str, Any], lacks_pairs: bool) -> dict[str, list[str]]:
    notes = ["With so many series and days, the measures of pairs come by day only with `daily`."] * lacks_pairs
    if not family.is_published:
        thinned = f"One day in {family.every} has a table. [model] every = 1 gives one to each, and takes longer."
        return {"notes": notes + [thinned] * (family.every > 1), "warnings": []}
    warning = (
        f"For noise the published filter would report a total of {others['total_for_noise']:.1f}: it gives that "
        "for these data with each series shuffled, where the truth is 0. It has no bands, and its mean and its "
        "prior come from later days. The default filter shrinks the noise away, and takes the past alone."
    )
    return {"notes": notes, "warnings": [warning]}


def time_varying(fit: Fit, measures: Measures, daily: bool | None, draws: int | None, level: float) -> xr.Dataset:
    """`connectedness` for a family that `is_time_varying`. `daily` asks for all measures by day, or for none."""
    family = cast(TvpVar, fit.family)
    draws = draws or _DRAWS // (1 + family.has_many_series)
    require_count("draws", draws, most=_MOST_DRAWS)
    pairs = math.ceil(family.table.days / (1 if family.is_published else family.every)) * len(fit.series) ** 2
    if daily and pairs > _MOST_PAIRS:
        raise InputError(
            f"Each measure of pairs would take {32e-9 * pairs:.1f} GB by day. Leave out `daily`, which keeps the "
            "others by day, or fit with a larger [model] every."
        )
    lacks_pairs = daily is None and pairs > _USUAL_PAIRS

    def is_kept(name: str) -> bool:
        return daily is not False and not (lacks_pairs and "source" in measures.axes(name))

    rows, days, means, others = (
        _published(family, measures, is_kept)
        if family.is_published
        else _learnt(family, measures, is_kept, draws, level)
    )
    variables: dict[str, Any] = {name: summarise(v, measures.axes(name), level=level) for name, v in means.items()}
    variables |= {f"daily_{name}": (("day", *measures.axes(name), "statistic"), v) for name, v in days.items()}
    if not family.is_published:
        variables["probability_net_sender"] = ("series", (means["net"] > 0).mean(axis=0))
    definition = (
        f"A share is the percentage of the error variance in a {measures.horizon}-step forecast of the target that "
        f"goes with the source's {measures.method} shocks, so correlation within the day counts too. Each day has "
        "a table of its own, and this one is their mean."
    )
    attrs = {"horizon": measures.horizon, "method": measures.method, "definition": definition, "level": level}
    attrs |= {"draws": len(means["total"]), **_remarks(family, others, lacks_pairs)}
    return dataset(fit, variables | others, {"day": days_of(family.table)[rows]}, **attrs)
