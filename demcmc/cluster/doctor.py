"""Look at what a job will run on: MPI, the launcher, the CPU, the cache and Slurm."""

import collections
import os
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Literal, NamedTuple

from llvmlite import binding

from demcmc.cluster import slurm
from demcmc.errors import InputError
from demcmc.jit import cache_folder
from demcmc.parallel.launcher import launched_size
from demcmc.parallel.library import Library, find_library, why_no_library
from demcmc.parallel.team import Team, join

_VECTORS = ("avx2", "fma", "avx512f", "neon", "sve")


class Finding(NamedTuple):
    """A `problem` would end a job that is started as this process was; a `warning` may matter for another."""

    found: str
    status: Literal["ok", "warning", "problem"] = "ok"
    remedy: str = ""


def examine() -> dict[str, Finding] | None:
    """Every rank calls this. Rank 0 gets the findings, by topic."""
    try:
        team = join()
        ranks = Finding(str(team.size) if launched_size() else "1, started without a launcher")
    except InputError as failure:
        team = Team()
        ranks = Finding(f"1 of {launched_size() or 'several'}", "problem", str(failure))
    with team.aborting():
        hosts, cpus, caches = zip(*team.each(lambda: (socket.gethostname(), _cpu(), _cache())), strict=True)
    if not team.is_root:
        return None
    library = find_library()
    return {
        "demcmc": Finding(f"{version('demcmc-hpc')}, Python {platform.python_version()} in {sys.prefix}"),
        "library": _library(library, several_hosts=len(set(hosts)) > 1),
        "launcher": _launcher(library),
        "ranks": ranks,
        "hosts": Finding(", ".join(f"{host} ({n})" for host, n in collections.Counter(hosts).items())),
        "cpu": _cpus(sorted(set(cpus))),
        "copulas": _copulas(),
        "cache": next((cache for cache in caches if cache.status != "ok"), caches[0]),
        "slurm": _slurm(library),
    }


def _library(library: Library | None, several_hosts: bool) -> Finding:
    if library is None:
        return Finding("none, so jobs run in one process", "warning", why_no_library())
    found = f"{library.vendor} {library.version}" + (f", {library.path}" if library.path else "")
    is_bundled = library.path is not None and Path(library.path).is_relative_to(Path(sys.prefix).resolve())
    if is_bundled and (several_hosts or "LOADEDMODULES" in os.environ):
        remedy = (
            "It hides the cluster's MPI, which alone may know the fast network. To use that: pip uninstall mpich"
        )
        return Finding(f"{found}, installed in this Python environment", "warning", remedy)
    return Finding(found)


def _launcher(library: Library | None) -> Finding:
    """The mpiexec on PATH. Only a start under it proves a match, but its name for itself shows most mismatches."""
    path = shutil.which("mpiexec") or shutil.which("mpirun")
    own = Path(sys.executable).with_name("mpiexec")
    remedy = f"Use {own}, or activate its environment." if own.exists() else "Load the library's own module."
    if path is None:
        return Finding("no mpiexec on PATH", "warning", remedy if library else "It comes with the MPI library.")
    try:
        said = subprocess.run([path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=30).stdout
    except (OSError, subprocess.SubprocessError):
        said = b""
    is_open_mpi = b"Open MPI" in said or b"OpenRTE" in said
    if not is_open_mpi and b"HYDRA" not in said and b"Intel" not in said:
        return Finding(path)
    found = f"{path}, of {'Open MPI' if is_open_mpi else 'the MPICH family'}"
    if library and library.is_open_mpi != is_open_mpi:
        return Finding(f"{found}: it cannot start {library.vendor}", "warning", remedy)
    return Finding(found)


def _cpu() -> str:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on every system
        features = {}
    vectors = ", ".join(name for name in _VECTORS if features.get(name)) or "no wide vectors"
    return f"{binding.get_host_cpu_name()} ({platform.machine()}; {vectors})"


def _cpus(kinds: list[str]) -> Finding:
    if len(kinds) == 1:
        return Finding(kinds[0])
    remedy = 'The slowest sets the pace, and last bits may differ. Ask for one kind: sbatch = ["--constraint=..."].'
    return Finding(" and ".join(kinds), "warning", remedy)


def _copulas() -> Finding:
    try:
        return Finding(f"pyvinecopulib {import_module('pyvinecopulib').__version__}")
    except ImportError as failure:
        remedy = (
            "Only `zones` needs it. Its x86 wheel needs AVX2. To build it here, with a C++ compiler, Boost and "
            "Eigen: pip install --force-reinstall --no-deps --no-binary pyvinecopulib pyvinecopulib"
        )
        return Finding(f"pyvinecopulib does not load: {' '.join(str(failure).split())}", "warning", remedy)


def _cache() -> Finding:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".", buffering=0) as probe:
            probe.write(b"?")
    except OSError as failure:
        remedy = "Every rank will compile, at every start. Set DEMCMC_CACHE to a folder that the nodes can write."
        return Finding(
            f"{folder} cannot be written on {socket.gethostname()}: {failure.strerror}", "warning", remedy
        )
    return Finding(str(folder))


def _slurm(library: Library | None) -> Finding:
    srun = shutil.which("srun")
    if srun is None:
        return Finding("not installed; only `demcmc submit` needs it")
    plugins = slurm.mpi_plugins()
    if plugins is None:
        found = f"{srun} {'has no configuration here' if slurm.is_unconfigured(srun) else 'does not answer'}"
        return Finding(found, "warning", "Submit from the cluster's login node.")
    found = f"{srun}, with the MPI plug-ins {', '.join(plugins)}"
    if library and library.slurm_plugin(plugins) not in plugins:
        remedy = (
            f'{library.vendor} needs {library.slurm_plugin(plugins)}. Set launcher = "mpirun" in the site profile.'
        )
        return Finding(found, "warning", remedy)
    return Finding(found + (f"; use --mpi={library.slurm_plugin(plugins)}" if library else ""))
