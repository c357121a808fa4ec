"""Parameters by name, as an equation takes them."""

import itertools
from collections.abc import Sequence

from demcmc.trace.graph import Value
from spillover.parameters.layout import Layout


def lag_name(letter: str, lag: int) -> str:
    """A, A2, A3, ... for lag = 0, 1, 2, ..."""
    return f"{letter}{lag + 1}" if lag else letter


class Coefficients(dict[str, Value]):
    """`p.A` or `p["A"]` is a whole array, of numbers or traced values, with 0 where the model has no entry."""

    def __init__(self, layout: Layout, theta: Value) -> None:
        super().__init__({name: values[()] for name, values in layout.unpack(theta).items()})

    def __getattr__(self, name: str) -> Value:
        if name not in self:
            raise AttributeError(f'The model has no parameter "{name}"; it has {", ".join(self)}.')
        return self[name]

    def lags(self, letter: str) -> list[Value]:
        """A, A2, A3, ... or Phi1, Phi2, ..., as far as the model has them."""
        names = (lag_name(letter, lag) if lag or letter in self else f"{letter}1" for lag in itertools.count())
        return [self[name] for name in itertools.takewhile(self.__contains__, names)]


def lag_sum(matrices: Sequence[Value], past: Sequence[Value]) -> Value:
    """Σ_l M_l x_{t-l}, where `past` begins with the latest x and may be the longer."""
    return sum(matrix @ x for matrix, x in zip(matrices, past, strict=False))
