"""Notice a tail that the chains enter seldom and leave slowly. Most runs then have too little of it.

R-hat and the tail ESS look no further out than 5%. In an ordinary tail a visit is the shorter the further out it
goes, and in such a tail the longer.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from demcmc.arrays import Floats

_NEAR, _FAR = 0.05, 0.005  # shares of the draws
_PIECES = 64  # of all chains, end to end
_LONG, _LONGER = 8.0, 2.0  # a far visit's draws; and those over a near visit's
_FEW = 20  # visits


def _visits(pieces: Floats, limit: float) -> tuple[float, float]:
    """The effective number of visits above the limit, and their length, from how the pieces' counts vary."""
    counts = (pieces > limit).sum(axis=1)
    length = max(counts.var() / max(counts.mean(), 1e-9), 1.0)
    return counts.sum() / length, length


def seldom_visited_tails(entries: Iterable[Floats], labels: Sequence[str]) -> str | None:
    """A warning that names them, if there are any. `entries` has each parameter's (chains, draws)."""
    found = []
    for label, draws in zip(labels, map(np.ravel, entries), strict=True):
        if len(draws) * _FAR < _LONG:
            break
        pieces = draws[len(draws) % _PIECES :].reshape(_PIECES, -1)
        limits = np.quantile(draws, [[_NEAR, _FAR], [1 - _NEAR, 1 - _FAR]])
        for sign, side, (near, far) in zip((-1, 1), ("below", "above"), limits, strict=True):
            count, length = _visits(sign * pieces, sign * far)
            if count < _FEW and length > _LONG and length > _LONGER * _visits(sign * pieces, sign * near)[1]:
                found.append((count, f"{label} {side} {far:.4g}"))
    if not found:
        return None
    (count, worst), more = min(found), len(found) - 1
    others = f", and {more} more {'tails are' if more > 1 else 'tail is'} like it" if more else ""
    return (
        f"The draws may miss a tail, though R-hat and ESS meet their targets: those with {worst} come from about "
        f"{count:.0f} long visits{others}. So its sd and extreme quantiles are less sure than the ESS says. Make "
        "more draws, or give the model coordinates that straighten it."
    )
