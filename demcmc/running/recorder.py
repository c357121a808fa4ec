"""Between the sampler and the disk: buffer this rank's draws, save them, publish them, diagnose them."""

import contextlib
import functools
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import HELD, Diagnosis, diagnose
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.running.sampler import TRAJECTORY_STATS, Sampler
from demcmc.sampling.chains import counts_of, tally_of
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.identity import data_hash, identify, observed_arrays
from demcmc.storage.publish import Contents
from demcmc.storage.segments import Draws, open_draws
from demcmc.storage.store import Store

_BUFFERED = 2**20  # values, over all ranks


class Recorder:
    """Every rank calls every method. Only rank 0 writes."""

    def __init__(self, model: Model, settings: SamplerSettings, output: OutputSettings, team: Team) -> None:
        self._model, self._settings, self._output, self._team = model, settings, output, team
        capacity = max(16, _BUFFERED // (settings.chains * (model.size + 1)))
        # Filled, so that a short run takes the memory of a long one.
        self._buffer = np.full((len(team.share(settings.chains)), model.size + 1, capacity), np.nan)
        self._held = {"warmup_posterior": 0, "posterior": 0}
        self._saved_at, self._is_saved = 0.0, True
        self._cpu_seconds, self._cpu_mark = 0.0, time.process_time()

    def open(
        self,
        path: Path,
        job: Mapping[str, Any],
        overwrite: bool,
        stack: contextlib.ExitStack,
        say: Callable[[str], None],
    ) -> Any:
        """Lock the result until `stack` closes. Returns the saved state, or None."""

        def on_root() -> Any:
            self._observed = observed_arrays(self._model)
            identity = identify(self._model, self._observed, self._settings, self._output)
            resolved = {**job, "sampler": self._settings.model_dump(), "output": self._output.model_dump()}
            if "model" in (self._model.description or {}):
                resolved["model"] = (self._model.description or {})["model"]
            self._attrs = {
                "identity": json.dumps(identity),
                "job": json.dumps(resolved, default=str),
                "data_hash": data_hash(self._observed),
            }
            self._store = Store(path, stack, say)
            return None if overwrite else self._store.resume(identity, self._observed)

        state = self._team.on_root(on_root)
        self._cpu_seconds = float(state["cpu_seconds"]) if state else 0.0
        return state

    @property
    def room(self) -> int:
        """How many more draws can wait for the next save."""
        return self._buffer.shape[2] - sum(self._held.values())

    def start_cpu_clock(self) -> None:
        self._cpu_mark = time.process_time()

    def add(self, draws: Floats, warming_up: bool) -> None:
        self._is_saved = False
        if self._output.warmup_posterior or not warming_up:
            first = sum(self._held.values())
            self._buffer[:, :, first : first + draws.shape[1]] = draws.transpose(0, 2, 1)
            self._held["warmup_posterior" if warming_up else "posterior"] += draws.shape[1]

    def _state(self, sampler: Sampler) -> dict[str, Any]:
        return sampler.state() | {"cpu_seconds": self._cpu_seconds}

    def save_is_due(self, elapsed: float, every: float = math.inf) -> bool:
        """`elapsed` is the run's seconds, and must be the same on all ranks."""
        return not self.room or elapsed - self._saved_at >= min(every, self._output.save_every)

    def save(self, sampler: Sampler, elapsed: float) -> None:
        """Write the waiting draws and the state as a segment."""
        spent, self._cpu_mark = time.process_time() - self._cpu_mark, time.process_time()
        if sampler.position.draws and not sampler.warmup.running:
            self._cpu_seconds += self._team.total(spent)
        state, warm = self._state(sampler), self._held["warmup_posterior"]
        waiting = self._team.collect(self._buffer[:, :, : sum(self._held.values())], self._settings.chains)

        def on_root() -> None:
            groups = {"warmup_posterior": waiting[:, :, :warm], "posterior": waiting[:, :, warm:]}
            self._store.save({name: draws for name, draws in groups.items() if draws.size}, state)

        self._team.on_root(on_root)
        self._held, self._saved_at, self._is_saved = dict.fromkeys(self._held, 0), elapsed, True

    def publish_if_due(self, sampler: Sampler) -> None:
        """Show readers how far the run has come. It is due at the start, and may be after a save."""
        if self._is_saved and self._team.on_root(lambda: self._store.publication_is_due()):
            self.publish(sampler, "running")

    def publish(self, sampler: Sampler, status: str, *, final: bool = False) -> None:
        """Write the result file. No draws may be waiting. If warm-up has reopened, this drops the old ones."""
        if not sampler.position.draws:
            self._cpu_seconds = 0.0
        state = self._state(sampler)
        self._team.on_root(lambda: self._store.publish(self._contents(sampler, state, status, final), state))

    def _contents(self, sampler: Sampler, state: Mapping[str, Any], status: str, final: bool) -> Contents:
        position, is_warming = sampler.position, sampler.warmup.running
        used = [move.column + k for move in sampler.moves_in_use for k in range(len(move.names))]
        counts, tally = counts_of(state["counts"].sum(axis=0)), tally_of(state["tally"][:, used].copy())
        sampling = 0 if is_warming else int(counts.evaluations) - position.warmup_evaluations
        return Contents(
            self._model,
            self._settings.chains,
            position.draws,
            self._observed,
            self._attrs | {"status": status},
            [sampler.scheme.names[column] for column in used],
            {
                "acceptance": tally.accepted / np.where(tally.tried > 0, tally.tried, np.nan),
                "gamma": state["step_size"][:, used],
                "steps": tally.tried.astype(np.int64),
            },
            {
                "evaluations": position.kept_evaluations + sampling,
                "gradient_evaluations": 0 if is_warming else int(counts.gradients) - position.warmup_gradients,
                "warmup_evaluations": position.other_evaluations + int(counts.evaluations) - sampling,
                "nan_evaluations": int(counts.invalid),
                "sampling_cpu_seconds": self._cpu_seconds,
                "warmup_draws": sampler.warmup_draws,
                "thin": sampler.warmup.schedule.thin,
            },
            final and self._output.log_likelihood,
            {name: state[name] for name in TRAJECTORY_STATS if name in state},
        )

    def saved(self) -> contextlib.AbstractContextManager[Draws]:
        """For rank 0 alone."""
        return open_draws(*self._store.files())

    def draws(self, most: int) -> Floats:
        """(n, size) of the saved draws, evenly spaced. For rank 0 alone."""
        with self.saved() as draws:
            every = math.ceil(self._settings.chains * draws.length() / most)
            return np.column_stack([draws.entry(i)[:, ::every].ravel() for i in range(self._model.size)])

    def diagnose(self, entries: Sequence[int]) -> dict[str, Diagnosis]:
        """Of the saved draws. The ranks on rank 0's node, which surely see its files, share the parameters."""
        team, labels = self._team, self._model.labels
        files = team.on_root(lambda: self._store.files())
        own = entries[team.node_rank :: team.node_size] if team.on_first_node else ()

        def on_each() -> dict[int, Diagnosis]:
            if not own:
                return {}
            with open_draws(*files) as draws:
                chains, length = self._settings.chains, draws.length()
                nested = self._settings.superchains
                return {i: diagnose(functools.partial(draws.entry, i), chains, length, HELD, nested) for i in own}

        found = {i: diagnosis for part in team.each(on_each) for i, diagnosis in part.items()}
        return {labels[i]: found[i] for i in entries}
