"""Find the posterior's modes by climbing from fresh starts, and weigh them by Laplace's method.

Chains favour the modes that are wide, and can lose a narrow one that holds nearly all of the mass, as in BEKK
models of real data. A climb is indifferent to width. Its mode only seeds the moves; the chains then decide how much
mass it has. All modes are compared under the links, and the values of any Gibbs steps, that one state has.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.adaptation.climbing import climb, most_iterations
from demcmc.adaptation.starts import dispersed_states
from demcmc.arrays import Bools, Floats, Ints
from demcmc.hamiltonian.trajectories import GRADIENT_COST
from demcmc.sampling.derivatives import made_positive, mean_curvature, value_and_gradient
from demcmc.sampling.modes import Modes, labels_of, modes_from, no_modes
from demcmc.sampling.population import Population, sd_of
from demcmc.sampling.window import Window
from demcmc.trace.routine import LANES

MOST_MODES = 8
NEGLIGIBLE = 10.0  # nats of mass below the heaviest mode
_VALLEY = 3.0  # nats
_STARTS = 32  # in a model of up to 40 parameters. A larger one gets fewer, down to 12
_CHEAP = 4000  # calls, up to which further starts are tried


class Found(NamedTuple):
    modes: Modes
    is_new: Bools  # whether it has weight, and neither a known mode nor the archive leads to it


def search_afresh(population: Population, rng: np.random.Generator, calls: float, suspects: Floats) -> Found:
    """From the `suspects`, and from fresh starts. A run of few `calls` gets fewer, and cheap climbs get more."""
    target, team, d = population.target, population.team, population.size
    if not len(target.smooth):
        return Found(population.modes, np.zeros(0, bool))
    each = (GRADIENT_COST if target.has_gradient else d) * most_iterations(d) / 4
    wanted = min(max(40 * _STARTS // d, 12), _STARTS)
    count = int(min(max(calls / 4 / each, 4), wanted))

    def fresh(count: int) -> Floats:
        own = rng.spawn(1)[0]  # so that `rng` stays the same on all ranks
        return team.on_root(lambda: dispersed_states(target, count, own))

    before, known = team.total(target.calls), _known(population)
    ends = _climb(population, np.vstack([known, suspects, fresh(count)]))
    while count == wanted and (team.total(target.calls) - before) * (1 + count / len(ends)) < _CHEAP:
        if len(u := fresh(count)) < count:
            break
        # A wide mode draws most starts to itself. So these are shifted away from the peaks found so far.
        peaks = ends[_group(population, ends)[0], :-1]
        shifted = u - (rng.random((count, len(peaks), 1)) * (peaks - u.mean(axis=0))).sum(axis=1)
        is_inside = np.isfinite(population.share_out(target.log_posterior, shifted))
        ends = np.vstack([ends, _climb(population, np.where(is_inside[:, None], shifted, u))])
    return _account(population, ends, len(known), len(known))


def search_among_chains(population: Population, window: Window) -> Found | None:
    """If the means of some chains lie apart from every known mode, as those of trapped chains do.

    Half-way between two single draws the density is some d / 4 higher than at either, which would hide a valley.
    """
    modes, labels = population.modes, labels_of(window.some(LANES * len(window.counted)), population.modes)
    stayed = population.gather((labels == labels[:, :1]).all(axis=1))
    means = np.vstack([modes.centre, population.gather(window.states.mean(axis=1))[stayed]])
    founders = _group(population, _with_heights(population, means), first=len(modes.centre))[0]
    apart = [k for k in founders if k >= len(modes.centre)]
    if len(apart) <= (not len(modes.centre)):
        return None
    known = _known(population)
    ends = _climb(population, np.vstack([known, means[apart]]))
    return _account(population, ends, len(known), len(ends))


def distinct_modes(population: Population) -> Modes:
    """Less those that have come together with a heavier one, as they were refitted to the draws."""
    if not (count := len((modes := population.modes).centre)):
        return modes
    founders, groups = _group(population, _with_heights(population, modes.centre), first=count)
    kept = [k for k in range(count) if k in founders or groups[k] < 0]  # beyond a constraint no valley can be seen
    return Modes(modes.smooth, *(part[kept if len(kept) > 1 else []] for part in modes[1:]))


def _with_heights(population: Population, u: Floats) -> Floats:
    u = np.where(_scale(population) == 0, population.archive[0], u)
    return np.column_stack([u, population.share_out(population.target.log_posterior, u)])


def _known(population: Population) -> Floats:
    archive = population.archive
    return np.vstack([population.modes.centre, archive[:: math.ceil(len(archive) / 4)]])


def _scale(population: Population) -> Floats:
    """0 for links, and for what Gibbs steps draw. A slab's density may have no bound at 0, which is no mode."""
    return population.stage.sd * np.isin(range(population.size), population.target.smooth)


