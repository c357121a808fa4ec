"""`[model.priors]` and `fix`, resolved against a layout."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.options import Options
from spillover.parameters import space
from spillover.parameters.layout import Layout

Law = tuple[int, float, float]  # a distribution's code in the kernels, and its two numbers

# For each distribution: its code in the kernels, its keys, and where it lives.
_DISTRIBUTIONS = {
    "uniform": (space.UNIFORM, (), (-math.inf, math.inf)),
    "normal": (space.NORMAL, ("mean", "sd"), (-math.inf, math.inf)),
    "lognormal": (space.LOGNORMAL, ("mean", "sd"), (0.0, math.inf)),
    "gamma": (space.GAMMA, ("shape", "rate"), (0.0, math.inf)),
    "beta": (space.BETA, ("a", "b"), (0.0, 1.0)),
}


class Prior(Options):
    """A distribution, cut to the box. `lower` and `upper` move a soft bound, or narrow a limit of the model."""

    dist: Literal["uniform", "normal", "lognormal", "gamma", "beta"] = "uniform"
    lower: float | None = None
    upper: float | None = None
    mean: float | None = None
    sd: float | None = None
    shape: float | None = None
    rate: float | None = None
    a: float | None = None
    b: float | None = None

    @model_validator(mode="after")
    def _has_its_own_keys(self) -> Self:
        keys = _DISTRIBUTIONS[self.dist][1]
        given = self.model_dump(exclude={"dist"}, exclude_none=True)
        if set(given) - {"lower", "upper"} != set(keys):
            raise ValueError(f"a {self.dist} prior takes {', '.join([*keys, 'and optionally lower'])} and upper")
        if not all(map(math.isfinite, given.values())):
            raise ValueError("a prior's numbers must be finite")
        if bad := [key for key in keys if key != "mean" and given[key] <= 0]:
            raise ValueError(f"{bad[0]} must be positive")
        return self


@dataclass(frozen=True, eq=False)
class Box:
    """The prior's limits along theta, and which of them are soft bounds, which should not bind.

    A bound that the user sets is not soft.
    """

    lower: Floats
    upper: Floats
    soft_lower: Bools
    soft_upper: Bools


def with_laws(
    resolved: space.Space, layout: Layout, priors: Mapping[str, Prior], laws: Iterable[tuple[int, Law]]
) -> space.Space:
    """With these default priors for entries of theta, but for those that the user's `priors` name."""
    named = set(layout.find_all(priors, "[model.priors]"))
    codes, a, b = resolved.prior.copy(), resolved.prior_a.copy(), resolved.prior_b.copy()
    for at, law in laws:
        if at not in named:
            codes[at], a[at], b[at] = law
    shaped = np.flatnonzero(resolved.is_free & (codes != space.UNIFORM))
    return resolved._replace(prior=codes, prior_a=a, prior_b=b, shaped=shaped)


def resolve(layout: Layout, priors: Mapping[str, Prior], fix: Mapping[str, float]) -> tuple[space.Space, Box]:
    """Apply the user's settings. One for an entry overrides one for its whole parameter."""
    default = Box(*map(layout.gather, ("lower", "upper", "soft_lower", "soft_upper")))
    chosen = {i: priors[name] for name in sorted(priors, key=len) for i in layout.find(name, "[model.priors]")}
    box = Box(*(array.copy() for array in vars(default).values()))
    codes, numbers = np.zeros(layout.size, np.int64), np.zeros((2, layout.size))
    for i, prior in chosen.items():
        codes[i], keys, (least, most) = _DISTRIBUTIONS[prior.dist]
        numbers[: len(keys), i] = [getattr(prior, key) for key in keys]
        if prior.lower is not None:
            box.lower[i] = prior.lower if default.soft_lower[i] else max(prior.lower, default.lower[i])
            box.soft_lower[i] = False
        if prior.upper is not None:
            box.upper[i] = prior.upper if default.soft_upper[i] else min(prior.upper, default.upper[i])
            box.soft_upper[i] = False
        box.lower[i], box.upper[i] = max(box.lower[i], least), min(box.upper[i], most)
        if not box.lower[i] < box.upper[i]:
            raise InputError(
                f"[model.priors] leaves no room for {layout.labels[i]}, "
                f"which lies between {default.lower[i]:g} and {default.upper[i]:g} by default."
            )
    box.soft_lower[box.lower != default.lower] = box.soft_upper[box.upper != default.upper] = False

    theta, is_free = np.zeros(layout.size), np.ones(layout.size, bool)
    for name in sorted(fix, key=len):
        for i in layout.find(name, "[model] fix"):
            least = -math.inf if default.soft_lower[i] else default.lower[i]
            most = math.inf if default.soft_upper[i] else default.upper[i]
            if not (math.isfinite(fix[name]) and least <= fix[name] <= most):
                raise InputError(f"[model] fix: {layout.labels[i]} must lie in [{least:g}, {most:g}].")
            theta[i], is_free[i] = fix[name], False
    free, shaped = np.flatnonzero(is_free), np.flatnonzero(is_free & (codes != space.UNIFORM))
    return space.Space(theta, np.zeros(layout.size), is_free, free, shaped, codes, *numbers), box
