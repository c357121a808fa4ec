"""Volatility-spillover models for the demcmc engine.

The names that __init__.pyi lists load on first use: a worker rank imports this package, and must not pay for pandas
or xarray.
"""

import ast
import importlib
from pathlib import Path
from typing import Any

_IMPORTS: list[Any] = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
_HOMES = {alias.name: line.module for line in _IMPORTS for alias in line.names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spillover' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
