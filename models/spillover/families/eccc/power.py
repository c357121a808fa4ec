"""The units of `eccc` under a free power.

A parameter has the units of some scale raised to the power: of its series' sd for omega and D, and of a ratio of
two sds for a matrix. The default prior is uniform in the parameters *over* those units. One that was uniform in the
data's own units would move the power's posterior by the choice of percent or decimals.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.functions import exp, polynomial
from demcmc.trace.graph import Value
from spillover.parameters import space as laws
from spillover.parameters.layout import Field, Layout
from spillover.parameters.priors import Box
from spillover.parameters.space import Space

LIMITS = (0.2, 4.0)
REFERENCE = 1.5  # the power at which `units` are taken, and so the slab under `select`
_KNOTS = (0.5, 1.0, 2.0, 3.0)


def mean_sizes(standardised: Floats, power: Value) -> Value:
    """(N,) the mean of |z|^power over (T, N) values, roughly and smoothly; 1 where there are none."""
    logs = [np.log((abs(standardised) ** knot).mean(axis=0)) for knot in _KNOTS] if len(standardised) else [0.0] * 4
    return exp(polynomial(power, list(np.polynomial.polynomial.polyfit(_KNOTS, logs, len(_KNOTS) - 1))))


class FreePower:
    def __init__(self, sds: Floats, fields: Sequence[Field]) -> None:
        """`fields` are the equation's, with bounds for the REFERENCE power."""
        logs = np.log(sds)
        self._fields = {field.name: field for field in fields if field.name != "power"}
        self._logs = {
            name: logs if name == "omega" else logs[:, None] - (0 if name == "D" else logs) for name in self._fields
        }

    def _entry_logs(self, name: str) -> Floats:
        mask = self._fields[name].mask
        return np.broadcast_to(self._logs[name], mask.shape)[mask]

    def widened(self, field: Field) -> Field:
        """With bounds that serve every power."""
        if field.name not in self._fields:
            return field
        factor = np.exp(np.outer(np.subtract(LIMITS, REFERENCE), self._entry_logs(field.name)).max(axis=0))
        return replace(field, lower=field.lower * factor, upper=field.upper * factor)

    def rescaled(self, values: dict[str, Value], power: float) -> dict[str, Value]:
        """Whole arrays by name, from the REFERENCE power to this one."""
        return values | {name: values[name] * np.exp((power - REFERENCE) * x) for name, x in self._logs.items()}

    def tilted(self, layout: Layout, space: Space, exempt: Collection[int]) -> Space:
        """The densities of the entries that are not `exempt` multiply to exp(−rate power), a part of its prior."""
        at, rate = int(layout.indices("power")), 0.0
        for name in self._fields.keys() & layout.fields:
            entries = zip(layout.find(name, "the power"), self._entry_logs(name), strict=True)
            rate += sum(log for index, log in entries if space.is_free[index] and index not in exempt)
        if not space.is_free[at]:
            return space
        law, a, b = space.prior.copy(), space.prior_a.copy(), space.prior_b.copy()
        if law[at] == laws.NORMAL:
            a[at] -= rate * b[at] ** 2
        elif law[at] in (laws.UNIFORM, laws.GAMMA):
            law[at], a[at], b[at] = laws.GAMMA, a[at] or 1.0, b[at] + rate
        else:
            raise InputError("[model.priors] power takes a uniform, normal or gamma prior.")
        return space._replace(prior=law, prior_a=a, prior_b=b, shaped=np.union1d(space.shaped, [at]))

    def room(self, layout: Layout, space: Space, box: Box, theta: Value) -> list[Value]:
        """Values that are positive where omega and D lie within their default bounds at theta's own power."""
        excess, found = theta[layout.indices("power")] - REFERENCE, []
        for name in (name for name in ("omega", "D") if name in self._fields):
            entries = layout.find(name, "the power"), self._fields[name].upper, self._entry_logs(name)
            for at, bound, log in zip(*entries, strict=True):
                if space.is_free[at] and box.soft_upper[at] and space.prior[at] == laws.UNIFORM:
                    found.append(bound * exp(excess * log) - abs(theta[at]))
        return found
