"""How much the prior's constraint lowers the odds of a term, which hardly depends on the other terms."""

import numpy as np
from scipy.special import ndtr

from demcmc.arrays import Floats
from spillover.families.separable.parts import COMMON_SLAB
from spillover.parameters.part import AnyFamily

_DRAWS = 100_000


def admission_rates(family: AnyFamily) -> Floats:
    """For each switch. A term must fit into what B and the market's own terms leave of 1, and keep it stationary.

    Links could also break stationarity by forming a cycle, which is too rare under the prior to count.
    """
    rng, selection, units = np.random.default_rng(0), family.selection, family.variance.units
    _, room, *own = rng.dirichlet(np.ones(3 + family.options.common), _DRAWS).T
    pull, gap, sizes = sum(own), room + sum(own), rng.exponential(size=_DRAWS)

    def rate(_: int, scale: float, target: int, source: int, is_asymmetry: bool) -> float:
        size = sizes * (COMMON_SLAB if source < 0 else scale * units[source] / units[target] / (1 + is_asymmetry))
        pulled = pull + size * (1 / len(units) if source < 0 else target == source)
        return np.mean((size < room) * ndtr(np.log(gap / pulled))) / np.mean(ndtr(np.log(gap / pull)))

    _, firsts, kinds = np.unique(selection.kinds, return_index=True, return_inverse=True)
    return np.array([rate(*head) for head in selection.heads[firsts].tolist()])[kinds]
