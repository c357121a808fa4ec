"""From opened sources to the table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from demcmc.errors import InputError, suggest
from spillover.data import limits
from spillover.data.assembly.checks import check_returns
from spillover.data.assembly.frequencies import check_frequencies, check_regressors, dated_by_ends
from spillover.data.assembly.intraday import cut_zones
from spillover.data.assembly.joining import continued, join, name_apart, select
from spillover.data.assembly.returns import align_realized, align_regressors, make_returns
from spillover.data.assembly.series import Series, read_series, regressor_columns
from spillover.data.assembly.variances import without_zeros
from spillover.data.degenerate import determined_series
from spillover.data.log import Log, count, listing, quoted, when
from spillover.data.options import DataOptions
from spillover.data.sources.source import Source, open_source
from spillover.data.table import Table


class _Gathered(NamedTuple):
    """All that was read. `frame` has the prices or returns of every date, a column a series."""

    title: str
    frame: pd.DataFrame
    series: list[Series]
    regressors: list[Series]
    overlap: Floats | None
    realized: pd.DataFrame | None

    def place(self, name: str, label: Any) -> str:
        return next((each.place(label) for each in self.series + self.regressors if each.name == name), self.title)


def _share_columns(
    sources: list[Source], options: DataOptions, regressors: Sequence[str]
) -> tuple[list[Source], bool]:
    """With several files, [data] columns names columns that each has, or else picks from the joined series."""
    wanted = options.columns
    if not wanted or len(sources) == 1 or options.kind == "intraday":
        return sources, False
    found = [tuple(name for name in wanted if source.sheet.matches(name)) for source in sources]
    heirs = [file.columns is None for file in options.files]
    aside = [bool(regressor_columns(_with_columns(source, None), regressors)) for source in sources]
    in_each = all(has == wanted for has, heir, skip in zip(found, heirs, aside, strict=True) if heir and not skip)
    in_each = in_each and wanted in found
    shared = [
        _with_columns(source, has or (() if in_each and source.label not in regressors else None))
        if heir
        else source
        for source, has, heir in zip(sources, found, heirs, strict=True)
    ]
    return shared, not in_each


def _with_columns(source: Source, columns: Any) -> Source:
    return replace(source, keys=source.keys.model_copy(update={"columns": columns}))


def _named(extras: list[Series], wanted: Sequence[str], sources: Sequence[Source], key: str) -> list[Series]:
    """The columns that are no series, as `key` lists them."""
    ordered = []
    for name in wanted:
        found = [each for each in extras if each.name == name]
        if len(found) > 1:
            files = listing(each.source.sheet.title for each in found)
            raise InputError(f"{key}: {quoted(name)} is in {files}. Give the right file a name, and use that.")
        if not found:
            known = [source.sheet.names[i] for source in sources for i in source.free if source.sheet.names[i]]
            raise InputError(f"{key}: the data have no column {quoted(name)}. {suggest(name, known)}")
        ordered += found
    return ordered


def _names(found: Sequence[str], options: DataOptions, title: str) -> list[str]:
    if not found:
        raise InputError(
            f"{title} has no column of numbers to take as a series. Check [data] columns, separator and decimal."
        )
    limits.SERIES.check(len(found), title)
    if options.names is not None and len(options.names) != len(found):
        given = count(len(options.names), "name")
        raise InputError(f"[data] names has {given} for {len(found)} series: {listing(found)}.")
    names = list(options.names or found)
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{title}: two series are called {quoted(name)}. Set [data] columns or names.")
    return names


def _stamps(index: Any) -> Any:
    """The dates in the coarsest unit that holds them."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    exact = index.to_numpy("M8[us]")
    return next(
        coarse for unit in ("D", "s", "ms", "us") if ((coarse := exact.astype(f"M8[{unit}]")) == exact).all()
    )


def _summary(returns: pd.DataFrame, options: DataOptions) -> str:
    kinds = {"returns": "returns", "prices": f"{options.returns} log returns", "intraday": "log returns by zone"}
    kinds |= {"levels": "first differences", "variances": "log variances of returns"}
    kind = f"log variances ({options.log_variance}) of log returns" if options.log_variance else kinds[options.kind]
    what = " ".join(filter(None, [options.frequency, kind]))
    if options.factor != 1:
        what += f" times {options.factor:g}"
    if isinstance(returns.index, pd.DatetimeIndex):
        what += f", {when(returns.index[0])} to {when(returns.index[-1])}"
    return f"{count(len(returns), 'row')} of {what}: {listing(returns.columns, 12)}."


