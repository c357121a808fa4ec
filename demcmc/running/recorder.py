"""Between the sampler and the disk: buffer this rank's draws, save them, publish them, diagnose them."""

import contextlib
import dataclasses
import functools
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import HELD, diagnose_many
from demcmc.diagnostics.table import Diagnoses
from demcmc.limits import MANY_ENTRIES
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.running.sampler import TRAJECTORY_STATS, Sampler
from demcmc.sampling.chains import counts_of, tally_of
from demcmc.settings import OutputSettings, SamplerSettings
from demcmc.storage.bands import Band, Chunk, band_at, bands_of, chunk_shapes, chunks_of
from demcmc.storage.identity import data_hash, identify, observed_arrays
from demcmc.storage.publish import Contents, shapes_of
from demcmc.storage.segments import GROUPS, Draws, open_draws, pack
from demcmc.storage.store import Store

T = TypeVar("T")
U = TypeVar("U")

_BUFFERED = 2**20  # values, over all ranks
_BUFFERED_WIDE = 2**23  # on one rank. Its zeros are dropped before they travel
_ROUND = 4  # bands that a rank works on between two meetings
_PUBLISHED, _HELPERS = 4e7, 8  # about how many values a rank publishes in a second; and the ranks that add to that


class OutOfTimeError(Exception):
    """All ranks have agreed to leave a long piece of work undone."""


