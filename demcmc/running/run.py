"""One run: start or resume, draw up to a check, and go on until a check or a limit ends it."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from demcmc.adaptation.starts import starting_points
from demcmc.adaptation.warm_start import start_warm
from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.running.cost import likely_cost
from demcmc.running.excursions import seldom_visited_tails
from demcmc.running.gauge import Gauge
from demcmc.running.legs import Leg, Legs
from demcmc.running.progress import Progress, Standing, Style
from demcmc.running.recorder import Recorder
from demcmc.running.signals import StopRequest
from demcmc.running.split import describe_split
from demcmc.running.verdict import Status, divergence_warning, tail_warning, verdict
from demcmc.sampling.points import u_of
from demcmc.sampling.sampler import Sampler
from demcmc.sampling.schemes import is_wide
from demcmc.sampling.state import EVALUATIONS, INVALID
from demcmc.sampling.tails import MissingTail
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.result import Result
from demcmc.storage.store import OVERWRITE_HINT

_TAIL_DRAWS = 2**16


@dataclass(frozen=True)
class Request:
    model: Model
    sampler: SamplerSettings
    output: OutputSettings
    path: Path
    job: Mapping[str, Any] = field(default_factory=dict)  # [data] and [model], for the record
    overwrite: bool = False
    progress: Style = "auto"
    tuning: Mapping[str, Any] | None = None  # of a similar posterior, for a warm start
    after_leg: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Outcome:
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
    latent = model.coordinates if settings.scheme == "auto" else model.block_coordinates
    has_switches = model.wide_coordinates is not None and len(model.wide_coordinates.switches) > 0
    if has_switches and not (latent or is_wide(model, settings.scheme)):
        raise InputError(
            'The model\'s `switches` need scheme = "auto" and a `gradient`. No other move would ever set one to 0.'
        )
    if output.log_likelihood and model.pointwise is None:
        raise InputError("[output] log_likelihood needs a model with a `pointwise` function.")


def run(request: Request, team: Team, stop: StopRequest) -> Outcome:
    """Every rank calls this, and gets the same outcome."""
    model, settings = request.model, request.sampler
    team.each(lambda: check_request(model, settings, request.output, team.size))
    progress = Progress(request.progress if team.is_root else "none")
    with contextlib.ExitStack() as stack:
        stack.callback(progress.close)
        stack.enter_context(threadpool_limits(1))
        recorder = Recorder(model, settings, request.output, team)
        state = recorder.open(request.path, request.job, request.overwrite, stack, progress.say)
        progress.say(
            f"{'Resuming' if state else 'Sampling'} {model.size} parameters with {settings.chains} chains "
            f"on {team.size} rank{'s' * (team.size > 1)}, into {request.path}"
        )
        stack.enter_context(progress.ticking("compiling"))
        with stop.nothing_to_lose():
            sampler = _ready_sampler(request, team, state)
        if state is None and (cost := team.on_root(lambda: request.progress != "none" and _cost(sampler))):
            progress.say(cost)
        del state  # every chain's, of which this rank has taken its share
        return _Run(request, sampler, recorder, stop, progress).finish()


def _cost(sampler: Sampler) -> str | None:
    population = sampler.population
    return likely_cost(population.target, u_of(population.chains.point), sampler.settings.chains, sampler.team.size)


def _ready_sampler(request: Request, team: Team, state: Mapping[str, Any] | None) -> Sampler:
    """Compiled, and at its starting points or in the saved state."""
    model, settings = request.model, request.sampler
    # One rank a node compiles; the others then find the code in the cache.
    sampler = team.leaders_first(lambda: Sampler(model, settings, team, state))
    if state is None:
        if request.tuning is None or not start_warm(sampler, request.tuning):
            target = sampler.population.target
            sampler.start(*team.on_root(lambda: starting_points(model, target, settings.chains, settings.seed)))
        return sampler

    def restore() -> None:
        try:
            sampler.restore(state)
        except InputError as failure:
            raise InputError(f"{request.path} is the result of another job. {failure} {OVERWRITE_HINT}") from None

    team.each(restore)
    return sampler


class _Run:
    """All ranks take the same turns: each is decided by the draws, or by what the ranks agreed after a leg."""

    def __init__(
        self, request: Request, sampler: Sampler, recorder: Recorder, stop: StopRequest, progress: Progress
    ) -> None:
        self.request, self.settings, self.sampler = request, request.sampler, sampler
        self.recorder, self.stop, self.progress = recorder, stop, progress
        self.legs = Legs(sampler, stop, progress)
        self.last = self.settings.draws or self.settings.max_draws
        self.diagnoses: dict[str, Diagnosis] = {}
        self.needed = math.nan  # draws a chain, as last estimated
        self.tail: MissingTail | None = None
        self.gauge = Gauge(sampler.team, self.settings.chains)

    def finish(self) -> Outcome:
        sampler = self.sampler
        self.recorder.start_cpu_clock()
        status = self._sample()
        if status in ("converged", "drawn"):
            sampler.position.reopenings = 0  # an extension never drops draws that the user may have used
        self.recorder.publish(sampler, status, final=status != "stopped")
        counts = sampler.population.gather(sampler.population.chains.counts).sum(axis=0)
        calls = counts[EVALUATIONS] + sampler.position.start_evaluations
        warnings = sampler.team.on_root(self._review) if status != "stopped" else []
        if nans := counts[INVALID]:
            warnings.append(f"The density was NaN or +inf at {nans:,} of {calls:,} points. They were refused.")
        if self.tail:
            warnings.append(tail_warning(self.tail, self.request.model.labels[self.tail.entry]))
        if status == "converged" and sampler.population.wide:
            warnings += sampler.team.on_root(self._seldom_visited)
        if divergences := sampler.divergences():
            warnings.append(divergence_warning(divergences, self.settings.chains * sampler.position.draws))
        text = verdict(status, sampler, self.diagnoses, calls, self.progress.elapsed)
        if status not in ("converged", "stopped") and self.diagnoses:
            text += sampler.team.on_root(self._split)
        return Outcome(status, self.diagnoses, text, warnings)

    def _sample(self) -> Status:
        settings, position = self.settings, self.sampler.position
        while True:
            interruption = self._draw_until_check()
            if interruption == "stopped" or (interruption and not position.draws):
                return interruption
            converged = self._check()
            if converged and (not settings.draws or position.draws >= self.last):
                with self.stop.nothing_to_lose():
                    is_trapped = self.sampler.reopen_if_trapped()
                if is_trapped:
                    self._drop_draws("A chain has found a mode that warm-up missed.")
                    continue
                self.tail = self.sampler.missing_tail(lambda: self.recorder.draws(_TAIL_DRAWS))
                if not (self.tail and self.sampler.reopen(self.tail.landmarks)):
                    return "converged"
                self._drop_draws("The chains have missed a tail of the posterior.")
                continue
            if position.draws >= self.last:
                return "drawn" if settings.draws else "max_draws"
            if interruption:
                return interruption
            if self.sampler.reopen_if_stuck(self.diagnoses):
                self._drop_draws("The chains mix far worse than in warm-up.")
            else:
                position.next_check = stopping.next_check(self.diagnoses, position.draws, settings)

    def _drop_draws(self, reason: str) -> None:
        self.progress.say(f"{reason} Dropping these draws, to warm up further.")
        self.diagnoses, self.needed, self.tail = {}, math.nan, None
        self.recorder.publish(self.sampler, "running")

    def _until_check(self) -> float:
        """Draws a chain; warm-up does not know its length."""
        position = self.sampler.position
        return math.inf if self.sampler.warmup.running else min(position.next_check, self.last) - position.draws

    def _draw_until_check(self) -> Status | None:
        """Returns what interrupted it, if anything did. Either way, every draw is saved."""
        sampler, recorder, max_time = self.sampler, self.recorder, self.settings.max_time or math.inf
        self._tune()  # if the run was interrupted at the end of a round
        while self._until_check() > 0:
            recorder.publish_if_due(sampler)
            warming_up = sampler.warmup.running
            leg = self.legs.draw(int(min(recorder.room, self._until_check())))
            recorder.add(leg.draws, warming_up)
            self.progress.show(self._standing(leg))
            self.request.after_leg()
            if leg.stopped or leg.elapsed >= max_time:
                recorder.save(sampler, leg.elapsed)
                return "stopped" if leg.stopped else "max_time"
            if sampler.population.wide and sampler.has_ended_round:  # fitting its mass matrix can take a minute
                recorder.save(sampler, leg.elapsed)
            self._tune()
            if warming_up:
                recorder.start_cpu_clock()
            if self._until_check() <= 0 or recorder.save_is_due(leg.elapsed):
                recorder.save(sampler, leg.elapsed)
        return None

    def _tune(self) -> None:
        with self.stop.nothing_to_lose() if self.sampler.population.wide else contextlib.nullcontext():
            self.sampler.tune()

    def _check(self) -> bool:
        with self.stop.nothing_to_lose():
            self.diagnoses = self.recorder.diagnose()
        self.needed = stopping.draws_needed(self.diagnoses, self.sampler.position.draws, self.settings)
        return not stopping.failures(self.diagnoses, self.settings.rhat, self.settings.ess)

    def _standing(self, leg: Leg) -> Standing:
        sampler, settings, position = self.sampler, self.settings, self.sampler.position
        if sampler.warmup.running:
            phase = "annealing" if sampler.population.tuning.beta < 1 else "warm-up"
            ess = sampler.warmup.schedule.ess or math.nan
            rhat = math.sqrt(1 + sampler.warmup.pieces / ess)
            draws, end = sampler.warmup_draws, settings.warmup or math.nan
            self.gauge.clear()
        else:
            phase, draws = "sampling", position.draws
            self.gauge.add(leg.draws[..., :-1])
            rhat, ess = stopping.worst(self.diagnoses) if self.diagnoses else self.gauge.worst(draws)
            by_gauge = math.nan if settings.superchains else draws * stopping.shortfall(rhat, settings)
            needed = self.needed if self.diagnoses else by_gauge
            end = settings.draws or min(np.fmax(needed, position.next_check), settings.max_draws)
        return Standing(phase, draws, rhat, ess, leg.acceptance, (end - draws) * leg.pace)

    def _split(self) -> str:
        with Result(self.request.path) as result:
            found = describe_split(result, self.diagnoses)
        return f"\n{found}\n{self.request.model.advice}".rstrip() if found else ""

    def _seldom_visited(self) -> list[str]:
        with Result(self.request.path) as result:
            return seldom_visited_tails(result)

    def _review(self) -> list[str]:
        review = self.request.model.review
        if review is None or not self.sampler.position.draws:
            return []
        with Result(self.request.path) as result:
            return list(review(result.sample(4000)))