def _gather(sources: list[Source], options: DataOptions, regressors: Sequence[str], log: Log) -> _Gathered:
    title = listing(source.sheet.title for source in sources)
    aside = [*regressors, *(name for name in options.realized if name not in regressors)]
    sources, picked = _share_columns(sources, options, aside)
    intraday = options.kind == "intraday"
    bars, series, extras = list[Source](), list[Series](), list[Series]()
    for source in sources:
        if intraday and not regressor_columns(source, regressors):
            bars.append(source)
        elif intraday and not source.dates:
            raise InputError(f"{source.sheet.title} has no dates to join it to the bars by. Set [data] date.")
        else:
            own, others = read_series(source, options, aside, log)
            series, extras = series + own, extras + others
    variances = _named(extras, options.realized, sources, "[data] realized")
    extras = _named(extras, regressors, sources, "[model] regressors")
    if options.regressor_lag:
        extras = [replace(each, values=dated_by_ends(each.values, each.name, log)) for each in extras]
    if intraday:
        if not bars:
            raise InputError("[model] regressors for intraday data need a file of their own in [data] files.")
        frame, realized, overlap = cut_zones(bars, options, log)
        return _Gathered(
            title, frame.set_axis(_names(list(frame), options, title), axis=1), [], extras, overlap, realized
        )
    series = name_apart(continued(series), several=picked or len({id(each.source) for each in series}) > 1)
    if picked:
        series = select(series, [name for name in options.columns or () if name not in aside])
    names = _names([each.name for each in series], options, title)
    series = [replace(each, name=name) for each, name in zip(series, names, strict=True)]
    if variances and len(variances) != len(series):
        given = count(len(variances), "column")
        raise InputError(f"[data] realized names {given} for {len(series)} series: {listing(names)}.")
    daily = join(series[:1] + variances).iloc[:, 1:] if variances else None
    return _Gathered(title, join(series), series, extras, None, daily)


def prepare(things: Sequence[Any], options: DataOptions, regressors: Sequence[str], log: Log) -> Table:
    """`things` are the paths, frames or arrays that `options.files` describe."""
    if len(set(regressors)) < len(regressors):
        raise InputError("[model] regressors has the same name twice.")
    sources = [
        open_source(thing, options.for_file(file), prices=options.kind not in ("returns", "variances"), log=log)
        for thing, file in zip(things, options.files, strict=True)
    ]
    found = _gather(sources, options, regressors, log)
    mixed = check_frequencies({each.name: each.values.index for each in found.series}, options, log)
    frame = without_zeros(found.frame, options, found.place, log) if options.gives_variances else found.frame
    returns = make_returns(frame, options, found.place, log, mixed=mixed)
    if options.gives_variances:
        returns = np.log(returns) + 2 * np.log(options.factor)
    given = pd.DataFrame(index=returns.index)
    if regressors and len(returns):
        check_regressors(returns.index, {each.name: each.values.index for each in found.regressors}, options)
        # Joining a series too refuses regressors with dates for returns without, and the reverse.
        given = join(found.series[:1] + found.regressors).iloc[:, -len(regressors) :]
        returns, given = align_regressors(returns, given, options, found.place, log)
    check_returns(returns, options, found.title, log)
    if determined := determined_series(Table(returns.to_numpy(float), tuple(returns.columns))):
        how = "but for rounding" if determined.is_identity else "very nearly"
        log.warn(
            f"{determined.words}, {how}. What little is left would drive a fit of them all: leave one of them out "
            "of [data] columns."
        )
    for name in given.columns[given.nunique() == 1]:
        log.warn(f"The regressor {quoted(name)} is constant, so its effect cannot be told from the intercept.")
    log.note(_summary(returns, options))
    realized = None
    if found.realized is not None and not options.log_variance:
        realized = align_realized(returns, found.realized, options, found.title) * options.factor**2
    return Table(
        returns.to_numpy(float) * (1.0 if options.gives_variances else options.factor),
        tuple(returns.columns),
        _stamps(returns.index),
        given.to_numpy(float),
        tuple(regressors),
        found.overlap,
        tuple(log.notes),
        tuple(log.warnings),
        realized=realized,
        sessions=options.sessions,
    )