def _climb(population: Population, starts: Floats) -> Floats:
    """A start that the common values put outside the constraints comes in towards the archive."""
    target, anchor, scale = population.target, population.archive[0], _scale(population)
    longest = 8 * np.maximum(sd_of(starts), population.stage.sd)

    def own_share(u: Floats) -> Floats:
        if len(target.smooth) < target.size:
            u = np.where(scale == 0, anchor, u)
            for _ in range(LANES):
                u = np.where(np.isfinite(target.log_posterior(u))[:, None], u, (u + anchor) / 2)
        with np.errstate(all="ignore"):
            return climb(target, u, scale, longest)

    return population.share_out(own_share, starts)


def _group(
    population: Population, ends: Floats, first: int = 0, needed: int | None = None
) -> tuple[list[int], Ints]:
    """The rows that found a mode, of the `first` ones and then of the highest; and the mode of each row, or -1.

    A row joins a founder unless the log posterior between them sags below their chord, as it cannot within one
    log-concave mode (after Ursem 1999). The last place is kept for the `needed` row.
    """
    founders: list[int] = []
    groups, way = np.full(len(ends), -1), np.arange(1, LANES)[:, None] / LANES
    rank = np.where(np.arange(len(ends)) < first, np.inf, ends[:, -1])
    while len(founders) < MOST_MODES and len(free := np.flatnonzero((groups < 0) & np.isfinite(ends[:, -1]))):
        is_last_chance = len(founders) == MOST_MODES - 1 and needed in free
        founder = ends[best := needed if needed and is_last_chance else free[rank[free].argmax()]]
        gaps = ends[free] - founder
        # Most climbs end at one of a few peaks, and need no test.
        is_joined = (np.abs(gaps[:, -1]) < 0.1) & (np.abs(gaps[:, :-1] / population.stage.sd).max(axis=1) < 0.5)
        chords = founder + way * gaps[~is_joined, None]
        heights = population.share_out(population.target.log_posterior, chords[..., :-1])
        is_joined[~is_joined] = (heights > chords[..., -1] - _VALLEY).all(axis=1)
        groups[free[is_joined]] = len(founders)
        founders.append(best)
    return founders, groups


def _account(population: Population, ends: Floats, known: int, occupied: int) -> Found:
    """From the ends of climbs. The first `known` began at `_known`, and any others up to `occupied` at chains.

    A mode where chains stand is kept however light it is, since they need a way out of it.
    """
    target, team, scale = population.target, population.team, _scale(population)
    founders, groups = _group(population, ends, needed=known - 1)
    only_one = Found(no_modes(target.smooth, target.size), np.zeros(0, bool))
    if len(founders) < 2:
        return only_one
    peaks, sd = ends[founders], population.stage.sd
    curvatures = [mean_curvature(target, peak[None, :-1], 1e-3 * scale, sd, team) for peak in peaks]

    def weigh() -> Found:
        # At a bound the density falls off exponentially, at the rate of its gradient.
        is_at_bound = (np.abs(peaks[:, None, :-1] - target.walls) < 1e-3 * sd).any(axis=1)
        slopes = np.nan_to_num(value_and_gradient(target, peaks[:, :-1], sd)[1]) * is_at_bound
        covariance = np.zeros((len(peaks), target.size, target.size))
        for k, curvature in enumerate(curvatures):
            covariance[k] = np.linalg.inv(made_positive(curvature + np.diag(slopes[k] ** 2), np.diag(sd), 1e-3))
        log_mass = peaks[:, -1] + np.linalg.slogdet(covariance)[1] / 2
        order, has_weight = np.argsort(-log_mass, kind="stable"), log_mass > log_mass.max() - NEGLIGIBLE
        kept = order[has_weight[order] | np.isin(order, groups[len(population.modes.centre) : occupied])]
        if len(kept) < 2:
            return only_one
        weight, smooth = np.exp(log_mass[kept] - log_mass.max()), target.smooth
        covariance = covariance[np.ix_(kept, smooth, smooth)]
        modes = modes_from(smooth, peaks[kept, :-1], weight / weight.sum(), covariance)
        return Found(modes, has_weight[kept] & ~np.isin(kept, groups[:known]))

    return team.on_root(weigh)
