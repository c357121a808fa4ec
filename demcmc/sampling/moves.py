"""The proposals. Each writes a new u into `out` and returns its log Hastings factor.

The last two draw on the mixture q. Their factor is q(u) / q(out), which the chain loop applies.
"""

import enum
import math

from demcmc.arrays import Bools, Floats
from demcmc.jit import inner_kernel
from demcmc.sampling.mixture import Mixture, Scratch, add_noise
from demcmc.sampling.streams import Stream, below, chi_square, fill_normal, pick, uniform


class Kind(enum.IntEnum):
    BLOCK = 0
    JUMP = 1
    SNOOKER = 2
    LOCAL = 3
    INDEPENDENT = 4


@inner_kernel
def _two_rows(stream: Stream, rows: int) -> tuple[int, int]:
    first = below(stream, rows)
    return first, (first + 1 + below(stream, rows - 1)) % rows


@inner_kernel
def differential(
    u: Floats,
    out: Floats,
    gamma: float,
    block: Bools,
    archive: Floats,
    noise: float,
    sd: Floats,
    stream: Stream,
) -> float:
    """ter Braak (2006); Masuhr (2017), eq. 18, on one block. With γ = 1 it jumps between modes.

    The noise is a share of each coordinate's sd. Masuhr's sd of γ² would swamp a parameter in small units.
    """
    a, b = _two_rows(stream, len(archive))
    fill_normal(stream, out)
    for i in range(len(u)):
        out[i] = u[i] + gamma * (archive[a, i] - archive[b, i] + noise * sd[i] * out[i]) if block[i] else u[i]
    return 0.0


@inner_kernel
def snooker(u: Floats, out: Floats, gamma: float, archive: Floats, sd: Floats, stream: Stream) -> float:
    """ter Braak and Vrugt (2008), eqs. 3 and 4: along the line to a past state, by a projected difference."""
    anchor = archive[below(stream, len(archive))]
    a, b = _two_rows(stream, len(archive))
    along, length = 0.0, 0.0
    for i in range(len(u)):
        direction = (u[i] - anchor[i]) / sd[i]
        along += direction * (archive[a, i] - archive[b, i]) / sd[i]
        length += direction * direction
    stretch = gamma * (0.7 + 0.6 * uniform(stream)) * along / length
    for i in range(len(u)):
        out[i] = u[i] + stretch * (u[i] - anchor[i])
    return (len(u) - 1) * math.log(abs(1 + stretch))


@inner_kernel
def local(u: Floats, out: Floats, gamma: float, q: Mixture, scratch: Scratch, stream: Stream) -> float:
    """A Crank-Nicolson step inside one component, which leaves q invariant. `scratch` must describe u.

    The component and its latent scale are drawn given u; then u moves by the autoregression that keeps that
    normal density. The step so adapts to where the chain is, and it frees a chain that q covers badly.
    """
    k = pick(stream, scratch.share[: len(q.weight)])
    scale = math.sqrt((q.nu[k] + scratch.distance[k]) / chi_square(stream, q.nu[k] + len(u)))
    step = min(gamma, 1.0)
    kept = math.sqrt(1 - step * step)
    for i in range(len(u)):
        out[i] = q.mean[k, i] + kept * (u[i] - q.mean[k, i])
    add_noise(out, step * scale, q.root[k], scratch, stream)
    return 0.0


@inner_kernel
def independent(out: Floats, q: Mixture, scratch: Scratch, stream: Stream) -> float:
    """A draw from q, whatever the chain's state (Tierney 1994)."""
    k = pick(stream, q.weight)
    for i in range(len(out)):
        out[i] = q.mean[k, i]
    add_noise(out, math.sqrt(q.nu[k] / chi_square(stream, q.nu[k])), q.root[k], scratch, stream)
    return 0.0
