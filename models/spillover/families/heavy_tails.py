"""Whether the residuals' tails are too heavy for inference that takes the errors to be normal."""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from spillover.parameters.part import AnyFamily


class HeavyTails(NamedTuple):
    series: list[str]
    key: str  # the option that chooses the errors
    inflation: float  # the sandwich variance of a variance's parameter over its own: (kurtosis − 1) / 2, at most

    @property
    def selection_warning(self) -> str:
        return (
            f"The shocks of {', '.join(self.series)} have heavier tails than normal errors allow. A few large days "
            f'can then pass for a link, so these link probabilities are too high. Set {self.key} = "t".'
        )


def heavy_tails(family: AnyFamily, theta: Floats) -> HeavyTails | None:
    """The series with normal errors whose standardised residuals belie that, if there are any."""
    key, z = family.errors_key, family.standardised(theta)
    kurtosis = np.nanmean((z - np.nanmean(z, axis=0)) ** 4, axis=0) / np.nanvar(z, axis=0) ** 2
    least = 3 + max(1, 5 * math.sqrt(24 / len(z)))  # beyond five standard errors, and of some size
    heavy = (np.asarray(family.options.setting(key, "")) == "normal") & (kurtosis > least)
    if not heavy.any():
        return None
    return HeavyTails(np.array(family.series)[heavy].tolist(), key, float(kurtosis[heavy].max() - 1) / 2)
