"""A job on several local cores: this module is also the program that each rank runs."""

import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from demcmc.errors import InputError, RankError, StorageError, warn_user
from demcmc.execution.dispatch import run_in_script
from demcmc.job import Job
from demcmc.limits import CORES
from demcmc.parallel.launcher import environment_outside_job
from demcmc.parallel.library import find_library, why_no_library
from demcmc.parallel.team import join
from demcmc.running.progress import Progress
from demcmc.summary import Ending

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # A waiting rank yields its core, and Open MPI may start more ranks than it counts cores.
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# Slurm sets these to itself. mpiexec would then call srun, which waits for the cores that the caller holds.
_ON_THIS_HOST = dict.fromkeys(("HYDRA_LAUNCHER", "HYDRA_BOOTSTRAP", "I_MPI_HYDRA_BOOTSTRAP"), "fork")
_LOOK_EVERY = 0.02  # seconds, at whether the ranks have ended


def _launcher() -> str | None:
    """That of Python's own environment first: a kernel's PATH often lacks it."""
    own = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return own or shutil.which("mpiexec") or shutil.which("mpirun")


def run_on(cores: int, job: Job) -> Ending:
    """The draws are the same on any number of cores."""
    CORES.check(cores, f"cores={cores}")
    if cores == 1 or join().size > 1:
        return run_in_script(job)
    if find_library() is None or not (launcher := _launcher()):
        reason = why_no_library() if find_library() is None else "There is no mpiexec on PATH."
        warn_user(f"cores={cores} needs MPI, so this runs on one core. {reason}")
        return run_in_script(job)
    with tempfile.TemporaryDirectory(prefix="demcmc-") as name, Path(name, "log").open("w+b") as log:
        Path(name, "job").write_bytes(pickle.dumps(job))
        os.mkfifo(pipe := Path(name, "pipe"))
        imports = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        with (
            Connection(os.open(pipe, os.O_RDWR)) as connection,
            subprocess.Popen(
                [launcher, "-n", str(cores), sys.executable, "-P", "-m", __name__, name],
                env=_ENVIRONMENT | environment_outside_job() | _ON_THIS_HOST | imports,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that Ctrl-C comes here, and reaches the ranks once
            ) as ranks,
        ):
            heard = _wait_for(ranks, connection, progress := Progress(job.progress))
        printed = Path(log.name).read_text(errors="replace").splitlines()
    if "answer" not in heard:
        raise RankError(f"{launcher} ended with code {ranks.returncode}. Try cores=1.\n" + "\n".join(printed[-30:]))
    for line in printed:
        progress.say(line)
    if isinstance(heard["answer"], BaseException):
        raise heard["answer"]
    return heard["answer"]


def _wait_for(ranks: subprocess.Popen[bytes], connection: Connection, progress: Progress) -> dict[str, Any]:
    """What rank 0 has sent, besides its progress. An interrupt lets the ranks save first; a second one does not."""
    heard: dict[str, Any] = {}

    def listen() -> None:
        while ranks.poll() is None or connection.poll():
            if connection.poll(_LOOK_EVERY):
                if isinstance(message := connection.recv(), dict):
                    heard.update(message)
                else:
                    message(progress)

    try:
        with progress.ticking("starting the ranks"):
            try:
                listen()
            except KeyboardInterrupt:
                if "pid" in heard:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(heard["pid"], signal.SIGINT)
                    listen()
                raise
    except BaseException:
        ranks.terminate()
        raise
    return heard


def _be_a_rank(folder: Path) -> None:
    """Rank 0 alone gets the data, and speaks to the caller."""
    warnings.simplefilter("ignore")  # the caller has given them
    team = join()
    if team.is_root:
        Progress.forward = send = Connection(os.open(folder / "pipe", os.O_WRONLY)).send
        send({"pid": os.getpid()})
        job = pickle.loads((folder / "job").read_bytes())
    lean = team.on_root(lambda: replace(job, given=None, read={}))
    answer: Ending | BaseException
    try:
        answer = run_in_script(job if team.is_root else lean)
    except (InputError, StorageError, RankError, KeyboardInterrupt) as failure:
        answer = failure
    if team.is_root:
        send({"answer": answer})


if __name__ == "__main__":
    _be_a_rank(Path(sys.argv[1]))
