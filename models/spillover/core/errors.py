"""Error distributions: normal and multivariate t."""

import math
from typing import Literal

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.core.errors_kernel import Errors
from spillover.core.layout import Field, Layout, make_field
from spillover.core.priors import Box

ErrorName = Literal["normal", "t"]
NU_LIMITS = (2.1, 50.0)


def error_fields(name: ErrorName) -> list[Field]:
    return [make_field("nu", None, *NU_LIMITS, wide=(False, True))] if name == "t" else []


def error_data(layout: Layout, box: Box, is_open: Bools) -> Errors:
    """The kernels' argument. `is_open` is (N, T)."""
    nu, markets = int(layout.places("nu")), is_open.sum(axis=0, dtype=np.int64)
    lower, upper = (float(box.lower[nu]), float(box.upper[nu])) if nu >= 0 else NU_LIMITS
    days_with = np.bincount(markets, minlength=len(is_open) + 1)
    return Errors(nu, lower, upper, markets, days_with, np.flatnonzero(markets < len(is_open)))


def draw_errors(nu: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Spherical shocks of unit variance, the series along the last axis. `nu` is inf for normal ones."""
    shocks = rng.standard_normal(shape)
    if math.isfinite(nu):
        shocks *= np.sqrt((nu - 2) / rng.chisquare(nu, (*shape[:-1], 1)))
    return shocks
