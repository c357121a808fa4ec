"""Differential-evolution MCMC over MPI, with results that open in ArviZ."""

from typing import TYPE_CHECKING, Any

from demcmc.errors import ConvergenceWarning, InputError
from demcmc.model import Coordinates, Model, Parameter, Variable, WideCoordinates

if TYPE_CHECKING:
    from demcmc.api import load, run_study, sample, study
    from demcmc.moves.move import Move

__all__ = [
    "ConvergenceWarning",
    "Coordinates",
    "InputError",
    "Model",
    "Move",
    "Parameter",
    "Variable",
    "WideCoordinates",
    "load",
    "run_study",
    "sample",
    "study",
]


def __getattr__(name: str) -> Any:
    """The sampler loads on first use, so that commands which do not need numba start at once."""
    if name in ("load", "run_study", "sample", "study"):
        from demcmc import api

        return getattr(api, name)
    if name == "Move":
        from demcmc.moves.move import Move

        return Move
    raise AttributeError(f"module 'demcmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
