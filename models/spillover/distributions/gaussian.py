"""A Gaussian vine is a multivariate normal, which gives two shortcuts."""

import math

from demcmc.arrays import Bools, Floats
from demcmc.vectors.elementary import LN_2PI
from demcmc.vectors.lanes import broadcast, inner, load, total
from spillover.distributions.vine import EARLIER, LATER, PAR, Vine, value_at


@inner
def whiten(theta: Floats, vine: Vine) -> float:
    """Put into vine.work[1] the lower triangular W that makes W z independent, and return ln det W.

    The vine's steps are linear, so they act on the coefficients of z as they would on z.
    """
    zones, given, log_det = len(vine.margins), vine.work, 0.0
    for i in range(zones):
        for j in range(zones):
            given[0, i, j] = given[1, i, j] = 1.0 if i == j else 0.0
    for e in range(len(vine.edges)):
        i, j, rho = vine.edges[e, EARLIER], vine.edges[e, LATER], value_at(theta, vine.edges[e, PAR])
        gain = 1 / math.sqrt((1 - rho) * (1 + rho))
        log_det += math.log(gain)
        for k in range(i, j + 1):
            a, b = given[0, i, k], given[1, j, k]
            given[0, i, k], given[1, j, k] = gain * (a - rho * b), gain * (b - rho * a)
    return log_det


@inner
def normal_log_likelihood(theta: Floats, vine: Vine, days: int, products: Floats) -> float:
    """Σ ln f(η_t) under normal margins. `products` is the lower triangle of Σ η η', in parts by lane."""
    zones, log_det, weights, squares = len(vine.margins), whiten(theta, vine), vine.work[1], broadcast(0.0)
    for i in range(zones):
        for j in range(i + 1):
            precision = 0.0
            for k in range(i, zones):
                precision += weights[k, i] * weights[k, j]
            squares += (precision if i == j else 2 * precision) * load(products[i * (i + 1) // 2 + j], 0)
    return days * (log_det - 0.5 * zones * LN_2PI) - 0.5 * total(squares)


@inner
def marginal_log_copula(vine: Vine, log_det: float, is_open: Bools, scores: Floats) -> float:
    """ln c of the open zones alone, after `whiten`. Eliminating a zone from the precision integrates it out."""
    zones, weights, precision = len(scores), vine.work[1], vine.work[2]
    for i in range(zones):
        for j in range(zones):
            precision[i, j] = 0.0
            for k in range(max(i, j), zones):
                precision[i, j] += weights[k, i] * weights[k, j]
    for k in range(zones):
        if not is_open[k]:
            log_det -= 0.5 * math.log(precision[k, k])
            for i in range(zones):
                factor = precision[i, k] / precision[k, k] if i != k else 0.0
                for j in range(zones):
                    precision[i, j] -= factor * precision[k, j]
    for i in range(zones):
        for j in range(zones):
            if is_open[i] and is_open[j]:
                log_det -= 0.5 * scores[i] * (precision[i, j] - (i == j)) * scores[j]
    return log_det
