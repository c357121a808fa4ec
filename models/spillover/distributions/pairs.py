"""The families of pair copulas: their names, their parameters, and their counterparts in pyvinecopulib."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from demcmc.errors import suggest

DEGREES_OF_FREEDOM = (2.1, 50.0)

# The range of each parameter, which but for the degrees of freedom is pyvinecopulib's.
FAMILIES: dict[str, tuple[tuple[float, float], ...]] = {
    "indep": (),
    "gaussian": ((-1, 1),),
    "student": ((-1, 1), DEGREES_OF_FREEDOM),
    "clayton": ((1e-10, 28),),
    "gumbel": ((1, 50),),
    "frank": ((-35, 35),),
    "joe": ((1, 30),),
    "bb1": ((0, 7), (1, 7)),
    "bb6": ((1, 6), (1, 8)),
    "bb7": ((1, 6), (0.01, 25)),
    "bb8": ((1, 8), (1e-4, 1)),
    "tawn": ((0, 1), (0, 1), (1, 60)),
}
ELLIPTICAL = ("indep", "gaussian", "student")
COMPILED = (*ELLIPTICAL, "clayton", "gumbel", "frank", "joe")
_SYMMETRIC = (*ELLIPTICAL, "frank")


class PairFamily(NamedTuple):
    name: str
    rotation: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        """From a name such as "clayton180". Raises ValueError."""
        known = {str(f): f for f in (cls(name, turn) for name in FAMILIES for turn in (0, 90, 180, 270))}
        if text not in known:
            raise ValueError(f'there is no copula "{text}". {suggest(text, [*FAMILIES, "auto"])}')
        if known[text].rotation and known[text].name in _SYMMETRIC:
            raise ValueError(f'"{known[text].name}" covers both signs of dependence, and takes no rotation')
        return known[text]

    def __str__(self) -> str:
        return f"{self.name}{self.rotation or ''}"

    @property
    def ranges(self) -> tuple[tuple[float, float], ...]:
        return FAMILIES[self.name]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        second = "copula_nu" if self.name == "student" else "copula_par2"
        return ("copula_par", second, "copula_par3")[: len(self.ranges)]

    def bicop(self, parameters: Sequence[float] | None = None) -> Any:
        """pyvinecopulib's copula. Parameters beyond the family's own are ignored."""
        import pyvinecopulib as pv

        copula = pv.Bicop(family=getattr(pv.BicopFamily, self.name), rotation=self.rotation)
        if parameters is not None and self.ranges:
            copula.parameters = np.array(parameters[: len(self.ranges)], float)[:, None]
        return copula
