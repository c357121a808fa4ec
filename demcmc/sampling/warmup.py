"""Warm-up: rounds of draws, after each of which the shared tuning is renewed.

The first rounds anneal from the starting density to the posterior. A mode search then adds the modes that annealing
missed. The remaining rounds grow in length, while a quarter of the chains are tempered. Those reach thin arms and
minor modes, which the others would find only later and then stick in.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.sampling import annealing
from demcmc.sampling.fitting import log_densities, refit, with_more
from demcmc.sampling.gradient_moves import GRADIENT_COST, GradientMoves
from demcmc.sampling.landmarks import Landmarks, covering, joined, no_landmarks, uncovered, with_worst
from demcmc.sampling.mixing import measure
from demcmc.sampling.mixture import Mixture
from demcmc.sampling.modes import find_modes
from demcmc.sampling.moves import Kind
from demcmc.sampling.polishing import polish
from demcmc.sampling.population import Population
from demcmc.sampling.rounds import Rounds
from demcmc.sampling.schedule import LONG_ROUND, Planner, Schedule
from demcmc.sampling.shares import next_shares, share_of_trajectories
from demcmc.sampling.streams import Purpose, generator

ARCHIVE_ROWS = 4096
TEMPERED_WEIGHT = 0.5  # of a tempered chain's states in the mixture's fit
_TRIAL_SHARE = 0.4
_TRAPPED = 5.0  # nats, beyond what `uncovered` allows


class Warmup(Rounds):
    def __init__(self, population: Population, schedule: Schedule) -> None:
        super().__init__(population, schedule)
        self.starts = np.zeros((0, self.size))  # of the mode search, until it has run
        self.landmarks = no_landmarks(self.size)
        self._planner = Planner(self.settings, self.size)

    def state(self) -> dict[str, Any]:
        return {"starts": self.starts} | {
            f"landmark_{name}": rows for name, rows in self.landmarks._asdict().items()
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.starts = state["starts"]
        self.landmarks = Landmarks(*(state[f"landmark_{name}"] for name in Landmarks._fields))

    def begin(self, points: Floats) -> None:
        """Start from these points. If there is no warm-up, they are the archive for good."""
        population = self.population
        population.start(points)
        if self.settings.anneal and (self.settings.warmup is None or self.settings.warmup >= 4):
            records = self.records(points)
            log_ratios = annealing.log_ratio(records[:, :-1], records[:, -1], population.tuning.reference)
            population.retune(beta=annealing.next_beta(log_ratios, 0.0))
            self.starts = np.array(records[: self._planner.optimisations(), :-1])
            if population.tuning.beta == 1:
                self._search_modes()
        self._plan(ended=False)

    def begin_warm(self, enough_efficiency: float) -> None:
        """Go on from the chains and the tuning that the population has been given."""
        self.schedule.cold_rounds, self.schedule.enough_efficiency = 1, enough_efficiency
        self._temper()
        self._plan(ended=False)

    def finish_round(self, records: Floats) -> None:
        schedule, population = self.schedule, self.population
        rng = generator(self.settings.seed, Purpose.WARMUP, schedule.rounds)
        was_cold, counted = population.tuning.beta == 1, ~self._tempered()
        schedule.rounds += 1
        schedule.drawn += schedule.length
        records = records[:, schedule.length // 8 :]  # the first draws still depend on the previous round
        states = np.ascontiguousarray(records[..., :-1])
        mixing = measure(states, counted, population.gather)
        tally, floor = population.gather(population.chains.tally)[counted].sum(axis=0), self._least_shares()
        share = next_shares(tally[: len(floor)], population.tuning, floor)
        beta, weights, archive = (
            (1.0, *self._rescue(records, counted, rng)) if was_cold else self._cool(records, rng)
        )
        mixture = population.tuning.mixture
        if self._planner.is_auto and was_cold:
            mixture = self._fit(records, weights, mixing.typical, rng)
        elif self._planner.is_auto:
            mixture = refit(mixture, states, weights, population.add_up, mixing.typical, rng, narrowing=True)
        if not all(np.isfinite(part).all() for part in mixture):
            mixture = population.tuning.mixture
        sd = archive.std(axis=0)
        sd = np.where(sd > 0, sd, population.tuning.sd / 10)
        population.retune(beta=beta, archive=archive, sd=sd, share=share, mixture=mixture)
        if beta == 1 and not was_cold:
            self._search_modes()
        schedule.cold_rounds += was_cold
        steps = records.shape[1] * schedule.thin * counted.sum()
        schedule.efficiency, schedule.least_efficiency = mixing.typical / steps, mixing.least / steps
        schedule.ess = mixing.least
        ended = was_cold and self._planner.is_enough(schedule, mixing)
        self._tune_trajectories(states, counted, tally, ended)
        self._plan(ended)

    def _tune_trajectories(self, states: Floats, counted: Bools, tally: Floats, ended: bool) -> None:
        """The Hamiltonian move gets a trial once the others have proved slow, and stays while it earns a share."""
        population = self.population
        if (moves := population.gradient_moves) is None:
            if ended or not (population.has_hamiltonian and self._planner.is_slow(self.schedule)):
                return
            moves = population.gradient_moves = GradientMoves(population.target, len(tally) - 1, population.team)
            moves.begin(population.chains, population.tuning.archive)
            moves.pace.share_of_work = _TRIAL_SHARE
        elif moves.pace.share_of_work:
            moves.pace.share_of_work = share_of_trajectories(tally, population.tuning.share, GRADIENT_COST)
        if moves.pace.share_of_work:
            certainty = min(moves.pace.sweeps // 2, 256)
            self._search_evaluations += moves.refit(population.chains, states, counted, certainty, 64)

    def _fit(self, records: Floats, weights: Floats, effective: float, rng: np.random.Generator) -> Mixture:
        """The next mixture, from a round at β = 1."""
        mixture, add_up = self.population.tuning.mixture, self.population.add_up
        self._note_worst(records)
        # Beyond 64 chains a round has more records than the fit needs.
        spared = min(self.settings.chains // 64, records.shape[1] // 32) or 1
        records, weights = records[:, ::spared], np.ascontiguousarray(weights[:, ::spared])
        effective = min(effective, records.shape[1] * self.settings.chains)
        # Where the mixture is far off, it is across thin ridges. Chains cross those quickly, so there the states
        # are worth much more than they are along a coordinate. With few states, the misfit is the fit's noise.
        count = records.shape[1] * self.settings.chains
        if count > 10 * self.size**2:
            effective *= np.clip(self._misfit(mixture, records)[1] ** 2, 1, 16)
        every = 2 if count > 3 * effective else 1  # EM gains little from more
        states, some = (np.ascontiguousarray(part[:, ::every]) for part in (records[..., :-1], weights))
        mixture = refit(mixture, states, some, add_up, effective, rng)
        mixture = polish(mixture, records, weights, add_up, lambda q: self._misfit(q, records))
        return covering(mixture, self.landmarks, self._median_excess(mixture, records))

    def _plan(self, ended: bool) -> None:
        population = self.population
        self._planner.plan(self.schedule, population.tuning.beta < 1, ended)
        if not self.running:
            rng = generator(self.settings.seed, Purpose.WARMUP, self.schedule.rounds)
            self._restart_from_archive(self._tempered(), population.tuning.archive, rng)
            population.chains.inverse_temperature[:] = 1
            population.retune(beta=1.0, adapting=False)

    def _cool(self, records: Floats, rng: np.random.Generator) -> tuple[float, Floats, Floats]:
        """Raise β and resample the chains. Returns β, the weights of this rank's records, and the archive."""
        population, tuning = self.population, self.population.tuning
        everyone = population.gather(records)
        log_ratios = annealing.log_ratio(everyone[..., :-1], everyone[..., -1], tuning.reference)
        beta = annealing.next_beta(log_ratios, tuning.beta)
        weights, u = annealing.weights(log_ratios, beta - tuning.beta), everyone[..., :-1].reshape(-1, self.size)
        self._move(self._numbers >= 0, u[annealing.resample(weights, self.settings.chains, rng)])
        # A quarter of the archive is older and wider, which keeps it from collapsing in any direction.
        older = tuning.archive[rng.integers(len(tuning.archive), size=512)]
        archive = np.vstack([u[annealing.resample(weights, 1536, rng)], older])
        return max(beta, self._planner.least_beta(self.schedule, tuning.beta)), weights[population.numbers], archive

    def _tempered(self) -> Bools:
        """Over the chains of all ranks."""
        return self.population.gather(self.population.chains.inverse_temperature) < 1

    def _temper(self) -> None:
        # In many dimensions a smaller change of β already takes a chain out of the posterior's typical set.
        beta = max(0.55, 1 - 2 / math.sqrt(self.size))
        self.population.chains.inverse_temperature[self._numbers[self.population.numbers] % 4 == 2] = beta

    def _search_modes(self) -> None:
        """As annealing ends: temper some chains, and put every other chain on a mode that the mixture misses."""
        population, tuning = self.population, self.population.tuning
        if not len(self.starts):
            return
        self._temper()
        rng = generator(self.settings.seed, Purpose.SEARCH, 0) if self.settings.warmup is None else None
        self.landmarks, self._search_evaluations = find_modes(
            population.target, self.starts, tuning, population.team, rng
        )
        self.starts = self.starts[:0]
        u, log_posterior, scatter = self.landmarks
        missed = uncovered(tuning.mixture, u, log_posterior, self._median_excess(tuning.mixture, self._now())) > 0
        if count := missed.sum():
            self._move(self._numbers % 2 == 1, u[missed][self._numbers // 2 % count])
            mixture = with_more(tuning.mixture, np.full(count, 1 / count), u[missed], scatter[missed])
            # For one round the chains stay where they are, to learn each mode's shape before the modes compete.
            share = np.where(np.isin(tuning.kind, (Kind.INDEPENDENT, Kind.JUMP)), 0.0, tuning.share)
            population.retune(mixture=mixture, share=share)

    def reopen(self) -> None:
        """Go back to warm-up, because some chain has stuck, or some mass lies, where no tempered chain had been."""
        mixture, now = self.population.tuning.mixture, self._now()
        self._note_worst(now)
        self.population.retune(
            mixture=covering(mixture, self.landmarks, self._median_excess(mixture, now)), adapting=True
        )
        self._temper()
        self.schedule.cold_rounds = min(self.schedule.cold_rounds, LONG_ROUND)
        self._plan(ended=False)

    def _now(self) -> Floats:
        """This rank's chains as they stand, as records."""
        return self.records(self.population.chains.point[:, None])

    def _misfit(self, mixture: Mixture, records: Floats) -> tuple[float, float]:
        """The median and a robust sd of log posterior less log mixture density, without tempered chains."""
        population, some = self.population, records[:, :: math.ceil(records.shape[1] / 16)]
        excess = population.gather(some[..., -1] - log_densities(mixture, some[..., :-1]))
        low, median, high = np.quantile(excess[~self._tempered()], [0.16, 0.5, 0.84])
        return median, (high - low) / 2

    def _median_excess(self, mixture: Mixture, records: Floats) -> float:
        return self._misfit(mixture, records)[0]

    def _note_worst(self, records: Floats) -> None:
        mixture = self.population.tuning.mixture
        excess = records[..., -1] - log_densities(mixture, records[..., :-1])
        worst = self.population.gather(records[np.arange(len(records)), excess.argmax(axis=1)])
        median_excess = self._median_excess(mixture, records)
        self.landmarks = joined([self.landmarks, self._modes_above(worst, median_excess)])
        self.landmarks = with_worst(self.landmarks, mixture, worst[:, :-1], worst[:, -1], median_excess)

    def _modes_above(self, records: Floats, median_excess: float) -> Landmarks:
        """A chain that the mixture misses by far may have fallen into a mode that no start led to. So climb on."""
        population, mixture = self.population, self.population.tuning.mixture
        gaps = uncovered(mixture, records[:, :-1], records[:, -1], median_excess)
        trapped = [i for i in np.argsort(-gaps, kind="stable")[:2] if gaps[i] > _TRAPPED]
        if not trapped:
            return no_landmarks(self.size)
        modes, calls = find_modes(population.target, records[trapped, :-1], population.tuning, population.team)
        self._search_evaluations += calls
        is_new = uncovered(mixture, modes.u, modes.log_posterior, median_excess) > _TRAPPED
        return Landmarks(*(part[is_new] for part in modes))

    def has_trapped_chain(self, draws: int) -> bool:
        """Whether one now stands in such a mode, and a copy of it does not get out in so many draws."""
        population, now = self.population, self._now()
        mixture = population.tuning.mixture
        median_excess = self._median_excess(mixture, now)

        def gaps(records: Floats) -> Floats:
            return uncovered(mixture, records[..., :-1], records[..., -1], median_excess)

        suspects = gaps(now[:, 0]) > _TRAPPED
        stays = population.would_stay(
            lambda points: gaps(self.records(points)) > 0, suspects, draws, self.schedule.thin
        )
        return len(self._modes_above(population.gather(now[:, 0])[stays], median_excess).u) > 0

    def _rescue(self, records: Floats, counted: Bools, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Move chains that are stranded far below the rest. Returns the records' weights, and the archive."""
        population, length = self.population, records.shape[1]
        level = population.gather(records[:, length // 2 :, -1].max(axis=1))
        healthy = (level > np.median(level) - 15 - self.size) | (not self.settings.anneal)
        every = math.ceil(length * self.settings.chains / ARCHIVE_ROWS)
        archive = population.gather(records[:, ::-every, :-1])[healthy & counted].reshape(-1, self.size)
        self._restart_from_archive(~healthy, archive, rng)
        weight = np.where(counted, 1.0, TEMPERED_WEIGHT) * healthy
        return np.repeat(weight[population.numbers, None], length, axis=1), archive

    def _least_shares(self) -> Floats:
        floor = np.array([move.floor for move in self.population.moves])
        return floor if self.schedule.cold_rounds else 0.5 * floor / floor.sum()
