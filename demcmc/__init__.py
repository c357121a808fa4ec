"""Differential-evolution MCMC over MPI, with results that open in ArviZ."""

from demcmc.errors import ConvergenceWarning, InputError
from demcmc.model import Coordinates, Model, Parameter, Variable

__all__ = ["ConvergenceWarning", "Coordinates", "InputError", "Model", "Parameter", "Variable"]
