"""Warm-up for a posterior that is too wide for DE steps and for the mixture. A step is a sweep of `GradientMoves`.

A few short rounds bring the chains from their dispersed starts into the posterior's bulk, each with a new mass
matrix. The later ones double in length until the chains mix. Where those find the chains in several modes, jumps
between them are fitted.
"""

import math

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.sampling.gradient_moves import GradientMoves
from demcmc.sampling.metric import log_volume
from demcmc.sampling.mixing import Mixing, measure
from demcmc.sampling.points import u_of
from demcmc.sampling.rounds import Rounds
from demcmc.sampling.streams import Purpose, generator

_SHORT = 8  # sweeps
_FEWEST_SHORT, _MOST_SHORT, _MOST_LONG = 3, 12, 6  # rounds
_SELDOM = 0.03
_MOST_RECORDS = 64  # of a chain in a round


class WideWarmup(Rounds):
    @property
    def _moves(self) -> GradientMoves:
        assert self.population.gradient_moves
        return self.population.gradient_moves

    def begin(self, points: Floats) -> None:
        self.population.start(points)
        self._moves.begin(self.population.chains, np.array(u_of(points)))
        self._plan(ended=False)

    def finish_round(self, records: Floats) -> None:
        schedule, population, moves = self.schedule, self.population, self._moves
        rng = generator(self.settings.seed, Purpose.WARMUP, schedule.rounds)
        schedule.rounds += 1
        schedule.drawn += schedule.length
        has_settled = self._has_settled(records[..., -1])
        records = records[:, schedule.length // (8 if schedule.cold_rounds else 2) :]
        states, healthy = np.ascontiguousarray(records[..., :-1]), self._healthy(records)
        mixing = measure(self._telling(states), healthy, population.gather)
        steps = states.shape[1] * schedule.thin * healthy.sum()
        schedule.efficiency, schedule.least_efficiency = mixing.typical / steps, mixing.least / steps
        schedule.ess = mixing.least
        certainty, most_steps = 2 ** (schedule.cold_rounds + 3) if has_settled else 2, 16 * 2**schedule.cold_rounds
        self._search_evaluations += moves.refit(
            population.chains, states, healthy, certainty, most_steps, by_mode=schedule.cold_rounds > 0
        )
        self._restart_from_archive(~healthy, population.gather(states[:, -1])[healthy], rng)
        ended = self._is_enough(mixing)
        schedule.cold_rounds += has_settled
        self._plan(ended)

    def _telling(self, states: Floats) -> Floats:
        """What to judge mixing by: of a switch in doubt its presence, and nothing of one that is seldom present.

        The latter's ESS in one round is that of its longest visit.
        """
        switched, telling = self._moves.course.metric.switched, states.copy()
        is_present = states[..., switched] != 0
        share = self.population.gather(is_present.mean(axis=1)).mean(axis=0)
        telling[..., switched] = np.where(
            share > 1 - _SELDOM, states[..., switched], is_present * (share > _SELDOM)
        )
        return telling

    def _has_settled(self, log_posteriors: Floats) -> bool:
        """Whether the chains have stopped climbing."""
        if self.schedule.cold_rounds or self.schedule.rounds >= _MOST_SHORT:
            return True
        rise = np.median(self.population.gather(log_posteriors[:, -1] - log_posteriors[:, 0]))
        return self.schedule.rounds >= _FEWEST_SHORT and bool(rise < 0.4 * math.sqrt(self.size / 2))

    def _healthy(self, records: Floats) -> Bools:
        """All chains but those stranded where there is far less mass. The log posterior's sd is about sqrt(d / 2).

        A network with more links has a higher density in a smaller volume, and so has a narrower mode. So the
        volume counts too. That of a mode is at least one over the product of the gradient's entries, and at most
        the product of its sds. A chain gets the benefit of either.
        """
        later, metric = records[:, records.shape[1] // 2 :], self._moves.course.metric
        some = later[:, :: -math.ceil(later.shape[1] / 8)]
        volumes = np.array([[log_volume(metric, record) for record in chain] for chain in some])
        level = self.population.gather((some[..., -1] + volumes).mean(axis=1))
        slopes = self.population.target.gradients(some[..., :-1])[1][..., metric.smooth]
        slopes *= np.sqrt(np.diag(metric.inverse_mass))
        least = -np.log(np.abs(np.nan_to_num(slopes)) + 1e-3).sum(axis=2).mean(axis=1)
        most = np.log(records[..., metric.smooth].std(axis=1) + 1e-300).sum(axis=1)
        widths = self.population.gather(np.column_stack([least, most]))
        self._search_evaluations += self.settings.chains * some.shape[1]
        lead = level - np.median(level) + (widths - np.median(widths, axis=0)).max(axis=1, initial=0)
        sds = 2 if self.schedule.cold_rounds else 4  # a chain that is still climbing gets more time
        return (lead > -15 - sds * math.sqrt(self.size / 2)) | (not self.settings.anneal)

    def _is_enough(self, mixing: Mixing) -> bool:
        rounds = self.schedule.cold_rounds
        return rounds >= _MOST_LONG or (rounds >= 3 and mixing.least > 4 * self.pieces)

    def _plan(self, ended: bool) -> None:
        schedule, settings = self.schedule, self.settings
        few = math.sqrt(max(1, 64 / settings.chains))
        sweeps = math.ceil(_SHORT * 2 ** min(schedule.cold_rounds, _MOST_LONG) * few)
        if settings.warmup is not None:
            left, schedule.thin = settings.warmup - schedule.drawn, settings.thin or 1
            length = math.ceil(sweeps / schedule.thin)
            schedule.length = left if left < 2 * length else length
        elif not ended:
            schedule.thin = math.ceil(sweeps / _MOST_RECORDS)
            schedule.length = math.ceil(sweeps / schedule.thin)
        else:
            schedule.length = 0
            schedule.thin = settings.thin or min(max(round(0.3 / schedule.least_efficiency), 1), 50)
        self.population.retune(adapting=self.running)
