"""Series with no shocks of their own. Their likelihood is unbounded, and a fit to them converges to nonsense."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from spillover.data.log import count, listing, quoted
from spillover.data.table import Table

# Shares of a standard deviation that the other series leave. Cross rates to four decimals keep up to 0.015.
_NEARLY = 0.025
_EXACTLY = 1e-4
_SPARE_ROWS = 20  # beyond one a series, without which a close fit may be chance
_MOST_ROWS = 5000
_COLLAPSE = 0.35  # the gain in log-likelihood, a day of the sample, that outweighs a poor fit to the other days


class Dependence(NamedTuple):
    words: str
    is_identity: bool  # or else the series has small shocks of its own, as a currency within a narrow band does


def zero_runs(values: Floats) -> tuple[Ints, Ints]:
    """The first row and the length of each run of zeros."""
    edges = np.flatnonzero(np.diff(np.r_[False, values == 0, False]))
    return edges[::2], edges[1::2] - edges[::2]


def determined_series(table: Table) -> Dependence | None:
    """A series that is all but a linear function of the others, or another one a row late.

    It looks at changes, since levels may share a trend and still have shocks of their own. A return that spans a
    market's holiday obeys no identity, and is left out.
    """
    complete = ~np.isnan(table.values).any(axis=1)
    values = table.values[complete & np.roll(complete, 1)][-_MOST_ROWS:]
    changes = np.diff(values, axis=0)
    if len(changes) <= _SPARE_ROWS or not (spread := changes.std(axis=0)).all():
        return None
    names, z = list(map(quoted, table.names)), changes / spread
    (rows, size), least = z.shape, 1 - _NEARLY**2 / 2
    for late, early in np.argwhere(z[1:].T @ z[:-1] > least * np.outer(*map(_lengths, (z[1:].T, z[:-1].T)))):
        if late != early:
            return Dependence(f"{names[late]} repeats {names[early]} one row later", True)
    if rows < size + _SPARE_ROWS:
        return None
    lengths = _lengths(z)  # one wild day that all series share must not pass for an identity
    z = z / np.maximum(lengths, 5 * np.median(lengths[lengths > 0]))[:, None]
    norms = _lengths(z.T)
    precision = np.linalg.inv(z.T @ z / np.outer(norms, norms) + 1e-10 * np.eye(size))
    own = precision.diagonal()  # 1 / (1 - R²) of each series on all others
    which = np.flatnonzero(own > 0.999 * own.max())[-1]
    if (left := np.sqrt(rows / (rows - size + 1) / own[which])) > _NEARLY:
        return None
    weights = precision[which] / own[which]
    slopes = weights * (norms * spread)[which] / (norms * spread)
    sizes = np.where(np.arange(size) == which, 0, abs(weights))
    others = {names[i]: -slopes[i] for i in np.flatnonzero(sizes > 0.05 * sizes.max())}
    return Dependence(_in_words(names[which], others), bool(left < _EXACTLY or _is_rounding(values, slopes)))


def _is_rounding(values: Floats, slopes: Floats) -> bool:
    """Whether `values @ slopes` holds no more than the rounding of the values, or of prices that they come from.

    An error in a price is undone the next day, which gives the returns' errors an autocorrelation of -1/2.
    """
    rest = (values - values.mean(axis=0)) @ slopes
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    last_digit = np.where(gaps > 1e-9 * gaps.max(axis=0), gaps, np.inf).min(axis=0)
    is_undone = rest[1:] @ rest[:-1] <= (max(0.1, 3 * np.sqrt(0.5 / len(rest))) - 0.5) * (rest @ rest)
    return bool(is_undone or rest.var() <= 2 * ((slopes * last_digit) ** 2).sum() / 12)


def _in_words(name: str, slopes: dict[str, float]) -> str:
    if len(slopes) == 1:
        return f"{name} and {listing(slopes)} move as one"
    if np.allclose(list(slopes.values()), 1, atol=0.01):
        return f"{name} is the sum of the series {listing(slopes)}"
    terms = listing(f"{other} with weight {slope:.2g}" for other, slope in slopes.items())
    return f"{name} is determined by other series, as a cross rate or an index is ({terms})"


def _lengths(rows: Floats) -> Floats:
    return np.sqrt((rows**2).sum(axis=1))


def pegged_series(table: Table) -> str | None:
    """In words, a series with so many zeros in a row that a GARCH variance collapses under t errors.

    Let the variance shrink by a factor b a day. A run of L zeros then adds L (L - 1) / 4 |log b| to the
    log-likelihood, and the move that ends it may cost as little as L |log b|.
    """
    for name, values in zip(table.names, table.values.T, strict=True):
        held = np.flatnonzero(~np.isnan(values))
        starts, lengths = zero_runs(values[held])
        if (lengths * (lengths - 5)).sum() / 4 > _COLLAPSE * max(len(held), 100):
            first = held[starts[lengths.argmax()]]
            since = f"row {first + 1}" if table.dates is None else table.dates[first]
            return f"{quoted(name)} stands still for {count(lengths.max(), 'row')} from {since}"
    return None


def standstill(table: Table, nu: float) -> tuple[float, str]:
    """How hard zeros pull a constant scale matrix of t errors towards 0, and where. From 1 on, it collapses.

    Let the scales of k series shrink by a factor b. A row in which they are all zero adds k |log b| to the
    log-likelihood, and any other costs (ν + N − k) |log b|. The series with the most zeros are tried first.
    """
    order = np.argsort(-(table.values == 0).sum(axis=0), kind="stable")
    values = table.values[:, order]
    moves = np.logical_or.accumulate(abs(values) > 0, axis=1)
    gains = np.cumsum(values == 0, axis=1) * ~moves
    pulls = gains.sum(axis=0) / np.maximum(moves.sum(axis=0), 1) / (nu + np.arange(len(order))[::-1])
    names, rows = [quoted(table.names[i]) for i in order[: pulls.argmax() + 1]], gains[:, pulls.argmax()]
    which = f"{listing(names)} {'are all' if names[1:] else 'is'}"
    return float(pulls.max()), f"{which} zero in {np.count_nonzero(rows):,} of {table.days:,} rows"


def require_movement(table: Table) -> None:
    """The reader has checked the whole sample, but a window of it may lack a series or find it flat."""
    for name, values in zip(table.names, table.values.T, strict=True):
        held = values[~np.isnan(values)]
        if len(held) < 2 or np.ptp(held) <= 1e-12 * abs(held).max():
            fault = f"has {count(len(held), 'value')}" if len(held) < 2 else "does not move"
            raise InputError(
                f"{quoted(name)} {fault} in these {table.days:,} rows, so it has no variance to model. Leave it "
                "out of [data] columns, or keep to other days with start and end."
            )
