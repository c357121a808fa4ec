"""Make one fit of a study, and cut it down to its record."""

import dataclasses
import math
import shutil
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.adaptation.tuning import pack_tuning, unpack_tuning
from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.errors import InputError, RankError, StorageError
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.running.run import Outcome, Request, run
from demcmc.running.signals import StopRequest
from demcmc.settings import SamplerSettings
from demcmc.storage.lock import refuse_if_locked
from demcmc.storage.records import KEPT_CHAINS, Record, layout_of, shortened
from demcmc.storage.result import Result
from demcmc.storage.store import work_folder
from demcmc.storage.study_file import COUNTS
from demcmc.storage.study_store import Workspace
from demcmc.studies import in_memory
from demcmc.studies.plan import StudyRequest, Task, keeps_log_likelihood

_LONGEST_MESSAGE = 2000


def seed_for(seed: int, request: StudyRequest, rows: slice | None) -> int:
    """Windows and periods get independent streams. On the whole sample, a variant has the draws of a single run."""
    if rows is None or not (request.study.window or request.study.periods):
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(rows.start, rows.stop)).generate_state(1, np.uint64)[0])


def _as_chains(draws: Floats) -> Floats:
    """Deal draws out to the kept chains, so that each holds draws of every fourth chain of the sampler."""
    length = len(draws) // KEPT_CHAINS
    if not length:
        return draws[:, None]
    return np.ascontiguousarray(draws[: length * KEPT_CHAINS].reshape(length, KEPT_CHAINS, -1).swapaxes(0, 1))


def _failure(error: Exception) -> Record:
    text = (
        str(error)
        if isinstance(error, InputError | RankError)
        else "".join(traceback.format_exception(error, limit=-2))
    )
    return Record({"status": "failed", "message": text.strip()[-_LONGEST_MESSAGE:]}, "", {})


