"""Calls to Slurm's commands."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from demcmc.errors import InputError
from demcmc.parallel.launcher import environment_outside_job

_CONFIGURATIONS = ("/etc/slurm/slurm.conf", "/etc/slurm-llnl/slurm.conf", "/run/slurm/conf/slurm.conf")


def is_unconfigured(command: str) -> bool:
    """Whether a distribution's Slurm is merely installed. Its commands then search the network for a cluster."""
    told = {"SLURM_CONF", "SLURM_CONF_SERVER"} & set(os.environ) or any(Path(p).exists() for p in _CONFIGURATIONS)
    return not told and Path(command).resolve().parent == Path("/usr/bin")


def ask(program: str, *arguments: str) -> str | None:
    """All that one of Slurm's commands prints, or None if it is not there or does not answer."""
    path = shutil.which(program)
    if path is None or is_unconfigured(path):
        return None
    # A user's own SINFO_PARTITION or SINFO_STATES would hide nodes.
    env = {name: value for name, value in os.environ.items() if not name.startswith("SINFO_")}
    try:
        done = subprocess.run(
            [path, *arguments], env=env, stdin=subprocess.DEVNULL, capture_output=True, timeout=30, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return (done.stdout + done.stderr).decode(errors="replace")


def mpi_plugins() -> list[str] | None:
    """What `srun --mpi` takes here, or None if srun does not tell."""
    return re.findall(r"^(?:srun:)?\s+(\w+)\s*$", ask("srun", "--mpi=list") or "", re.MULTILINE) or None


def pmi2_library() -> Path | None:
    """Slurm's own libpmi2, which lies beside its commands."""
    prefix = Path(shutil.which("srun") or "/usr/bin/srun").resolve().parents[1]
    patterns = (f"{folder}/libpmi2.so*" for folder in ("lib64", "lib", "lib/*-linux-gnu", "lib*/slurm"))
    return next((path for pattern in patterns for path in sorted(prefix.glob(pattern))), None)


def find_sbatch() -> str:
    if sbatch := shutil.which("sbatch"):
        return sbatch
    raise InputError("There is no sbatch here. Submit from the cluster's login node; --dry-run prints the script.")


def submit(script: Path) -> str:
    """Returns the job's id."""
    command = [find_sbatch(), "--parsable", str(script.absolute())]
    done = subprocess.run(
        command,
        env=environment_outside_job() if "SLURM_JOB_ID" in os.environ else None,  # sbatch would pass them on
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    # A site's wrapper may say more, and --parsable adds ";cluster" in a federation.
    ids = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;.*)?$", done.stdout, re.MULTILINE)
    if done.returncode or not ids:
        said = " ".join((done.stderr + done.stdout).split())
        raise InputError(f"sbatch refused {script}: {said} Check the profile's values with your site.")
    return ids[-1]
