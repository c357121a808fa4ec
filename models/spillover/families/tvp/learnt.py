"""The default filter, which learns how fast things change and how far to shrink, from the past alone.

    (y_t − c_t) / σ_t = b_t + Σ_l B_lt (y_{t-l} − c_t) / σ_t + u_t,      u_t ~ t(ν_t, 0, R_t)

The level c and the volatilities σ are known the day before. In their units all equations share one design, so one
eigendecomposition serves every equation and every strength of the prior. B, R and σ are each an average over a
grid, weighted by past forecasts. A grid's memory m discounts the data by 1 − 1/m a day, and never the prior.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from demcmc.arrays import Floats, Ints
from spillover.families.tvp.averaging import Weights, t_constant, t_kernel

MEMORIES = np.array([30, 100, 300, np.inf])
SPREADS = np.array([0.001, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64])  # prior sds, of slopes and of correlations
_GRID_PRIOR = np.repeat(0.5 ** np.arange(len(SPREADS)), len(MEMORIES))  # the memory runs fastest
_DISCOUNTS = 1 - 1 / MEMORIES
_VARIANCE_DISCOUNTS, _LEVEL_DISCOUNT = 1 - 1 / np.array([5, 15, 50, 200, np.inf]), 1 - 1 / 250
_VARIANCE_NU = 6.0  # of the scores of a series' variances, and of the first rows
_NUS = np.array([200.0, 40, 15, 8, 5, 3.5])
_FIRST_SOLVES = 10  # steps of EM on the first rows
_OWN_SPREAD, _LEAST_OWN_SPREAD = 0.5, 0.03
_LINK_SPREAD, _LINK_ODDS = 0.3, 0.03  # of an equation's one large link: its prior sd, and the odds that it has one


class Shocks(NamedTuple):
    """The random numbers of some draws. Every day takes the same, so that bands move only as the posterior does."""

    picks: Floats  # (draws, 3) uniform
    sources: Floats  # (draws, N) uniform
    links: Floats  # (draws, N); this and the rest are normal
    slopes: Floats  # (draws, K, N)
    own: Floats  # (draws, N, 1 + lags)
    bartlett: Floats  # (draws, N, N)
    common: Floats  # (draws,)
    scales: Floats  # (draws, N)

    @classmethod
    def of(cls, rng: np.random.Generator, draws: int, n: int, lags: int) -> Self:
        shapes = (n,), (1 + n * lags, n), (n, 1 + lags), (n, n), (), (n,)
        uniforms = rng.random((draws, 3)), rng.random((draws, n))
        return cls(*uniforms, *(rng.standard_normal((draws, *shape)) for shape in shapes))

    def stratified(self) -> Self:
        """With those that move the total most spread evenly, which steadies a band from few draws."""
        ranks = np.column_stack([self.picks, self.common]).argsort(axis=0).argsort(axis=0)
        even = (ranks + 0.5) / len(ranks)
        return self._replace(picks=even[:, :-1], common=ndtri(even[:, -1]))


class _Scales:
    """Each series' level, and the variance of its forecast errors."""

    def __init__(self, first_rows: Floats) -> None:
        self._counts = np.minimum(len(first_rows), 1 / (1 - _VARIANCE_DISCOUNTS + 1e-9))
        variances = np.minimum(first_rows.var(axis=0), (np.diff(first_rows, axis=0) ** 2).mean(axis=0))
        self._variances = np.outer(variances, np.ones(len(self._counts)))
        self._weights = Weights(np.ones_like(self._variances))
        self.level, self.sd = first_rows.mean(axis=0), np.sqrt(variances)
        self._precision = len(first_rows) / self.sd**2

    def update(self, y: Floats, error: Floats) -> None:
        squares = error[:, None] ** 2
        variances = self._variances + 1e-6 * self._variances[:, -1:]  # a stale price leaves some
        self._weights.update(t_kernel(squares / variances, _VARIANCE_NU, 1) - np.log(variances) / 2)
        self._counts = _VARIANCE_DISCOUNTS * self._counts + 1
        self._variances += (squares - self._variances) / self._counts
        self.sd = np.sqrt((self._weights.now * self._variances).sum(axis=1))
        self._precision = _LEVEL_DISCOUNT * self._precision + self.sd**-2
        self.level = self.level + (y - self.level) / (self._precision * self.sd**2)

    def draw(self, normals: Floats) -> Floats:
        """(draws, N) factors on `sd`, for the doubt within each memory and between them."""
        gaps = np.log(self._variances / self.sd[:, None] ** 2 + 1e-6)
        variance = (self._weights.now * (gaps**2 + 2 / self._counts)).sum(axis=1)
        return np.exp(np.sqrt(variance) * normals / 2 - variance / 4)


