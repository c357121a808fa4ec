"""A hash of a module's text, and of the text of the modules that it imports."""

import functools
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np

from demcmc.code.origin import is_installed, is_shipped, is_standard, package_of

# Parsing the modules in earnest would slow down every start. A false match, as in a docstring, does no harm.
_STATEMENT = r"(?:import[ \t]+([\w., \t]+)|from[ \t]+([\w.]+)[ \t]*\bimport\b[ \t]*(\([^)]*\)|[^\n;]*))"
_AT_TOP_LEVEL = re.compile(rf"^{_STATEMENT}", re.MULTILINE)
_ANYWHERE = re.compile(rf"(?:^|[:;])[ \t]*{_STATEMENT}", re.MULTILINE)


class _Source(NamedTuple):
    digest: str
    imports: list[str]


_seen: dict[Path, tuple[Any, _Source]] = {}


def _locate(module: str) -> Path | None:
    """The module's file, whether or not it has been imported. Nothing is imported to find it."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file)
    if (parent := sys.modules.get(module.rpartition(".")[0])) and not hasattr(parent, "__path__"):
        return None  # most names are a plain module's functions, and looking for their files takes time
    package, *parts = module.split(".")
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    if spec is None or not parts:
        return Path(spec.origin) if spec and spec.origin and spec.has_location else None
    paths = [Path(folder, *parts) for folder in spec.submodule_search_locations or ()]
    candidates = (file for path in paths for file in (path / "__init__.py", path.with_suffix(".py")))
    return next(filter(Path.is_file, candidates), None)


def _imported(text: str, module: str, is_package: bool) -> Iterator[str]:
    """The names that may be modules. Ours import inside a function only what no kernel needs."""
    if is_shipped(module):
        statements = _AT_TOP_LEVEL.findall(text)
    else:
        statements = _ANYWHERE.findall(re.sub(r"#.*|\\\r?\n", " ", text))
        yield module.rpartition(".")[0]  # importing a module runs its package first
    for plain, parent, names in statements:
        yield from (name.split()[0] for name in plain.split(",") if name.strip())
        if level := len(parent) - len(parent.lstrip(".")):
            steps = module.split(".") + ["__init__"] * is_package
            parent = ".".join([*steps[:-level], parent[level:]]).strip(".")
        if parent:
            yield parent
            yield from (f"{parent}.{name}" for name in re.findall(r"\w+", names))


def _read(module: str, path: Path) -> _Source:
    """Once for each import of the module, since an edit after that has no effect on the code that runs."""
    spec = getattr(sys.modules.get(module), "__spec__", None)
    if path not in _seen or _seen[path][0] is not spec:
        data = path.read_bytes()
        text = data.decode(errors="replace").removeprefix("\ufeff") if path.suffix == ".py" else ""
        imports = list(filter(package_of, _imported(text, module, path.stem == "__init__")))
        _seen[path] = spec, _Source(hashlib.sha256(data).hexdigest(), imports)
    return _seen[path][1]


def _hash(module: str) -> str:
    found: dict[str, Any] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) in found:
            continue
        found[name] = None
        if is_standard(name) or (is_shipped(module) and not is_shipped(name)):
            continue
        if (path := _locate(name)) is None or not path.is_file():
            continue
        if is_installed(path) and not is_shipped(name) and package_of(name) != package_of(module):
            # Reading all that a library imports would take seconds. Installing it anew changes this too.
            found[name] = path.stat().st_size, path.stat().st_mtime
        else:
            found[name], imports = _read(name, path)
            waiting += imports
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, numba.config.BOUNDSCHECK)
    files = sorted((name, mark) for name, mark in found.items() if mark)
    return hashlib.sha256(repr((versions, files)).encode()).hexdigest()


_shipped_hash = functools.cache(_hash)


def source_hash(module: str) -> str:
    """A hash of a module's text, of all that it imports, directly or not, and of the compiler's version."""
    return _shipped_hash(module) if is_shipped(module) else _hash(module)
