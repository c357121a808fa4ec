"""One job at a time writes a result, also where the file system's locks hold within a node only, or not at all.

A lock is the quick answer, since the system frees it when its holder dies. Besides, each job keeps a claim in the
work folder: a file that it touches every second. The next job removes a claim that has not been touched for a
whole lease. Should its holder be alive after all, it finds the claim gone before it can change any file, and ends.
"""

import contextlib
import errno
import fcntl
import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from demcmc.errors import InputError, StorageError

_PATIENCE = 3.0  # seconds: a killed job's ranks take a moment to go
_HEARTBEAT = 1.0
_LEASE = 60.0


class Claim(NamedTuple):
    path: Path
    result: Path

    def confirm(self) -> None:
        """Raise if another job has taken over."""
        try:
            # This reaches a network file system's server, as stat may not. Opening the file would drop its lock.
            os.utime(self.path)
        except OSError as failure:
            if failure.errno in (errno.ENOENT, errno.ESTALE):
                raise StorageError(
                    f"This job no longer holds {self.result}: another took over while it gave no sign of life, "
                    f"or {self.path.parent} was removed. It ends without writing anything more."
                ) from None


class _Holder(NamedTuple):
    """What a claim says of its job."""

    name: str = ""
    node: str = ""
    slurm_job: str = ""
    restarts: int = 0


def _this_job() -> _Holder:
    host, job = socket.gethostname(), os.environ.get("SLURM_JOB_ID")
    boot = Path("/proc/sys/kernel/random/boot_id")  # containers on different nodes may share a name
    restarts = os.environ.get("SLURM_RESTART_COUNT", "")
    return _Holder(
        f" ({f'Slurm job {job}' if job else f'process {os.getpid()}'} on {host})",
        f"{host} {boot.read_text().strip() if os.access(boot, os.R_OK) else ''}",
        f"{os.environ.get('SLURM_CLUSTER_NAME')} {job}" if job else "",
        int(restarts) if restarts.isdigit() else 0,
    )


def _busy(holder: str, result: Path) -> InputError:
    return InputError(
        f"Another job{holder} is writing {result}. Wait for it, stop it, or set another [output] path."
    )


def _try_lock(lock: Callable[[Any, int], Any], handle: BinaryIO, kind: int) -> bool | None:
    """Whether it was free. None on a file system without such locks."""
    try:
        lock(handle, kind | fcntl.LOCK_NB)
    except OSError as failure:
        return False if failure.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _lock_node(handle: BinaryIO, result: Path) -> None:
    """Take the lock that keeps out the other jobs of this node at least, among them those of the first release."""
    deadline = time.monotonic() + _PATIENCE
    while _try_lock(fcntl.flock, handle, fcntl.LOCK_EX) is False:
        if time.monotonic() > deadline:
            handle.seek(0)
            raise _busy(handle.read(200).decode(errors="replace"), result)
        time.sleep(0.1)


def _look(claim: Path) -> tuple[_Holder, float, bool | None]:
    """Its holder, the time of its last heartbeat, and whether its lock is free."""
    with claim.open("rb") as handle:
        try:
            holder = _Holder(*json.loads(handle.read()))
        except (ValueError, TypeError):  # it is being written, or the disk was full
            holder = _Holder()
        return holder, os.fstat(handle.fileno()).st_mtime, _try_lock(fcntl.lockf, handle, fcntl.LOCK_SH)


