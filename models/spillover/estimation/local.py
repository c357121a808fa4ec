"""A local maximum within the box, by BFGS steps that are damped as by Levenberg and Marquardt.

scipy's L-BFGS-B and SLSQP do not serve as well. Neither takes a first Hessian or can be told that a point is
inadmissible; even on rescaled coordinates L-BFGS-B takes 1.2 to 3 times as long, and SLSQP stalls on kinks.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from demcmc.arrays import Floats
from spillover.estimation.objective import Objective

_RESTARTS, _LEAST_STEPS = 30, 10
_RESTARTS_UNCONSTRAINED = 4  # beyond the constraint the likelihood can be too rough ever to converge
_EXACT = 1e-9  # a gain in log-likelihood too small to seek
TOLERANCE = 1e-3  # a gain too small to matter. Kinks, such as EGARCH's |z|, leave about this much in view
_ACROSS = 3e-3  # standard errors: far enough to cross a kink, too near for a smooth gradient to turn
_KINKS = 12  # the most sides of kinks that are looked at


class Maximum(NamedTuple):
    x: Floats
    loglik: float
    converged: bool
    on_constraint: bool = False  # whether the model's constraint stopped the search


def newton_point(objective: Objective, x: Floats, gradient: Floats, hessian: Floats) -> Floats:
    """The point in the box that maximises g'd − d'Hd/2, where d is the step from x.

    The active-set method of Nocedal and Wright (2006), algorithm 16.3. It starts from the bounds that x is on,
    so one linear solve nearly always does.
    """
    lower, upper, point, slope = objective.lower, objective.upper, x, gradient
    held = np.where(gradient > 0, x >= upper, x <= lower)
    for _ in range(4 * len(x)):
        free = ~held
        *_, step, failed = dposv(hessian * np.outer(free, free) + np.diag(held), slope * free)
        if failed:
            raise np.linalg.LinAlgError("The Hessian's approximation is not positive definite.")
        target = objective.clip(point + step)
        if (outside := np.flatnonzero(target != point + step)).size:
            shares = (target - point)[outside] / step[outside]
            first = outside[shares.argmin()]
            point = objective.clip(point + shares.min() * step)
            point[first], held[first] = target[first], True
        else:
            point = target
        slope = gradient - hessian @ (point - x)
        if not outside.size:
            if not (inward := held & np.where(slope > 0, point < upper, point > lower)).any():
                break
            held[inward.argmax()] = False
    return point


def _predicted_gain(objective: Objective, x: Floats, gradient: Floats, hessian: Floats) -> float:
    step = newton_point(objective, x, gradient, hessian) - x
    return float(gradient @ step - step @ hessian @ step / 2)


def is_maximum_on_kink(objective: Objective, x: Floats) -> bool:
    """Whether a convex combination of the gradients on the sides of x vanishes, though none of them does."""
    hessian, (value, gradient) = objective.information(x), objective.likelihood.gradient(x)
    for _ in range(_KINKS):
        step = newton_point(objective, x, gradient, hessian) - x
        beside = x + step * _ACROSS / max(float(step @ hessian @ step) ** 0.5, _ACROSS)
        value_beside, gradient_beside = objective.likelihood.gradient(beside)
        if not abs(value_beside - value) < TOLERANCE:
            return False
        mixtures = np.linspace(gradient, gradient_beside, 21)
        gains = [_predicted_gain(objective, x, mixture, hessian) for mixture in mixtures]
        if min(gains) < TOLERANCE:
            return True
        gradient = mixtures[np.argmin(gains)]
    return False


def _bfgs_update(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """With Powell's damping, which keeps it positive definite."""
    image = hessian @ step
    expected, seen = step @ image, step @ change
    if seen < 0.2 * expected:
        weight = 0.8 * expected / (expected - seen)
        change = weight * change + (1 - weight) * image
    return hessian - image[:, None] * (image / expected) + change[:, None] * (change / (step @ change))


def _bfgs(objective: Objective, x: Floats, steps: int, constrained: bool) -> Maximum:
    """Up to `steps` steps. Minus the Hessian starts as the outer product of the scores."""
    hessian, (value, gradient) = objective.information(x), objective.likelihood.gradient(x)
    ridge, damping, blocked, gain = np.diag(np.diag(hessian)), 1e-4, False, np.inf
    for _ in range(steps):
        if gain < TOLERANCE and _predicted_gain(objective, x, gradient, hessian) < _EXACT:
            return Maximum(x, value, True)
        blocked = False
        while damping < 1e7:
            moved = newton_point(objective, x, gradient, hessian + damping * ridge)
            if constrained and not objective.admits(moved):
                blocked = True
            elif objective.likelihood.value(moved) > value:
                break
            damping = max(damping * 6, 1e-6)
        else:
            break
        higher, slope = objective.likelihood.gradient(moved)
        hessian = _bfgs_update(hessian, moved - x, gradient - slope)
        x, value, gain, gradient, damping = moved, higher, higher - value, slope, damping / 8
    converged = _predicted_gain(objective, x, gradient, hessian) < TOLERANCE
    return Maximum(x, value, converged, blocked and not converged)


def maximize(objective: Objective, x: Floats, *, constrained: bool = True) -> Maximum:
    """From x, until nothing is left to gain. Unless `constrained`, only the box confines the search."""
    best = Maximum(x, objective.likelihood.value(x), False)
    for restart in range(_RESTARTS if constrained else _RESTARTS_UNCONSTRAINED):
        # Far from the maximum the Hessian soon goes stale, so the first restarts come early.
        steps = _LEAST_STEPS + min(restart, 4) * len(x)
        try:
            before, best = best.loglik, _bfgs(objective, best.x, steps, constrained)
            if best.on_constraint and restart:  # further steps would only creep along the edge
                break
            if best.loglik - before < 100 * _EXACT and not best.on_constraint:
                return best._replace(converged=best.converged or is_maximum_on_kink(objective, best.x))
        except np.linalg.LinAlgError:
            break
    return best
