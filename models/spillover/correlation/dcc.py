"""DCC as a part of a family: its parameters, its targets and its coordinates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.graph import Value, array
from spillover.correlation.dynamic import DynamicCorrelation, sample_target
from spillover.correlation.target import TARGET
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Layout
from spillover.parameters.transforms import LOGISTIC, Transform


def mean_outer(x: Value, sample: Any) -> Value:
    """Over a `spillover.filtering.sample.Sample`."""
    return sample_target(x, sample.is_open, sample.total, sample.open_days)


class Dcc:
    names: tuple[str, ...] = ("a", "b")  # each lies between 0 and 1
    news: tuple[str, ...] = ("a",)  # those without which Q would not move
    targets = 1  # how many matrices make the intercept
    recursion = DynamicCorrelation

    def formula(self, is_targeted: bool) -> tuple[str, str]:
        """The recursion, and what its letters mean."""
        target = "the sample's mean of z z′" if is_targeted else "the given target"
        return "Q(t) = (1 − a − b) S + a z(t−1) z(t−1)′ + b Q(t−1)", f"with z = e / √h, and S {target}"

    def start(self, a: float, b: float, rng: np.random.Generator) -> dict[str, float]:
        return {"a": a, "b": b}

    def transform(self, transform: Transform, layout: Layout) -> None:
        """The logits of b and of a / (1 − b)."""
        transform.entry(b := int(layout.indices("b")), LOGISTIC)
        transform.entry(int(layout.indices("a")), LOGISTIC, scale=1 - transform[b])

    def news_weight(self, p: Coefficients) -> float:
        """How much of a day's z z' reaches the next Q."""
        return float(p.a)

    def given_targets(self, target: Floats) -> Floats:
        """(targets, N, N) for a Q̄ that is not the sample's."""
        return target[None]

    def sample_targets(self, p: Coefficients, z: Value, sample: Any) -> Value:
        """(targets, N, N) the sample's, unless a Q̄ has been drawn."""
        return array([p[TARGET] if TARGET in p else mean_outer(z, sample)])

    def violation(self, p: Coefficients, targets: Callable[[], Floats]) -> str | None:
        """What is wrong beyond a + b < 1."""
        return None
