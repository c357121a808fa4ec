"""`eccc` for the orthogonal shocks, with a moving Cholesky factor in the place of the correlations."""

from typing import Any, Literal

import pydantic

from spillover.correlation.cholesky import CholeskyCorrelation
from spillover.distributions.errors import Errors
from spillover.families.cholesky.dynamics import CholeskyDynamics
from spillover.families.eccc.options import EcccOptions
from spillover.families.eccc.variances import EcccVariances
from spillover.families.elliptical import EllipticalFamily
from spillover.families.variances import level_of
from spillover.parameters.part import Part


class CholeskyOptions(EcccOptions):
    correlation: Literal["constant"] = pydantic.Field("constant", exclude=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _has_no_correlation_model(cls, table: Any) -> Any:
        if key := next((key for key in ("correlation", "target", "loss_target") if table.get(key)), None):
            raise ValueError(f"cholesky takes no {key}: its correlations follow from gamma0, gamma1 and gamma2")
        return table


class Cholesky(EllipticalFamily[CholeskyOptions]):
    """docs/reference/cholesky.md gives the equations, options and priors."""

    name = "cholesky"
    options_type = CholeskyOptions

    def make_parts(self) -> list[Part]:
        return [EcccVariances(self), level_of(self.options)(self), CholeskyCorrelation(self), Errors(self)]

    def dynamics(self) -> CholeskyDynamics:
        return CholeskyDynamics(self)
