"""How long each window of warm-up is. Nothing here looks at the clock or the ranks."""

import math
from dataclasses import dataclass

from demcmc.moves.schemes import Scheme
from demcmc.settings import SamplerSettings

_DOUBLINGS = 5  # the moves then learn faster from more windows, so three more make a doubling
_RECORDED = 2**20  # values of a window, over 64 chains


@dataclass
class Schedule:
    """Where warm-up stands. Lengths count draws of one chain."""

    finished: int = 0  # windows
    number: int = 0  # of this one; see `Window`
    drawn: int = 0  # in the finished windows
    length: int = 0  # of this one; 0 once warm-up has ended
    thin: int = 1  # steps a draw
    least_ess: float = 0.0  # of the last window
    slowest: int = 0  # the coordinate that has it
    least_efficiency: float = 0.0  # that, a step
    efficiency: float = 0.0  # the typical ESS a step
    enough_efficiency: float = 0.0  # after a warm start: that of the cold start from which the tuning descends

    def plan(self, scheme: Scheme, settings: SamplerSettings, *, ended: bool = False) -> None:
        """Set the next window's length and thinning; or, at the end, the thinning for good."""
        growth = 2 ** min(self.number, _DOUBLINGS + (self.number - _DOUBLINGS) / 3)
        if settings.warmup is not None and not scheme.needs_no_tuning:
            self.thin, left = settings.thin or scheme.thin, settings.warmup - self.drawn
            first = min(max(scheme.first_window / self.thin, settings.warmup / 50), settings.warmup / 16)
            length = math.ceil(max(first, 2) * growth)
            self.length = left if left < 2 * length and self.number else min(left, length)
        elif not (ended or scheme.needs_no_tuning):
            # A window's ESS cannot exceed its records. So a chain keeps as many among more chains, within reason.
            chains, steps = settings.chains, scheme.first_window * growth
            most = _RECORDED / (scheme.target.size + 32) / max(min(chains, 64), chains / 32)
            self.thin = math.ceil(steps / max(32, most if self.number else 32 * 64 / chains))
            self.length = math.ceil(steps / self.thin)
        else:
            self.length = 0
        if not self.length:
            # Two draws to an autocorrelation time lose under a tenth of the ESS. More cost more to save and check.
            wanted = max(0.55 / self.efficiency, 0.25 / self.least_efficiency) if self.efficiency else 1
            self.thin = settings.thin or max(
                1, math.ceil(min(wanted - 0.2, 4 * scheme.first_window, scheme.most_thin))
            )

    def least_beta(self, settings: SamplerSettings, beta: float) -> float:
        """What β must reach now for annealing to end in time: within half of a warm-up of fixed length."""
        if settings.warmup is None:
            return 0.0 if self.finished < 400 else 1.0
        left = (settings.warmup // 2 - self.drawn) // self.length
        return beta ** (left / (left + 1)) if left > 0 else 1.0