def _outwait(claim: Path, result: Path, lease: float, say: Callable[[str], None]) -> None:
    """Return once the claim's job is gone, or has been silent for `lease` seconds. Raise if it is alive."""
    me, start, has_told = _this_job(), time.monotonic(), False
    with contextlib.suppress(FileNotFoundError):
        first_beat = _look(claim)[1]
        while True:
            (holder, beat, is_free), waited = _look(claim), time.monotonic() - start
            is_requeued = holder.slurm_job == me.slurm_job and holder.restarts < me.restarts
            if is_requeued or (is_free and holder.node == me.node):
                return
            if waited > _PATIENCE:  # it is watched this long in any case, since two nodes' clocks may differ
                if is_free is False or beat != first_beat:
                    raise _busy(holder.name, result)
                if max(waited, time.time() - beat) > lease:
                    return
                if not has_told:
                    say(f"Waiting up to {lease:.0f} s to be sure that the last job{holder.name} has ended.")
                    has_told = True
            time.sleep(0.1)


def _claims(folder: Path) -> list[Path]:
    return list(folder.glob("*.claim"))


def _stake(folder: Path, result: Path, say: Callable[[str], None], stack: contextlib.ExitStack) -> Claim:
    """Make the folder's only claim, and hold it until `stack` closes."""
    while True:
        for rival in _claims(folder):
            _outwait(rival, result, _LEASE, say)
            rival.unlink(missing_ok=True)
        path = folder / f"{uuid.uuid4().hex}.claim"
        with contextlib.ExitStack() as attempt:
            attempt.callback(_remove, path)
            handle = attempt.enter_context(_create(path))
            _try_lock(fcntl.lockf, handle, fcntl.LOCK_EX)  # unlike flock, it holds across the nodes of GPFS
            with contextlib.suppress(OSError):
                handle.write(json.dumps(_this_job()).encode())
                os.fsync(handle)
            if _claims(folder) == [path]:
                stack.push(attempt.pop_all())
                return Claim(path, result)
        time.sleep(random.SystemRandom().uniform(0, _HEARTBEAT))  # two came at once, and both have stepped back


@contextlib.contextmanager
def _beating(claim: Path) -> Iterator[None]:
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(_HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(claim)

    thread = threading.Thread(target=beat, name="demcmc-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _create(path: Path) -> BinaryIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileNotFoundError):
        return path.open("a+b", buffering=0)
    path.parent.mkdir(exist_ok=True)  # the last holder removed the folder as it left
    return path.open("a+b", buffering=0)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _is_at(handle: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(handle.fileno()))
    except OSError:
        return False


def _acquire(folder: Path, result: Path, say: Callable[[str], None], stack: contextlib.ExitStack) -> Claim:
    path = folder / "lock"
    while True:
        handle = stack.enter_context(_create(path))
        _lock_node(handle, result)
        if _is_at(handle, path):  # else the last holder removed it as it left
            break
    claim = _stake(folder, result, say, stack)
    stack.enter_context(_beating(claim.path))
    stack.callback(lambda: _remove(path) if claim.path.exists() else None)
    with contextlib.suppress(OSError):
        handle.truncate(0)
        handle.write(_this_job().name.encode())
    # From here on, a job whose claim was removed has no draft left to rename into place.
    for draft in folder.glob("*.draft"):
        _remove(draft)
    return claim


@contextlib.contextmanager
def locked(folder: Path, result: Path, say: Callable[[str], None] = lambda _: None) -> Iterator[Claim]:
    """Make the work folder and hold it for this process. `say` tells the user of a wait."""
    try:
        with contextlib.ExitStack() as stack:
            try:
                claim = _acquire(folder, result, say, stack)
            except OSError as failure:
                kind = StorageError if failure.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
                reason = "a file stands in place of a folder" if failure.errno == errno.EEXIST else failure.strerror
                raise kind(f"[output] Cannot write beside {result}: {reason}.") from None
            yield claim
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()


def refuse_if_locked(folder: Path, result: Path) -> None:
    """Raise as `locked` would if a job is writing the result, but change nothing and wait out no lease."""
    with contextlib.suppress(OSError), (folder / "lock").open("r+b", buffering=0) as handle:
        _lock_node(handle, result)
    with contextlib.suppress(OSError):
        for claim in _claims(folder):
            _outwait(claim, result, 0, lambda _: None)
