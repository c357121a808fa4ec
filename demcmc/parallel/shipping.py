"""Send a model from rank 0 to the workers, which then need none of the libraries that built it."""

import dataclasses
import importlib
import io
import pickle
import sys
from typing import Any

import numpy as np
from numba.extending import is_jitted

from demcmc.arrays import Floats
from demcmc.model import Model
from demcmc.vectors.lanes import aligned


def _look_up(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _aligned(data: bytes, shape: tuple[int, ...]) -> Floats:
    """Vector code is slower on an array that has lost its alignment."""
    return aligned(np.frombuffer(data).reshape(shape))


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # By name, since numba would send a kernel's bytecode and the worker would compile it afresh.
        if is_jitted(value):
            module, name = value.__module__, value.__name__
            if getattr(sys.modules.get(module), name, None) is value:
                return _look_up, (module, name)
        if type(value) is np.ndarray and value.dtype == float and value.flags.c_contiguous:
            return _aligned, (value.tobytes(), value.shape)
        return NotImplemented


def _not_here(*arguments: Any) -> Any:
    raise NotImplementedError("Only rank 0 has this function.")


def pack(model: Model) -> bytes:
    """What a worker needs of a model, for `pickle.loads`. It travels between ranks and is never stored."""
    if model.exact:  # rank 0 makes all the draws, and nobody calls the density
        model = Model(_not_here, model.parameters, exact=_not_here, coords=model.coords)
    elif model.sampler:
        model = Model(_not_here, model.parameters, sampler=model.sampler, coords=model.coords)
    lean = dataclasses.replace(model, initial=None, pointwise=None, review=None, observed={}, description=None)
    buffer = io.BytesIO()
    _Pickler(buffer).dump(lean)
    return buffer.getvalue()
