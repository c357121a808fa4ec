"""The [model] keys of `eccc`."""

from typing import Annotated, Any, Literal, Self

import pydantic

from spillover.families.eccc.power import LIMITS
from spillover.families.lags.variances import LagOptions
from spillover.parameters.options import LATER

SEPARABLE_KEYS = {"separable": True, "select": True, "spillovers": "arch", "constraint": "nonnegative"}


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


class SeparableOptions(EcccOptions):
    """With the keys that `cholesky` does not share."""

    separable: Annotated[bool, LATER] = False
    own_tails: Annotated[bool, LATER] = False

    @property
    def obstacle(self) -> str | None:
        """What keeps the model from being separable."""
        needs = {
            "select = true": self.select,
            'spillovers = "arch"': self.spillovers == "arch",
            'constraint = "nonnegative"': self.constraint == "nonnegative",
            'correlation = "constant"': self.correlation == "constant",
            "normal or t errors": self.errors != "skew-t",
            "order = [1, 1] and no power": self.order == (1, 1) and self.power in (None, 2),
            'a mean that is "zero", "constant", "ar" or "var", and no threshold': not (
                self.mean in ("varma", "arfima") or self.threshold
            ),
            "no regressors, fix, priors or presample": not (
                self.regressors or self.fix or self.priors or self.presample != "backcast"
            ),
        }
        return next((words for words, holds in needs.items() if not holds), None)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_what_separable_needs(cls, keys: Any) -> Any:
        return SEPARABLE_KEYS | keys if isinstance(keys, dict) and keys.get("separable") is True else keys

    @pydantic.model_validator(mode="after")
    def _can_be_separable(self) -> Self:
        if self.separable and self.obstacle:
            raise ValueError(f"separable = true needs {self.obstacle}")
        if self.own_tails and not self.separable:
            raise ValueError("own_tails needs separable = true")
        return self