class _Regressions:
    """Discounted regressions on x = (1, the lags over their number). A slope is the sum of three terms.

    - Every slope has one that is N(0, spread²).
    - A series' constant and own lags have a ~ N(centre, variance). The series share those two, which follow the
      data by a step of EM at each `solve`.
    - An equation may have one large link, as in the single-effect regression of Wang and others (2020). The spread
      alone would halve its share.
    """

    def __init__(self, n: int, lags: int) -> None:
        k, size, series = 1 + n * lags, len(_GRID_PRIOR), np.arange(n)[:, None]
        self.weights, self._all = Weights(_GRID_PRIOR), np.arange(size)
        self._own = slice(None), np.hstack([0 * series, 1 + series + n * np.arange(lags)]), series
        self._moments = np.zeros((len(MEMORIES), k, k + n))  # X'X and X'Y
        self._centre, self._variance = np.zeros((size, 1, 1 + lags)), np.full((size, 1, 1 + lags), _OWN_SPREAD**2)
        self._link_odds = np.full((1, k, n), np.log(_LINK_ODDS / (lags * (n - 1))))
        self._link_odds[self._own] = -np.inf
        self._links = self.means = np.zeros((size, k, n))

    def observe(self, x: Floats, y: Floats, weight: float) -> None:
        self._moments *= _DISCOUNTS[:, None, None]
        self._moments += np.outer(weight * x, np.concatenate([x, y]))

    def solve(self) -> None:
        """With the first term integrated out: a given the last links, and then the links given a."""
        k, variances = self._moments.shape[1], SPREADS[:, None, None] ** 2
        values, self._vectors = np.linalg.eigh(self._moments[..., :k])
        self._values, self._rotated = np.maximum(values, 0), self._vectors.mT @ self._moments[..., k:]
        left = 1 / (1 + variances * self._values)  # (spreads, memories, K) the prior's share of each direction
        self._slope_variances, variances = (variances * left).reshape(-1, k, 1), variances.repeat(len(MEMORIES), 0)

        def precisions(products: Floats) -> Floats:
            """(grid, ...) entries of X'X, less what the first term takes, from products of eigenvectors' rows."""
            sums = (left * self._values).swapaxes(0, 1) @ products.reshape(len(products), -1, k).mT
            return sums.swapaxes(0, 1).reshape(-1, *products.shape[1:-1])

        rows, own = self._vectors[:, self._own[1]], np.zeros_like(self.means)
        prior = np.eye(rows.shape[2]) / self._variance[..., None]
        self._covariance = np.linalg.inv(precisions(rows[:, :, None] * rows[:, :, :, None]) + prior)
        pull = (self._first_term(self._all, self._links) / variances)[self._own] + self._centre / self._variance
        own[self._own] = self._a = np.einsum("gipq,giq->gip", self._covariance, pull)
        self._centre = self._a.mean(axis=1, keepdims=True) * (np.arange(rows.shape[2]) > 0)
        squares = (self._a - self._centre) ** 2 + np.einsum("gipp->gip", self._covariance)
        self._variance = np.maximum(squares.mean(axis=1, keepdims=True), _LEAST_OWN_SPREAD**2)

        pull = self._first_term(self._all, own) / variances
        self._link_variances = 1 / (precisions(self._vectors**2)[..., None] + _LINK_SPREAD**-2)
        self._link_means = self._link_variances * pull
        scores = self._link_odds + (self._link_means * pull + np.log(self._link_variances / _LINK_SPREAD**2)) / 2
        odds = np.exp(scores - (top := scores.max(axis=1, keepdims=True).clip(0)))
        self._link_chances = odds / (odds.sum(axis=1, keepdims=True) + np.exp(-top))
        self._links = self._link_chances * self._link_means
        self.means = own + self._links + self._first_term(self._all, own + self._links)

    def _first_term(self, picks: Ints, others: Floats, normals: Floats | None = None) -> Floats:
        """(picks, K, N) its mean given the other two terms, or a draw."""
        memory, variances = picks % len(MEMORIES), self._slope_variances[picks]
        vectors = self._vectors[memory]
        rotated = variances * (self._rotated[memory] - self._values[memory, :, None] * (vectors.mT @ others))
        return vectors @ (rotated if normals is None else rotated + np.sqrt(variances) * (vectors.mT @ normals))

    def draw(self, shocks: Shocks, roots: Floats) -> Floats:
        """(draws, K, N). `roots` are those of the errors' correlations, which the equations' slopes share."""
        picks, others = self.weights.pick(shocks.picks[:, 0]), np.zeros_like(shocks.slopes)
        used, places = np.unique(picks, return_inverse=True)
        own = np.einsum("dipq,diq->dip", np.linalg.cholesky(self._covariance[used])[places], shocks.own)
        others[self._own] = self._a[picks] + own
        source = (self._link_chances[used].cumsum(axis=1)[places] <= shocks.sources[:, None]).sum(axis=1)
        draw, target = at = np.nonzero(source < others.shape[1])
        sd = np.sqrt(self._link_variances[picks[draw], source[at], 0])
        others[draw, source[at], target] = self._link_means[picks[draw], source[at], target] + sd * shocks.links[at]
        return others + self._first_term(picks, others, shocks.slopes @ roots.mT.copy())


