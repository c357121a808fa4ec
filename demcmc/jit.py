"""numba compilation, into a cache that neither goes stale nor races.

numba's own cache looks at the time stamp of one file, and so misses a change to a callee elsewhere. It
also keeps an index that two writers can corrupt. Here each compiled signature is one file, written by
rename and named after a hash of the CPU, the libraries, the function's module and every module that it
imports at top level from its own package or from this one.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))", re.MULTILINE)


def cache_folder() -> Path:
    """Where compiled code is kept: $DEMCMC_CACHE, or demcmc/ in the user's cache folder."""
    if chosen := os.environ.get("DEMCMC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "demcmc"


@functools.cache
def _source(module: str) -> str | None:
    package, *parts = module.split(".")
    root = getattr(sys.modules.get(package), "__file__", None)
    if root is None:
        return None
    if not parts:
        return Path(root).read_text(encoding="utf-8")
    path = Path(root).parent.joinpath(*parts)
    for candidate in (path.with_suffix(".py"), path / "__init__.py"):
        if candidate.is_file():
            return candidate.read_text(encoding="utf-8")
    return None


@functools.cache
def _imports(module: str) -> list[str]:
    found = []
    for plain, parent, names in _IMPORT.findall(_source(module) or ""):
        found += [plain] if plain else [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return found


@functools.cache
def source_hash(module: str) -> str:
    """A hash of a module's text, and of all the package's code that it can call."""
    packages = {module.partition(".")[0], "demcmc"}
    texts: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in texts and name.partition(".")[0] in packages and (text := _source(name)) is not None:
            texts[name] = text
            waiting += _imports(name)
    versions = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
    return hashlib.sha256(repr((versions, sorted(texts.items()))).encode()).hexdigest()


def describe(kind: Any) -> str:
    """A numba type as text, with the classes and field names that its own text leaves out."""
    members = "".join(map(describe, getattr(kind, "types", ())))
    return f"{kind}{getattr(kind, 'instance_class', '')}{getattr(kind, 'fields', '')}{members}"


def _path(module: str, name: str, key: Any) -> Path:
    text = repr((source_hash(module), key, cpu_target.target_context.codegen().magic_tuple()))
    return cache_folder() / f"{module}.{name}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def _read(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except (OSError, EOFError, ImportError, AttributeError, pickle.UnpicklingError):
        return None


def _write(path: Path, payload: Any) -> None:
    """An unwritable cache costs time, and nothing else."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(serialize.dumps(payload))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@functools.cache
def _is_known(symbol: str) -> bool:
    """Whether LLVM can link to it as things stand."""
    return (
        symbol.startswith("llvm.") or bool(binding.address_of_symbol(symbol)) or hasattr(ctypes.pythonapi, symbol)
    )


class _HashedCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any) -> Path:
        arguments = [describe(kind) for kind in getattr(signature, "args", signature)]
        return _path(self._function.__module__, self._function.__qualname__, arguments)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (saved := _read(self._path(sig))) is None:
            return None
        symbols, payload = saved
        rtsys.initialize(target_context)
        if not all(map(_is_known, symbols)):
            target_context.refresh()  # imports all of numba, which takes as long as a short run's sampling
        result = compiler.CompileResult._rebuild(target_context, *payload)
        # A script's own named tuple comes back as a look-alike class, which numba tells apart.
        return result if tuple(result.signature.args) == tuple(getattr(sig, "args", sig)) else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not (cres.library.has_dynamic_globals or cres.lifted):  # else it holds addresses of this process
            code = cres.library._final_module
            outside = [part.name for part in (*code.functions, *code.global_variables) if part.is_declaration]
            _write(self._path(sig), (outside, cres._reduce()))


_libraries: dict[str, Any] = {}


@global_compiler_lock
def cached_function(module: str, key: Any, define: Callable[[Any, str], None]) -> int:
    """The address of the function that `define(llvm_module, name)` writes, from the code of `module` and `key`."""
    path, codegen = _path(module, "function", key), cpu_target.target_context.codegen()
    name = path.name.replace("-", ".")
    if name not in _libraries and (payload := _read(path)):
        _libraries[name] = codegen.unserialize_library(payload)
    if name not in _libraries:
        library = codegen.create_library(name)
        library.enable_object_caching()
        define(code := library.create_ir_module(name), name)
        library.add_ir_module(code)
        _write(path, library.serialize_using_object_code())
        _libraries[name] = library
    return _libraries[name].get_pointer_to_function(name)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit` for a module-level function, cached. Division by zero gives inf or NaN, as in NumPy."""

    def compile_lazily(function: Any) -> Any:
        dispatcher = numba.njit(**{"error_model": "numpy", **options})(function)
        if not numba.config.DISABLE_JIT and function.__closure__ is None:
            dispatcher._cache = _HashedCache(function)
        return dispatcher

    return compile_lazily if function is None else compile_lazily(function)


def bare_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so can do without the reference counts on its arrays."""
    return kernel(_nrt=False)(function)


def inner_kernel(function: F) -> F:
    """A bare kernel that only other kernels call. Leaving out its Python wrapper halves its compile time."""
    return kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
