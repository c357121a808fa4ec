"""One run: start or resume, draw up to a check, and go on until a check or a limit ends it."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from demcmc import limits
from demcmc.diagnostics import stopping
from demcmc.diagnostics.split import describe_split
from demcmc.diagnostics.table import Diagnoses
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.moves.schemes import scheme_for
from demcmc.parallel.team import Team
from demcmc.running import checks
from demcmc.running.cost import likely_cost
from demcmc.running.legs import Leg, Legs
from demcmc.running.own_chains import sampler_for
from demcmc.running.progress import Progress, Standing, Style
from demcmc.running.recorder import OutOfTimeError, Recorder
from demcmc.running.sampler import Sampler
from demcmc.running.signals import StopRequest
from demcmc.running.verdict import Status, divergence_warning, verdict
from demcmc.running.watch import Watch
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.result import Result
from demcmc.storage.store import OVERWRITE_HINT

_GRACE = 3.0  # seconds after a signal or `max_time`, in which a check or a publication may still end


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
    diagnoses: Diagnoses
    verdict: str
    warnings: list[str]
    review: list[str]  # those of the warnings that the model gave


def check_request(model: Model, settings: SamplerSettings, output: OutputSettings, ranks: int) -> None:
    """Refuse settings that cannot work together."""
    if ranks > settings.chains:
        raise InputError(
            f"{ranks} ranks for {settings.chains} chains: a rank needs a chain. "
            f"Set [sampler] chains = {ranks} (--set sampler.chains={ranks}), or start fewer ranks."
        )
    size, chains, name = model.size, settings.chains, f"A model of {model.size:,}"
    if model.sampler and not model.draws_itself:
        limits.SWEPT_PARAMETERS.check(size, name)
        limits.require_within(limits.SWEPT_ENTRIES, chains=chains, parameters=size)
    else:
        (limits.PARAMETERS if model.exact or model.gibbs else limits.TUNED_PARAMETERS).check(size, name)
        limits.require_within(limits.CHAIN_ENTRIES, chains=chains, parameters=size)
        limits.require_within(limits.WARMUP_ENTRIES, warmup=settings.warmup or 0, chains=chains, parameters=size)
    scheme_for(model, settings)
    if output.log_likelihood and model.pointwise is None:
        raise InputError("[output] log_likelihood needs a model with a `pointwise` function.")


def run(request: Request, team: Team, stop: StopRequest) -> Outcome:
    """Every rank calls this, and gets the same outcome."""
    model, settings = request.model, request.sampler
    team.on_root(lambda: check_request(model, settings, request.output, team.size))  # only it has the whole model
    progress = Progress(request.progress if team.is_root else "none")
    with contextlib.ExitStack() as stack:
        stack.callback(progress.close)
        stack.enter_context(threadpool_limits(1))
        recorder = Recorder(model, settings, request.output, team)
        state = recorder.open(request.path, request.job, request.overwrite, stack, progress.say)
        progress.say(
            f"{'Resuming' if state else 'Sampling'} {model.size:,} parameters with {settings.chains} chains "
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
    return likely_cost(sampler.scheme, sampler.population.states, sampler.settings.chains, sampler.team.size)


def _ready_sampler(request: Request, team: Team, state: Mapping[str, Any] | None) -> Sampler:
    """Compiled, and at its starting points or in the saved state."""
    model, settings = request.model, request.sampler
    # One rank a node compiles; the others then find the code in the cache.
    sampler = team.leaders_first(lambda: sampler_for(model, settings, team))
    if state is None:
        sampler.start(request.tuning)
        return sampler

    def require_same_model() -> None:
        if not sampler.has_densities_of(state):
            raise InputError(
                f"{request.path} is the result of another job. Changed: the model, whose density at the saved "
                f"points is no longer the same. {OVERWRITE_HINT}"
            )

    team.each(require_same_model)
    sampler.restore(state)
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
        self.watch = None if request.progress == "none" else Watch(sampler, recorder)
        self.diagnoses, self._checked = Diagnoses(), 0  # and the draws that they are of
        self.findings: list[checks.Finding] = []
        self._noticed: dict[str, float] = {}  # when this rank learnt of a signal, and that the time is up

    @property
    def _time_up(self) -> float:
        """The run's seconds at which it must begin to publish."""
        limit = self.settings.max_time or math.inf
        return limit - min(self.recorder.publishing_seconds(self.sampler.position.draws), limit / 2)

    def _is_past_grace(self, cause: str, has_come: object) -> bool:
        now = self.progress.elapsed
        return bool(has_come) and now > self._noticed.setdefault(cause, now) + _GRACE

    def _must_stop(self) -> bool:
        return self._is_past_grace("signal", self.stop.signal)

    def _is_late(self) -> bool:
        return self._must_stop() or self._is_past_grace("time", self.progress.elapsed >= self._time_up)

    def _publish(self, status: Status | Literal["running"]) -> bool:
        """Whether there was time for it. If not, the draws stay in their segments."""
        is_late, is_final = (
            self._is_late if status == "running" else self._must_stop,
            status not in ("running", "stopped"),
        )
        with contextlib.suppress(OutOfTimeError), self.stop.nothing_to_lose(), self.progress.doing("publishing"):
            self.recorder.publish(self.sampler, status, is_late, self.diagnoses if is_final else None)
            return True
        return False

    def finish(self) -> Outcome:
        sampler = self.sampler
        self.recorder.start_cpu_clock()
        status = self._sample()
        if status in ("converged", "drawn", "missed_mode"):
            sampler.position.reopenings = 0  # an extension never drops draws that the user may have used
        would_be_late = status == "stopped" and self.recorder.publishing_seconds(sampler.position.draws) > _GRACE
        if would_be_late or not self._publish(status):
            status = "stopped"
        counts = sampler.population.counts()
        calls = counts.evaluations + sampler.position.other_evaluations
        warnings = list(review := sampler.team.on_root(self._review) if status != "stopped" else [])
        if counts.invalid:
            warnings.append(
                f"The density was NaN or +inf at {counts.invalid:,} of {calls:,} points. They were refused."
            )
        warnings += [finding.text for finding in self.findings if not finding.is_fatal]
        if divergences := sampler.divergences():
            warnings.append(divergence_warning(divergences, self.settings.chains * sampler.position.draws))
        if status == "max_time" and self.diagnoses and not self.diagnoses.is_whole:
            warnings.append("There was time to diagnose only the slowest parameters. `demcmc summary` does all.")
        text = verdict(status, sampler, self.diagnoses, calls, self.progress.elapsed)
        text += "".join(f"\n{finding.text}" for finding in self.findings if finding.is_fatal)
        if status not in ("converged", "stopped") and self.diagnoses:
            text += sampler.team.on_root(self._split)
        return Outcome(status, self.diagnoses, text, warnings, review)

    def _sample(self) -> Status:
        settings, position = self.settings, self.sampler.position
        while True:
            interruption = self._draw_until_check()
            if interruption == "stopped" or (interruption and (self.sampler.warmup.running or not position.draws)):
                return interruption
            try:
                has_passed = self._check(is_final=bool(interruption) or position.draws >= self.last)
            except OutOfTimeError:
                if any(self.sampler.team.each(lambda: self.stop.signal)):
                    return "stopped"
                entries = position.watched or [self.sampler.warmup.schedule.slowest]
                self.diagnoses = self.recorder.diagnose(position.draws, entries, lambda: False)
                return "max_time"
            if has_passed and (not settings.draws or position.draws >= self.last):
                with self.stop.nothing_to_lose():
                    self.findings = checks.findings(self.sampler, self.recorder)
                if not self._reopen_for(self.findings):
                    return "missed_mode" if any(finding.is_fatal for finding in self.findings) else "converged"
            elif position.draws >= self.last:
                return "drawn" if settings.draws else "max_draws"
            elif interruption:
                return interruption
            elif not self._reopen_for(checks.stuck_chains(self.sampler, self.diagnoses)):
                position.next_check = stopping.next_check(self.diagnoses, position.draws, settings)
                position.watched = stopping.furthest(self.diagnoses, settings)

    def _reopen_for(self, findings: list[checks.Finding]) -> bool:
        """Drop the draws and warm up further, where that is allowed and may mend the last finding."""
        if not (findings and findings[-1].reason and self.sampler.may_reopen):
            return False
        self.progress.say(f"{findings[-1].reason} Dropping these draws, to warm up further.")
        findings[-1].prepare()
        self.sampler.reopen()
        self.diagnoses, self.findings = Diagnoses(), []
        self.recorder.publish(self.sampler, "running", lambda: False)
        return True

    def _until_check(self) -> float:
        """Draws a chain; warm-up does not know its length."""
        position = self.sampler.position
        return math.inf if self.sampler.warmup.running else min(position.next_check, self.last) - position.draws

    def _draw_until_check(self) -> Status | None:
        """Returns what interrupted it, if anything did. Either way, every draw is saved."""
        sampler, recorder = self.sampler, self.recorder
        self._tune()  # if the run was interrupted at the end of a window
        while self._until_check() > 0:
            seconds = recorder.publishing_seconds(sampler.position.draws)
            if recorder.publication_is_due(not seconds or self.progress.elapsed + seconds < self._time_up):
                self._publish("running")
            if self.watch:
                self.watch.prepare()
            warming_up = sampler.warmup.running
            leg = self.legs.draw(int(min(recorder.room, self._until_check())))
            recorder.add(leg.draws, warming_up)
            if self.watch:
                self.watch.add(leg.draws)
                self.progress.show(self._standing(leg, self.watch.diagnoses, warming_up))
            self.request.after_leg()
            if leg.stopped or leg.elapsed >= self._time_up:
                self._is_late()  # the save counts against the grace
                recorder.save(sampler, leg.elapsed)
                return "stopped" if leg.stopped else "max_time"
            if sampler.has_ended_window and recorder.save_is_due(leg.elapsed, every=2):
                recorder.save(sampler, leg.elapsed)  # adapting can take a minute
            self._tune()
            if warming_up:
                recorder.start_cpu_clock()
            if self._until_check() <= 0 or recorder.save_is_due(leg.elapsed):
                recorder.save(sampler, leg.elapsed)
        return None

    def _tune(self) -> None:
        with self.stop.nothing_to_lose():
            self.sampler.tune()

    def _check(self, is_final: bool) -> bool:
        """Unless it is the last, it ends early if the parameters that were furthest off still miss the targets."""
        position, settings = self.sampler.position, self.settings
        self._checked = position.draws
        for entries in [*([position.watched] if position.watched and not is_final else []), None]:
            with self.stop.nothing_to_lose(), self.progress.doing("checking"):
                self.diagnoses = self.recorder.diagnose(position.draws, entries, self._is_late)
            if self.request.model.exact:  # independent draws miss by chance, or where a value is certain
                if position.draws * settings.chains <= settings.ess:
                    return False
            elif not stopping.is_met(self.diagnoses, settings):
                return False
        return True

    def _standing(self, leg: Leg, fresh: Diagnoses, warming_up: bool) -> Standing:
        sampler, settings, position = self.sampler, self.settings, self.sampler.position
        found = fresh or self.diagnoses
        rhat, ess = stopping.worst(found) if found else (math.nan, math.nan)
        if warming_up:
            phase = "annealing" if sampler.population.stage.beta < 1 else "warm-up"
            if sampler.scheme.tempers or not found:  # by the last window, which left the tempered chains out
                ess = sampler.warmup.schedule.least_ess or math.nan
                rhat = math.sqrt(1 + 2 * settings.chains / ess)
            draws, end = sampler.warmup_draws, settings.warmup or math.nan
        else:
            phase, draws = "sampling", position.draws
            needed = (
                stopping.draws_needed(found, draws if fresh else self._checked, settings) if found else math.nan
            )
            end = settings.draws or min(np.fmax(needed, position.next_check), settings.max_draws)
        acceptance = math.nan if sampler.scheme.needs_no_tuning else leg.acceptance
        return Standing(phase, draws, rhat, ess, acceptance, (end - draws) * leg.pace * sampler.steps_a_draw)

    def _split(self) -> str:
        with self.recorder.saved() as draws:
            found = describe_split(draws.entry, self.diagnoses)
        return f"\n{found}\n{self.request.model.advice}".rstrip() if found else ""

    def _review(self) -> list[str]:
        review = self.request.model.review
        if review is None or not self.sampler.position.draws:
            return []
        with Result(self.request.path) as result:
            return list(review(result.sample(min(4000, limits.NUMBERS // (5 * result.size)))))