class _Correlations:
    """Discounted correlations, shrunk towards their own mean ρ by a prior that is worth 1 / spread² days.

    ρ often moves faster than their pattern, so it has a memory of its own, or is 0. It is set by stretching the
    direction in which all series move together, whose variance over the others' is (1 + (N − 1) ρ) / (1 − ρ).
    """

    def __init__(self, n: int) -> None:
        self.weights, self._rho_weights = Weights(_GRID_PRIOR), Weights([*np.ones(len(MEMORIES)), 4.0])
        self._moments, self._counts = np.tile(np.eye(n), (len(MEMORIES), 1, 1)), np.ones(len(MEMORIES))
        self.observe(np.zeros(n), 0.0)

    def observe(self, u: Floats, weight: float) -> None:
        self._moments = _DISCOUNTS[:, None, None] * self._moments + np.outer(weight * u, u)
        self._counts, n, sample = _DISCOUNTS * self._counts + 1, len(u), _correlations_of(self._moments)
        rho = np.clip((sample.sum(axis=(1, 2)) - n) / (n * (n - 1)), -0.9999 / (n - 1), 0.9999)
        self._days = self._counts + SPREADS[:, None] ** -2
        target = rho[:, None, None] + (1 - rho[:, None, None]) * np.eye(n)
        shrunk = target + (self._counts / self._days)[..., None, None] * (sample - target)
        self._rho = np.append(rho, 0.0)
        log_ratios = np.log((1 + (n - 1) * self._rho) / (1 - self._rho))
        self._log_ratios = log_ratios - self._rho_weights.now @ log_ratios  # against that of `means`
        stretch = np.expm1(-self._log_ratios[:-1] / 2)[:, None, None]
        shrunk += stretch * shrunk.mean(axis=-1, keepdims=True)
        shrunk += stretch * shrunk.mean(axis=-2, keepdims=True)
        self.means = _correlations_of(shrunk.reshape(-1, n, n))

    def score(self, u: Floats, nu: float) -> None:
        """With u as a further row, a Cholesky root ends in the solution that u' R⁻¹ u needs."""
        n, bordered = len(u), np.empty((len(self.means), len(u) + 1, len(u) + 1))
        bordered[:, :-1, :-1], bordered[:, -1, :-1], bordered[:, -1, -1] = self.means, u, 1e300
        roots = np.linalg.cholesky(bordered)
        log_roots = np.log(np.einsum("gii->gi", roots)[:, :-1]).sum(axis=1)
        self.weights.update(t_kernel((roots[:, -1, :-1] ** 2).sum(axis=1), nu, n) - log_roots)
        together, apart, common = 1 + (n - 1) * self._rho, 1 - self._rho, u.sum() ** 2 / n
        quadratics = common / together + (u @ u - common) / apart
        self._rho_weights.update(t_kernel(quadratics, nu, n) - (np.log(together) + (n - 1) * np.log(apart)) / 2)

    def draw(self, shocks: Shocks) -> Floats:
        """(draws, N, N) roots of Wishart draws about the means, with the further error of ρ."""
        picks, memory = self.weights.pick(shocks.picks[:, 1]), self._rho_weights.pick(shocks.picks[:, 2])
        (used, places), n = np.unique(picks, return_inverse=True), shocks.bartlett.shape[1]
        days = np.maximum(self._days.ravel()[picks], n + 1)
        bartlett, degrees = np.tril(shocks.bartlett, -1), days[:, None] - np.arange(n)
        normals = np.einsum("dii->di", shocks.bartlett)  # for the roots of χ², which are nearly lognormal
        bartlett[:, range(n), range(n)] = np.sqrt(degrees) * np.exp(normals / np.sqrt(2 * degrees))
        roots = np.linalg.cholesky(self.means[used])[places] @ bartlett
        counts = np.append(self._counts, np.inf)[memory]
        error = np.sqrt(2 * n / (n - 1) * np.maximum(1 / counts - 1 / days, 0)) * shocks.common
        roots += np.expm1((self._log_ratios[memory] + error) / 2)[:, None, None] * roots.mean(axis=1, keepdims=True)
        return roots / np.sqrt(np.einsum("dij,dij->di", roots, roots))[..., None]


def _correlations_of(covariances: Floats) -> Floats:
    inverse = np.einsum("gii->gi", covariances) ** -0.5
    return covariances * (inverse[:, None] * inverse[:, :, None])


