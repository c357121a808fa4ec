"""Extended constant conditional correlation GARCH: Bollerslev; Jeantheau; Conrad and Karanasos."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import pydantic

from spillover.families.eccc.power import LIMITS
from spillover.families.eccc.variances import EcccVariances
from spillover.families.elliptical import EllipticalFamily
from spillover.families.lags.variances import LagOptions
from spillover.parameters.part import Part


class EcccOptions(LagOptions):
    power: float | Literal["free"] | None = None
    spillovers: Literal["none", "arch", "both"] = "both"
    asymmetric: bool = False
    constraint: Literal["unrestricted", "nonnegative", "in-sample"] = "unrestricted"

    @pydantic.field_validator("power", mode="before")
    @classmethod
    def _is_a_power(cls, power: Any) -> Any:
        is_number = isinstance(power, int | float) and not isinstance(power, bool)
        if not (power in (None, "free") or (is_number and LIMITS[0] <= power <= LIMITS[1])):
            raise ValueError(f'it should be "free", or a number from {LIMITS[0]:g} to {LIMITS[1]:g}')
        return power


class Eccc(EllipticalFamily[EcccOptions]):
    """docs/reference/eccc.md gives the equations, options and priors."""

    name = "eccc"
    aliases: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "garch": {"spillovers": "none", "asymmetric": False},
        "gjr": {"spillovers": "none", "asymmetric": True},
        "ccc": {"spillovers": "none"},
        "dcc": {"spillovers": "none", "correlation": "dcc"},
        "adcc": {"spillovers": "none", "correlation": "adcc"},
        "varma-garch": {"spillovers": "both", "mean": "var", "asymmetric": False},
        "varma-agarch": {"spillovers": "both", "mean": "var", "asymmetric": True},
    }
    options_type = EcccOptions

    def make_parts(self) -> list[Part]:
        return EcccVariances(self).with_usual_parts()
