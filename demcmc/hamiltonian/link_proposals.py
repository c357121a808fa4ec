"""The proposal that adds, drops or swaps a switch, with its Hastings factor.

A link that is added takes over work from the intercept and from other links. So those follow it along their
regression under the metric, and the jump is nearly one of the marginal posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.hamiltonian.metric import Metric, add_scaled, factor, solve
from demcmc.jit import inner_kernel
from demcmc.sampling.streams import HEAVY_TAILS as NU
from demcmc.sampling.streams import Stream, chi_square, normal, uniform
from demcmc.sampling.target import clear, copy

NONE = -1
# A rare link may have a second mode far out. If none were proposed there, a chain there could not drop it.
FAR_SHARE, FAR_SCALE = 0.2, 8.0


class Jumps(NamedTuple):
    """W switches of up to k entries. A switch's entries are neighbours among the metric's switched coordinates."""

    first: Ints  # (W + 1,), where each one's begin
    centre: Floats  # (s,), of the proposal
    root: Floats  # (W, k, k), lower triangular, of its scale matrix
    followers: Ints  # (W, n), the switched coordinates that follow a switch if they are present; or NONE
    pairs: Ints  # (P, 2) switches, of which one is to take the other's place. NONE, for a plain add or drop
    rates: Floats  # (P, 2), the chance of trying that when the first, or the second, is the present one
    wall: Floats  # (d,), the bound that a coordinate keeps near
    softness: Floats  # (d,), within which distance of it a coordinate follows less; negative for an upper bound


class Shift(NamedTuple):
    """To work in."""

    which: Ints  # switched coordinates: those of the two switches, and then their followers
    change: Floats  # of those
    smooth: Floats  # (c,), the change in the smooth coordinates
    root: Floats
    noise: Floats  # (k,)


def room_for_shift(jumps: Jumps, metric: Metric) -> Shift:
    k = jumps.root.shape[1]
    most = 2 * (k + jumps.followers.shape[1])
    return Shift(np.zeros(most, np.int64), *map(np.zeros, (most, len(metric.smooth), (most, most), k)))


@inner_kernel
def _is_present(u: Floats, switch: int, jumps: Jumps, metric: Metric) -> bool:
    return u[metric.switched[jumps.first[switch]]] != 0


@inner_kernel
def _log_proposal(u: Floats, switch: int, jumps: Jumps, metric: Metric, white: Floats) -> float:
    first, root = jumps.first[switch], jumps.root[switch]
    k, square, total = jumps.first[switch + 1] - first, 0.0, 0.0
    for i in range(k):
        rest = u[metric.switched[first + i]] - jumps.centre[first + i]
        for j in range(i):
            rest -= root[i, j] * white[j]
        white[i] = rest / root[i, i]
        square += white[i] ** 2
        total -= math.log(root[i, i] * math.sqrt(NU * math.pi))
    near = (1 - FAR_SHARE) * (1 + square / NU) ** (-(NU + k) / 2)
    far = FAR_SHARE / FAR_SCALE**k * (1 + square / (NU * FAR_SCALE**2)) ** (-(NU + k) / 2)
    return total + math.lgamma((NU + k) / 2) - math.lgamma(NU / 2) + math.log(near + far)


@inner_kernel
def _draw_entries(u: Floats, switch: int, jumps: Jumps, metric: Metric, noise: Floats, stream: Stream) -> None:
    first, scale = jumps.first[switch], math.sqrt(NU / chi_square(stream, NU))
    scale *= FAR_SCALE if uniform(stream) < FAR_SHARE else 1.0
    for i in range(jumps.first[switch + 1] - first):
        noise[i], value = scale * normal(stream), jumps.centre[first + i]
        for j in range(i + 1):
            value += jumps.root[switch, i, j] * noise[j]
        u[metric.switched[first + i]] = value


@inner_kernel
def _shift(u: Floats, i: int, change: float, jumps: Jumps) -> float:
    """Add `change` to u[i]; near its wall, to the inverse softplus of the gap. Returns the log Jacobian."""
    softness = jumps.softness[i]
    gap, step = (u[i] - jumps.wall[i]) / softness, change / softness
    if softness == 0 or min(gap, gap + step) > 36:
        u[i] += change
        return 0.0
    free = gap + math.log(-math.expm1(-gap)) + step
    moved = max(free, 0.0) + math.log1p(math.exp(-abs(free)))
    u[i] = jumps.wall[i] + softness * moved
    return gap + step - moved


@inner_kernel
def _follow(old: Floats, u: Floats, pair: Ints, jumps: Jumps, metric: Metric, shift: Shift) -> float:
    """Let the other coordinates of u follow the change of the pair's entries. Returns the log Jacobian."""
    which, change, own = shift.which, shift.change, 0
    for switch in pair:
        if switch != NONE:
            for k in range(jumps.first[switch], jumps.first[switch + 1]):
                which[own], change[own] = k, u[metric.switched[k]] - old[metric.switched[k]]
                own += 1
    count = own
    for switch in pair:
        for n in range(jumps.followers.shape[1] if switch != NONE else 0):
            k = jumps.followers[switch, n]
            is_new = k != NONE and old[metric.switched[k]] != 0
            for j in range(count):
                is_new = is_new and which[j] != k
            if is_new:
                which[count], change[count] = k, 0.0
                for j in range(own):
                    change[count] -= metric.precision[k, which[j]] * change[j]
                count += 1
    factor(metric.precision, which[own:count], shift.root)
    solve(shift.root, change[own:count])
    clear(shift.smooth)
    log_jacobian = 0.0
    for j in range(count):
        add_scaled(shift.smooth, change[j], metric.regression[which[j]])
        if j >= own:
            log_jacobian += _shift(u, metric.switched[which[j]], change[j], jumps)
    for i in range(len(metric.smooth)):
        log_jacobian += _shift(u, metric.smooth[i], shift.smooth[i], jumps)
    return log_jacobian


@inner_kernel
def present_side(u: Floats, pair: Ints, jumps: Jumps, metric: Metric) -> int:
    """0 or 1; or NONE if both of the pair are present, or neither."""
    is_present = _is_present(u, pair[0], jumps, metric)
    if pair[1] != NONE and _is_present(u, pair[1], jumps, metric) == is_present:
        return NONE
    return 0 if is_present else 1


@inner_kernel
def propose(
    old: Floats, u: Floats, p: int, side: int, jumps: Jumps, metric: Metric, shift: Shift, stream: Stream
) -> float:
    """Fill u with the jump of pair p from `old`. Returns the log Hastings factor."""
    leaving, entering = jumps.pairs[p, side], jumps.pairs[p, 1 - side]
    hastings = math.log(jumps.rates[p, 1 - side] / jumps.rates[p, side])
    copy(old, u)
    if leaving != NONE:
        hastings += _log_proposal(old, leaving, jumps, metric, shift.noise)
        for k in range(jumps.first[leaving], jumps.first[leaving + 1]):
            u[metric.switched[k]] = 0.0
    if entering != NONE:
        _draw_entries(u, entering, jumps, metric, shift.noise, stream)
        hastings -= _log_proposal(u, entering, jumps, metric, shift.noise)
    return hastings + _follow(old, u, jumps.pairs[p], jumps, metric, shift)
