"""R-hat and ESS of a few slow entries between the checks, for the progress line. They decide nothing."""

import time

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import HELD, diagnose_many
from demcmc.diagnostics.table import Diagnoses
from demcmc.running.recorder import Recorder
from demcmc.running.sampler import Sampler

_ENTRIES = 4
_SHARE = 0.01  # of rank 0's time


class Watch:
    """Every rank calls every method, and rank 0 has the `diagnoses`. A very long run has none."""

    def __init__(self, sampler: Sampler, recorder: Recorder) -> None:
        self._sampler, self._recorder, self.diagnoses = sampler, recorder, Diagnoses()
        self._stage: object = None
        self._entries: list[int] = []
        self._draws: list[Floats] = []  # (chains, draws, entries)
        self._length, self._due = 0, 0.0

    def prepare(self) -> None:
        """Before a leg. It starts afresh with each window of warm-up, and from the saved draws after each check."""
        sampler, position, schedule = self._sampler, self._sampler.position, self._sampler.warmup.schedule
        if self._stage == (stage := (schedule.finished, sampler.warmup.running, position.next_check)):
            return
        self._stage, self._draws, self._due, self.diagnoses = stage, [], 0.0, Diagnoses()
        if sampler.warmup.running:
            self._entries, self._length = [schedule.slowest, sampler.model.size], 0
        else:
            self._entries, self._length = list(position.watched[:_ENTRIES] or [schedule.slowest]), position.draws
        if 0 < self._length * sampler.settings.chains <= HELD:
            sampler.team.on_root(self._read)

    def _read(self) -> None:
        with self._recorder.saved() as saved:
            self._draws = [np.dstack([saved.entry(i) for i in self._entries])]

    def add(self, draws: Floats) -> None:
        sampler, settings, start = self._sampler, self._sampler.settings, time.monotonic()
        self._length += draws.shape[1]
        if self._length * settings.chains > HELD:
            self._draws, self.diagnoses = [], Diagnoses()
        elif draws.size:
            self._draws.append(sampler.team.collect(draws[..., self._entries], settings.chains))
            if sampler.team.is_root and self._length >= 4 and start >= self._due:
                start, values = time.monotonic(), np.moveaxis(np.hstack(self._draws), 2, 0)
                rare = stopping.rare_share(sampler.model.size, settings)
                nested = None if sampler.warmup.running else settings.superchains
                table = diagnose_many(lambda _: values, settings.chains, self._length, None, nested, rare)
                wide = None if rare is None else (settings.chains, self._length)
                self.diagnoses = Diagnoses(sampler.model.labels, np.array(self._entries), table, wide)
                self._due = start + (time.monotonic() - start) / _SHARE
