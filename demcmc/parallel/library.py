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


def _loaded_file() -> str | None:
    with contextlib.suppress(OSError):  # only Linux tells
        if found := re.search(r" (/.*/libmpi(ch|_abi)?\.so[.\d]*)$", Path("/proc/self/maps").read_text(), re.M):
            return found[1]
    return None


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
    return Library(vendor, ".".join(map(str, version)), _loaded_file(), may_speak_pmix)
