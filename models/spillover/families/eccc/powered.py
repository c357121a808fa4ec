"""What `power` and skewed errors change in `eccc`: the units, and what the news are expected to be."""

from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any, Literal, TypeVar

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from demcmc.arrays import Floats
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import exp, minimum
from demcmc.trace.graph import Graph, Value
from spillover.data.table import Table
from spillover.distributions.errors import Normal
from spillover.families.eccc.equation import EcccEquation, PowerEquation
from spillover.families.eccc.power import LIMITS, REFERENCE, FreePower, mean_sizes
from spillover.families.lags.family import LagFamily, LagOptions
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field
from spillover.parameters.transforms import Transform


class PowerOptions(LagOptions):
    power: float | Literal["free"] | None = None

    @pydantic.field_validator("power", mode="before")
    @classmethod
    def _is_a_power(cls, power: Any) -> Any:
        is_number = isinstance(power, int | float) and not isinstance(power, bool)
        if not (power in (None, "free") or (is_number and LIMITS[0] <= power <= LIMITS[1])):
            raise ValueError(f'it should be "free", or a number from {LIMITS[0]:g} to {LIMITS[1]:g}')
        return power


OptionsT = TypeVar("OptionsT", bound=PowerOptions)


class PoweredFamily(LagFamily[OptionsT]):
    """`fixed_power` is 2 by default, and None where the power is a parameter."""

    def __init__(self, options: OptionsT, table: Table) -> None:
        self.fixed_power = None if options.power == "free" else float(options.power or 2)
        self.equation = EcccEquation() if self.fixed_power == 2 else PowerEquation(self.fixed_power)
        super().__init__(options, table)
        if not self.fixed_power:
            given = [at for name in options.priors for at in self.layout.find(name, "[model.priors]")]
            selected = self.selection.indices.tolist() if self.selection else []
            self.space = self._free_power.tilted(self.layout, self.space, {*given, *selected})

    def power(self, theta: Value) -> Value:
        return self.fixed_power or theta[self.layout.indices("power")]

    @cached_property
    def _free_power(self) -> FreePower:
        return FreePower(np.sqrt(self.sample_variances), self._equation_fields)

    @cached_property
    def units(self) -> Floats:
        return self.sample_variances ** ((self.fixed_power or REFERENCE) / 2)

    @property
    def has_plain_news(self) -> bool:
        """Whether the news are e² and min(e, 0)², and are expected to be h and h / 2."""
        return self.fixed_power == 2 and not (self.is_skewed and self.options.setting("asymmetric"))

    def _news_means(self, theta: Value) -> Value:
        """(2, N)"""
        means = self.margins(Coefficients(self.layout, theta)).news_means(self.power(theta))
        return np.array([np.broadcast_to(np.array(mean, object), len(self.series)) for mean in means])

    def news_means(self, theta: Floats) -> tuple[Any, Any]:
        if self.has_plain_news:
            return super().news_means(theta)
        sizes, twice_falls = self.traced_news(theta)[1:].reshape(2, -1)
        return sizes, twice_falls / 2

    @cached_property
    def traced_news(self) -> Function:
        """`Constraint.news`."""
        graph = Graph(varying_inputs=False)
        theta = graph.inputs(self.layout.size)
        room = [] if self.fixed_power else self._free_power.room(self.layout, self.space, self.box, theta)
        means = [] if self.has_plain_news else (self._news_means(theta) * [[1], [2]]).ravel()
        return Function(assemble(graph, [reduce(minimum, room, 1.0), *means], width=1))

    def prior_words(self, at: int) -> str | None:
        if self.fixed_power or self.layout.labels[at] != "power":
            return None
        law = self.options.priors["power"].model_dump(exclude_none=True) if "power" in self.options.priors else {}
        numbers = [f"{key} {value:g}" for key, value in law.items() if key not in ("dist", "lower", "upper")]
        return f"{', '.join([law.get('dist', 'uniform'), *numbers])}; the limits of omega scale with sd^power"

    def variance_fields(self) -> list[Field]:
        fields = super().variance_fields()
        return fields if self.fixed_power else [self._free_power.widened(field) for field in fields]

    def variance_start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        values: dict[str, Any] = dict(super().variance_start(rng))
        if self.fixed_power == 2:
            return values
        at = int(self.layout.indices("power"))
        if not (power := self.fixed_power):
            drawn = np.clip(rng.uniform(0.8, 2.4), self.box.lower[at], self.box.upper[at])
            power = drawn if self.space.is_free[at] else self.space.theta[at]
            values = self._free_power.rescaled(values, power) | {"power": power}
        news = (name for name in values if name[0] in "AG")
        return values | {name: values[name] / Normal().absolute_moment(power) for name in news}

    def equation_transform(self, transform: Transform) -> None:
        if self.fixed_power == 2:
            return super().equation_transform(transform)
        if not self.fixed_power:
            transform.within_bounds(int(self.layout.indices("power")))
        power, sds = self.power(transform.theta), np.sqrt(self.sample_variances)
        units, shape = (
            exp(power * np.log(sds)),
            self.shape._replace(mean_arch=mean_sizes(self.sample_shocks / sds, power)),
        )
        return self.lag_transform(transform, self.indices._replace(units=units), shape, units)
