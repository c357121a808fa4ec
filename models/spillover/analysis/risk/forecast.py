"""Covariances, value at risk and expected shortfall, by simulating on from each posterior draw."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.limits import NUMBERS, require_within
from spillover.analysis.caveats import normal_errors_misfit
from spillover.analysis.declaration import analysis
from spillover.analysis.fit import LEVEL, STATISTICS, Fit, summarise
from spillover.analysis.risk.portfolio import Weights, weight_vector
from spillover.families.family import Family

ALPHA = (0.01, 0.05)
_GROUPS = 4  # of each draw's paths; their spread shows the simulation's own noise
_BATCH_NUMBERS = 4_000_000
_MOST_AT_ONCE = 20_000_000  # numbers in an array that is held for the whole and for each group
_LEAST_PATHS = 400_000  # in all, by default, however few the draws
_MOST_COVARIANCES = 400_000_000  # entries that are simulated for a day, by default
_KEPT_PATHS = 40_000  # in all, whose covariances give the predictive quantiles
_LEAST_SIGNAL = 0.2  # the share of the variance between draws that is not noise, below which a band is unsure


def tail_shares(alpha: float | Sequence[float]) -> list[float]:
    shares = sorted({float(share) for share in np.ravel(alpha)})
    if not shares or not all(0 < share < 0.5 for share in shares):
        raise InputError("alpha is the probability of a worse loss, between 0 and 0.5: write 0.01 for 99%.")
    return shares


def tail_risk(worst: Floats, counts: Any, alpha: Sequence[float]) -> tuple[Floats, Floats]:
    """Value at risk and expected shortfall, each (columns, alpha), as positive losses.

    Each column of `worst` holds the lowest of its `counts` returns, sorted. The k-th lowest of n returns lies on
    average at the share k / (n + 1).
    """
    value_at_risk, shortfall = np.full((2, worst.shape[1], len(alpha)), np.nan)
    for j, count in enumerate(counts):
        returns = worst[: min(count, len(worst)), j]
        for k, share in enumerate(alpha if count else ()):
            value_at_risk[j, k] = loss = -np.interp(share * (count + 1) - 1, np.arange(len(returns)), returns)
            shortfall[j, k] = loss + np.maximum(-returns - loss, 0).sum() / (share * count)
    return value_at_risk, shortfall


def _known_today(family: Family[Any], today: Weights) -> dict[str, float]:
    """Today's returns by name. The family checks that they are those of its first zones."""
    if today is None or not len(today):
        return {}
    if "today" not in inspect.signature(family.forecast).parameters:
        raise InputError(f"today: in a {family.name} model all markets close at once. This needs `zones`.")
    known = dict(today.items()) if hasattr(today, "items") else dict(zip(family.series, today, strict=False))
    if known.keys() >= set(family.series):
        raise InputError("today: leave at least one zone open, or add the day to the data.")
    return known


