"""The ranks of a job, and the few ways in which they meet. One process alone needs no MPI."""

import contextlib
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import EXIT_FAILED, InputError, RankError, StorageError
from demcmc.parallel.launcher import launched_rank, launched_size

T = TypeVar("T")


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

    def ordered_sum(self, rows: Floats, total: int) -> Floats:
        """The sum of all ranks' rows, added first to last, so with the same bits on any number of ranks."""
        return _add_in_order(rows)

    def each(self, work: Callable[[], T]) -> list[T]:
        """Every rank's result of `work`. If it raises on any rank, it raises on all."""
        return [work()]

    def on_root(self, work: Callable[[], T]) -> T:
        """Rank 0's result of `work`, on every rank."""
        return work()

    def aborting(self) -> contextlib.AbstractContextManager[None]:
        """A context in which an exception that the other ranks know nothing of ends them too."""
        return contextlib.nullcontext()


class MpiTeam(Team):
    def __init__(self, mpi: Any) -> None:
        self._mpi, self._world = mpi, mpi.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        node = self._world.Split_type(mpi.COMM_TYPE_SHARED, key=self.rank)
        self.node_rank, self.node_size = node.rank, node.size
        self.on_first_node = node.bcast(self.rank) == 0
        node.Free()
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

    def ordered_sum(self, rows: Floats, total: int) -> Floats:
        # Each rank adds up a share of the columns, so that nobody receives everything.
        flat = rows.reshape(len(rows), -1)
        widths = self._counts(flat.shape[1])
        parts = np.concatenate([part.ravel() for part in np.split(flat, np.cumsum(widths)[:-1], axis=1)])
        columns = np.empty((total, widths[self.rank]))
        self._world.Alltoallv([parts, widths * len(flat)], [columns, self._counts(total) * widths[self.rank]])
        return self.gather(_add_in_order(columns), flat.shape[1]).reshape(rows.shape[1:])

    def _wait(self) -> None:
        """A barrier that sleeps. MPI's own spins, and starves the rank that it waits for on a crowded machine."""
        request, start = self._world.Ibarrier(), time.perf_counter()
        while not request.Test():
            if (waited := time.perf_counter() - start) > 1e-3:
                time.sleep(min(waited / 20, 0.02))

    def each(self, work: Callable[[], T]) -> list[T]:
        result, failure = None, None
        try:
            result = work()
        except (InputError, StorageError) as error:
            failure = (InputError if isinstance(error, InputError) else StorageError)(str(error))
        except Exception:
            failure = RankError(f"rank {self.rank} failed.\n{traceback.format_exc().rstrip()}")
        self._wait()
        results, failures = zip(*self._world.allgather((result, failure)), strict=True)
        self._agreed = next(filter(None, failures), None)
        if self._agreed:
            raise self._agreed
        return list(results)

    def on_root(self, work: Callable[[], T]) -> T:
        return self.each(work if self.is_root else lambda: None)[0]  # type: ignore[arg-type, return-value]

    @contextlib.contextmanager
    def aborting(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if error is not self._agreed:
                # If every rank is here, the first to abort is the only one that speaks.
                time.sleep(0 if self.is_root else 1 + 2 * self.rank / self.size)
                traceback.print_exc()
                sys.stderr.flush()
                time.sleep(0.1)  # for the launcher to pass it on
                self._world.Abort(EXIT_FAILED)
            raise


def join() -> Team:
    """The ranks that were started together with this process."""
    expected = launched_size()
    alone = expected == 1 or (expected is None and launched_rank() is None)
    if alone and "mpi4py.MPI" not in sys.modules:
        return Team()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as failure:
        raise InputError(
            f"Started by an MPI launcher, but no MPI library loads ({str(failure).splitlines()[0]}). On a cluster, "
            "load its MPI module; on a laptop, install the extra [mpich]. `demcmc doctor` tells more."
        ) from None
    if expected is not None and MPI.COMM_WORLD.size != expected:
        raise InputError(
            f"The launcher started {expected} processes, but the MPI library ({MPI.get_vendor()[0]}) joins "
            f"{MPI.COMM_WORLD.size}: they do not match. Use that library's own mpiexec, or srun with --mpi=pmi2 for "
            "MPICH and --mpi=pmix for Open MPI. `demcmc doctor` tells more."
        )
    return MpiTeam(MPI) if MPI.COMM_WORLD.size > 1 else Team()
