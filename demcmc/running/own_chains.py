"""The chains of a model's own sampler, whose steps are sweeps. One draw may take minutes, so legs end anywhere."""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from demcmc.adaptation.settling import settling, traced_entries
from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.model import Model
from demcmc.moves.own import Own
from demcmc.parallel.team import Team
from demcmc.running.sampler import TRAJECTORY_STATS, Sampler
from demcmc.sampling.streams import Purpose, generator
from demcmc.settings import SamplerSettings

_RECORDS, _FEWEST_RECORDS = 64, 8  # of a window
_SPARSER = 4  # the draws, once a check has found that far too many would be needed
_TIMES = 5  # autocorrelation times that warm-up lasts at least
_PATIENCE, _LONG = 8, 1000  # it ends anyhow after so many times the sampler's own wish, or else so many sweeps


def sampler_for(model: Model, settings: SamplerSettings, team: Team) -> Sampler:
    return (OwnChains if model.sampler and not model.exact else Sampler)(model, settings, team)


class OwnChains(Sampler):
    """Warm-up has two windows, and then more of half its length so far, until the chains have settled.

    Its schedule counts sweeps, and its `thin` is that of the traces. `position.watched` has their entries.
    """

    def __init__(self, model: Model, settings: SamplerSettings, team: Team) -> None:
        super().__init__(model, settings, team)
        self._own = cast(Own, self.scheme.moves[0])
        self._wanted = max(self._own.sampler.warmup, 32) if settings.warmup is None else settings.warmup
        self._traces: list[Floats] = []  # (chains, traces) at each record of this window

    @property
    def warmup_draws(self) -> int:
        return self.warmup.schedule.drawn + self.position.steps * self.warmup.running

    @property
    def steps_a_draw(self) -> int:
        return 1 if self.warmup.running else self.warmup.schedule.thin

    @property
    def has_ended_window(self) -> bool:
        return False  # a leg finishes it

    def start(self, tuning: Mapping[str, Any] | None = None) -> None:
        super().start()
        self._plan(math.ceil(self._wanted / 2))

    def leg(self, steps: int, most: int) -> tuple[Floats, int]:
        schedule, position, before = self.warmup.schedule, self.position, self.position.steps
        end = min(before + steps, schedule.length) if self.warmup.running else before + steps
        draws = self.team.own(lambda: self._sweep_until(end, most))
        made = position.steps - before
        if not self.warmup.running:
            position.draws += draws.shape[1]
            for name, legs in self._stats.items():  # of draws that other moves made
                legs.append(np.full(draws.shape[:2], TRAJECTORY_STATS[name]))
        elif position.steps == schedule.length:
            self._finish_window(draws[:, -1, :-1])
        return draws, made

    def _sweep_until(self, end: int, most: int) -> Floats:
        schedule, position, draws = self.warmup.schedule, self.position, list[Floats]()
        while position.steps < end and len(draws) < most:
            due = (schedule.length - position.steps) % schedule.thin or schedule.thin
            count = min(due, end - position.steps)
            points = self._own.sweep(self.population, count, self.warmup_draws if self.warmup.running else None)
            position.steps += count
            if count == due:
                draws.append(points)
                if self.warmup.running and schedule.finished:
                    summaries = self._own.sampler.summaries(points[:, :-1]).values()
                    self._traces.append(np.column_stack([points[:, position.watched], *summaries, points[:, -1]]))
        return np.stack(draws, axis=1) if draws else np.zeros((len(self._own.latent), 0, self.model.size + 1))

    def _finish_window(self, xs: Floats) -> None:
        schedule, position, settings = self.warmup.schedule, self.position, self.settings
        schedule.finished, schedule.drawn = schedule.finished + 1, schedule.drawn + schedule.length
        left, time, slowest = max(self._wanted - schedule.drawn, 0), 1.0, []
        if len(self._traces) >= _FEWEST_RECORDS:
            found = settling(self.population, np.stack(self._traces, axis=1), len(position.watched))
            sweeps = len(self._traces) * schedule.thin * settings.chains
            time = sweeps / found.least_ess
            slowest = [position.watched[trace] for trace in found.slowest[:12]]
            schedule.slowest = slowest[0]
            may_go_on = settings.warmup is None and schedule.drawn < max(_PATIENCE * self._wanted, _LONG)
            if may_go_on and not (found.is_settled and schedule.drawn >= _TIMES * sweeps / found.ess):
                left = schedule.drawn // 2
        self._plan(left, time)
        position.watched = slowest
        if left:
            present = self.population.add_up((xs != 0).astype(float)) / settings.chains
            rng = generator(settings.seed, Purpose.WARMUP, schedule.finished)
            position.watched = traced_entries(self.model, present, rng)

    def _plan(self, sweeps: int, time: float = 1.0) -> None:
        """The next window; or for no sweeps the draws, given their autocorrelation time."""
        schedule, settings, size = self.warmup.schedule, self.settings, self.model.size
        schedule.length, schedule.thin, self._traces = sweeps, math.ceil(sweeps / _RECORDS) or 1, []
        self.population.chains.tally[:] = 0
        self._after_window()
        if not sweeps:
            # That time errs on the long side, and two draws to the true one lose under a tenth of the ESS.
            # Where there are many chains, their fewest draws must not give far too much of it.
            fewest = stopping.fewest_draws(size, settings) * settings.chains
            share = min(1 / 3, 0.8 * settings.ess / fewest if stopping.is_wide(size, settings) else 1)
            schedule.thin = settings.thin or max(1, round(share * time))
            self.position.next_check = self.position.draws or stopping.first_check(size, settings, 1)

    @property
    def may_reopen(self) -> bool:
        settings = self.settings
        return self.position.reopenings > 0 and not (settings.draws or settings.thin) and settings.warmup is None

    def reopen(self) -> None:
        """Count the draws as warm-up, and go on with more sweeps a draw."""
        schedule, position = self.warmup.schedule, self.position
        schedule.finished, schedule.drawn = schedule.finished + 1, schedule.drawn + position.steps
        thin, position.draws, position.reopenings = schedule.thin, 0, 0
        self._plan(0)
        schedule.thin = _SPARSER * thin

    def state(self) -> dict[str, Any]:
        if not self._traces:
            return super().state()
        traces = self.team.collect(np.stack(self._traces, axis=1), self.settings.chains)
        return super().state() | {"latent_traces": traces}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._window = []
        self._traces = list(state["latent_traces"].swapaxes(0, 1)) if "latent_traces" in state else []
