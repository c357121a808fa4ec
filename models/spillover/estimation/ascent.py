"""Climbing to a local maximum: quasi-Newton steps within the box, damped as by Levenberg and Marquardt."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from demcmc.arrays import Floats
from spillover.estimation.surface import Surface

_ROUNDS, _STEPS_A_ROUND = 30, 10
_ROUNDS_OUTSIDE = 4  # beyond the constraint the likelihood can be too rough ever to converge
_EXACT = 1e-9  # a gain in log-likelihood too small to seek
CLOSE = 1e-3  # a gain too small to matter. Kinks, such as EGARCH's |z|, leave about this much in view
_ACROSS = 3e-3  # standard errors: far enough for a difference to clear a kink, too near for a smooth slope to turn
_KINKS = 12  # the most sides of kinks that are looked at


class Summit(NamedTuple):
    x: Floats
    loglik: float
    converged: bool
    blocked: bool = False  # whether the model's constraint stopped the climb


def box_step(surface: Surface, x: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """The point in the box that maximises g'd − d'Hd/2, where d is the step from x."""
    unit = 1 / np.sqrt(np.diag(curvature))
    root = np.linalg.cholesky(curvature * np.outer(unit, unit) + 1e-12 * np.eye(len(x)))
    target = np.linalg.solve(root, gradient * unit)
    step, limits = np.linalg.solve(root.T, target), ((surface.lower - x) / unit, (surface.upper - x) / unit)
    if ((step < limits[0]) | (step > limits[1])).any():
        solution = lsq_linear(root.T, target, limits, method="bvls")
        inside = np.clip(x + unit * solution.x, surface.lower, surface.upper)
        return np.choose(solution.active_mask.astype(int) + 1, [surface.lower, inside, surface.upper])
    return np.clip(x + unit * step, surface.lower, surface.upper)


def _promise(surface: Surface, x: Floats, gradient: Floats, curvature: Floats) -> float:
    """What the quadratic model says is left to gain."""
    step = box_step(surface, x, gradient, curvature) - x
    return float(gradient @ step - step @ curvature @ step / 2)


def _is_crest(surface: Surface, x: Floats, value: float) -> bool:
    """Whether x is a maximum on a kink, where no gradient vanishes but a mixture of those on its sides does."""
    curvature, gradient = surface.information(x), surface.gradient(x)
    for _ in range(_KINKS):
        step = box_step(surface, x, gradient, curvature) - x
        beside = x + step * _ACROSS / max(float(step @ curvature @ step) ** 0.5, _ACROSS)
        if not abs(surface.value(beside) - value) < CLOSE:
            return False
        mixtures = np.linspace(gradient, surface.gradient(beside), 21)
        promises = [_promise(surface, x, mixture, curvature) for mixture in mixtures]
        if min(promises) < CLOSE:
            return True
        gradient = mixtures[np.argmin(promises)]
    return False


def _bfgs(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    image = curvature @ step
    expected, seen = step @ image, step @ change
    if seen < 0.2 * expected:
        weight = 0.8 * expected / (expected - seen)
        change = weight * change + (1 - weight) * image
    return curvature - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)


def _round(surface: Surface, summit: Summit, steps: int, constrained: bool) -> Summit:
    """Up to `steps` steps, starting from the outer product of the scores as the curvature."""
    x, value = summit.x, summit.loglik
    curvature = surface.information(x)
    ridge, gradient, damping, blocked = np.diag(np.diag(curvature)), surface.gradient(x), 1e-4, False
    for _ in range(steps):
        if _promise(surface, x, gradient, curvature) < _EXACT:
            return Summit(x, value, True)
        blocked = False
        while damping < 1e7:
            moved = box_step(surface, x, gradient, curvature + damping * ridge)
            if constrained and not surface.admits(moved):
                blocked = True
            elif (higher := surface.value(moved)) > value:
                break
            damping = max(damping * 6, 1e-6)
        else:
            break
        slope = surface.gradient(moved)
        curvature = _bfgs(curvature, moved - x, gradient - slope)
        x, value, gradient, damping = moved, higher, slope, damping / 8
    converged = _promise(surface, x, gradient, curvature) < CLOSE
    return Summit(x, value, converged, blocked and not converged)


def climb(surface: Surface, x: Floats, *, constrained: bool = True) -> Summit:
    """Climb from x until nothing is left to gain. Unless `constrained`, only the box confines the climb."""
    summit = Summit(x, surface.value(x), False)
    for number in range(_ROUNDS if constrained else _ROUNDS_OUTSIDE):
        # Far from the top the curvature soon goes stale, so the first rounds are short.
        steps = _STEPS_A_ROUND + min(number, 4) * len(x)
        try:
            before, summit = summit.loglik, _round(surface, summit, steps, constrained)
            if summit.loglik - before < (CLOSE if summit.blocked else 100 * _EXACT):
                if not (summit.converged or summit.blocked):
                    summit = summit._replace(converged=_is_crest(surface, summit.x, summit.loglik))
                break
        except np.linalg.LinAlgError:
            break
    return summit
