"""One run: start or resume, draw in legs, save, check, and stop."""

import contextlib
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from demcmc.cluster.signals import StopRequest
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.running.progress import Progress, Standing, Style, clock
from demcmc.running.recorder import Recorder
from demcmc.sampling import stopping
from demcmc.sampling.diagnostics import Diagnosis
from demcmc.sampling.sampler import Sampler
from demcmc.sampling.start import starting_points
from demcmc.sampling.state import ACCEPTED, EVALUATIONS, INVALID, TRIED
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.result import Result
from demcmc.storage.store import OVERWRITE_HINT

# Ranks meet about this often, to learn of a signal or of each other's errors.
LEG_SECONDS = 0.4

Status = Literal["converged", "drawn", "max_draws", "max_time", "stopped"]


@dataclass(frozen=True)
class Request:
    model: Model
    sampler: SamplerSettings
    output: OutputSettings
    path: Path
    job: Mapping[str, Any] = field(default_factory=dict)  # [data] and [model], for the record
    overwrite: bool = False
    progress: Style = "auto"


@dataclass(frozen=True)
class Outcome:
    """`drawn` means that a fixed number of draws was reached without convergence."""

    status: Status
    diagnoses: dict[str, Diagnosis]
    verdict: str
    warnings: list[str]


def check_request(model: Model, settings: SamplerSettings, output: OutputSettings, ranks: int) -> None:
    """Refuse settings that cannot work together."""
    if ranks > settings.chains:
        raise InputError(
            f"{ranks} ranks for {settings.chains} chains: a rank needs a chain. "
            f"Set [sampler] chains = {ranks} (--set sampler.chains={ranks}), or start fewer ranks."
        )
    if settings.scheme == "paper" and settings.chains < 4:
        raise InputError('[sampler] scheme = "paper" needs chains = 4 or more: two in each half.')
    if output.log_likelihood and model.pointwise is None:
        raise InputError("[output] log_likelihood needs a model with a `pointwise` function.")


def run(request: Request, team: Team, stop: StopRequest) -> Outcome:
    """Every rank calls this, and gets the same outcome; only rank 0's has the model's warnings."""
    team.each(lambda: check_request(request.model, request.sampler, request.output, team.size))
    progress = Progress(request.progress if team.is_root else "none")
    with contextlib.ExitStack() as stack:
        stack.callback(progress.close)
        stack.enter_context(threadpool_limits(1))
        return _Run(request, team, stop, progress, stack).finish()


