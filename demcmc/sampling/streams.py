"""One random stream a chain: xoshiro256++ (Blackman and Vigna 2021), whose whole state is four words.

NumPy's generators cannot be kept in an array, saved and handed to another rank as cheaply.
"""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel

Stream = NDArray[np.uint64]
HEAVY_TAILS = 3.0  # the degrees of freedom of a Student t that must reach wherever the posterior does


class Purpose(enum.IntEnum):
    """Part of a stream's seed."""

    CHAIN = 0
    START = 1
    WARMUP = 2
    SEARCH = 3
    EXACT = 4
    TAILS = 5


_LAYERS, _TAIL = 256, 3.6541528853610088  # where the tail must begin for so many layers of equal area


def _ziggurat() -> tuple[Floats, Floats]:
    """The layers' half widths from the bottom up, and exp(-x² / 2) there. The lowest includes the tail's area."""
    floor = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * floor + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / floor, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0]), np.array([*(math.exp(-(edge**2) / 2) for edge in edges), 1.0])


_EDGES, _HEIGHTS = _ziggurat()


def generator(seed: int, purpose: Purpose, number: int) -> np.random.Generator:
    """An independent generator for each purpose and number."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(purpose, number))))


def chain_streams(seed: int, chains: range) -> Stream:
    states = [
        np.random.SeedSequence(seed, spawn_key=(Purpose.CHAIN, c)).generate_state(4, np.uint64) for c in chains
    ]
    return np.array(states, np.uint64).reshape(-1, 4)


@inner_kernel
def _rotate(word: Any, bits: Any) -> Any:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@bare_kernel
def next_word(s: Stream) -> Any:
    word = _rotate(s[0] + s[3], np.int64(23)) + s[0]
    shifted = s[1] << np.uint64(17)
    s[2] ^= s[0]
    s[3] ^= s[1]
    s[1] ^= s[2]
    s[0] ^= s[3]
    s[2] ^= shifted
    s[3] = _rotate(s[3], np.int64(45))
    return word


@inner_kernel
def uniform(s: Stream) -> float:
    """Uniform on (0, 1), never either end."""
    return (np.int64(next_word(s) >> np.uint64(12)) + 0.5) * 2.0**-52


@inner_kernel
def below(s: Stream, n: int) -> int:
    return min(int(uniform(s) * n), n - 1)


@inner_kernel
def normal(s: Stream) -> float:
    """Marsaglia and Tsang's (2000) ziggurat, with the layer and the position from different bits."""
    while True:
        word = np.int64(next_word(s))
        layer = word & (_LAYERS - 1)
        x = ((word >> 11) + 0.5) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        while layer == 0:
            beyond = -math.log(uniform(s)) / _TAIL
            if beyond * beyond < -2 * math.log(uniform(s)):
                return math.copysign(_TAIL + beyond, x)
        if _HEIGHTS[layer] + uniform(s) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x * x / 2):
            return x


@inner_kernel
def fill_normal(s: Stream, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = normal(s)


@inner_kernel
def chi_square(s: Stream, df: float) -> float:
    """Marsaglia and Tsang (2000), for df >= 2."""
    d = df / 2 - 1 / 3
    while True:
        z = normal(s)
        root = 1 + z / math.sqrt(9 * d)
        v = root * root * root
        if v > 0 and math.log(uniform(s)) < z * z / 2 + d * (1 - v + math.log(v)):
            return 2 * d * v


@inner_kernel
def pick(s: Stream, weights: Floats) -> int:
    """An index, with probability in proportion to its weight."""
    total = 0.0
    for weight in weights:
        total += weight
    left = uniform(s) * total
    chosen = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            chosen = i
            left -= weights[i]
            if left < 0:
                break
    return chosen
