"""Returns whose links are known, made by processes that none of the library's models contains.

A design takes a `Market`, and gives (days, series) returns and its links as pairs (source, target).
"""

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from demcmc.arrays import Floats

Link = tuple[int, int]
Design = tuple[Floats, list[Link]]

SETTLING = 500  # days that are dropped
LINK = 0.07


class Market:
    """The ingredients. `shared` and `own` are logarithms of variances."""

    def __init__(self, series: int, days: int, rng: np.random.Generator) -> None:
        self.n, self.days, self.rng, self.day = series, days, rng, np.arange(days)[:, None]
        self.shared, self.own = self.wander(0.99, 0.8), self.wander(0.95, 0.4, series)

    def wander(self, memory: float, sd: float, count: int = 1) -> Floats:
        steps = sd * np.sqrt(1 - memory**2) * self.rng.normal(size=(SETTLING + self.days, count))
        return lfilter([1], [1, -memory], steps, axis=0)[SETTLING:]

    def noise(self, days: int = 0, n: int = 0) -> Floats:
        """t with 8 degrees of freedom and unit variances, correlated through one factor."""
        days, n, rng = days or self.days, n or self.n, self.rng
        betas, factor = rng.uniform(0.4, 0.8, n), rng.normal(size=(days, 1))
        mixed = betas * factor + np.sqrt(1 - betas**2) * rng.normal(size=(days, n))
        return mixed * np.sqrt(6 / rng.chisquare(8, (days, 1)))

    def stochastic(self, log_variances: Callable[[], Floats]) -> Floats:
        return self.noise() * np.exp(log_variances() / 2)

    def garch(self, links: Sequence[Link] = (), n: int = 0) -> Floats:
        """Of unit variance. A link takes its weight from its target's memory."""
        n = n or self.n
        news, memory = np.diag(self.rng.uniform(0.04, 0.07, n)), self.rng.uniform(0.86, 0.9, n)
        for source, target in links:
            news[target, source], memory[target] = LINK, memory[target] - LINK
        e, h, omega = self.noise(SETTLING + self.days, n), np.ones(n), 1 - memory - news.sum(axis=1)
        for t in range(len(e)):
            e[t] *= np.sqrt(h)
            h = omega + news @ e[t] ** 2 + memory * h
        return e[SETTLING:]

    @property
    def pairs(self) -> list[Link]:
        return [(source, source + 1) for source in range(0, self.n - 1, 3)]


@functools.cache
def stock_returns(*, every: bool = False) -> pd.DataFrame:
    folder = Path(os.environ.get("DEMCMC_TEST_DATA", "data"))
    prices = pd.read_csv(folder / "wide/sp500_460_prices.csv.gz", index_col=0, parse_dates=True)
    returns = 100 * np.log(prices).diff().dropna()
    first = returns.iloc[:, :300]
    return returns if every else first.loc[:, first.abs().max() < 40]  # without unadjusted splits


def common_sv(m: Market) -> Design:
    return m.stochastic(lambda: m.rng.uniform(0.6, 1.3, m.n) * m.shared + m.own), []


def one_level(m: Market) -> Design:
    return m.stochastic(lambda: m.wander(0.98, 0.75)), []


def two_groups(m: Market) -> Design:
    halves = m.wander(0.98, 0.6, 2)
    return m.stochastic(lambda: m.shared + halves[:, np.arange(m.n) % 2] + m.own), []


def garch_factor(m: Market) -> Design:
    systematic = m.garch(n=1) * m.rng.uniform(0.8, 1, m.n)
    return systematic + m.rng.normal(size=(m.days, m.n)) * m.rng.uniform(0.5, 0.9, m.n), []


def shared_cycle(m: Market) -> Design:
    return m.garch() * np.exp(0.4 * np.sin(2 * np.pi * (m.rng.random() + m.day / 1100))), []


def shared_break(m: Market) -> Design:
    return m.garch() * (1 + 0.8 * (m.day > m.days * m.rng.uniform(0.3, 0.7))), []


def own_breaks(m: Market) -> Design:
    times, jumps = m.days * m.rng.uniform(0.1, 0.9, (m.n, 2)), m.rng.choice([-0.5, 0.5], (m.n, 2))
    return m.garch() * np.exp(np.einsum("tik,ik->ti", m.day[..., None] > times, jumps)), []


def real_paths(m: Market) -> Design:
    """Real stocks' smoothed volatilities, with their standardised shocks dealt out to other days."""
    stocks = stock_returns()
    chosen = stocks.iloc[:, m.rng.choice(stocks.shape[1], m.n, replace=False)]
    e = (chosen - chosen.mean()).to_numpy()
    size = gaussian_filter1d(abs(e), 10, axis=0)
    return size * (e / size)[m.rng.permutation(len(e))], []


def links(m: Market) -> Design:
    return m.garch(m.pairs), m.pairs


def links_under_common(m: Market) -> Design:
    return m.garch(m.pairs) * np.exp(m.shared / 2), m.pairs


def hub(m: Market) -> Design:
    spokes = [(0, target) for target in range(1, m.n)]
    return m.garch(spokes), spokes


def crashes(m: Market) -> Design:
    """The market's falls raise everyone's volatility, and so do rare jumps that fade within weeks."""
    market, betas = m.rng.normal(size=(m.days, 1)), m.rng.uniform(0.4, 0.8, m.n)
    steps = 0.12 * (0.7 * m.rng.normal(size=market.shape) - 0.7 * market)
    jumps = m.rng.exponential(size=market.shape) * (m.rng.random(market.shape) < 0.005)
    level = lfilter([0, 1], [1, -0.98], steps, axis=0) + lfilter([1], [1, -0.9], jumps, axis=0)
    shocks = betas * market + np.sqrt(1 - betas**2) * m.rng.standard_t(5, (m.days, m.n)) * np.sqrt(3 / 5)
    return shocks * np.exp((level + m.own) / 2), []


def crossed_factors(m: Market) -> Design:
    """Three factors of very different memory, each for a random half of the series. No tree holds such groups."""
    factors = np.hstack([m.wander(memory, 0.6) for memory in (0.9, 0.98, 0.998)])
    loadings = m.rng.uniform(0.5, 1.5, (3, m.n)) * (m.rng.random((3, m.n)) < 0.5)
    return m.stochastic(lambda: factors @ loadings + m.own), []


LINK_FREE = [common_sv, one_level, two_groups, garch_factor, shared_cycle, shared_break, own_breaks, real_paths]
LINKED = [links, links_under_common, hub]
UNTUNED = [crashes, crossed_factors]  # without links too. The method was chosen on the others alone
DESIGNS = {design.__name__.replace("_", "-"): design for design in (*LINK_FREE, *LINKED, *UNTUNED)}


def sample(design: str, series: int, days: int, seed: int) -> tuple[pd.DataFrame, set[Link]]:
    """A frame of returns, and its links."""
    market = Market(series, days, np.random.default_rng([seed, list(DESIGNS).index(design)]))
    returns, true = DESIGNS[design](market)
    return pd.DataFrame(returns, pd.bdate_range("2010-01-04", periods=len(returns))).add_prefix("s"), set(true)
