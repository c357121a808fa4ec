"""A part of a family: its mean, its variance equation, its long-run level, its correlation or its errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.graph import Value
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, Layout
from spillover.parameters.notation import Formulas
from spillover.parameters.selection import LinkEntry, LinkTerm
from spillover.parameters.space import Space
from spillover.parameters.transforms import Transform

AnyFamily = Any  # a `spillover.families.family.Family`, in the modules on which that class builds


class Verdict(NamedTuple):
    """Whether a property holds (None: not known for this model), and why."""

    holds: bool | None
    reason: str


Verdicts = dict[str, Verdict]  # under "stationary", "positive", "identified", "second_moments", "fourth_moments"


class Part:
    """It brings its own parameters and all that concerns them. theta is always the whole family's."""

    moment_count = 0  # how many numbers it takes from the sample, in the place of parameters

    # The family asks for these of its variance equation alone.
    most_narrow: float = 45  # the most parameters for which DE steps and the mixture beat trajectories alone
    runs_in_stretches = False  # whether the vector lanes hold stretches of days, and not different points
    support: Callable[..., bool] | None = None  # a kernel of its own, which begins with `kernels.shared_support`
    support_normal: Callable[..., Any] | None = None  # a kernel, as `demcmc.Model` describes it

    def __init__(self, family: AnyFamily) -> None:
        self.family, self.options, self.table, self.series = family, family.options, family.table, family.series

    @property
    def layout(self) -> Layout:
        """The family's. It is made of the parts' `fields`, which therefore cannot read it."""
        return self.family.layout

    def fields(self) -> list[Field]:
        """The parameters, with their default priors' bounds."""
        return []

    def adjusted(self, space: Space) -> Space:
        """The user's priors and pins, with any that the part itself needs."""
        return space

    def blocks(self) -> list[list[str]]:
        """Parameters or entries that move together, pinned ones included."""
        return [names] if (names := [field.name for field in self.fields() if field.size]) else []

    def start(self, rng: np.random.Generator) -> Mapping[str, Any]:
        """Whole arrays by name, widely dispersed and often admissible. What the model lacks is ignored."""
        return {}

    def transform(self, transform: Transform) -> None:
        """Give each entry its coordinate: by default, the logit between its bounds."""
        box = self.family.box
        for field in self.fields():
            for index in self.layout.find(field.name, "the equation") if field.size else ():
                if not math.isfinite(box.upper[index] - box.lower[index]):
                    raise InputError(f"{self.layout.labels[index]} needs finite bounds; mark wide ones as soft.")
                transform.within_bounds(index)

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        """What the parameters must meet beyond their bounds: values that must be positive, each under its words."""
        return {}

    def support_data(self) -> Any:
        """What its own `support` finds in `data.constraint`."""
        return ()

    def violation(self, theta: Floats) -> str | None:
        """Why its parameters are not admissible, or None."""
        conditions = self.conditions(Coefficients(self.layout, theta))
        return next((f"it needs {words}" for words, value in conditions.items() if not np.min(value) > 0), None)

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        """For `demcmc check`: those of the `earlier` parts, amended or replaced."""
        return earlier

    def link_terms(self) -> Sequence[LinkTerm]:
        """The matrices whose entries pass volatility from one series to another."""
        return ()

    def common_entries(self) -> Sequence[LinkEntry]:
        """The strengths of the volatility that groups of series share."""
        return ()

    def formulas(self) -> Formulas:
        """Its equations as text, for the report."""
        return {}

    def dynamics(self) -> Any:
        """The variance equation's `spillover.families.dynamics.Dynamics`, if it has them."""
        return None

    def prior_words(self, at: int) -> str | None:
        """The prior of an entry of theta, where the family's `space` alone does not tell it."""
        return None

    def canonical(self, theta: Floats) -> Floats:
        """Of the thetas that give one and the same model by a change of sign, the admissible one."""
        return theta

    def review(self, thetas: Floats) -> Sequence[str]:
        """Warnings about the (n, size) draws of a finished run."""
        return ()

    def irregularity(self, theta: Floats) -> str | None:
        """Why the information matrix is singular at a null hypothesis theta, if the part's form shows it."""
        return None

    def sample_moments(self, theta: Floats) -> dict[str, Floats]:
        """What it takes from the sample, under the names of the parameters that this stands for."""
        return {}

    def drawn_moments(self, thetas: Floats, rng: np.random.Generator) -> tuple[list[Field], Floats]:
        """Those moments as parameters, and a draw of them for each of (n, size) thetas."""
        return [], thetas[:, :0]
