"""Find the chains that stay where there is far less mass than around the others."""

import math
from collections.abc import Sequence

import numpy as np

from demcmc.adaptation.mode_search import NEGLIGIBLE
from demcmc.arrays import Bools, Floats
from demcmc.moves.move import Move
from demcmc.sampling.modes import labels_of
from demcmc.sampling.population import Population
from demcmc.sampling.window import Window
from demcmc.trace.routine import LANES


def stranded_chains(population: Population, moves: Sequence[Move], window: Window) -> Bools:
    """Over the chains of all ranks.

    A network with many links has a high density in a small volume, so the volume counts too. So does that of a
    mode, but only in a chain's favour, since Laplace's method may be far off.
    """
    modes, later = population.modes, window.records[:, window.records.shape[1] // 2 :]
    later = later[:, :: -math.ceil(later.shape[1] / LANES)]
    of_links = [[sum(move.log_volume(u) for move in moves) for u in chain] for chain in later[..., :-1]]
    levels = population.gather(later[..., -1] + of_links)
    of_modes = modes.log_volume[population.gather(labels_of(later[..., :-1], modes))] if len(modes.centre) else 0

    def is_low(values: Floats) -> Bools:
        # Every other chain may have been sent to a peak, and still stand there.
        median = min(np.median(values[::2]), np.median(values[1::2]))
        # Many stranded chains would shield each other by the sd that they cause. It is about sqrt(d / 2).
        sd = min(np.ptp(np.quantile(values[window.counted], [0.16, 0.84])) / 2, math.sqrt(population.size))
        sds = 2 if window.number else 4  # a chain that is still climbing gets more time
        return values.max(axis=1) < median - 1.5 * NEGLIGIBLE - sds * sd

    return is_low(levels) & is_low(levels + of_modes)
