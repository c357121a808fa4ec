"""The functions that a function can call and the values that it reads, found from the objects in memory."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from demcmc.code.origin import is_shipped, is_standard, package_of

_COMPILER = ("numba", "llvmlite", "numpy", "scipy")


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _names(function: FunctionType) -> list[str]:
    """The globals and attributes that it uses."""
    return list(dict.fromkeys(name for code in _code_objects(function.__code__) for name in code.co_names))


def _is_opaque(module: str | None) -> bool:
    """Whether its version, or its text, tells all about it."""
    return is_standard(module) or is_shipped(module) or package_of(module) in _COMPILER


def values_read(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Its defaults, free variables and globals, and what it may take from a module, as in `helper.centre`."""
    yield from ((f"default {i}", value) for i, value in enumerate(function.__defaults__ or ()))
    names = _names(function)
    waiting = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            waiting.append((name, cell.cell_contents))
    opened: list[ModuleType] = []
    for name, value in waiting:
        yield name, value
        if isinstance(value, ModuleType) and value not in opened and not _is_opaque(value.__name__):
            opened.append(value)
            waiting += [(f"{name}.{inner}", vars(value)[inner]) for inner in names if inner in vars(value)]


def _parts(value: Any) -> list[Any]:
    """What may hold a function: a container's items, a wrapper's function, an object's class."""
    if isinstance(value, tuple | list | dict):
        return list(value.values() if isinstance(value, dict) else value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    return [inspect.getattr_static(value, "__wrapped__", None), type(value)]


def reachable(roots: list[Any], counts: Callable[[FunctionType], bool]) -> Iterator[tuple[FunctionType, Any]]:
    """The functions that `roots` lead to through those that count, each with its numba options or None."""
    waiting, seen = list(roots), {}
    classes: list[type] = []
    names = ["__call__", "__init__"]  # of a class's methods, only those count that some function names

    def methods(kinds: Sequence[type], wanted: Sequence[str]) -> list[Any]:
        return [vars(kind)[name] for kind in kinds for name in wanted if name in vars(kind)]

    for value in waiting:
        if isinstance(value, int | float | str | None) or id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, type):
            own = [kind for kind in value.__mro__ if not _is_opaque(kind.__module__)]
            classes += own
            waiting += methods(own, names)
            continue
        options = inspect.getattr_static(value, "targetoptions", None)
        function = getattr(value, "py_func", value) if isinstance(options, dict) else value
        if not isinstance(function, FunctionType):
            waiting += _parts(value)
        elif not _is_opaque(function.__module__) and counts(function):
            yield function, options
            names += _names(function)
            waiting += [read for _, read in values_read(function)] + methods(classes, _names(function))


def _exactly(value: Any) -> Any:
    """What numba would freeze into the code for this value, in a form that is the same in every process."""
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_exactly(item) for item in value]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _exactly(value.co_consts)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, type) and hasattr(value, "__members__"):  # an enumeration
        return repr(value.__members__)
    if callable(value) and hasattr(value, "__name__"):
        return getattr(value, "__module__", None), getattr(value, "__qualname__", value.__name__)
    return value.__name__ if isinstance(value, ModuleType) else repr(value).partition(" at 0x")[0]


def bytecode_hash(function: Any) -> str:
    """A hash of what numba compiles for a function, however its callees and constants came to be its globals."""
    digest = hashlib.sha256()
    for callee, options in reachable([function], lambda _: True):
        settings = sorted((name, _exactly(value)) for name, value in (options or {}).items())
        values = [(name, _exactly(value)) for name, value in values_read(callee)]
        digest.update(repr((_exactly(callee.__code__), settings, values)).encode())
    return digest.hexdigest()