class Recorder:
    """Every rank calls every method. Only rank 0 writes.

    Long work is shared by the ranks on rank 0's node, which surely see its files. They ask `is_late` as they go.
    """

    def __init__(self, model: Model, settings: SamplerSettings, output: OutputSettings, team: Team) -> None:
        self._model, self._settings, self._output, self._team = model, settings, output, team
        self._shapes, self._is_wide = shapes_of(model), model.size > MANY_ENTRIES
        self._readers = team.on_root(lambda: team.node_size)
        capacity = max(16, _BUFFERED // (settings.chains * (model.size + 1)))
        if self._is_wide:
            most = _BUFFERED_WIDE // (math.ceil(settings.chains / team.size) * (model.size + 1))
            capacity = max(1, min(max(capacity, 64), most))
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
        """Lock the result until `stack` closes. Returns any saved state, with this rank's latent rows alone."""
        latent = {}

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
            state = None if overwrite else self._store.resume(identity, self._observed)
            latent.update({name: rows for name, rows in (state or {}).items() if name.startswith("latent_")})
            return state and state | dict.fromkeys(latent)

        state = self._team.on_root(on_root)
        for name in [name for name in state or () if state[name] is None]:
            state[name] = self._team.deal(latent.pop(name, None), self._settings.chains)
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
        state, warm, chains = self._state(sampler), self._held["warmup_posterior"], self._settings.chains
        groups = {"warmup_posterior": slice(warm), "posterior": slice(warm, sum(self._held.values()))}
        waiting = {
            name: self._team.hand_in(pack(self._team.columns(self._buffer[:, :, draws], chains)))
            if self._is_wide
            else self._team.collect(self._buffer[:, :, draws], chains)
            for name, draws in groups.items()
            if self._held[name]
        }
        self._team.on_root(lambda: self._store.save(waiting, state))
        self._held, self._saved_at, self._is_saved = dict.fromkeys(self._held, 0), elapsed, True

    def publication_is_due(self, has_time: bool) -> bool:
        """To show readers how far the run has come. It is due at the start, and may be after a save."""
        return self._is_saved and self._team.on_root(lambda: has_time and self._store.publication_is_due())

    def publishing_seconds(self, draws: int) -> float:
        """Roughly, for so many draws a chain."""
        return (
            self._is_wide
            * draws
            * self._settings.chains
            * self._model.size
            / _PUBLISHED
            / min(self._readers, _HELPERS)
        )

    def publish(
        self, sampler: Sampler, status: str, is_late: Callable[[], bool], diagnoses: Diagnoses | None = None
    ) -> None:
        """Write the result file. No draws may be waiting. If warm-up has reopened, this drops the old ones."""
        if not sampler.position.draws:
            self._cpu_seconds = 0.0
        state, team, final = self._state(sampler), self._team, status not in ("running", "stopped")
        if not self._is_wide:
            return team.on_root(lambda: self._store.publish(self._contents(sampler, state, status, final), state))
        lengths = team.on_root(self._lengths) | {"posterior": sampler.position.draws}
        layouts = {group: chunk_shapes(self._shapes, self._settings.chains, lengths[group]) for group in GROUPS}
        jobs = [
            (group, band)
            for group in GROUPS
            for band in bands_of(self._shapes, self._settings.chains * lengths[group])
            if band.name in layouts[group]
        ]

        def start() -> Any:
            table = diagnoses.table if diagnoses and diagnoses.is_whole and diagnoses.wide else None
            contents = dataclasses.replace(self._contents(sampler, state, status, final), diagnoses=table)
            next(writer := self._store.publishing(contents, state))
            return writer

        def encode(draws: Draws, job: tuple[str, Band]) -> list[Chunk]:
            group, band = job
            values = draws.block(band, group=group)
            return list(chunks_of(f"{group}/{band.name}", band, values, layouts[group][band.name]))

        writer: Any = team.own(lambda: start() if team.is_root else None)
        with contextlib.closing(writer) if writer else contextlib.nullcontext():
            self._share(jobs, encode, lambda _, chunks: writer.send(chunks), is_late)
            team.on_root(lambda: writer.send(None))

    def _lengths(self) -> dict[str, int]:
        with self.saved() as draws:
            return {group: draws.length(group) for group in GROUPS}

    def _share(
        self,
        jobs: Sequence[T],
        work: Callable[[Draws, T], U],
        take: Callable[[T, U], Any],
        is_late: Callable[[], bool],
    ) -> None:
        """Rank 0 takes what any rank has made of a job and the saved draws."""
        team, step = self._team, _ROUND * self._readers
        files = team.on_root(lambda: self._store.files())
        with contextlib.ExitStack() as stack:
            draws = functools.cache(lambda: stack.enter_context(open_draws(self._shapes, *files)))

            def do(some: Sequence[T]) -> None:
                own = some[team.node_rank :: team.node_size] if team.on_first_node else ()
                made = team.hand_in(team.own(lambda: [(job, work(draws(), job)) for job in own]))
                team.own(lambda: [take(*pair) for part in made for pair in part])

            for first in range(0, len(jobs), step):
                if first and any(team.each(is_late)):
                    raise OutOfTimeError
                do(jobs[first : first + step])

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
        return open_draws(self._shapes, *self._store.files())

    def draws(self, most: int) -> Floats:
        """(n, size) of the saved draws, evenly spaced. For rank 0 alone."""
        chains = self._settings.chains
        with self.saved() as draws:
            every = math.ceil(chains * draws.length() / most)
            return np.column_stack([entry[:, ::every].ravel() for entry in draws.entries(slice(0, chains))])

    def diagnose(self, length: int, entries: Sequence[int] | None, is_late: Callable[[], bool]) -> Diagnoses:
        """Of the saved draws, of which a chain has `length`: for some entries, or for all."""
        settings, size, found = self._settings, self._model.size, dict[Band, Floats]()
        rare, every = stopping.rare_share(size, settings), bands_of(self._shapes, settings.chains * length)
        bands = every if entries is None else [band_at(self._shapes, i) for i in entries]

        def work(draws: Draws, band: Band) -> Floats:
            read = functools.partial(draws.block, band)
            return diagnose_many(read, settings.chains, length, HELD, settings.superchains, rare)

        self._share(bands, work, found.__setitem__, is_late)
        table = self._team.on_root(lambda: np.vstack([found.pop(band) for band in bands]))
        wide = None if rare is None else (settings.chains, length)
        return Diagnoses(self._model.labels, np.arange(size) if entries is None else np.array(entries), table, wide)