class _Simulation:
    """Simulates one draw at a time, and pools the worst portfolio returns and some covariances of them all."""

    def __init__(
        self, family: Family[Any], horizon: int, weights: Floats, today: dict[str, float], room: int, draws: int
    ) -> None:
        self.family, self.horizon, self.today = family, horizon, today
        self.weights = np.tile(weights, (horizon, 1))
        self.weights[0, [name in today for name in family.series]] = 0  # what has happened is no longer at risk
        self.counts = np.zeros(horizon, dtype=int)
        self._room, self._pool = room, [np.empty((0, horizon))]
        self._in_memory = _BATCH_NUMBERS // (horizon * len(family.series) ** 2)  # paths at once
        self._kept_a_draw, self._wanted = max(min(_KEPT_PATHS, self._in_memory) // draws, 1), 0
        self.covariances: list[Floats] = []  # (paths, horizon, N, N) each

    def worst(self) -> Floats:
        pool = np.concatenate(self._pool)
        if len(pool) > self._room:
            pool = np.partition(pool, self._room, axis=0)[: self._room].copy()
        self._pool = [pool]
        return pool

    def _group(self, theta: Floats, paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """(paths, horizon) cumulative portfolio returns, and the (horizon, N, N) sum of the covariances."""
        given, portfolios, totals = {"today": self.today} if self.today else {}, [], []
        for batch in np.array_split(np.arange(paths), math.ceil(paths / max(self._in_memory, 2))):
            returns, covariances, _ = self.family.forecast(theta, self.horizon, len(batch), rng, **given)
            self.covariances.append(covariances[: self._wanted].copy())
            self._wanted -= len(self.covariances[-1])
            portfolio = np.einsum("pti,ti->pt", returns, self.weights).cumsum(axis=1)
            alive = np.isfinite(portfolio)
            portfolios.append(np.where(alive, portfolio, np.nan))
            totals.append(covariances.sum(axis=0, where=alive[..., None, None]))
            if self.today and alive[:, 0].sum() > 1:  # the model's own H knows nothing of the copula's news
                totals[-1][0] = alive[:, 0].sum() * np.cov(returns[alive[:, 0], 0].T)
        return np.concatenate(portfolios), np.sum(totals, axis=0)

    def draw(self, theta: Floats, size: int, alpha: Sequence[float], rng: np.random.Generator) -> dict[str, Floats]:
        """Each quantity along a first axis: from all of one draw's paths, and then from each group of `size`."""
        self._wanted = self._kept_a_draw
        portfolios, totals = zip(*(self._group(theta, size, rng) for _ in range(_GROUPS)), strict=True)
        ordered = [np.sort(returns, axis=0) for returns in (np.concatenate(portfolios), *portfolios)]
        counts = np.array([np.isfinite(returns).sum(axis=0) for returns in ordered])
        self.counts += counts[0]
        self._pool.append(ordered[0])
        if sum(map(len, self._pool)) > 2 * self._room:
            self.worst()
        risks = np.array([tail_risk(returns, count, alpha) for returns, count in zip(ordered, counts, strict=True)])
        covariance = np.array([sum(totals), *totals]) / np.where(counts, counts, np.nan)[..., None, None]
        return {"covariance": covariance, "value_at_risk": risks[:, 0], "expected_shortfall": risks[:, 1]}


def _without_noise(estimates: Floats) -> tuple[Floats, Bools]:
    """Each draw's quantity from its (draws, 1 + groups, ...) estimates, less what the simulation added.

    A tail's bias falls as 1 / paths, so the groups show how much is left in the whole. Their spread shows how
    much of the variance between draws is noise, and the draws are pulled together by that much. The second array
    marks where it is nearly all.
    """
    whole, groups = estimates[:, 0], estimates[:, 1:]
    values = whole + np.nan_to_num(whole - groups.mean(axis=1)) / (_GROUPS - 1)
    if len(values) < 2:
        return values, np.zeros(values.shape[1:], bool)
    defined = np.ma.masked_invalid(values)
    noise = np.ma.masked_invalid(groups.var(axis=1, ddof=1)).mean(axis=0) / _GROUPS
    signal = 1 - noise / defined.var(axis=0, ddof=1)
    centre = defined.mean(axis=0).filled(np.nan)
    return centre + np.sqrt(signal.filled(0).clip(0, 1)) * (values - centre), signal.filled(1) < _LEAST_SIGNAL


def _expected_variances(fit: Fit, thetas: Floats, horizon: int) -> Floats:
    """(horizon, N) 0 where E h is infinite in any draw; else NaN where that is not known, and 1 where it is not."""
    if (dynamics := fit.dynamics) is None:
        return np.ones((horizon, len(fit.series)))
    verdicts = np.array([dynamics.has_expected_variances(theta, horizon) for theta in thetas])
    return np.where((verdicts == 0).any(axis=0), 0.0, verdicts.min(axis=0))


def _warnings(expected: Floats, noisy: dict[str, Bools]) -> list[str]:
    warnings = []
    if (expected == 0).any():
        warnings.append(
            f"From day {(expected == 0).any(axis=1).argmax() + 1} on, the mean of the variance and the expected "
            "shortfall do not exist, and are left blank: ln h grows with a large shock, and the exponential of a t "
            "has no mean. There, volatility and covariance give the median and the band of their predictive "
            "distribution. Value at risk is a quantile, and holds."
        )
    if np.isnan(expected).any():
        warnings.append(
            "The model multiplies dependent shocks with heavy tails, so in some draws the expected covariance may "
            "not exist. Compare it with predictive_volatility, whose quantiles always exist."
        )
    bands = {name: name if name == "covariance" else f"{name}_given_parameters" for name in noisy}
    if names := [bands[name] for name, where in noisy.items() if where.any()]:
        warnings.append(
            f"The simulation's noise hides the parameters' uncertainty in some bands of {' and '.join(names)}, "
            "which may then be far too narrow. Raise the number of paths."
        )
    return warnings


@analysis()
def forecast(
    fit: Fit,
    horizon: int = 10,
    *,
    weights: Weights = None,
    alpha: float | Sequence[float] = ALPHA,
    today: Weights = None,
    draws: int | None = None,
    paths: int | None = None,
    level: float = LEVEL,
    seed: int = 1,
) -> xr.Dataset:
    """The `horizon` days after the sample, from `paths` paths for each of `draws` draws.

    By default those are 4,000 and 200, and fewer from about 25 series on.

    covariance, volatility              E H of that one day, and the roots of its diagonal, with credible bands.
    predictive_volatility               the root of h itself, over paths and draws: where volatility may turn out.
    value_at_risk, expected_shortfall   of the weighted return summed up to that day, as positive losses, under
                                        the posterior predictive distribution: parameter uncertainty is included.
    ..._given_parameters                the same two for known parameters, with credible bands.
    failed_paths                        how many paths had lost a positive covariance by then, and are left out.

    Where E H does not exist, as in an EGARCH with t errors, its mean and the expected shortfall are NaN, and the
    other statistics of `covariance` and `volatility` are predictive quantiles. The attribute `warnings` says so.

    `today` holds the returns of the zones that have closed. Day 1 is then what remains of today.
    """
    given, shares, draws = fit, tail_shares(alpha), draws or fit.affordable(200)
    fit = given.with_drawn_moments(draws)
    thetas, vector = fit.sample(draws), weight_vector(weights, fit.series)
    if paths is None:
        most = max(_MOST_COVARIANCES // (len(thetas) * len(vector) ** 2), math.ceil(_GROUPS / shares[0]))
        paths = min(max(4000, _LEAST_PATHS // len(thetas)), most)
    if paths * shares[0] < _GROUPS:
        raise InputError(f"A forecast needs {_GROUPS / shares[0]:.0f} or more paths a draw.")
    require_within(NUMBERS, horizon=horizon, paths=paths, draws=len(thetas), alpha=shares[-1])  # the worst returns
    require_within(_MOST_AT_ONCE, horizon=horizon, paths=paths)
    require_within(_MOST_AT_ONCE, horizon=horizon, draws=len(thetas), series_squared=len(fit.series) ** 2)
    require_within(_MOST_AT_ONCE, horizon=horizon, draws=len(thetas), values_of_alpha=len(shares))
    size, rng = math.ceil(paths / _GROUPS), np.random.default_rng(seed)
    total = len(thetas) * _GROUPS * size
    room = int(shares[-1] * total) + 2
    simulation = _Simulation(fit.family, horizon, vector, _known_today(fit.family, today), room, len(thetas))
    with np.errstate(over="ignore", invalid="ignore"):  # in sums that have no mean
        estimates = [simulation.draw(theta, size, shares, rng) for theta in thetas]
    if not simulation.counts[0]:
        raise InputError("No path has a positive covariance on the first day, so there is nothing to forecast.")
    expected = _expected_variances(fit, thetas, horizon)
    lacking, stacks, noisy = _lacking(fit, expected == 0, vector), {}, {}
    for name, blank in lacking.items():
        values = np.array([each[name] for each in estimates])
        stacks[name], noisy[name] = _without_noise(np.where(blank, np.nan, values))
    answer = _label(simulation, stacks, lacking, shares, level)
    answer = answer.assign(failed_paths=("horizon", total - simulation.counts), weight=("series", vector))
    warnings = _warnings(expected, noisy) + normal_errors_misfit(given)
    last_day = fit.days[-1].item() if fit.family.table.dates is None else str(fit.days[-1])  # as netCDF can hold it
    return answer.assign_attrs(last_day=last_day, draws=len(thetas), paths=total, level=level, warnings=warnings)


def _lacking(fit: Fit, infinite: Bools, weights: Floats) -> dict[str, Bools]:
    """Where each simulated quantity does not exist, given (horizon, N) where E h is infinite.

    E h^½ is then infinite too. A mean with lags passes that on to the other series' returns.
    """
    held = (weights != 0) | (fit.family.conditioning_days > 0)
    return {
        "covariance": infinite[:, :, None] | infinite[:, None],
        "value_at_risk": np.zeros((len(infinite), 1), bool),
        "expected_shortfall": (infinite & held).any(axis=1, keepdims=True),
    }


def _volatility(covariances: Floats) -> Floats:
    return np.sqrt(np.einsum("...ii->...i", covariances))


def _label(
    simulation: _Simulation, stacks: dict[str, Floats], lacking: dict[str, Bools], alpha: list[float], level: float
) -> xr.Dataset:
    ahead: dict[str, Any] = {"horizon": range(1, simulation.horizon + 1)}
    by_series: dict[str, Any] = ahead | {"series": simulation.family.series}
    by_pair = by_series | {"other_series": simulation.family.series}

    def predictive(paths: Floats, coords: dict[str, Any], meanless: Bools) -> xr.DataArray:
        found = summarise(paths, coords, level=level)
        found.values[..., STATISTICS.index("mean")][meanless] = np.nan
        return found

    def expected(values: Floats, coords: dict[str, Any], meanless: Bools, instead: xr.DataArray) -> xr.DataArray:
        return summarise(values, coords, level=level).where(xr.DataArray(~meanless, dims=list(coords)), instead)

    covariance, paths = stacks.pop("covariance"), np.concatenate(simulation.covariances)
    pairs, own = lacking["covariance"], np.einsum("tii->ti", lacking["covariance"])
    volatility = predictive(_volatility(paths), by_series, own)
    variables: dict[str, Any] = {
        "volatility": expected(_volatility(covariance), by_series, own, volatility),
        "covariance": expected(covariance, by_pair, pairs, predictive(paths, by_pair, pairs)),
    }
    pooled = tail_risk(np.sort(simulation.worst(), axis=0), simulation.counts, alpha)
    for (name, values), risk in zip(stacks.items(), pooled, strict=True):
        variables[name] = (("horizon", "alpha"), np.where(lacking[name], np.nan, risk))
        variables[f"{name}_given_parameters"] = summarise(values, {**ahead, "alpha": alpha}, level=level)
    return xr.Dataset(variables | {"predictive_volatility": volatility})
