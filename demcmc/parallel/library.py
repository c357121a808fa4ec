"""Which MPI library mpi4py finds, read without starting MPI."""

import contextlib
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Library(NamedTuple):
    vendor: str
    version: str
    path: str | None
    may_speak_pmix: bool = True
    is_cray: bool = False

    @property
    def is_open_mpi(self) -> bool:
        """The others (MPICH, Intel MPI, MVAPICH, Cray's) share MPICH's launcher and its way of starting."""
        return self.vendor == "Open MPI"

    def slurm_plugin(self, offered: Sequence[str] | None = None) -> str:
        """What `srun --mpi=` should be, given what it takes if that is known."""
        if self.is_cray and (offered is None or "cray_shasta" in offered):
            return "cray_shasta"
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


def _import_mpi() -> Any:
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI


def why_no_library() -> str:
    """mpi4py's own reason, and what to do about it."""
    reasons = []
    try:
        _import_mpi()
    except (ImportError, RuntimeError) as failure:
        reasons = str(failure).splitlines()
    # It tries several names in several folders. A library that is there but does not load is what matters.
    telling = [line for line in reasons[1:] if not re.search(r"libmpi[\w.]*: .*No such file", line)]
    reason = f"mpi4py says: {(telling or reasons or ['nothing'])[-1].rstrip('.')}."
    if launcher := shutil.which("mpiexec") or shutil.which("mpirun"):
        prefix = Path(launcher).resolve().parents[1]
        # With its version, since a bare libmpi.so may be a script for the linker.
        patterns = (f"{folder}/libmpi.so.*" for folder in ("lib", "lib64", "lib/release", "lib/*-linux-gnu"))
        found = next((path for pattern in patterns for path in sorted(prefix.glob(pattern))), None)
        if found and not telling:
            return f"{reason} For the library of {launcher}: export MPI4PY_LIBMPI={shlex.quote(str(found))}"
    return (
        f"{reason} On a cluster, load its MPI module; if that is loaded, set MPI4PY_LIBMPI to the path of its "
        "libmpi.so. On a laptop, install demcmc's extra [mpich]."
    )


def find_library() -> Library | None:
    try:
        mpi = _import_mpi()
    except (ImportError, RuntimeError):
        return None
    vendor, version = mpi.get_vendor()
    description = mpi.Get_library_version().lower()
    # MPICH lists the options that it was built with.
    may_speak_pmix = vendor != "MPICH" or "pmix" in description
    path = next(iter(_mapped_files(r"/.*/libmpi(?:ch|_abi)?\.so[.\d]*")), None)
    return Library(vendor, ".".join(map(str, version)), path, may_speak_pmix, "cray mpich" in description)
