"""Volatility-spillover models for the demcmc engine.

Names load on first use: a worker rank imports this package, and must not pay for pandas or xarray.
"""

import importlib
from typing import Any

_HOMES = {
    "Table": "data.table",
    "read_table": "data.load",
    "Family": "core.family",
    "make_family": "core.building",
    "make_model": "core.building",
    "loglik": "core.point",
    "simulate": "core.point",
    "check": "core.point",
    "Estimate": "estimation.estimate",
    "optimize": "estimation.estimate",
    "likelihood_ratio": "estimation.ratio",
    "Fit": "analysis.fit",
    "open_fit": "analysis.fit",
    "forecast": "analysis.forecast",
    "hedging": "analysis.portfolio",
    "backtest": "analysis.backtest",
    "evidence": "analysis.bridge_fit",
    "compare": "analysis.compare",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spillover' has no attribute '{name}'")
    return getattr(importlib.import_module(f"spillover.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
