"""How long each round of warm-up is, and when warm-up ends. Nothing here looks at the clock or the ranks."""

import math
from dataclasses import dataclass

from demcmc.sampling.mixing import Mixing, pieces_for
from demcmc.sampling.modes import iterations_for
from demcmc.settings import SamplerSettings

_MOST_ANNEALING_ROUNDS = 400
_MOST_COLD_ROUNDS = 14
_DOUBLINGS = 4  # under `auto`. The mixture then learns faster from more rounds, so three more make a doubling
LONG_ROUND = 7  # after so many cold rounds, a round is long enough for a slow posterior
_MOST_RECORDS = 32_768  # of one round, over 64 chains or fewer
_MOST_VALUES = 2**25  # in the records of all chains


@dataclass
class Schedule:
    """Where warm-up stands. A step is one move under `auto` and one sweep under `paper`."""

    rounds: int = 0
    cold_rounds: int = 0  # of them, at β = 1
    drawn: int = 0  # draws a chain, in finished rounds
    length: int = 0  # draws a chain in this round; 0 once warm-up has ended
    thin: int = 1  # steps a draw
    efficiency: float = 0.0  # the last round's typical ESS a step
    ess: float = 0.0  # its least ESS
    least_efficiency: float = 0.0  # that, a step
    enough_efficiency: float = 0.0  # after a warm start: that of the cold start from which the tuning descends


@dataclass(frozen=True)
class Planner:
    settings: SamplerSettings
    size: int

    @property
    def is_auto(self) -> bool:
        return self.settings.scheme == "auto"

    @property
    def _fixed_thin(self) -> int:
        return self.settings.thin or (2 * max(self.size, 8) if self.is_auto else 1)

    def optimisations(self) -> int:
        """Starts of the mode search: as many as take about 250,000 calls, or a quarter of a fixed warm-up."""
        settings, cost = self.settings, (self.size + 8) * iterations_for(self.size) // 2
        if not self.is_auto:
            return 0
        if settings.warmup is None:
            return min(max(250_000 // cost, 12), 64)
        return min(settings.warmup * settings.chains * self._fixed_thin // (4 * cost), 64)

    def least_beta(self, schedule: Schedule, beta: float) -> float:
        """What β must reach now for annealing to end in time: within half of a warm-up of fixed length."""
        if self.settings.warmup is None:
            return 0.0 if schedule.rounds < _MOST_ANNEALING_ROUNDS else 1.0
        left = (self.settings.warmup // 2 - schedule.drawn) // schedule.length
        return beta ** (left / (left + 1)) if left > 0 else 1.0

    def is_enough(self, schedule: Schedule, mixing: Mixing) -> bool:
        pieces, rounds = pieces_for(self.settings.chains), schedule.cold_rounds
        if not self.is_auto:
            return rounds >= 6 or (rounds >= 3 and mixing.least > 5 * pieces)
        if 0 < min(0.8 * schedule.enough_efficiency, 0.2) <= schedule.efficiency and mixing.least > 6 * pieces:
            return True
        # A further round pays only while the mixture has much left to learn.
        mixed = rounds >= 3 and mixing.least > 8 * pieces
        # A posterior that is far from normal may have thin arms, which tempered chains need a fourth round to find.
        good = schedule.least_efficiency > 0.07 and (rounds >= 4 or schedule.efficiency > 0.2)
        ample = rounds >= 4 and mixing.least > 20 * pieces  # the next would be half as long as the sampling
        return rounds >= _MOST_COLD_ROUNDS or ample or (mixed and (good or rounds >= LONG_ROUND))

    def is_slow(self, schedule: Schedule) -> bool:
        """Whether trajectories might do better. At best they make an effective draw for the work of 50 calls."""
        return schedule.cold_rounds >= 4 and schedule.least_efficiency < 0.005

    def plan(self, schedule: Schedule, annealing: bool, ended: bool) -> None:
        """Set the next round's length and thinning; or, at the end, the thinning for good."""
        settings, d, growth = self.settings, self.size, 1 if annealing else 2 ** (schedule.cold_rounds + 1)
        if settings.warmup is not None:
            left, length = settings.warmup - schedule.drawn, max(2, settings.warmup // 50) * growth
            schedule.length = left if left < 2 * length and not annealing else min(left, length)
            schedule.thin = self._fixed_thin
        elif ended:
            schedule.length = 0
        else:
            # A round's work does not shrink with fewer chains than 64.
            few = max(1.0, 64 / settings.chains)
            slowly = min(growth, 2 ** (_DOUBLINGS + 1 + (schedule.cold_rounds - _DOUBLINGS) / 3))
            steps = few * (slowly * max(64, 6 * d) if self.is_auto else growth * 40)
            if settings.superchains:  # a chain need then learn less for itself
                steps *= min(max(math.sqrt(64 / settings.chains), 0.25), 1)
            # Nor does a chain keep fewer records with more: a round's ESS cannot exceed their number.
            records = min(_MOST_RECORDS, 1_000_000 / d) / min(settings.chains, 64)
            most = 32 * few if annealing else max(32, min(records, _MOST_VALUES / (d * settings.chains)))
            schedule.thin = math.ceil(steps / most)
            schedule.length = math.ceil(steps / schedule.thin)
        if not schedule.length:
            # Two draws to an autocorrelation time lose under a tenth of the ESS. More cost more to save and check.
            by_mixing = round(0.55 / schedule.efficiency) if schedule.efficiency else 1
            schedule.thin = settings.thin or (
                min(max(by_mixing, 2), 20 * d) if self.is_auto else min(max(by_mixing, 1), 20)
            )
