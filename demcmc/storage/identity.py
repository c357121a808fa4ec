"""What must stay the same for a run to be resumed, and which of it has changed."""

import ast
import hashlib
import inspect
import json
import textwrap
from collections.abc import Mapping
from types import FunctionType
from typing import Any

import numpy as np

from demcmc.code.callees import reachable, values_read
from demcmc.code.origin import is_installed, package_of
from demcmc.model import Model, Variable
from demcmc.settings import OutputSettings, SamplerSettings

_FIXED = ("chains", "seed", "scheme", "warmup", "thin", "anneal", "superchains")
_DATA = "the data"
_CALLEES = "the code that the model calls"


def _as_variable(name: str, value: Any) -> Variable:
    dims = value.dims if isinstance(value, Variable) else [f"{name}_dim_{i}" for i in range(np.ndim(value))]
    return Variable(tuple(dims), np.array(value.values if isinstance(value, Variable) else value))


def observed_arrays(model: Model) -> dict[str, Variable]:
    """The model's `observed`. A model that neither has any nor describes itself gives its numeric `args`."""
    arrays = dict(model.observed)
    if not arrays and model.description is None:
        code = getattr(getattr(model.log_density, "py_func", model.log_density), "__code__", None)
        names = (
            code.co_varnames[1 : code.co_argcount] if code and inspect.isfunction(_plain(model.log_density)) else ()
        )
        for i, value in enumerate(model.args):
            if (hasattr(value, "__array__") or isinstance(value, int | float)) and np.asarray(
                value
            ).dtype.kind in "biuf":
                arrays[names[i] if i < len(names) else f"arg_{i}"] = value
    return {name: _as_variable(name, value) for name, value in arrays.items()}


def _plain(function: Any) -> Any:
    return getattr(function, "py_func", function)


def data_hash(observed: Mapping[str, Variable]) -> str:
    digest = hashlib.sha256()
    for name, (_, values) in observed.items():
        digest.update(repr((name, values.shape)).encode())
        digest.update(repr(values.tolist()).encode() if values.dtype.kind in "OU" else values.tobytes())
    return digest.hexdigest()


def _code_hash(function: Any, *, lambdas_alone: bool = False) -> str | None:
    """Blind to comments and layout. None where Python keeps no source.

    A lambda's source is its whole line, of which `lambdas_alone` leaves out the rest.
    """
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(_plain(function))))
    except (OSError, TypeError, SyntaxError):
        return None
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Lambda)] if lambdas_alone else [tree]
    return hashlib.sha256("".join(map(ast.unparse, nodes)).encode()).hexdigest()


def _callees(model: Model) -> dict[str, list[str]]:
    """By name, a mark of each of the user's functions that the sampler can reach, and of their compiled-in numbers.

    Libraries are left out, so that an upgrade does not end a run; the package of the density itself counts.
    """
    home = package_of(getattr(model.log_density, "__module__", None))
    roots = [model.log_density, model.support, model.batch_density, *model.gibbs.values()]
    for maps in filter(None, (model.coordinates, model.block_coordinates)):
        roots += [maps.to_natural, maps.from_natural]

    def is_own(function: FunctionType) -> bool:
        return package_of(function.__module__) == home or not is_installed(function.__code__.co_filename)

    marks: dict[str, set[str]] = {}
    for function, options in reachable([*roots, *filter(callable, model.args)], is_own):
        name = function.__name__
        marks.setdefault(name, set()).add(_code_hash(function, lambdas_alone=name == "<lambda>") or "")
        # Plain Python's globals are left out, since they may be counters or clocks.
        for variable, value in values_read(function) if options is not None else ():
            if isinstance(value, int | float | np.number):
                marks.setdefault(variable, set()).add(f"{value:.10g}")  # another CPU may give other last bits
    return {name: sorted(found) for name, found in marks.items()}


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def _brief(value: Any) -> Any:
    """Its hash, if it is very long."""
    return hashlib.sha256(text.encode()).hexdigest() if len(text := json.dumps(value)) > 100_000 else value


def identify(
    model: Model, observed: Mapping[str, Variable], sampler: SamplerSettings, output: OutputSettings
) -> dict[str, Any]:
    """Keys with a dot are settings, whose values a message shows. The others are phrases."""
    identity = {f"sampler.{key}": getattr(sampler, key) for key in _FIXED}
    identity["output.warmup_posterior"] = output.warmup_posterior
    identity[_DATA] = data_hash(observed)
    identity["the parameters"] = _brief(model.labels)
    identity["the blocks"] = _brief([block.tolist() for block in model.block_indices])
    if model.description is None:
        identity["the bounds"] = _brief(repr([bound.tolist() for bound in model.bounds]))
        identity["the model's code"] = [_code_hash(model.log_density), _code_hash(model.support)]
        identity[_CALLEES] = _callees(model)
    return json.loads(json.dumps(identity | _flatten(model.description or {}), default=str))


def same_but_for_rounding(old: Mapping[str, Variable], new: Mapping[str, Variable]) -> bool:
    """Another CPU may take the logarithms of the same prices to other last bits."""

    def close(a: Any, b: Any) -> bool:
        if a.shape != b.shape or b.dtype.kind != "f":
            return np.array_equal(a, b)
        slack = 1e-11 * np.abs(b[np.isfinite(b)]).max(initial=0)
        return a.dtype.kind == "f" and np.allclose(a, b, rtol=0, atol=slack, equal_nan=True)

    return old.keys() == new.keys() and all(close(np.asarray(old[name].values), new[name].values) for name in new)


def changes(
    old: Mapping[str, Any],
    new: Mapping[str, Any],
    old_observed: Mapping[str, Variable],
    new_observed: Mapping[str, Variable],
) -> list[str]:
    """A phrase for each thing that differs."""
    keys = [key for key in {**old, **new} if _brief(old.get(key)) != _brief(new.get(key))]
    if _DATA in keys and same_but_for_rounding(old_observed, new_observed):
        keys.remove(_DATA)
    if _CALLEES in keys and not (_CALLEES in old and _CALLEES in new):  # the first release did not record them
        keys.remove(_CALLEES)
    return [_phrase(key, old.get(key), new.get(key)) for key in keys]


def _phrase(key: str, old: Any, new: Any) -> str:
    if key == _CALLEES:
        return f"{key} ({', '.join(name for name in old | new if old.get(name) != new.get(name))})"
    return f"{key} ({json.dumps(old)} there, {json.dumps(new)} now)" if "." in key else key
