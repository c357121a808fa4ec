"""One start of a study: plan it, share its fits out, and publish them as they come."""

import contextlib
import math
import shutil
import signal
import time
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from demcmc.parallel.team import Team
from demcmc.running.own_chains import sampler_for
from demcmc.running.progress import Progress, clock
from demcmc.running.signals import StopRequest
from demcmc.storage.study_store import StudyStore, Workspace
from demcmc.studies.board import Board, new_board, require_shared
from demcmc.studies.findings import overall_status
from demcmc.studies.fitting import Fitter
from demcmc.studies.plan import Plan, StudyRequest, Task

_LONGEST_NAP = 0.5  # seconds


def run_study(request: StudyRequest, team: Team, stop: StopRequest) -> None:
    """Every rank calls this. The result tells how it ended."""
    progress = Progress(request.progress if team.is_root else "none")
    with contextlib.ExitStack() as stack:
        stack.callback(progress.close)
        stack.enter_context(threadpool_limits(1))
        keeper = _Keeper(request, progress)
        tasks, workspace, draws = team.on_root(lambda: keeper.open(stack, team.size))
        folder = team.on_root(lambda: keeper.new_board(tasks))
        team.each(lambda: require_shared(folder))
        stack.enter_context(progress.ticking("compiling"))
        _compile(request, tasks, team)
        shift = _Shift(request, Board(folder, tasks), stop, progress, keeper if team.is_root else None)
        for wave in waves(tasks, team.size):
            with team.split(crew_of(team.rank, team.size, wave)) as crew:
                fitter = Fitter(request, workspace, draws, crew, shift.halt, shift.look_up)
                is_needed = crew_of(team.rank, team.size, wave) < len(wave)
                team.each(lambda: shift.work(wave if is_needed else [], fitter))  # noqa: B023 - called at once
            if any(team.each(lambda: shift.halt.signal)):
                break
        signalled = any(team.each(lambda: stop.signal))
        team.on_root(lambda: keeper.close("stopped" if signalled else "max_time"))


def waves(tasks: Sequence[Task], ranks: int) -> list[list[Task]]:
    """The tasks in groups, between which all ranks meet.

    While the tasks that are ready would leave half of the ranks idle, they form a wave, and the ranks share them.
    """
    found, left = [], list(tasks)
    while left:
        keys = {task.key for task in left}
        ready = [task for task in left if task.parent not in keys]
        found.append(ready if 2 * len(ready) <= ranks else left)
        taken = {task.key for task in found[-1]}
        left = [task for task in left if task.key not in taken]
    return found


def crew_of(rank: int, ranks: int, wave: Sequence[Task]) -> int:
    """Neighbouring ranks form a crew. One that no task has room for gets a number beyond the crews'."""
    crews = min(ranks, len(wave))
    used = min(ranks, crews * min(task.ranks for task in wave))
    return rank * crews // used if rank < used else len(wave) + rank


def _compile(request: StudyRequest, tasks: Sequence[Task], team: Team) -> None:
    """Fill the cache, so that the ranks of a node do not all compile the same code."""
    sampled = [task for task in tasks if task.ranks > 1]
    firsts = list({id(request.variants[task.variant].source): task for task in reversed(sampled)}.values())

    def prepare(some: Sequence[Task]) -> None:
        for task in some:
            variant = request.variants[task.variant]
            with contextlib.suppress(Exception):  # the fit will meet it again, and be marked
                sampler_for(variant.source.model(task.fits[0][1]), variant.sampler, Team())

    if team.size > 1:  # the first model compiles the kernels that all have in common
        team.each(lambda: prepare(firsts[:1] if team.node_rank == 0 else ()))
        team.each(lambda: prepare(firsts[1:][team.node_rank :: team.node_size]))


class _Keeper:
    """Rank 0's own work: the plan, the result and the user's screen."""

    def __init__(self, request: StudyRequest, progress: Progress) -> None:
        self._request, self._progress, self._next_look = request, progress, 0.0

    def open(self, stack: contextlib.ExitStack, ranks: int) -> tuple[list[Task], Workspace, int]:
        request, say = self._request, self._progress.say
        self._plan = plan = Plan(request)
        self._store = store = StudyStore(request.path, plan.outline, request.overwrite, stack, say)
        tasks = plan.tasks(store.headings, store.workspace.tuned(), ranks)
        self._total, self._wanted = len(plan.outline.entries), sum(len(task.fits) for task in tasks)
        say(
            f"Making {self._wanted:,} of the study's {self._total:,} fit{'s' * (self._total > 1)} on {ranks} "
            f"rank{'s' * (ranks > 1)}, into {request.path} (up to {math.ceil(plan.size / 1e6):,} MB)"
        )
        if tasks:
            store.publish("running", plan.lasting)
            store.tidy(finished=False)
        return tasks, store.workspace, plan.outline.draws

    def new_board(self, tasks: Sequence[Task]) -> Path:
        for old in self._store.workspace.folder.glob("board-*"):
            shutil.rmtree(old, ignore_errors=True)
        self._folder = new_board(self._store.workspace.folder)
        self._board, self._start = Board(self._folder, tasks), self._progress.elapsed
        return self._folder

    def look_up(self) -> None:
        if (elapsed := self._progress.elapsed) < self._next_look:
            return
        self._next_look = elapsed + 1
        left = sum(len(task.fits) for task in self._board.unfinished())
        made = self._wanted - left
        rest = f" | left {clock((elapsed - self._start) * left / made)}" if made else ""
        self._progress.show_line(f"study | {self._total - left:,} of {self._total:,} fits{rest}", "study")
        if self._store.publication_is_due() and self._store.collect():
            self._store.publish("running", self._plan.lasting)

    def close(self, interruption: str) -> None:
        store, is_finished = self._store, not self._board.unfinished()
        store.collect()
        status = overall_status(heading.facts["status"] for heading in store.headings.values())
        store.publish(status if is_finished else interruption, self._plan.lasting)
        store.tidy(finished=is_finished)


class _Shift:
    """One rank's work. `halt` is set once a signal has come to any rank, or `max_time` is spent."""

    def __init__(
        self, request: StudyRequest, board: Board, stop: StopRequest, progress: Progress, keeper: _Keeper | None
    ) -> None:
        self._board, self._stop, self._progress, self._keeper = board, stop, progress, keeper
        self._max_time = request.variants[0].sampler.max_time or math.inf
        self.halt = StopRequest()

    def look_up(self) -> None:
        if not self.halt.signal and (self._stop.signal or self._progress.elapsed >= self._max_time):
            self._board.stop()
        if self._board.is_stopped:
            self.halt.signal = signal.SIGUSR1
        if self._keeper:
            self._keeper.look_up()

    def work(self, wave: Sequence[Task], fitter: Fitter) -> None:
        free = list(wave)
        try:
            while (task := fitter.crew.on_root(lambda: self._next(free))) and fitter.do(task):
                fitter.crew.on_root(lambda: self._board.finish(task))
                self.look_up()
            start, keys = time.monotonic(), {task.key for task in wave}
            while self._keeper and not self.halt.signal and any(t.key in keys for t in self._board.unfinished()):
                self._nap(start)
        except BaseException:
            self._board.stop()
            raise

    def _next(self, free: list[Task]) -> Task | None:
        start = time.monotonic()
        while not self.halt.signal:
            if (task := self._board.take(free)) or not free:
                return task
            self._nap(start)
        return None

    def _nap(self, since: float) -> None:
        time.sleep(min(0.005 + (time.monotonic() - since) / 20, _LONGEST_NAP))
        self.look_up()
