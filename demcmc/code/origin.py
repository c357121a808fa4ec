"""Whose a module is: this distribution's, a library's, or the user's own."""

import functools
import sys
from importlib import metadata
from pathlib import Path


def package_of(module: str | None) -> str:
    return (module or "").partition(".")[0]


@functools.cache
def _shipped_packages() -> frozenset[str]:
    try:
        return frozenset(package_of(point.module) for point in metadata.distribution("demcmc-hpc").entry_points)
    except metadata.PackageNotFoundError:
        return frozenset()


def is_shipped(module: str | None) -> bool:
    """Whether it comes with demcmc, as the engine and the built-in models do."""
    return package_of(module) == "demcmc" or package_of(module) in _shipped_packages()


def is_standard(module: str | None) -> bool:
    """Whether it is part of Python. A user's file may hide such a module, under a name like statistics.py."""
    package = package_of(module)
    if package not in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is None or file.startswith((sys.base_prefix, sys.base_exec_prefix))


def is_installed(file: str | Path) -> bool:
    """Whether an installer put the file there. The files of an editable installation stay the user's own."""
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
