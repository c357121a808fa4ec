"""numba compilation, into a cache that neither goes stale nor races.

numba's own cache looks at the time stamp of one file, and so misses a change to a callee elsewhere. It
also keeps an index that two writers can corrupt. Here each compiled signature is one file, written by
rename and named after a hash of the CPU, the libraries, the function's module and every module that it
imports. A user's kernel also counts the bytecode and the constants that it reaches.

The cache leans on private parts of numba, which change between versions. So whatever goes wrong in it is a
miss, which costs time and nothing else.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import pickle
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from llvmlite import binding
from numba.core import compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from demcmc.code.callees import bytecode_hash
from demcmc.code.imports import source_hash
from demcmc.code.origin import is_shipped
from demcmc.lean import LEAN

F = TypeVar("F", bound=Callable[..., Any])


def cache_folder() -> Path:
    """Where compiled code is kept: $DEMCMC_CACHE, or demcmc/ in the user's cache folder."""
    if chosen := os.environ.get("DEMCMC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "demcmc"


def describe(kind: Any) -> str:
    """A numba type as text, with the classes and field names that its own text leaves out."""
    members = "".join(map(describe, getattr(kind, "types", ())))
    return f"{kind}{getattr(kind, 'instance_class', '')}{getattr(kind, 'fields', '')}{members}"


def _path(module: str, name: str, key: Any) -> Path:
    text = repr((source_hash(module), key, cpu_target.target_context.codegen().magic_tuple()))
    return cache_folder() / f"{module}.{name}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


def _read(path: Path) -> Any:
    data = path.read_bytes()
    if data[:4] != _checksum(data[4:]):  # damaged machine code would crash, or give wrong numbers
        raise OSError(f"{path} is damaged.")
    return pickle.loads(data[4:])


def _write(path: Path, payload: Any) -> None:
    draft, data = path.with_name(f".{uuid.uuid4().hex}"), serialize.dumps(payload)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(_checksum(data) + data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _is_known(symbol: str) -> bool:
    """Whether LLVM can link to it as things stand."""
    return (
        symbol.startswith("llvm.") or bool(binding.address_of_symbol(symbol)) or hasattr(ctypes.pythonapi, symbol)
    )


class _HashedCache:
    """The two methods through which a dispatcher uses its cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def _path(self, signature: Any) -> Path:
        function = self._dispatcher.py_func
        key = [describe(kind) for kind in getattr(signature, "args", signature)]
        if not is_shipped(function.__module__):
            key.append(bytecode_hash(self._dispatcher))
        return _path(function.__module__, function.__qualname__, key)

    def load(self, signature: Any, context: Any) -> Any:
        symbols, payload = _read(self._path(signature))
        rtsys.initialize(context)
        if not all(map(_is_known, symbols)):
            context.refresh()  # imports all of numba, which takes as long as a short run's sampling
        result = compiler.CompileResult._rebuild(context, *payload)
        # A script's own named tuple comes back as a look-alike class, which numba tells apart.
        return result if tuple(result.signature.args) == tuple(getattr(signature, "args", signature)) else None

    def save(self, signature: Any, result: Any) -> None:
        if not (result.library.has_dynamic_globals or result.lifted):  # else it holds addresses of this process
            code = result.library._final_module
            outside = [part.name for part in (*code.functions, *code.global_variables) if part.is_declaration]
            _write(self._path(signature), (outside, result._reduce()))


def _or_none(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, but it returns None where it would raise."""

    def attempt(*arguments: Any, **keys: Any) -> Any:
        with contextlib.suppress(Exception):
            return function(*arguments, **keys)

    return attempt


@_or_none
def _attach_cache(dispatcher: Any) -> None:
    cache, numbas = _HashedCache(dispatcher), dispatcher._cache
    numbas.load_overload, numbas.save_overload = _or_none(cache.load), _or_none(cache.save)
    if not is_shipped(module := dispatcher.py_func.__module__):
        source_hash(module)  # reads the files now, while they are still those that Python imported


_libraries: dict[str, Any] = {}


@global_compiler_lock
def cached_function(module: str, key: Any, define: Callable[[Any, str], None]) -> int:
    """The address of the function that `define(llvm_module, name)` writes, from the code of `module` and `key`."""
    path, codegen = _or_none(_path)(module, "function", key), cpu_target.target_context.codegen()
    name = path.name.replace("-", ".") if path else f"{module}.{uuid.uuid4().hex}"
    if name not in _libraries:
        with contextlib.suppress(Exception):
            _libraries[name] = codegen.unserialize_library(_read(path))
    if name not in _libraries:
        library = codegen.create_library(name)
        with contextlib.suppress(Exception):
            library.enable_object_caching()
        define(code := library.create_ir_module(name), name)
        library.add_ir_module(code)
        library.finalize()
        with contextlib.suppress(Exception):
            _write(path, library.serialize_using_object_code())
        _libraries[name] = library
    return _libraries[name].get_pointer_to_function(name)


def cached_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, which the name alone must determine."""
    path = cache_folder() / name
    if not isinstance(found := _or_none(_read)(path), bytes):
        _or_none(_write)(path, found := make())
    return found


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit` for a module-level function, cached. Division by zero gives inf or NaN, as in NumPy."""

    def compile_lazily(function: Any) -> Any:
        lean = {} if options.get("_nrt", True) else LEAN
        dispatcher = numba.njit(**{"error_model": "numpy", **lean, **options})(function)
        if not numba.config.DISABLE_JIT and function.__closure__ is None:
            _attach_cache(dispatcher)
        return dispatcher

    return compile_lazily if function is None else compile_lazily(function)


def bare_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so can do without the reference counts on its arrays."""
    return kernel(_nrt=False)(function)


def inner_kernel(function: F) -> F:
    """A bare kernel that only other kernels call. It is compiled as a part of them."""
    return kernel(_nrt=False, no_cpython_wrapper=True)(function)
