"""What the launcher (mpiexec, mpirun or srun) says of this process, read without starting MPI."""

import os
from pathlib import Path

# SLURM_NTASKS is left out: it describes the allocation, even to a process that runs in it alone.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
_PROGRAMS = ("mpiexec", "mpirun", "prterun", "orterun", "srun")


def _first(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def launched_size() -> int | None:
    """How many processes were started, if the launcher says."""
    return _first(_SIZES)


def launched_rank() -> int | None:
    return _first((*_RANKS, "SLURM_PROCID") if "SLURM_STEP_NUM_TASKS" in os.environ else _RANKS)


def needs_pmix() -> bool:
    """Whether PMIx is the only way to join the other ranks, as under Open MPI's mpirun and `srun --mpi=pmix`."""
    return "PMIX_RANK" in os.environ and not {"PMI_RANK", "PMI_PORT", "PMI_FD"} & set(os.environ)


def writes_to_terminal() -> bool:
    """Whether the launcher passes this process's standard error on to a terminal. Only Linux tells."""
    process = Path("/proc/self")
    try:
        for _ in range(4):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
            if (process / "comm").read_text().startswith(_PROGRAMS):
                return str((process / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        pass
    return False
