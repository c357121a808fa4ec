"""The parameters of `zones`: their priors' boxes, Masuhr's blocks, and starting points."""

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.data.table import Table
from spillover.families.zones.links import MATRICES
from spillover.families.zones.matrices import Indices
from spillover.filtering.level import moments_of
from spillover.parameters.layout import Field, link_labels, make_field

# Soft bounds of the priors, in units of the zones' mean squared returns.
_LINK_BOUND, _OWN_BOUND, _CONSTANT_BOUND = 20.0, 2.0, 100.0


def variance_fields(table: Table, size: Floats, masks: Bools, constraint: str) -> list[Field]:
    """k, the four matrices and D, for zones whose mean squared residuals are `size` (N,)."""
    names, own = table.names, np.eye(len(size), dtype=bool)
    any_sign, free_constant = constraint == "in-sample", constraint != "nonnegative"
    centre, sd = moments_of(table.regressors)
    bound = (_CONSTANT_BOUND + _LINK_BOUND * np.sum(abs(centre) / sd)) * size
    fields = [make_field("k", names, -bound if free_constant else 0.0, bound, soft=(free_constant, True))]
    for name, mask in zip(MATRICES, masks, strict=True):
        own_garch = own & (name == "A")
        bound = np.where(own_garch, _OWN_BOUND if any_sign else 1.0, _LINK_BOUND * np.outer(size, 1 / size))
        soft = (any_sign, ~own_garch | any_sign)
        fields.append(
            make_field(name, link_labels(names), -bound if any_sign else 0.0, bound, mask=mask, soft=soft)
        )
    if table.regressor_names:
        bound, labels = _LINK_BOUND * np.outer(size, 1 / sd), link_labels(names, table.regressor_names)
        fields.append(make_field("D", labels, -bound if free_constant else 0.0, bound, soft=(free_constant, True)))
    return fields


def start_variances(
    theta: Floats, is_free: Bools, indices: Indices, size: Floats, regressors: Floats, rng: np.random.Generator
) -> None:
    """Set each a_ii anywhere in (0, 1), and share the rest of the zone's variance at random among its terms."""
    means = size, size, size * indices.ratio, size * indices.ratio
    for i, k in enumerate(indices.k):
        own = indices.links[0, i, i]
        if own >= 0 and is_free[own]:
            theta[own] = rng.uniform(0, 0.98) if rng.random() < 0.5 else 1 - 10 ** rng.uniform(-2, -0.5)
        terms = [(at, means[m][j]) for (m, j), at in np.ndenumerate(indices.links[:, i]) if at >= 0]
        drawn = [(at, mean) for at, mean in terms if is_free[at] and at != own] + [(k, 1.0)] * int(is_free[k])
        taken = sum(theta[at] * mean for at, mean in terms if (at, mean) not in drawn)
        room = max(size[i] - taken, 0.01 * size[i])
        for (at, mean), share in zip(drawn, rng.dirichlet(np.ones(len(drawn))), strict=True):
            theta[at] = room * share / mean * (rng.lognormal(0, 0.3) if at == k else 1.0)
        for at, centre, sd in zip(indices.slopes[i], *regressors, strict=True):
            if is_free[at]:
                theta[at] = 0.05 * rng.random() * max(theta[k], 0) / (sd + abs(centre))
