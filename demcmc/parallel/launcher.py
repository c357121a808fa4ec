"""What the launcher (mpiexec, mpirun or srun) says of this process, read without starting MPI.

A launcher's variables pass on to all that its tasks start: to a shell, to the jobs that it submits, and to the
ranks of the next launcher. So under Slurm, the ancestors of this process decide which of them speak of it.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# SLURM_NTASKS is left out: it describes the allocation, even to a process that runs in it alone.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
_PMI = ("PMI_RANK", "PMI_PORT", "PMI_FD")
_PROGRAMS = ("mpiexec", "mpirun", "prterun", "orterun", "srun")
_DAEMONS = ("hydra_", "pmi_proxy", "orted", "prted", "mpispawn", "palsd")
# What Slurm and the launchers set for a job and its ranks; not the user's own settings of MPI.
_OF_A_JOB = re.compile(
    r"SLURM_(?!CONF|CLUSTERS$|JWT$)|PMI_|PMIX_(?!MCA_)|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(orte_|ess|pmix$)"
)


class _Process(NamedTuple):
    pid: int
    name: str
    was_typed: bool  # an interactive shell gives each command a process group of its own, on its terminal


def _lineage() -> Iterator[_Process]:
    """This process, its parent, and so on, as far as they can be seen. Only Linux tells."""
    pid = os.getpid()
    while pid:
        try:
            head, _, tail = Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")
        except OSError:
            return
        parent, group, session, terminal = map(int, tail.split()[1:5])
        yield _Process(pid, head.partition("(")[2], bool(terminal) and group != session)
        pid = parent


def _first(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def _launch() -> tuple[int | None, int | None]:
    """The size and the rank."""
    if "SLURM_STEP_NUM_TASKS" not in os.environ:
        return _first(*_SIZES), _first(*_RANKS)
    is_alone = False
    for process in _lineage():
        if process.name.startswith(_PROGRAMS + _DAEMONS):
            is_alone = False
            break
        # The other tasks of `srun --pty bash` do not run what is typed, and a batch script runs once.
        is_alone |= process.was_typed or process.name == "slurm_script"
        if process.pid == _first("SLURM_TASK_PID"):
            return (None, None) if is_alone else (_first("SLURM_STEP_NUM_TASKS"), _first("SLURM_PROCID"))
    return (None, None) if is_alone else (_first(*_SIZES), _first(*_RANKS, "SLURM_PROCID"))


def launched_size() -> int | None:
    """How many processes were started, if the launcher says."""
    return _launch()[0]


def launched_rank() -> int | None:
    return _launch()[1]


def environment_outside_job() -> dict[str, str]:
    """The environment, less what describes the job or the rank that this process is part of."""
    return {name: value for name, value in os.environ.items() if not _OF_A_JOB.match(name)}


def forget_outer_launcher() -> None:
    """Under `srun --mpi=pmix`, drop the inherited variables that would lead MPI to another launcher."""
    step = f"slurm.pmix.{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    is_nested = any(process.name.startswith(_DAEMONS) for process in _lineage())
    if os.environ.get("PMIX_NAMESPACE") == step and not is_nested:
        for name in (*_PMI, "PMI_SIZE", "PMI_JOBID"):
            os.environ.pop(name, None)


def needs_pmix() -> bool:
    """Whether PMIx is the only way to join the other ranks, as under Open MPI's mpirun and `srun --mpi=pmix`."""
    return "PMIX_RANK" in os.environ and os.environ.keys().isdisjoint(_PMI)


def writes_to_terminal() -> bool:
    """Whether the launcher passes this process's standard error on to a terminal."""
    launcher = next((process for process in _lineage() if process.name.startswith(_PROGRAMS)), None)
    try:
        return bool(
            launcher and str(Path(f"/proc/{launcher.pid}/fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
        )
    except OSError:
        return False
