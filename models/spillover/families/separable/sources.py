"""What may enter a market's variance: functions of past shocks alone, which no parameter changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from demcmc.arrays import Bools, Floats

# A group's indices, each with its decay. x is a shock in its series' own units.
INDICES = {
    "move": 0.0,  # the square of the members' mean x
    "fall": 0.0,  # that, where the mean is negative
    "spread": 0.0,  # the variance of their x about it
    "slow": 0.97,  # their mean square
}
OWN_DECAY = 0.99
_RECENT = 0.94  # the decay of the average that stands in for a closed market's news


class Sources:
    """A vector of the constant, each series' square, its fall's, its slow average, and each group's indices."""

    def __init__(self, sds: Floats, groups: Mapping[str, Bools]) -> None:
        n, self._sds = len(sds), sds
        self._members = np.reshape(list(groups.values()), (len(groups), n)).astype(float)
        self.squares, self.falls, self.own = (slice(1 + k * n, 1 + (k + 1) * n) for k in range(3))
        self.shared = slice(self.own.stop, None)
        self.labels = [f"{group} {index}" for index in INDICES for group in groups]
        self.membership = np.tile(self._members, (len(INDICES), 1)) > 0
        self.decays = np.repeat([0, OWN_DECAY, *INDICES.values()], [1 + 2 * n, n, *[len(groups)] * len(INDICES)])

    def news(self, e: Floats) -> Floats:
        """(..., M) before any averaging, for (..., N) shocks. NaN where there is none, as markets are closed."""
        x = np.nan_to_num(e / self._sds)
        counts = np.isfinite(e) @ self._members.T
        mean, square = (values @ self._members.T / np.where(counts > 1, counts, np.nan) for values in (x, x * x))
        indices = mean**2, np.minimum(mean, 0) ** 2, np.maximum(square - mean**2, 0), square
        return np.concatenate([np.ones_like(e[..., :1]), e**2, np.minimum(e, 0) ** 2, e**2, *indices], axis=-1)

    def following(self, sources: Floats, e: Floats) -> Floats:
        """After a day with these shocks."""
        return self.decays * sources + (1 - self.decays) * self.news(e)

    def path(self, e: Floats, is_fitted: Bools) -> Floats:
        """(T + 1, M) before the first day, where they are the fitted days' means, and after each day."""
        news = pd.DataFrame(self.news(e))
        first = news[is_fitted].mean().fillna(1.0).to_numpy()
        found = np.vstack([first, news])

        def averaged(columns: Any, decay: float) -> Floats:
            return pd.DataFrame(found[:, columns]).ewm(alpha=1 - decay, adjust=False, ignore_na=True).mean().to_numpy()

        for decay in set(self.decays) - {0}:
            found[:, self.decays == decay] = averaged(self.decays == decay, decay)
        has_gaps = np.isnan(found).any(axis=0)
        found[:, has_gaps] = np.where(np.isnan(found[:, has_gaps]), averaged(has_gaps, _RECENT), found[:, has_gaps])
        return found

    def reach(self) -> Floats:
        """(M, N) each source's mean over its usual one, for each series' variance over its own."""
        own, members = np.eye(len(self._sds)), self.membership
        return np.vstack([0 * own[:1], own, own, own, members / members.sum(axis=1, keepdims=True)])
