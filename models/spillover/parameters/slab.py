"""A spike at zero and a slab, as a continuous function of latent coordinates that are nearly normal.

A switch covers k entries that are zero together, and has k latent coordinates v. They give a direction, and an
`excess` that is standard exponential. With p the switch's prior probability,

    entries = scales × direction × max(0, excess + ln p)

So the switch is on with probability p; and as the exponential has no memory, its size is then standard exponential
whatever p is. The dimension stays fixed, and every move of the sampler can cross between the spike and the slab.

Values are traced, or arrays. A first axis runs over the entries.
"""

import math
from typing import NamedTuple

from demcmc.arrays import Bools, Floats, Ints
from demcmc.trace.functions import asinh, exp, expm1, log, log1p, maximum, sinh, sqrt, where
from demcmc.trace.graph import Value

_STEEPNESS = 3.2  # with it the logistic of 3.2 sinh(t / 2) is close to Φ(t), and has an inverse in closed form
_RATIO_SD = 1.5  # of asinh or ln of one entry over another; π / 2 is that of a uniform angle
_TINY = 1e-30


class Latent(NamedTuple):
    excess: Value
    direction: list[Value]
    log_density: Value  # of the coordinates, up to a constant


def exponential_of(t: Value) -> tuple[Value, Value]:
    """A standard exponential variable that rises with t, and the log density of t."""
    half = sinh(t / 2)
    value = log1p(exp(_STEEPNESS * half))
    return value, _STEEPNESS * half - 2 * value + log1p(half * half) / 2


def coordinate_of(exponential: Value) -> Value:
    """The inverse of `exponential_of`."""
    return 2 * asinh(log(expm1(exponential)) / _STEEPNESS)


def _length(vector: Value) -> Value:
    return sqrt(sum(x * x for x in vector) + _TINY)


class Switch(NamedTuple):
    """Entries of theta that are all zero or all not. Those of one sign come first."""

    indices: Ints
    scales: Floats  # negative for an entry that cannot be positive
    one_sided: Bools
    target: int
    source: int
    is_asymmetry: bool

    @property
    def is_link(self) -> bool:
        return self.target != self.source

    @property
    def is_common(self) -> bool:
        """Whether it is a group's common volatility, which has one negative number for a target and a source."""
        return self.source < 0

    def latent(self, v: Value) -> Latent:
        if self.one_sided[0]:  # the first coordinate gives the size, and the others the ratios to the first entry
            excess, log_density = exponential_of(v[0])
            curves = [exp if one_sided else sinh for one_sided in self.one_sided[1:]]
            ratios = [1.0, *(curve(_RATIO_SD * w) for curve, w in zip(curves, v[1:], strict=True))]
            length = _length(ratios)
            return Latent(excess, [x / length for x in ratios], log_density - sum(w * w for w in v[1:]) / 2)
        if len(v) == 1:
            excess, log_density = exponential_of(abs(v[0]))
            return Latent(excess - math.log(2), [where(v[0], 1.0, -1.0)], log_density)
        radius = _length(v)
        excess = exp(len(v) * log(radius / math.sqrt(2)))  # normal for two entries
        return Latent(excess, [x / radius for x in v], -excess)

    def coordinates(self, excess: Value, direction: Value) -> list[Value]:
        """The inverse of `latent`."""
        if self.one_sided[0]:
            inverses = [log if one_sided else asinh for one_sided in self.one_sided[1:]]
            ratios = (x / maximum(direction[0], _TINY) + _TINY for x in direction[1:])
            return [coordinate_of(excess), *(f(x) / _RATIO_SD for f, x in zip(inverses, ratios, strict=True))]
        if len(direction) == 1:
            return [direction[0] * coordinate_of(excess + math.log(2))]
        return [x * math.sqrt(2) * exp(log(excess) / len(direction)) for x in direction]

    def entries(self, latent: Latent, probability: Value) -> list[Value]:
        size = latent.excess + log(probability)
        parts = zip(self.scales.tolist(), latent.direction, strict=True)
        return [where(size, scale * size * x, 0.0) for scale, x in parts]

    def log_prior(self, entries: Value, probability: Value) -> Value:
        """Of the entries themselves, against a unit mass at 0 plus Lebesgue measure."""
        k, is_on = len(entries), sum(abs(x) for x in entries)
        scaled = [where(is_on, x / scale, 1.0) for x, scale in zip(entries, self.scales.tolist(), strict=True)]
        size = abs(scaled[0]) if k == 1 else sqrt(sum(x * x for x in scaled))
        slab = -size - sum(math.log(abs(scale)) for scale in self.scales)
        if not self.one_sided[0]:  # spread evenly over a sphere
            slab -= (k - 1) * log(size) + math.log(2 * math.pi ** (k / 2) / math.gamma(k / 2))
        elif k > 1:
            slab += log(size) - k * log(scaled[0])
            for x, one_sided in zip(scaled[1:], self.one_sided[1:], strict=True):
                ratio = x / scaled[0]
                w, slope = (log(ratio), ratio) if one_sided else (asinh(ratio), sqrt(1 + ratio * ratio))
                slab -= (w / _RATIO_SD) ** 2 / 2 + log(slope) + math.log(_RATIO_SD * math.sqrt(2 * math.pi))
        return where(is_on, log(probability) + slab, log1p(-probability))

    def polar(self, entries: Value) -> tuple[Value, list[Value]]:
        """The size and direction of these entries. Where they are zero, any direction serves."""
        scaled = [x / scale for x, scale in zip(entries, self.scales.tolist(), strict=True)]
        size = sqrt(sum(x * x for x in scaled))
        return size, [where(size, x / (size + _TINY), 1 / math.sqrt(len(scaled))) for x in scaled]
