"""Which MPI library mpi4py finds, read without starting MPI."""

import contextlib
import re
import sys
from pathlib import Path
from typing import NamedTuple

NO_LIBRARY_HINT = "On a cluster, load its MPI module; on a laptop, install demcmc's extra [mpich]."


class Library(NamedTuple):
    vendor: str
    version: str
    path: str | None
    may_speak_pmix: bool = True

    @property
    def is_open_mpi(self) -> bool:
        """The others (MPICH, Intel MPI, MVAPICH, Cray's) share MPICH's launcher and its way of starting."""
        return self.vendor == "Open MPI"

    @property
    def slurm_plugin(self) -> str:
        """What `srun --mpi=` should be."""
        return "pmix" if self.is_open_mpi else "pmi2"


def is_started() -> bool:
    """Whether this process has started MPI already, as a script that imports mpi4py.MPI has."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized()


def _mapped_files(pattern: str) -> list[str]:
    """Those of this process whose paths match. Only Linux tells."""
    try:
        return re.findall(rf" ({pattern})$", Path("/proc/self/maps").read_text(errors="replace"), re.MULTILINE)
    except OSError:
        return []


def unname_shared_memory() -> None:
    """Call once every rank of the node has started MPI. The memory then goes with its last user.

    MPICH 5 leaves its file behind when it is killed. Under srun the name follows from the job's id, so the requeued
    job would take up the old contents, and fail at every start.
    """
    for path in _mapped_files(r"/dev/shm/mpich_shm_\w+"):
        with contextlib.suppress(OSError):
            Path(path).unlink()


def find_library() -> Library | None:
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    vendor, version = MPI.get_vendor()
    # MPICH lists the options that it was built with.
    may_speak_pmix = vendor != "MPICH" or "pmix" in MPI.Get_library_version().lower()
    path = next(iter(_mapped_files(r"/.*/libmpi(?:ch|_abi)?\.so[.\d]*")), None)
    return Library(vendor, ".".join(map(str, version)), path, may_speak_pmix)