@dataclasses.dataclass(frozen=True)
class Fitter:
    """Every rank of `crew` calls `do`, and its first rank saves. `after_leg` may set `halt`."""

    request: StudyRequest
    workspace: Workspace
    draws: int  # the most that are kept of a chain
    crew: Team
    halt: StopRequest
    after_leg: Callable[[], None]

    def do(self, task: Task) -> bool:
        """Whether it was finished. If not, it has been saved to be resumed."""
        records = {}
        for key, rows in task.fits:
            if (record := self._fit(task, key, rows)) is None:
                return False
            records[key] = record
        self.crew.on_root(lambda: self.workspace.save(records))
        return True

    def _fit(self, task: Task, key: str, rows: slice | None) -> Record | None:
        """A warm start that raises gives way to a cold one, and that to a record of the failure."""
        path = self.workspace.fit_path(key)
        self.crew.on_root(lambda: refuse_if_locked(work_folder(path), path))  # by a rank of a killed job
        packed = self.crew.on_root(lambda: task.parent and self.workspace.tuning(task.parent))
        for tuning in [packed, None] if packed else [None]:
            try:
                return self._attempt(task, key, rows, tuning)
            except StorageError:
                raise
            except Exception as error:
                if not self.crew.agrees_on(error):
                    raise
                record = _failure(error)
            self.crew.on_root(lambda: self._discard(key))
        if task.has_child:
            self.crew.on_root(lambda: self.workspace.save_tuning(key, b""))
        return record

    def _discard(self, key: str) -> None:
        path = self.workspace.fit_path(key)
        shutil.rmtree(work_folder(path), ignore_errors=True)
        path.unlink(missing_ok=True)

    def _attempt(self, task: Task, key: str, rows: slice | None, tuning: bytes | None) -> Record | None:
        variant, start = self.request.variants[task.variant], time.process_time()
        seed = seed_for(variant.sampler.seed, self.request, rows)
        model = self.crew.own(lambda: variant.source.model(rows))
        settings = variant.sampler.model_copy(update={"seed": seed, "max_time": None})
        if model.draws_itself:
            if task.has_child:
                self.crew.on_root(lambda: self.workspace.save_tuning(key, b""))
            return self.crew.on_root(lambda: self._in_memory(model, rows, settings))
        output = self.request.output.model_copy(update={"log_likelihood": False})
        # The study has checked the rows. Averages over the whole table, which change as it grows, must not count.
        lean = (
            model if rows is None else dataclasses.replace(model, observed={}, description=model.description or {})
        )
        request = Request(
            lean,
            settings,
            output,
            self.workspace.fit_path(key),
            progress="none",
            tuning=unpack_tuning(tuning, model) if tuning else None,
            after_leg=self.after_leg,
        )
        outcome = run(request, self.crew, self.halt)
        if outcome.status == "stopped":
            return None
        return self.crew.on_root(lambda: self._sampled(task, key, rows, model, settings, outcome, start))

    def _in_memory(self, model: Model, rows: slice | None, settings: SamplerSettings) -> Record | None:
        def is_stopped() -> object:
            self.after_leg()
            return self.halt.signal

        keep, start = self.request.study.keep, time.process_time()
        if model.sampler is None:
            (x, estimates, facts), arrays = in_memory.exact(model, settings.seed, keep), {}
        elif made := in_memory.by_own_sampler(model.sampler, settings, keep, is_stopped):
            x, estimates, arrays = made[0][:, :-1], made[1], {"lp": _as_chains(made[0][:, -1:])[..., 0]}
            facts = dict.fromkeys(COUNTS, 0) | made[2] | {"cpu_seconds": time.process_time() - start}
        else:
            return None
        arrays |= {"x": _as_chains(x), "estimates": estimates}
        return self._record(
            model, rows, facts | {"warnings": list(model.review(x)) if model.review else []}, arrays
        )

    def _sampled(
        self,
        task: Task,
        key: str,
        rows: slice | None,
        model: Model,
        settings: SamplerSettings,
        outcome: Outcome,
        start: float,
    ) -> Record:
        keep = self.request.study.keep
        with Result(self.workspace.fit_path(key)) as result:
            spaced = np.linspace(0, result.draws - 1, min(math.ceil(keep / result.chains), result.draws))
            picks = spaced.round().astype(int)
            kept = np.dstack([result.rows(draws=picks), result.stat("lp")[:, picks]])
            kept = kept.swapaxes(0, 1).reshape(-1, model.size + 1)[:keep]
            counts: dict[str, Any] = {name: result.attrs[name].item() for name in COUNTS} | {"draws": result.draws}
            counts["moves"] = result.coords["block"].tolist()
            if task.has_child:
                is_sound = outcome.status in ("converged", "drawn")
                self.workspace.save_tuning(key, pack_tuning(result.state(), model) if is_sound else b"")
        missed = stopping.failures(outcome.diagnoses, settings.rhat, settings.ess)
        rhat, ess = stopping.worst(outcome.diagnoses)
        facts = counts | {
            "status": outcome.status,
            "exact": False,
            "message": "; ".join(f"{label}: {why}" for label, why in list(missed.items())[:3])
            + f"; and {len(missed) - 3} more" * (len(missed) > 3)
            + outcome.verdict.rpartition("\n")[2] * (outcome.status == "missed_mode"),
            "warnings": outcome.warnings,
            "rhat": rhat,
            "ess": float(ess),
            "cpu_seconds": time.process_time() - start,
        }
        chains, estimates = _as_chains(kept), outcome.diagnoses.fields.copy()
        return self._record(
            model, rows, facts, {"x": chains[..., :-1], "lp": chains[..., -1], "estimates": estimates}
        )

    def _record(self, model: Model, rows: slice | None, facts: dict[str, Any], arrays: dict[str, Floats]) -> Record:
        arrays = shortened(arrays, self.draws)
        if model.pointwise is not None and keeps_log_likelihood(self.request.output, model, rows):
            xs = np.ascontiguousarray(arrays["x"])
            terms = [[np.array(model.pointwise(x, *model.args)).ravel() for x in chain] for chain in xs]
            arrays["log_likelihood"] = np.array(terms, float)
        return Record(facts, layout_of(model), arrays)