class _Run:
    def __init__(
        self, request: Request, team: Team, stop: StopRequest, progress: Progress, stack: contextlib.ExitStack
    ) -> None:
        self.request, self.settings, self.team, self.stop, self.progress = (
            request,
            request.sampler,
            team,
            stop,
            progress,
        )
        self.diagnoses: dict[str, Diagnosis] = {}
        self.needed = math.nan  # draws a chain, as last estimated
        self.recorder = Recorder(request.model, self.settings, request.output, team)
        state, is_locked = self.recorder.open(request.path, request.job, request.overwrite, stack)
        if not is_locked:
            progress.say("warning: this file system has no locks. Do not start a second job on the same output.")
        progress.say(
            f"{'Resuming' if state else 'Sampling'} {request.model.size} parameters with {self.settings.chains} chains "
            f"on {team.size} rank{'s' * (team.size > 1)}, into {request.path}"
        )
        # One rank a node compiles; the others then find the code in the cache.
        for first in (True, False):
            team.each(self._prepare if (team.node_rank == 0) == first else lambda: None)
        if state:
            team.each(lambda: self._restore(state))
        else:
            target, chains, seed = self.sampler.population.target, self.settings.chains, self.settings.seed
            self.sampler.start(*team.on_root(lambda: starting_points(request.model, target, chains, seed)))
            self.recorder.publish(self.sampler, "running")
        self.recorder.start_cpu_clock()

    def _prepare(self) -> None:
        self.sampler = Sampler(self.request.model, self.settings, self.team)

    def _restore(self, state: Mapping[str, Any]) -> None:
        try:
            self.sampler.restore(state)
        except InputError as failure:
            raise InputError(
                f"{self.request.path} is the result of another job. {failure} {OVERWRITE_HINT}"
            ) from None

    def finish(self) -> Outcome:
        status = self._sample()
        self.recorder.publish(self.sampler, status, final=status != "stopped")
        counts = self.sampler.population.gather(self.sampler.population.chains.counts).sum(axis=0)
        calls = counts[EVALUATIONS] + self.sampler.position.start_evaluations
        warnings = self.team.on_root(self._review) if status != "stopped" else []
        if counts[INVALID]:
            warnings.append(
                f"The density was NaN or +inf at {counts[INVALID]:,} of {calls:,} points. They were refused."
            )
        return Outcome(status, self.diagnoses, self._verdict(status, calls), warnings)

    def _sample(self) -> Status:
        sampler, settings, position = self.sampler, self.settings, self.sampler.position
        last = settings.draws or settings.max_draws
        leg, saved_at, is_saved, thin = 1, self.progress.elapsed, True, 0
        while True:
            warming_up, goal = sampler.warmup.running, min(position.next_check, last)
            if not warming_up and position.draws >= goal:
                if not is_saved:
                    self._save()
                    is_saved = True
                converged = self._check()
                if position.draws >= last or (converged and not settings.draws):
                    return "converged" if converged else "drawn" if settings.draws else "max_draws"
                position.next_check = stopping.next_check(self.diagnoses, position.draws, settings)
                self.recorder.publish(sampler, "running", if_due=True)
                continue

            # A new round may make its draws of many more steps.
            leg, thin = max(1, leg * thin // sampler.warmup.schedule.thin), sampler.warmup.schedule.thin
            start = time.monotonic()
            draws = sampler.advance(min(leg, self.recorder.room, leg if warming_up else goal - position.draws))
            pace, elapsed, stopped = self._meet((time.monotonic() - start) / draws.shape[1])
            leg = max(1, min(8 * leg, int(LEG_SECONDS / pace)))
            self.recorder.add(draws, warming_up)
            sampler.tune()
            if warming_up:
                self.recorder.start_cpu_clock()

            out_of_time = settings.max_time is not None and elapsed >= settings.max_time
            is_saved = (
                stopped
                or out_of_time
                or not self.recorder.room
                or elapsed - saved_at >= self.request.output.save_every
            )
            if is_saved:
                self._save(publish=not (stopped or out_of_time))
                saved_at = self.team.on_root(lambda: self.progress.elapsed)
            if stopped:
                return "stopped"
            if out_of_time and (sampler.warmup.running or position.draws < min(position.next_check, last)):
                return "converged" if position.draws and self._check() and not settings.draws else "max_time"

    def _meet(self, pace: float) -> tuple[float, float, bool]:
        """Agree on the seconds a draw, the time so far and whether to stop. Show the progress."""
        sampler = self.sampler

        def report() -> tuple[float, ...]:
            sampler.population.target.raise_if_failed()
            tally = sampler.population.chains.tally
            return (
                pace,
                self.progress.elapsed,
                self.stop.signal,
                tally[..., ACCEPTED].sum(),
                tally[..., TRIED].sum(),
            )

        reports = np.array(self.team.each(report))
        pace, elapsed, stopped = max(reports[:, 0].max(), 1e-9), reports[0, 1], bool(reports[:, 2].any())
        acceptance = reports[:, 3].sum() / reports[:, 4].sum()
        if sampler.warmup.running:
            ess = sampler.warmup.schedule.ess or math.nan
            phase = "annealing" if sampler.population.tuning.beta < 1 else "warm-up"
            left = ((self.settings.warmup or math.nan) - sampler.warmup_draws) * pace
            rhat = math.sqrt(1 + sampler.warmup.pieces / ess)
            self.progress.show(Standing(phase, sampler.warmup_draws, rhat, ess, acceptance, left))
        else:
            position = sampler.position
            rhat, ess = stopping.worst(self.diagnoses) if self.diagnoses else (math.nan, math.nan)
            end = self.settings.draws or min(np.fmax(self.needed, position.next_check), self.settings.max_draws)
            self.progress.show(
                Standing("sampling", position.draws, rhat, ess, acceptance, (end - position.draws) * pace)
            )
        return pace, elapsed, stopped

    def _save(self, publish: bool = False) -> None:
        self.recorder.save(self.sampler)
        if publish:
            self.recorder.publish(self.sampler, "running", if_due=True)

    def _check(self) -> bool:
        self.diagnoses = self.recorder.diagnose()
        self.needed = stopping.draws_needed(self.diagnoses, self.sampler.position.draws, self.settings)
        return not stopping.failures(self.diagnoses, self.settings.rhat, self.settings.ess)

    def _review(self) -> list[str]:
        review = self.request.model.review
        if review is None or not self.sampler.position.draws:
            return []
        with Result(self.request.path) as result:
            return list(review(result.sample(4000)))

    def _verdict(self, status: Status, calls: int) -> str:
        settings, draws = self.settings, self.sampler.position.draws
        done = f"{draws:,} draws a chain" if draws else f"{self.sampler.warmup_draws:,} draws of warm-up"
        if status == "stopped":
            return f"Stopped by a signal and saved, after {done}. The same command resumes."
        if status == "converged":
            rhat, ess = stopping.worst(self.diagnoses)
            return (
                f"Converged after {done}, {calls:,} likelihood calls and {clock(self.progress.elapsed)}: "
                f"worst R-hat {rhat:.4f}, least ESS {ess:,.0f}."
            )
        remedy = {
            "drawn": "Raise [sampler] draws, or leave it out, and run the same command to go on.",
            "max_draws": "Raise [sampler] max_draws and run the same command to go on.",
            "max_time": "[sampler] max_time is spent. The same command goes on.",
        }[status]
        missed = stopping.failures(self.diagnoses, settings.rhat, settings.ess)
        heading = (
            f"Not converged (R-hat < {settings.rhat:g}, ESS > {settings.ess:,.0f})"
            if missed or not draws
            else "Unfinished"
        )
        return "\n".join(
            [f"{heading} after {done}. {remedy}", *(f"  {label}: {why}" for label, why in missed.items())]
        )
