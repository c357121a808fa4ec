"""The ranks of a job, and the few ways in which they meet. One process alone needs no MPI."""

import contextlib
import math
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import EXIT_FAILED, InputError, RankError, StorageError
from demcmc.parallel.launcher import forget_outer_launcher, launched_rank, launched_size, needs_pmix
from demcmc.parallel.library import Library, find_library, is_started, unname_shared_memory, why_no_library

T = TypeVar("T")

_PATIENCE = 3.0  # seconds that a rank which has failed waits for the others, before it aborts them
_FAILED_TAG = 7001


def _add_in_order(rows: Floats) -> Floats:
    """NumPy's sum chooses its order by the array's shape, which here depends on the number of ranks."""
    total = rows[0].copy()
    for row in rows[1:]:
        total += row
    return total


class Team:
    """One process. Every rank must make the same calls in the same order."""

    rank, size = 0, 1
    node_rank, node_size = 0, 1
    on_first_node = True

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, total: int, rank: int | None = None) -> range:
        """A rank's run of `total` things. Rank 0, which also saves, never has more than another."""
        rank = self.rank if rank is None else rank
        return range(total * rank // self.size, total * (rank + 1) // self.size)

    def gather(self, rows: Any, total: int) -> Any:
        """On every rank, the `total` rows of which each holds its share."""
        return np.array(rows, order="C")

    def collect(self, rows: Any, total: int) -> Any:
        """`gather`, but for rank 0 alone."""
        return rows

    def deal(self, rows: Any, total: int) -> Any:
        """This rank's share of rank 0's rows of numbers."""
        return rows

    def hand_in(self, value: T) -> list[T]:
        """Every rank's value, on rank 0. The others get none."""
        return [value]

    def ordered_sum(self, rows: Floats, total: int) -> Floats:
        """The sum of all ranks' rows, added first to last, so with the same bits on any number of ranks."""
        flat = rows.reshape(len(rows), -1)
        return self.gather(_add_in_order(self.columns(flat, total)), flat.shape[1]).reshape(rows.shape[1:])

    def columns(self, rows: Floats, total: int) -> Floats:
        """This rank's share of the columns, in all ranks' rows. So nobody receives everything."""
        return rows

    def total(self, number: float) -> Any:
        """The sum of each rank's number."""
        return self.gather(np.array([number]), self.size).sum().item()

    def each(self, work: Callable[[], T]) -> list[T]:
        """Every rank's result of `work`. If it raises on any rank, it raises on all."""
        return [work()]

    def on_root(self, work: Callable[[], T]) -> T:
        """Rank 0's result of `work`, on every rank."""
        return work()

    def own(self, work: Callable[[], T]) -> T:
        """This rank's result of `work`, which is sent nowhere. If it raises on any rank, it raises on all."""
        kept: list[T] = []
        self.each(lambda: kept.append(work()))
        return kept[0]

    def leaders_first(self, work: Callable[[], T]) -> T:
        """This rank's own result of `work`, which one rank of each node does before the rest."""
        own: list[T] = []
        self.each(lambda: own.append(work()) if self.node_rank == 0 else None)
        self.each(lambda: own.append(work()) if self.node_rank != 0 else None)
        return own[0]

    def split(self, group: int) -> contextlib.AbstractContextManager["Team"]:
        """A context with the team of the ranks that name the same group."""
        return contextlib.nullcontext(self)

    def agrees_on(self, error: BaseException) -> bool:
        """Whether every rank has raised it, so that they can go on together."""
        return True

    def aborting(self) -> contextlib.AbstractContextManager[None]:
        """A context in which an exception that the other ranks know nothing of ends them too."""
        return contextlib.nullcontext()


class MpiTeam(Team):
    def __init__(self, mpi: Any, communicator: Any = None) -> None:
        self._mpi, self._world = mpi, mpi.COMM_WORLD if communicator is None else communicator
        self.rank, self.size = self._world.rank, self._world.size
        node = self._world.Split_type(mpi.COMM_TYPE_SHARED, key=self.rank)
        self.node_rank, self.node_size = node.rank, node.size
        self.on_first_node = node.bcast(self.rank) == 0
        node.Free()
        if self.node_rank == 0 and communicator is None:
            unname_shared_memory()
        self._agreed: BaseException | None = None

    def _counts(self, total: int) -> Any:
        return np.diff(total * np.arange(self.size + 1) // self.size)

    def _receive(self, rows: Any, total: int) -> tuple[Any, list[Any]]:
        whole = np.empty((total, *rows.shape[1:]), rows.dtype)
        return whole, [whole, self._counts(total) * whole[:1].size]

    def gather(self, rows: Any, total: int) -> Any:
        whole, message = self._receive(rows, total)
        self._world.Allgatherv(np.ascontiguousarray(rows), message)
        return whole

    def collect(self, rows: Any, total: int) -> Any:
        whole, message = self._receive(rows, total) if self.is_root else (None, None)
        self._world.Gatherv(np.ascontiguousarray(rows), message)
        return whole

    def deal(self, rows: Any, total: int) -> Any:
        own = np.empty((len(self.share(total)), *self._world.bcast(np.shape(rows)[1:])))
        self._world.Scatterv([rows, self._counts(total) * own[:1].size] if self.is_root else None, own)
        return own

    def hand_in(self, value: T) -> list[T]:
        return self._world.gather(value) or []

    def columns(self, rows: Floats, total: int) -> Floats:
        widths, inner = self._counts(rows.shape[1]), math.prod(rows.shape[2:])
        parts = np.concatenate([part.ravel() for part in np.split(rows, np.cumsum(widths)[:-1], axis=1)])
        columns = np.empty((total, widths[self.rank], *rows.shape[2:]))
        self._world.Alltoallv([parts, widths * len(rows) * inner], [columns, self._counts(total) * columns[0].size])
        return columns

    def _meet(self, patience: float) -> bool:
        """A barrier that sleeps. MPI's own spins, and starves the rank that it waits for on a crowded machine."""
        request, start = self._world.Ibarrier(), time.perf_counter()
        while not request.Test():
            if (waited := time.perf_counter() - start) > patience:
                return False
            if waited > 1e-3:
                time.sleep(min(waited / 20, 0.02))
        return True

    def each(self, work: Callable[[], T]) -> list[T]:
        result = None
        failure: Exception | None = None
        try:
            result = work()
        except (InputError, StorageError) as error:
            failure = (InputError if isinstance(error, InputError) else StorageError)(str(error))
        except Exception:
            failure = RankError(f"rank {self.rank} failed.\n{traceback.format_exc().rstrip()}")
        if not self._meet(_PATIENCE if isinstance(failure, RankError) else math.inf):
            raise RankError(failure)
        results, failures = zip(*self._world.allgather((result, failure)), strict=True)
        self._agreed = next(filter(None, failures), None)
        if self._agreed:
            raise self._agreed
        return list(results)

    def on_root(self, work: Callable[[], T]) -> T:
        return self.each(work if self.is_root else lambda: None)[0]  # type: ignore[return-value]

    @contextlib.contextmanager
    def split(self, group: int) -> Iterator[Team]:
        communicator = self._world.Split(group, self.rank)
        yield MpiTeam(self._mpi, communicator) if communicator.size > 1 else Team()
        communicator.Free()

    def agrees_on(self, error: BaseException) -> bool:
        return error is self._agreed

    @contextlib.contextmanager
    def aborting(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if error is not self._agreed:
                self._abort(error)
            elif not self.is_root:
                _keep_quiet_about(error)
            raise

    def _is_first_to_fail(self) -> bool:
        """Of the ranks that fail within a second of each other, the lowest. No other rank need take part."""
        for rank in range(self.rank + 1, self.size):
            self._world.Isend(b"", rank, _FAILED_TAG).Free()
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline:
            if self._world.Iprobe(tag=_FAILED_TAG):
                return False
            time.sleep(0.01)
        return True

    def _abort(self, error: BaseException) -> None:
        try:
            if not self._is_first_to_fail():
                time.sleep(10)  # the first ends this process meanwhile
            if isinstance(error, RankError):
                print(f"error: {error}", file=sys.stderr)
            elif not isinstance(error, KeyboardInterrupt):
                print(f"error: rank {self.rank} failed.\n{traceback.format_exc()}", end="", file=sys.stderr)
            sys.stderr.flush()
            time.sleep(0.2)  # for the launcher to pass it on
        finally:
            self._world.Abort(EXIT_FAILED)
            os._exit(EXIT_FAILED)  # MPICH's Abort may return before the launcher has acted


def _keep_quiet_about(error: BaseException) -> None:
    """A script may catch `error` on every rank. If it does not, rank 0 alone shows it."""
    show = sys.excepthook
    sys.excepthook = lambda kind, value, trace: None if value is error else show(kind, value, trace)


def _refuse_launcher(library: Library, joined: str) -> NoReturn:
    if launched_rank():
        sys.exit(0)  # a failure here could make the launcher end rank 0 before it has spoken
    raise InputError(
        f"The launcher started {launched_size() or 'several'} processes, but the MPI library ({library.vendor}) "
        f"{joined}: they do not match. Use that library's own mpiexec, or srun --mpi={library.slurm_plugin()}."
    )


def join() -> Team:
    """The ranks that were started together with this process."""
    expected = launched_size()
    alone = expected == 1 or (expected is None and launched_rank() is None)
    if alone and not is_started():
        return Team()
    library = find_library()
    if library is None:
        time.sleep(2 if launched_rank() else 0)  # a launcher may end all ranks when one exits
        raise InputError(f"Started by a launcher, but no MPI library loads. {why_no_library()}")
    from mpi4py import MPI

    if not is_started():
        forget_outer_launcher()
        if needs_pmix() and not library.may_speak_pmix:
            _refuse_launcher(library, "cannot join them")  # it would abort, on every rank
        MPI.Init_thread(MPI.THREAD_FUNNELED)
        # MPI puts its own handler first, and takes USR1 for a rank's death. Under srun, Intel's then fails a call.
        if callable(handler := signal.getsignal(signal.SIGUSR1)):
            with contextlib.suppress(ValueError):  # not the main thread
                signal.signal(signal.SIGUSR1, handler)
    if expected is not None and MPI.COMM_WORLD.size != expected:
        _refuse_launcher(library, f"joins {MPI.COMM_WORLD.size}")
    return MpiTeam(MPI) if MPI.COMM_WORLD.size > 1 else Team()
