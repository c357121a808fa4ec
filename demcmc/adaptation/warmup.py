"""The one warm-up: windows of draws, after each of which the moves adapt.

Burn-in brings the chains from their dispersed starts into the posterior's bulk, by annealing where that is needed.
A search then adds the modes that they have missed. The remaining windows grow until every move is tuned.
"""

import math

import numpy as np

from demcmc.adaptation import annealing
from demcmc.adaptation.mixing import measure
from demcmc.adaptation.mode_search import Found, distinct_modes, search_afresh, search_among_chains
from demcmc.adaptation.schedule import Schedule
from demcmc.adaptation.shares import set_first_shares, share_steps
from demcmc.adaptation.stranded import stranded_chains
from demcmc.arrays import Bools, Floats
from demcmc.moves.schemes import Scheme
from demcmc.sampling.points import log_posterior_of, u_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import Purpose, generator
from demcmc.sampling.window import Window

ARCHIVE_ROWS = 4096


def records_of(points: Floats) -> Floats:
    """What a window keeps of whole points: u, and then its log posterior."""
    return np.concatenate([u_of(points), log_posterior_of(points)[..., None]], axis=-1)


class Warmup:
    """Every rank calls every method."""

    def __init__(self, population: Population, scheme: Scheme) -> None:
        self.population, self.scheme, self.settings = population, scheme, population.settings
        self.schedule, self._everyone = Schedule(), np.arange(self.settings.chains)

    @property
    def running(self) -> bool:
        return self.schedule.length > 0

    def start(self, points: Floats) -> None:
        """Put the chains on these points. If there is no warm-up, they are the archive for good."""
        self.population.start(points)
        for move in self.scheme.moves:
            move.begin(self.population)
        set_first_shares(self.scheme.moves)

    def begin(self, points: Floats) -> None:
        self.start(points)
        settings, stage = self.settings, self.population.stage
        if self.scheme.anneals and settings.anneal and (settings.warmup is None or settings.warmup >= 4):
            beta = annealing.next_beta(annealing.log_ratio(records_of(points), stage.reference), 0.0)
            self.population.stage = stage._replace(beta=beta)
        self._plan(records_of(points[self.population.numbers, None]))

    def go_on(self, number: int) -> None:
        """Go on with that window, from the chains and the tuning as they stand."""
        self.schedule.number = number
        self.population.stage = self.population.stage._replace(adapting=True)
        self._temper()
        self._plan(records_of(self.population.chains.point[:, None]))

    def finish_window(self, records: Floats) -> None:
        """Adapt to this rank's records (chains, draws, d + 1), and plan the next window."""
        schedule, population, moves = self.schedule, self.population, self.scheme.moves
        rng = generator(self.settings.seed, Purpose.WARMUP, schedule.finished)
        schedule.finished, schedule.drawn = schedule.finished + 1, schedule.drawn + schedule.length
        is_annealing, counted = population.stage.beta < 1, ~self._tempered()
        is_settled = not is_annealing and self._has_stopped_climbing(records)
        # The first draws still depend on the previous window.
        records = records[:, schedule.length // (8 if is_annealing or schedule.number else 2) :]
        if is_annealing:
            weights = self._cool(records, rng)
            is_settled = population.stage.beta == 1
        else:
            weights = np.ones(records.shape[:2])
            weights[~counted[population.numbers]] /= 2  # a tempered chain's states count for less
            self._renew_archive(records, counted)
        window, found = self._window(records, weights, counted, rng), None
        population.modes = distinct_modes(population)
        if self._searches and schedule.number and not window.is_mixed:
            found = self._note(search_among_chains(population, window))
        may_move = self.settings.anneal and not is_annealing
        if may_move and (stranded := stranded_chains(population, moves, window)).any():
            counted, weights = counted & ~stranded, weights * ~stranded[population.numbers, None]
            self._renew_archive(records, counted)
            self._restart_from_archive(stranded, rng)
            window = self._window(records, weights, counted, rng)
        if self._searches and is_settled and not schedule.number:
            found = self._note(self._search())
            self._temper()
        if found is not None:
            self.send_chains_to(found.modes.centre[found.is_new])

        tally = population.gather(population.chains.tally)[counted].sum(axis=0)
        share_steps(moves, tally, in_burn_in=not window.number)
        for move in moves:
            move.adapt(population, window)
        schedule.number += is_settled
        self._plan(records, ended=self._is_enough(window) and (found is None or not found.is_new.any()))

    def _window(self, records: Floats, weights: Floats, counted: Bools, rng: np.random.Generator) -> Window:
        schedule = self.schedule
        schedule.least_ess, typical, schedule.slowest = measure(self.population, records[..., :-1], counted)
        steps = records.shape[1] * schedule.thin * int(counted.sum())
        schedule.least_efficiency, schedule.efficiency = schedule.least_ess / steps, typical / steps
        return Window(schedule.number, records, weights, counted, steps, schedule.least_ess, typical, rng)

    def _is_enough(self, window: Window) -> bool:
        """After a warm start, also once the chains mix about as well as they did after the cold one."""
        schedule = self.schedule
        is_as_good = 0 < min(0.8 * schedule.enough_efficiency, 0.2) <= schedule.efficiency and window.is_mixed
        return is_as_good or all(move.is_tuned(window) for move in self.scheme.moves)

    def _plan(self, records: Floats, *, ended: bool = False) -> None:
        population, settings = self.population, self.settings
        self.schedule.plan(self.scheme, settings, ended=ended)
        population.chains.tally[:] = 0
        if not self.running and not self.scheme.needs_no_tuning:
            rng = generator(settings.seed, Purpose.WARMUP, self.schedule.finished)
            self._restart_from_archive(self._tempered(), rng)
            population.chains.inverse_temperature[:] = 1
            population.stage = population.stage._replace(beta=1.0, adapting=False)
            if settings.superchains:
                self._join_superchains(settings.superchains, records[..., :-1])

    def _has_stopped_climbing(self, records: Floats) -> bool:
        """After three to twelve windows. The log posterior's sd is about sqrt(d / 2)."""
        if self.schedule.number or self.schedule.finished >= 12:
            return True
        rise = np.median(self.population.gather(records[:, -1, -1] - records[:, 0, -1]))
        return self.schedule.finished >= 3 and bool(rise < 0.4 * math.sqrt(self.population.size / 2))

    def _cool(self, records: Floats, rng: np.random.Generator) -> Floats:
        """Raise β, and resample the chains and the archive. Returns the weights of this rank's records."""
        population, stage = self.population, self.population.stage
        everyone = population.gather(records)
        log_ratios = annealing.log_ratio(everyone, stage.reference)
        beta = annealing.next_beta(log_ratios, stage.beta)
        weights, u = annealing.weights(log_ratios, beta - stage.beta), np.vstack(everyone[..., :-1])
        population.place(self._everyone >= 0, u[annealing.resample(weights, self.settings.chains, rng)])
        population.renew_archive(u[annealing.resample(weights, ARCHIVE_ROWS // 2, rng)])
        beta = max(beta, self.schedule.least_beta(self.settings, stage.beta))
        population.stage = population.stage._replace(beta=beta)
        return weights[population.numbers]

    def _renew_archive(self, records: Floats, counted: Bools) -> None:
        rows = min(ARCHIVE_ROWS, 64 * ARCHIVE_ROWS // self.population.size)
        every = math.ceil(records.shape[1] * self.settings.chains / rows)
        self.population.renew_archive(np.vstack(self.population.gather(records[:, ::-every, :-1])[counted]))

    def _restart_from_archive(self, which: Bools, rng: np.random.Generator) -> None:
        archive = self.population.archive
        self.population.place(which, archive[rng.integers(len(archive), size=len(which))])

    @property
    def _searches(self) -> bool:
        return self.settings.anneal and self.settings.scheme == "auto"

    def _search(self) -> Found:
        population, settings = self.population, self.settings
        calls = population.counts().evaluations * (settings.warmup / self.schedule.drawn if settings.warmup else 16)
        return search_afresh(population, generator(settings.seed, Purpose.SEARCH, 0), calls, population.archive[:0])

    def _note(self, found: Found | None) -> Found | None:
        if found is not None:
            self.population.modes = found.modes
        return found

    def send_chains_to(self, centres: Floats) -> None:
        """Every other chain, to learn the shapes of new modes."""
        if len(centres):
            self.population.place(self._everyone % 2 == 1, centres[self._everyone // 2 % len(centres)])

    def _tempered(self) -> Bools:
        """Over the chains of all ranks."""
        return self.population.gather(self.population.chains.inverse_temperature) < 1

    def _temper(self) -> None:
        """A quarter of the chains. In many dimensions a small change of β takes one out of the typical set."""
        if self.scheme.tempers:
            beta = max(0.55, 1 - 2 / math.sqrt(self.population.size))
            self.population.chains.inverse_temperature[self._everyone[self.population.numbers] % 4 == 2] = beta

    def _join_superchains(self, count: int, states: Floats) -> None:
        """Put the chains of each superchain on one point.

        The points span the coordinate in which the chains' last `states` differ most. So a mode that only a few
        chains have found keeps a superchain, and nested R-hat sees it.
        """
        population = self.population
        u, means = population.gather(population.states), population.gather(states.mean(axis=1))
        within = population.gather(states.var(axis=1)).mean(axis=0)
        parting = np.argmax(means.var(axis=0) / np.where(within > 0, within, np.inf))
        starts = np.argsort(u[:, parting], kind="stable")[np.linspace(0, len(u) - 1, count).round().astype(int)]
        population.place(self._everyone >= 0, np.repeat(u[starts], len(u) // count, axis=0))