class Forecast(NamedTuple):
    """Of a day, from the days before it; or of several, along a first axis. The errors are t."""

    mean: Floats
    covariance: Floats
    nu: Floats
    log_density: Floats  # of what then came


class Filter:
    """It takes its first level and volatilities from the rows before `start`, and forecasts those from there on."""

    def __init__(self, values: Floats, lags: int, start: int, every: int) -> None:
        self._values, self._lags, self._start, self._every, n = values, lags, start, every, values.shape[1]
        self._decay = np.repeat(1 / np.arange(1, lags + 1), n)
        self._scales, self._regressions = _Scales(values[:start]), _Regressions(n, lags)
        self._correlations, self._tails = _Correlations(n), Weights(np.ones(len(_NUS)))
        self.solved_on = 0  # the last day on which the regressions were
        self._constants = np.array([t_constant(nu, n) for nu in _NUS])

    def run(self) -> Iterator[Forecast]:
        """Each day's forecast, once the day is taken in. The regressions are solved on one day in `every`."""
        first_rows = [self._standardised(row) for row in range(self._lags, self._start)]
        for x, y in first_rows:
            self._regressions.observe(x, y, 1.0)
        for _ in range(_FIRST_SOLVES):
            self._regressions.solve()
        for x, y in first_rows:
            self._correlations.score(u := y - x @ self._regressions.means[0], _VARIANCE_NU)
            self._correlations.observe(u, 1.0)
        # These residuals add up to about 0, so the last ones would seem to be foreseen by the others' pattern.
        self._correlations.weights = Weights(_GRID_PRIOR)
        for day, row in enumerate(range(self._start, len(self._values))):
            forecast = self._step(row)
            if day % self._every == 0:
                self._regressions.solve()
                self.solved_on = day
            yield forecast

    def _standardised(self, row: int) -> tuple[Floats, Floats]:
        """The regressors and the targets."""
        rows = (self._values[row - self._lags : row + 1][::-1] - self._scales.level) / self._scales.sd
        return np.append(1.0, rows[1:].ravel() * self._decay), rows[0]

    @property
    def nu(self) -> float:
        return _NUS[self._tails.now.argmax()]

    def _step(self, row: int) -> Forecast:
        regressions, correlations, (x, y) = self._regressions, self._correlations, self._standardised(row)
        level, sd, nu, n = self._scales.level, self._scales.sd, self.nu, len(y)
        errors = y - (expected := x @ regressions.means)
        mean = regressions.weights.now @ expected
        correlation = np.einsum("g,gij->ij", correlations.weights.now, correlations.means)
        root, u = np.linalg.cholesky(correlation), y - mean
        distances = (np.linalg.solve(root, np.vstack([errors, u]).T) ** 2).sum(axis=0)
        by_nu = self._constants + t_kernel(distances[-1], _NUS, n)
        log_density = by_nu[self._tails.now.argmax()] - np.log(sd * root.diagonal()).sum()

        self._tails.update(by_nu)
        regressions.weights.update(t_kernel(distances[:-1], nu, n))
        correlations.score(u, nu)
        weight = (
            (nu + n) / (nu - 2 + distances[-1]) * (nu - 2) / nu
        )  # as in EM for t errors: a wild day counts less
        regressions.observe(x, y, weight)
        correlations.observe(u, weight)
        self._scales.update(self._values[row], sd * u)
        return Forecast(level + sd * mean, correlation * np.outer(sd, sd), np.asarray(nu), log_density)

    def correlation_roots(self, shocks: Shocks) -> Floats:
        """(draws, N, N) of R."""
        return self._correlations.draw(shocks)

    @property
    def discounts(self) -> list[float]:
        """The mean discounts of the slopes and of the correlations."""
        parts = self._regressions, self._correlations
        return [part.weights.now @ np.tile(_DISCOUNTS, len(SPREADS)) for part in parts]

    def standard_draws(self, shocks: Shocks, roots: Floats) -> tuple[Floats, Floats]:
        """(draws, N) b and (draws, N, N lags) [B_1 ... B_p]. Shares do not depend on the units."""
        coefficients = self._regressions.draw(shocks, roots)
        return coefficients[:, 0], np.multiply(coefficients[:, 1:].mT, self._decay, order="C")

    def draws(self, shocks: Shocks) -> tuple[Floats, Floats, Floats]:
        """mu, Phi and Sigma, in the data's units."""
        roots, level, sd = self.correlation_roots(shocks), self._scales.level, self._scales.sd
        (constant, slopes), correlations = self.standard_draws(shocks, roots), roots @ roots.mT
        phi, sds = slopes * np.outer(sd, np.tile(1 / sd, self._lags)), sd * self._scales.draw(shocks.scales)
        mu = level + sd * constant - phi @ np.tile(level, self._lags)
        return mu, phi, correlations * sds[:, None] * sds[:, :, None]
