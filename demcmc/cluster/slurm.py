"""Calls to Slurm's commands."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from demcmc.errors import InputError

_CONFIGURATIONS = ("/etc/slurm/slurm.conf", "/etc/slurm-llnl/slurm.conf", "/run/slurm/conf/slurm.conf")


def is_unconfigured(command: str) -> bool:
    """Whether a distribution's Slurm is merely installed. Its commands then search the network for a cluster."""
    told = {"SLURM_CONF", "SLURM_CONF_SERVER"} & set(os.environ) or any(Path(p).exists() for p in _CONFIGURATIONS)
    return not told and Path(command).resolve().parent == Path("/usr/bin")


def mpi_plugins() -> list[str] | None:
    """What `srun --mpi` takes here, or None if srun does not tell."""
    srun = shutil.which("srun")
    if srun is None or is_unconfigured(srun):
        return None
    try:
        done = subprocess.run(
            [srun, "--mpi=list"], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=30, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return re.findall(r"^(?:srun:)?\s+(\w+)\s*$", done.stdout + done.stderr, re.MULTILINE) or None


def find_sbatch() -> str:
    if sbatch := shutil.which("sbatch"):
        return sbatch
    raise InputError("There is no sbatch here. Submit from the cluster's login node; --dry-run prints the script.")


def submit(script: Path) -> str:
    """Returns the job's id."""
    command = [find_sbatch(), "--parsable", str(script.absolute())]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    # A site's wrapper may say more, and --parsable adds ";cluster" in a federation.
    ids = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;.*)?$", done.stdout, re.MULTILINE)
    if done.returncode or not ids:
        said = " ".join((done.stderr + done.stdout).split())
        raise InputError(f"sbatch refused {script}: {said} Check the profile's values with your site.")
    return ids[-1]
