"""The margins of a table of shares."""

import numpy as np

from demcmc.arrays import Floats


def margins(shares: Floats) -> dict[str, Floats]:
    """Of (..., target, source) shares: sums off the diagonal, their difference, and their mean."""
    foreign = shares * (1 - np.eye(shares.shape[-1]))
    sent, received = foreign.sum(axis=-2), foreign.sum(axis=-1)
    return {"to_others": sent, "from_others": received, "net": sent - received, "total": received.mean(axis=-1)}
