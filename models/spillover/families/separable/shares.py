"""The kinds of term in a market's equation, and the learnt shares that make each likely. See `Selection`."""

import math

from demcmc.arrays import Floats
from demcmc.sampling.streams import Stream
from spillover.families.var.slices import inner, outer, slice_sampler

ALWAYS, LINK, ASYMMETRIC_LINK, HUB, ASYMMETRIC_HUB, ASYMMETRY, COMMON = range(7)  # the first is never absent
KINDS = 7


@inner
def _fill_chances(shares: Floats, is_asymmetric: bool, chances: Floats) -> None:
    link, asymmetric, chances[ASYMMETRY], chances[COMMON], hub = (
        shares[0],
        shares[1],
        shares[2],
        shares[3],
        shares[4],
    )
    for kind, share in ((LINK, link), (HUB, hub)):
        chances[kind + 1] = share * asymmetric
        chances[kind] = (share - chances[kind + 1]) / (1 - chances[kind + 1]) if is_asymmetric else share


def _density(logit: float, which: int, shares: Floats, weights: Floats, counts: Floats, chances: Floats) -> float:
    shares[which] = 1 / (1 + math.exp(-logit))
    _fill_chances(shares, counts[1, ASYMMETRY] > 0, chances)
    found = math.log(shares[which]) + weights[which] * math.log1p(-shares[which])
    for kind in range(LINK, KINDS):
        found += counts[0, kind] * math.log(chances[kind])
        found += (counts[1, kind] - counts[0, kind]) * math.log1p(-chances[kind])
    return found


_slice_share = slice_sampler(_density)


@outer
def draw_shares(stream: Stream, shares: Floats, weights: Floats, counts: Floats, chances: Floats) -> None:
    """In the order of `SHARES`, each Beta(1, weight) a priori. `counts`: terms present, and possible."""
    for which in range(len(shares)):
        old = math.log(shares[which] / (1 - shares[which]))
        shares[which] = 1 / (1 + math.exp(-_slice_share(stream, old, 6.0, which, shares, weights, counts, chances)))
    _fill_chances(shares, counts[1, ASYMMETRY] > 0, chances)
