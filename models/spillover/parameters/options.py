"""The [model] keys that all families have."""

from typing import Annotated, Any, Literal

from pydantic import Field

from demcmc.options import Options
from spillover.parameters.priors import Prior

# Marks a key that earlier releases did not have, as in `select: Annotated[bool, LATER] = False`. Its default must
# be the model that they fitted. A result records it only if it departs from that, so theirs still open and resume.
LATER = object()


class FamilyOptions(Options):
    presample: Literal["backcast", "first"] = "backcast"
    priors: dict[str, Prior] = Field(default_factory=dict)
    fix: dict[str, float] = Field(default_factory=dict)
    allow_degenerate: Annotated[bool, LATER] = False

    @property
    def mean_orders(self) -> tuple[int, int, int]:
        """The number of lags of Phi, of Gamma and of MA."""
        return 0, 0, 0

    @property
    def takes_realized(self) -> bool:
        """Whether the model reads the table's realised variances."""
        return False

    def setting(self, key: str, default: object = None) -> Any:
        """The value of a key that only some families have."""
        return dict(self).get(key, default)
