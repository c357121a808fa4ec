"""Extended constant conditional correlation GARCH: Bollerslev; Jeantheau; Conrad and Karanasos."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic

from demcmc.errors import InputError
from demcmc.job import Choice, Job
from spillover.data.table import Table
from spillover.families.eccc.power import LIMITS
from spillover.families.eccc.variances import EcccVariances
from spillover.families.elliptical import EllipticalFamily
from spillover.families.lags.variances import LagOptions
from spillover.parameters.options import LATER
from spillover.parameters.part import Part

_SEPARABLE = 15  # series, from which on a fit is by default
_SEPARABLE_KEYS = {"separable": True, "select": True, "spillovers": "arch", "constraint": "nonnegative"}


class EcccOptions(LagOptions):
    power: float | Literal["free"] | None = None
    spillovers: Literal["none", "arch", "both"] = "both"
    asymmetric: bool = False
    constraint: Literal["unrestricted", "nonnegative", "in-sample"] = "unrestricted"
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
        return _SEPARABLE_KEYS | keys if isinstance(keys, dict) and keys.get("separable") is True else keys

    @pydantic.model_validator(mode="after")
    def _can_be_separable(self) -> Self:
        if self.separable and self.obstacle:
            raise ValueError(f"separable = true needs {self.obstacle}")
        if self.own_tails and not self.separable:
            raise ValueError("own_tails needs separable = true")
        return self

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

    @classmethod
    def kind_for(cls, options: EcccOptions) -> Any:
        from spillover.families.separable.family import Separable  # it builds on this module

        return Separable if options.separable else Eccc if cls is Separable else cls

    @classmethod
    def first_choices(cls, job: Job, table: Table) -> Iterator[Choice]:
        n, stated = len(table.names), cls.aliases.get(job.model["name"], {}).keys() | job.model.keys()
        if job.model.get("separable", n >= _SEPARABLE and job.sampler.scheme == "auto"):
            keys = {key: value for key, value in _SEPARABLE_KEYS.items() if key not in stated}
            with contextlib.suppress(*[InputError] * ("separable" not in stated)):
                cls.parse_options({**job.model, **keys})
                if keys:
                    yield Choice(keys, f"{n} series are best sampled one at a time, with links that may be absent")

    def make_parts(self) -> list[Part]:
        return EcccVariances(self).with_usual_parts()
