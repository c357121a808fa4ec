"""Warm-up: rounds of draws, after each of which the shared tuning is renewed.

The first rounds anneal from the starting density to the posterior, reweighting and resampling the chains as
sequential Monte Carlo does. The rest double in length until the chains mix and the proposals stop improving.
Nothing here looks at the clock or at the number of ranks.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.sampling.fitting import refit
from demcmc.sampling.loop import REFERENCE_NU
from demcmc.sampling.population import Population
from demcmc.sampling.state import CALLS, DISTANCE, EVALUATIONS
from demcmc.sampling.streams import WARMUP, generator
from demcmc.sampling.target import DENSITY, JACOBIAN, U

import os

X = lambda n, v: float(os.environ.get("X_" + n, v))
ARCHIVE_ROWS = 4096
MOST_ANNEALING_ROUNDS = 400
PIECES = 128  # the chains are cut into at least so many pieces, whose means give a rough ESS


@dataclass
class Schedule:
    """Where warm-up stands. A step is one move under `auto` and one sweep under `paper`."""

    rounds: int = 0
    cold_rounds: int = 0  # of them, at β = 1
    drawn: int = 0  # draws a chain, in finished rounds
    length: int = 0  # draws a chain in this round; 0 once warm-up has ended
    thin: int = 1  # steps a draw
    efficiency: float = 0.0  # the last round's least ESS a step
    ess: float = 0.0


class Mixing(NamedTuple):
    least: float
    typical: float


def _systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (rng.random() + np.arange(count)) / count * edges[-1]).clip(max=len(edges) - 1)


def _tempering_weights(gain: Floats, step: float) -> Floats:
    return np.exp(step * (gain - gain.max()))


def _tempering_step(gain: Floats, room: float) -> float:
    """The largest rise in β, up to `room`, whose weights keep 40% of the effective sample."""

    def holds(step: float) -> bool:
        weights = _tempering_weights(gain, step)
        return weights.sum() ** 2 >= X("KEEP", 0.4) * weights.size * (weights**2).sum()

    if holds(room):
        return room
    low, high = -200.0, math.log(room)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(math.exp(middle)) else (low, middle)
    return math.exp(low)


class Warmup:
    def __init__(self, population: Population, schedule: Schedule) -> None:
        self.population, self.schedule = population, schedule
        self.settings, self.size = population.settings, population.size
        self._is_auto = self.settings.scheme == "auto"
        self.pieces = max(PIECES, 2 * self.settings.chains)

    @property
    def running(self) -> bool:
        return self.schedule.length > 0

    def begin(self, points: Floats) -> None:
        """Start from these points. If there is no warm-up, they are the archive for good."""
        self.population.start(points)
        if self.settings.anneal and (self.settings.warmup is None or self.settings.warmup >= 4):
            self.population.retune(beta=_tempering_step(self._gain(self.records(points[None])), 1.0))
        self._plan(ended=False)

    def records(self, points: Floats) -> Floats:
        """What a round keeps of whole points (chains, draws, point): u, then the log posterior of u."""
        d = self.size
        return np.concatenate(
            [points[..., d + U :], points[..., [d + DENSITY]] + points[..., [d + JACOBIAN]]], axis=2
        )

    def finish_round(self, records: Floats) -> None:
        """Renew the tuning from this rank's records of the round, and plan the next one."""
        schedule, population = self.schedule, self.population
        rng = generator(self.settings.seed, WARMUP, schedule.rounds)
        was_cold = population.tuning.beta == 1
        schedule.rounds += 1
        schedule.drawn += schedule.length
        # The start of a round still remembers the last one.
        records = records[:, schedule.length // 8 :]
        states = np.ascontiguousarray(records[..., :-1])
        mixing = self._mixing(states)
        share = self._shares()
        if was_cold:
            beta, weights, archive = 1.0, *self._rescue(records, rng)
        else:
            beta, weights, archive = self._cool(records, rng)
        spread = archive.std(axis=0)
        spread = np.where(spread > 0, spread, population.tuning.spread / 10)
        mixture = population.tuning.mixture
        if self._is_auto:
            mixture = refit(
                mixture,
                states,
                weights,
                effective=mixing.typical,
                iterations=int(X("IT", 10)) if was_cold else 3,
                team=population.team,
                chains=self.settings.chains,
                rng=rng,
            )
        population.retune(beta=beta, archive=archive, spread=spread, share=share, mixture=mixture)
        efficiency = mixing.least / (records.shape[1] * schedule.thin * self.settings.chains)
        schedule.cold_rounds += was_cold
        ended = was_cold and self._is_enough(mixing, efficiency)
        if os.environ.get("X_V"):
            print(
                f"r{schedule.rounds} beta {beta:.4g} len {schedule.length}x{schedule.thin} {mixing.least:.0f} {mixing.typical:.0f} eff {1000 * efficiency:.1f} K {len(mixture.weight)} share {np.round(share[-5:], 2)}"
            )
        schedule.efficiency, schedule.ess = efficiency, mixing.least
        self._plan(ended)

    def _gain(self, records: Floats) -> Floats:
        """The log of posterior over starting density: how fast the annealed log density grows with β."""
        centre, scale = self.population.tuning.reference
        z = (records[..., :-1] - centre) / scale
        return records[..., -1] + (REFERENCE_NU + 1) / 2 * np.log1p(z * z / REFERENCE_NU).sum(axis=-1)

    def _cool(self, records: Floats, rng: np.random.Generator) -> tuple[float, Floats, Floats]:
        """Raise β and resample the chains. Returns β, the weights of this rank's records, and the archive."""
        population, beta = self.population, self.population.tuning.beta
        everyone = population.gather(records)
        gain, u = self._gain(everyone), everyone[..., :-1].reshape(-1, self.size)
        step = _tempering_step(gain, 1 - beta)
        # Annealing must end in time: within half of a warm-up of fixed length.
        left = MOST_ANNEALING_ROUNDS - self.schedule.rounds
        if self.settings.warmup is not None:
            left = (self.settings.warmup // 2 - self.schedule.drawn) // self.schedule.length
        weights = _tempering_weights(gain, step)
        forced = beta ** (1 - 1 / (left + 1)) if left > 0 else 1.0
        beta = 1.0 if step == 1 - beta else max(beta + step, forced if self.settings.warmup or left < 50 else 0.0)
        self._move(np.array(population.numbers), u[_systematic(weights.ravel(), self.settings.chains, rng)])
        # A quarter of the archive is older and wider, which keeps it from collapsing in any direction.
        old = population.tuning.archive
        archive = np.vstack([u[_systematic(weights.ravel(), 1536, rng)], old[rng.integers(len(old), size=512)]])
        return beta, weights[population.numbers], archive

    def _rescue(self, records: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Move chains that are stranded far below the rest. Returns the records' weights, and the archive."""
        population, length = self.population, records.shape[1]
        level = population.gather(records[:, length // 2 :, -1].max(axis=1))
        sound = (level > np.median(level) - 15 - self.size) | (not self.settings.anneal)
        every = math.ceil(length * self.settings.chains / ARCHIVE_ROWS)
        archive = population.gather(records[:, ::-every, :-1])[sound].reshape(-1, self.size)
        if len(archive) < 4 * self.size + 4:
            archive = np.vstack([archive, population.tuning.archive])
        if not sound.all():
            stranded = np.intersect1d(np.flatnonzero(~sound), population.numbers)
            self._move(stranded, archive[rng.integers(len(archive), size=self.settings.chains)])
        return np.repeat(sound[population.numbers, None].astype(float), length, axis=1), archive

    def _move(self, numbers: Ints, places: Floats) -> None:
        """Put this rank's chains with these numbers on their rows of `places`."""
        population = self.population
        rows = numbers - population.numbers.start
        population.chains.point[rows] = population.target.points(places[numbers])[0]
        population.chains.counts[rows, EVALUATIONS] += 1

    def _mixing(self, states: Floats) -> Mixing:
        """Rough ESS of the coordinates and of their distances from the mean, from the means of pieces of chains."""
        gather, (own, length, d) = self.population.gather, states.shape
        cuts = min(length, max(2, math.ceil(PIECES / self.settings.chains)))
        gaps = states[:, length % cuts :].reshape(own, cuts, -1, d) - gather(states.mean(axis=1)).mean(axis=0)
        moments = gather(np.stack([gaps.mean(axis=2), np.abs(gaps).mean(axis=2), (gaps**2).mean(axis=2)], axis=2))
        moments = moments.reshape(-1, 3, d)
        mean = moments.mean(axis=0)
        between = moments[:, :2].var(axis=0, ddof=1)
        ess = len(moments) * (mean[2] - mean[:2] ** 2) / np.maximum(between, 1e-300)
        ess = ess.clip(2, length * self.settings.chains)
        return Mixing(float(ess.min()), float(np.median(ess)))

    def _shares(self) -> Floats:
        """Give the steps to the moves that go furthest for a likelihood call, but keep some for each."""
        tally = self.population.gather(self.population.chains.tally).sum(axis=0)
        reach = tally[:, DISTANCE] / np.maximum(tally[:, CALLS], 1)
        if not reach.max() > 0:
            return self.population.tuning.share
        merit = (reach / reach.max()) ** X("POW", 2)
        floor = np.array([move.floor for move in self.population.moves])
        if self.population.tuning.beta < 1 or self.schedule.cold_rounds == 0:
            floor *= 0.5 / floor.sum()
        return floor + (1 - floor.sum()) * merit / merit.sum()

    def _is_enough(self, mixing: Mixing, efficiency: float) -> bool:
        schedule, d, pieces = self.schedule, self.size, self.pieces
        if not self._is_auto:
            return schedule.cold_rounds >= 6 or (schedule.cold_rounds >= 3 and mixing.least > 5 * pieces)
        mixed = schedule.cold_rounds >= 2 and mixing.least > 8 * pieces
        improving = efficiency < 0.25 and (
            efficiency > 1.2 * schedule.efficiency or mixing.typical < 12 * d * (d + 3)
        )
        return schedule.cold_rounds >= (X("R", 6) if mixed else 8) or (mixed and not improving)

    def _plan(self, ended: bool) -> None:
        schedule, settings, d = self.schedule, self.settings, self.size
        annealing = self.population.tuning.beta < 1
        if settings.warmup is not None:
            left, short = settings.warmup - schedule.drawn, max(2, settings.warmup // 50)
            length = short if annealing else short * 2 ** (schedule.cold_rounds + 1)
            schedule.length = left if left < 2 * length and not annealing else min(left, length)
            schedule.thin = settings.thin or (2 * max(d, 8) if self._is_auto else 1)
        elif ended:
            schedule.length = 0
        else:
            # A round's work does not shrink with fewer chains than 64.
            few = max(1.0, 64 / settings.chains)
            steps = (
                few
                * (max(64, X("A", 6) * d) if self._is_auto else 40)
                * (1 if annealing else 2 ** (schedule.cold_rounds + 1))
            )
            most = 32 * few if annealing else max(32, min(X("N", 32768), 1_000_000 / d) / settings.chains)
            schedule.thin = math.ceil(steps / most)
            schedule.length = math.ceil(steps / schedule.thin)
        if not schedule.length:
            self.population.retune(beta=1.0, adapting=False)
            # About three draws to an autocorrelation time lose under 5% of the ESS.
            by_mixing = round(0.3 / schedule.efficiency) if schedule.efficiency else 1
            schedule.thin = settings.thin or max(1, min(by_mixing, 20 * d if self._is_auto else 20))
