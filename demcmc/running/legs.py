"""Cut the sampling into legs, after each of which the ranks meet to learn of a signal or of an error."""

import time
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.running.progress import Progress
from demcmc.running.sampler import Sampler
from demcmc.running.signals import StopRequest
from demcmc.sampling.chains import tally_of

LEG_SECONDS = 0.4  # and up to five times as long in a long run, since each leg waits for its slowest rank


class Leg(NamedTuple):
    """This rank's draws, and what all ranks agree on."""

    draws: Floats  # (chains, draws, x and log density)
    pace: float  # seconds a step, on the slowest rank
    elapsed: float  # seconds, by rank 0's clock
    stopped: bool  # a signal came to some rank
    acceptance: float


class Legs:
    def __init__(self, sampler: Sampler, stop: StopRequest, progress: Progress) -> None:
        self._sampler, self._stop, self._progress = sampler, stop, progress
        self._steps = 0.0  # a chain, in the next leg. Not draws, whose steps change from window to window.

    def draw(self, most: int) -> Leg:
        """Up to `most` draws a chain. It may end between two draws."""
        sampler, start = self._sampler, time.monotonic()
        draws, steps = sampler.leg(max(1, int(self._steps)), most)
        seconds = time.monotonic() - start

        def report() -> tuple[float, ...]:
            sampler.population.target.raise_if_failed()
            tally = tally_of(sampler.population.chains.tally.sum(axis=(0, 1)))
            return seconds, self._progress.elapsed, self._stop.signal, float(tally.accepted), float(tally.tried)

        times, clocks, signals, accepted, tried = np.transpose(sampler.team.each(report))
        pace = max(times.max() / steps, 1e-9)
        self._steps = min(8 * max(self._steps, steps), LEG_SECONDS * np.clip(clocks[0] / 10, 1, 5) / pace)
        return Leg(draws, pace, clocks[0], bool(signals.any()), accepted.sum() / max(tried.sum(), 1))
