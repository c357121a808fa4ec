"""The dynamics of `egarch`."""

import math

import numpy as np

from demcmc.arrays import Floats
from spillover.families.lags.dynamics import LagDynamics


class EgarchDynamics(LagDynamics):
    logarithmic = True

    @property
    def caveats(self) -> list[str]:
        centre = (
            "A series' standardised shock mixes several skewed ones, so its mean size differs slightly from the "
            "E|z| in the equation. The long-run level ignores that."
        )
        return [centre] * (self.family.is_skewed and self.n > 1) + super().caveats

    def impact(self, arch: Floats, leverage: Floats) -> list[Floats]:
        return [arch, leverage]

    def has_expected_variances(self, theta: Floats, horizon: int) -> Floats:
        """Once a large shock of either sign has raised ln h, h holds the exponential of a t, which has no mean."""
        if math.isinf(self.family.tail_index(theta)):
            return super().has_expected_variances(theta, horizon)
        size, sign = np.split(self.propagation(theta).responses(horizon)[:horizon], 2, axis=2)
        return 1.0 - np.logical_or.accumulate((size + abs(sign) > 0).any(axis=2), axis=0)
