"""A request on several local cores: this module is also the program that each rank runs."""

import contextlib
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import IO

from demcmc.errors import InputError, RankError, StorageError, warn_user
from demcmc.parallel.launcher import launched_rank
from demcmc.parallel.library import find_library, why_no_library
from demcmc.parallel.team import join
from demcmc.running.progress import Progress
from demcmc.running.run import Outcome
from spillover.interactive.request import Request

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "COLUMNS": "200",
    # A waiting rank yields its core, and Open MPI may start more ranks than it counts cores.
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_LIVE_LINE = re.compile(r"\r(?:[\d:]+ ([^\r\n]*?))?\x1b\[K")


def _launcher() -> str | None:
    """That of Python's own environment first: a kernel's PATH often lacks it."""
    own = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return own or shutil.which("mpiexec") or shutil.which("mpirun")


def run_on(cores: int, request: Request) -> Outcome | None:
    """The draws are the same on any number of cores."""
    if cores == 1 or launched_rank() is not None:
        return request.run()
    if find_library() is None or not (launcher := _launcher()):
        reason = why_no_library() if find_library() is None else "There is no mpiexec on PATH."
        warn_user(f"cores={cores} needs MPI, so this runs on one core. {reason}")
        return request.run()
    with tempfile.TemporaryDirectory(prefix="demcmc-") as name:
        folder, style = Path(name), request.style
        (folder / "request").write_bytes(pickle.dumps(replace(request, style="live")))
        command = [launcher, "-n", str(cores), sys.executable, "-P", "-m", __name__, name]
        environment = _ENVIRONMENT | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        with subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # so that Ctrl-C comes here, and reaches the ranks once
        ) as ranks:
            said = _wait_for(ranks, folder, Progress(style))
        if not (folder / "answer").exists():
            raise RankError(
                f"{launcher} ended with code {ranks.returncode}. Try cores=1.\n" + "\n".join(said[-30:])
            )
        answer = pickle.loads((folder / "answer").read_bytes())
    if isinstance(answer, BaseException):
        raise answer
    return answer


def _wait_for(ranks: subprocess.Popen[bytes], folder: Path, progress: Progress) -> list[str]:
    """Returns what they printed. An interrupt lets them save first; a second one does not."""
    assert ranks.stdout
    try:
        with progress.ticking("starting the ranks"):
            try:
                return _relay(ranks.stdout, progress)
            except KeyboardInterrupt:
                if not (folder / "pid").exists():
                    raise
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int((folder / "pid").read_text()), signal.SIGINT)
                _relay(ranks.stdout, progress)
                raise
    except BaseException:
        ranks.terminate()
        raise


def _relay(stream: IO[bytes], progress: Progress) -> list[str]:
    said, rest = [], b""
    while piece := os.read(stream.fileno(), 65536):
        *parts, rest = re.split(rb"(?<=\n)|(?<=\x1b\[K)", rest + piece)
        for part in (part.decode(errors="replace") for part in parts):
            if live := _LIVE_LINE.search(part):
                if live[1]:
                    progress.show_line(live[1], live[1].partition(" |")[0])
            elif part.strip():
                said.append(part.rstrip())
                progress.say(said[-1])
    return said


def _be_a_rank(folder: Path) -> None:
    warnings.simplefilter("ignore")  # the caller has given them
    request, team = pickle.loads((folder / "request").read_bytes()), join()
    if team.is_root:
        (folder / "pid-").write_text(str(os.getpid()))
        (folder / "pid-").rename(folder / "pid")
    try:
        answer = request.run()
    except (InputError, StorageError, RankError, KeyboardInterrupt) as failure:
        answer = failure
    if team.is_root:
        (folder / "answer").write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _be_a_rank(Path(sys.argv[1]))
