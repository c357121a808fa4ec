"""What may enter a market's variance: functions of past shocks alone, which no parameter changes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from demcmc.arrays import Bools, Floats
from spillover.families.lead_lag import standardised

INDICES = ("spread", "square", "fall")  # of each group
OWN_DECAY, RECENT_DECAY = 0.99, 0.94
_OWN_DAMPING, _SPREAD_DAMPING = 4.0, 2.0  # news count for at most so many usual ones, and one and a half more


def _damped(news: Floats, usual: Floats, damping: float) -> Floats:
    return news * (damping + 1.5) / (damping + news / np.maximum(usual, 1e-300))


class Sources:
    """A vector: the constant; each series' square, its fall's, and its slow average; and each group's indices.

    The groups' recent spreads come last. They only damp the next day's, and enter no equation.
    """

    def __init__(self, shocks: Floats, groups: Mapping[str, Bools]) -> None:
        """The (T, N) shocks of the fitted days set each series' units, and its loading on each of its groups."""
        n, count = shocks.shape[1], len(groups)
        members = np.reshape(list(groups.values()), (count, n)).astype(bool)
        self.squares, self.falls, self.own = (slice(1 + k * n, 1 + (k + 1) * n) for k in range(3))
        self.spreads, self.shared = (slice(1 + 3 * n, 1 + 3 * n + k * count) for k in (1, len(INDICES)))
        self.recent, self.size = slice(self.shared.stop, None), self.shared.stop + count
        self.labels = [f"{group} {index}" for index in INDICES for group in groups]
        self.membership, self._members = np.tile(members, (len(INDICES), 1)), members.T.astype(float)

        self._units, self._loadings = np.ones(n), np.zeros((n, count))
        if count:
            z = np.nan_to_num(standardised(shocks))
            self._units, z = np.nanmean(abs(shocks), axis=0), z / np.linalg.norm(z, axis=0)
            correlations = z.T @ z
        for k, is_member in enumerate(members):
            values, axes = np.linalg.eigh(correlations[np.ix_(is_member, is_member)])
            self._loadings[is_member, k] = axes[:, -1] * np.sqrt(values[-1]) * np.sign(axes[:, -1].sum())
        self._precisions = self._members / np.maximum(1 - self._loadings**2, 0.05)

    def news(self, e: Floats) -> Floats:
        """(..., M) before any damping or averaging, for (..., N) shocks. NaN where closed markets leave none."""
        x, is_open, weights = np.nan_to_num(e / self._units), np.isfinite(e), self._loadings * self._precisions
        counts = np.where((counts := is_open @ self._members) > 1, counts, np.nan)
        factor = x @ weights / np.sqrt(is_open @ (weights * self._loadings) + 0 * counts + 1e-12)
        spread = np.maximum(x**2 @ self._precisions - factor**2, 0) / (counts - 1)
        indices = spread, x**2 @ self._members / counts, np.minimum(x @ self._members / counts, 0) ** 2, spread
        return np.concatenate([np.ones_like(e[..., :1]), e**2, np.minimum(e, 0) ** 2, e**2, *indices], axis=-1)

    def _taken_in(self, before: Floats, news: Floats) -> Floats:
        """In place of the `news`. An average stays as it is where there are none."""
        news[..., self.spreads] = _damped(news[..., self.spreads], before[..., self.recent], _SPREAD_DAMPING)
        own = _damped(news[..., self.own], before[..., self.own], _OWN_DAMPING)
        for part, new, decay in ((self.own, own, OWN_DECAY), (self.recent, news[..., self.spreads], RECENT_DECAY)):
            news[..., part] = before[..., part] + (1 - decay) * np.where(new >= 0, new - before[..., part], 0)
        return news

    def following(self, sources: Floats, e: Floats) -> Floats:
        """After a day with these shocks."""
        return self._taken_in(sources, self.news(e))

    def path(self, e: Floats, is_fitted: Bools) -> Floats:
        """(T + 1, M) before the first day, where they are the fitted days' means, and after each day.

        A source's recent average stands in for it on a day on which it has no value.
        """
        news = self.news(e)
        found = np.vstack([pd.DataFrame(news[is_fitted]).mean().fillna(1.0), news])
        for day in range(len(e)):
            self._taken_in(found[day], found[day + 1])
        gappy = pd.DataFrame(found[:, (has_gaps := np.isnan(found).any(axis=0))])
        found[:, has_gaps] = gappy.fillna(gappy.ewm(alpha=1 - RECENT_DECAY, adjust=False, ignore_na=True).mean())
        found[0] = found[1:][is_fitted].mean(axis=0) if is_fitted.any() else found[0]
        return found

    def reach(self) -> Floats:
        """(M, N) each source's mean over its usual one, for each series' variance over its own.

        The slow averages count as fixed.
        """
        own, shares = np.eye(len(self._units)), self.membership / self.membership.sum(axis=1, keepdims=True)
        return np.vstack([0 * own[:1], own, own, 0 * own, shares, 0 * self._members.T])
