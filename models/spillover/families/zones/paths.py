"""Simulated days of the `zones` model: from its long-run level, and on from days of its sample."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError, suggest
from spillover.data.table import Table, realized_name
from spillover.families.family import BURN_IN, Paths
from spillover.parameters.part import AnyFamily


def free_run(
    family: AnyFamily, theta: Floats, days: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """h, z and the root of the news over h, each (BURN_IN + days, N), from the level if there is one."""
    equation, z = family.equation(theta), family.shocks.draw(theta, BURN_IN + days, rng)
    start = equation.level if equation.level.min() > 0 else np.full(len(family.series), abs(equation.k).max())
    roots = family.news_law(theta).roots(z, rng)
    return equation.run(start, start, roots[None])[0], z, roots


def simulate_table(family: AnyFamily, theta: Floats, days: int, rng: np.random.Generator) -> Table:
    if reason := family.shocks.violation(theta):
        raise InputError(f"Cannot simulate: {reason}.")
    variances, z, roots = free_run(family, theta, days, rng)
    for day in np.flatnonzero(np.isnan(variances[:, 0]))[:1]:
        when = f"on day {day - BURN_IN + 1}" if day >= BURN_IN else "during the burn-in"
        raise InputError(
            f"A simulated variance turned negative or infinite {when}. `demcmc check` says what these "
            "parameters lack; k > 0 with no negative link keeps every path positive."
        )
    returns = family.mean_model.returns_from(theta, (np.sqrt(variances) * z)[None], from_end=False)[0, BURN_IN:]
    realized = (family.ratio * variances * roots**2)[BURN_IN:] if family.options.takes_realized else None
    sessions = family.options.sessions
    return Table(returns, family.series, realized=realized, sessions=tuple(sessions) if sessions else None)


def forecast(
    family: AnyFamily,
    theta: Floats,
    days: int,
    paths: int,
    rng: np.random.Generator,
    today: Mapping[str, float] | None = None,
) -> Paths:
    """`today` holds the first day's returns of the zones that have closed already.

    Under realised news it also holds their realised variances, as "tokyo_realized".
    """
    equation, n, draw = family.equation(theta), len(family.series), family.shocks.draw
    variances, news = (values[-1] for values in family.history(theta))
    returns, realized = _so_far(today or {}, family.series, family.options.takes_realized)
    closed = slice(len(returns))
    residuals = returns - family.mean_model.returns_from(theta, np.zeros((1, 1, n)), from_end=True)[0, 0, closed]
    sizes = residuals if realized is None else np.sqrt(realized / family.ratio[closed])
    sd = np.sqrt(equation.so_far(variances, news, sizes**2))
    z = np.empty((paths, days, n))
    z[:, 0] = draw(theta, paths, rng, (residuals / sd).tolist())
    z[:, 1:] = draw(theta, paths * (days - 1), rng).reshape(paths, days - 1, n)
    future = equation.run(variances, news, family.news_law(theta).roots(z, rng, sizes / sd))
    simulated = family.mean_model.returns_from(theta, np.sqrt(future) * z, from_end=True)
    return Paths(simulated, family.covariances(theta, future), np.isnan(future[:, -1, 0]))


def one_day_paths(family: AnyFamily, theta: Floats, days: range, paths: int, rng: np.random.Generator) -> Floats:
    """All days share their innovations."""
    equation, z = family.variance.indices.matrices(theta), family.shocks.draw(theta, paths, rng)
    (variances, news), roots = family.history(theta), family.news_law(theta).roots(z[:, None], rng)
    ks = equation.k + family.table.regressors[family.conditioning_days :] @ theta[family.variance.indices.slopes].T
    h = [equation._replace(k=ks[t]).run(variances[t - 1], news[t - 1], roots)[:, 0] for t in days]
    return family.mean_model.expected(theta)[days, None] + np.sqrt(h) * z


def _so_far(today: Mapping[str, float], names: Sequence[str], has_realized: bool) -> tuple[Floats, Floats | None]:
    """The returns of the series that have closed, and their realised variances if the model takes any."""
    variances = [realized_name(name) for name in names] if has_realized else []
    for name, value in today.items():
        if name not in names and name not in variances:
            raise InputError(f'There is no zone "{name}". {suggest(name, [*names, *variances])}')
        if name in variances and not 0 < value < math.inf:
            raise InputError(f"Today's {name} must be a positive number, not {value}.")
        if not math.isfinite(value):
            raise InputError(f"Today's return of {name} must be a number, not {value}.")
    count = 1 + max((keys.index(name) for keys in (names, variances) for name in today if name in keys), default=-1)
    for name in names[:count]:
        if name not in today:
            raise InputError(f"Today's returns must be those of the first zones, so give that of {name} too.")
    for name in variances[:count]:
        if name not in today:
            raise InputError(f"This model's news is each session's realised variance, so give today's {name} too.")
    returns, realized = (np.array([today[name] for name in keys[:count]], float) for keys in (names, variances))
    return returns, realized if has_realized else None
