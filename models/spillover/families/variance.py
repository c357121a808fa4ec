"""A family that is stated by its variance equation alone: docs/how-to/own-equation.md."""

import inspect
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.graph import Value
from spillover.families.elliptical import EllipticalFamily
from spillover.families.variances import VarianceOptions, Variances
from spillover.filtering.variances import VarianceEquation
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field
from spillover.parameters.notation import Formulas
from spillover.parameters.part import Part
from spillover.parameters.transforms import Transform

OptionsT = TypeVar("OptionsT", bound=VarianceOptions)

_TAKEN = {"a", "b", "R", "D", "nu"}  # whether or not the options give the model these


class VarianceFamily(EllipticalFamily[OptionsT]):
    """A subclass gives its `equation`, the equation's parameters, and starting values. The rest has defaults."""

    options_type: ClassVar[type[VarianceOptions]] = VarianceOptions
    equation: VarianceEquation
    lags = 1  # how many days the equation looks back

    @abstractmethod
    def equation_fields(self) -> list[Field]:
        """The parameters, each with a first axis over the series unless it is a scalar."""

    @abstractmethod
    def equation_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Whole arrays by name, widely dispersed and often admissible."""

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        """What the parameters must meet beyond their bounds: values that must be positive, each under its words."""
        return {}

    def equation_transform(self, transform: Transform) -> None:
        Part.transform(self.variance, transform)

    @cached_property
    def units(self) -> Floats:
        """(N,) the size of a change in the equation's state. It scales the prior of D."""
        return self.mean_model.sizes**2

    def make_parts(self) -> list[Part]:
        return _Stated(self).with_usual_parts()


class _Stated(Variances):
    """The part that such a family states."""

    def __init__(self, family: VarianceFamily[OptionsT]) -> None:
        super().__init__(family)
        self.equation, self.lags, self.units = family.equation, family.lags, family.units

    def equation_fields(self) -> list[Field]:
        if taken := [field.name for field in self.family.equation_fields() if field.name in _TAKEN]:
            raise InputError(
                f'The equation of {self.family.name} cannot name a parameter "{taken[0]}": that name is taken.'
            )
        return self.family.equation_fields()

    def equation_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        return self.family.equation_start(rng)

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        return self.family.conditions(p)

    def transform(self, transform: Transform) -> None:
        self.family.equation_transform(transform)

    def formulas(self) -> Formulas:
        """A docstring stands for them."""
        kind = type(self.family)
        text = type(self.equation).__doc__ or kind.__doc__ or f"As {kind.__name__} defines it."
        return {"Variance": inspect.cleandoc(text)}
