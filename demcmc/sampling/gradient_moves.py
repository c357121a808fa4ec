"""The Hamiltonian move and the jumps between networks and between modes, with their tuning."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.parallel.team import Team
from demcmc.sampling.derivatives import LogPosterior
from demcmc.sampling.hamiltonian import MEAN_JITTER, room_for_flights, trajectories
from demcmc.sampling.hessian import mean_curvature
from demcmc.sampling.jump_fitting import fit_jumps, proposed_sizes
from demcmc.sampling.metric import Metric, diagonal_metric
from demcmc.sampling.metric_fitting import fit_metric
from demcmc.sampling.mode_fitting import Grouping, Shape, fit_modes, group_states, one_mode, shape_of
from demcmc.sampling.mode_jumps import Modes, jump, labels_of, no_modes, room_for_jump
from demcmc.sampling.reflection import Walls
from demcmc.sampling.spread import pressure_of, spread_of
from demcmc.sampling.state import Chains, Tuning, nobody_waiting, window_count_of
from demcmc.sampling.switching import Jumps, room_for_shift, scan
from demcmc.sampling.target import Target
from demcmc.trace.routine import LANES

GRADIENT_COST = 3  # likelihood calls. It is not timed, since no decision may look at the clock
_MOST_STEPS = 128
_GOLDEN = (math.sqrt(5) - 1) / 2
_FITTED_STATES = 2048  # or four a coordinate, if that is more
_FEWEST_STATES = 16  # from which a known mode is fitted anew
_FIRST_STEP, _FIRST_FITTED_STEP = 0.02, 0.15  # in the starts' sds; and in those of the first fitted metric


class Course(NamedTuple):
    """What all chains share. It changes only between rounds of warm-up."""

    metric: Metric
    pressure: Floats  # see `Walls`
    time: float  # of a trajectory, on average; 0 until the metric has been fitted
    jumps: Jumps | None
    modes: Modes  # none, or several


@dataclasses.dataclass
class Pace:
    leapfrog_steps: float = 8.0  # on average
    sweeps: int = 0  # that each chain has made
    share_of_work: float = 1.0  # beside the moves of the chain loop
    steps_since_tuning: int = 0


class GradientMoves:
    """`move` is the Hamiltonian's number among the chains' moves. Add, drop and swap follow it.

    In a wide run the jump between modes is the last.
    """

    course: Course

    def __init__(self, target: Target, move: int, team: Team) -> None:
        self._target, self.move, self._team, self.pace = target, move, team, Pace()
        self._switched = np.array([i for switch in target.switches for i in switch], np.int64)
        self._flights = room_for_flights(target.size, len(self._switched))

    def compile(self, nobody: Chains, tuning: Tuning) -> None:
        """By a sweep of no chains."""
        self.begin(nobody, np.outer([1.0, 2.0], np.ones(self._target.size)))
        self.sweep(nobody, tuning, np.zeros(0, bool))
        labels_of(np.zeros((0, self._target.size)), self.course.modes)
        self.pace = Pace()

    def begin(self, chains: Chains, states: Floats) -> None:
        """From (n, d) states that may lie anywhere, knowing only their spread."""
        target, sizes = self._target, np.abs(states[:, self._switched]).max(axis=0) / 2 + 1e-3
        spread = spread_of(states, target.walls, self._switched, sizes)
        metric = diagonal_metric(spread.sd, self._switched)
        jumps = fit_jumps(target.switches, metric, states, 0 * states, spread) if target.switches else None
        self.course = Course(metric, np.zeros(target.size), 0.0, jumps, no_modes(metric.smooth))
        chains.gamma[:, self.move] = _FIRST_STEP

    def sweeps_due(self, draws: int, thin: int) -> Ints:
        """How many to make in each of the next draws, where a draw is the work of `thin` likelihood calls."""
        pace = self.pace
        rate = pace.share_of_work / (GRADIENT_COST * (pace.leapfrog_steps + 1.5))
        steps = pace.steps_since_tuning + thin * np.arange(draws + 1)
        pace.steps_since_tuning = int(steps[-1])
        return np.diff(np.floor(rate * steps).astype(int))

    def sweep(self, chains: Chains, tuning: Tuning, diverged: Bools) -> None:
        """A trajectory, a scan of the switches, and jumps between modes. Lengths vary, against resonance."""
        (metric, pressure, _, jumps, modes), target, pace = self.course, self._target, self.pace
        pace.sweeps += 1
        steps = math.ceil(pace.leapfrog_steps * (0.4 + 1.2 * (pace.sweeps * _GOLDEN % 1)))
        walls, hooks = Walls(target.walls[0], target.walls[1], pressure), (target.hooks, target.gradient_hooks)
        trajectories(chains, self.move, steps, diverged, self._flights, metric, walls, tuning, *hooks)
        if jumps:
            waiting, shift = nobody_waiting(chains), room_for_shift(jumps, metric)
            scan(chains, self.move + 1, waiting, jumps, metric, target.walls, shift, tuning, target.hooks)
        for _ in modes.centre[1:]:
            jump(
                chains, -1, nobody_waiting(chains), modes, target.walls, room_for_jump(modes), tuning, target.hooks
            )

    def refit(
        self,
        chains: Chains,
        states: Floats,
        counted: Bools,
        certainty: int,
        most_steps: int,
        *,
        by_mode: bool = False,
    ) -> int:
        """Renew the tuning from this rank's states (chains, n, d), of the `counted` among all chains.

        `by_mode` looks for several modes among them, and fits the jumps between those. The chains then share a step
        size, and go on adapting it as if they had made `certainty` trajectories with it. Every rank calls this, and
        gets the number of calls that all have made.
        """
        target, team, total, was_fitted = self._target, self._team, len(counted), bool(self.course.time)
        posterior, metric = LogPosterior(target), self.course.metric
        labels, known = (
            group_states(states, counted, self.course.modes, posterior, metric, team)
            if by_mode
            else one_mode(counted, states.shape[1])
        )
        every = math.ceil(states.shape[1] / math.ceil(max(_FITTED_STATES, 4 * target.size) / total))
        states, labels = states[:, ::-every], labels[:, ::-every]
        _, gradients, calls = target.gradients(states)
        curvatures: dict[int, Floats] = {}
        for mode, shape in enumerate(known):
            if (labels == mode).sum() >= (_FEWEST_STATES if shape else 1):
                curvatures[mode], made = mean_curvature(target, self._some(states, labels == mode), metric, team)
                calls += made
        both = team.collect(np.stack([states, gradients], axis=2), total)
        self.course = team.on_root(lambda: self._next_course(curvatures, both, Grouping(labels, known)))

        size = float(np.median(team.gather(chains.gamma[:, self.move], total)[counted]))
        if self.course.time:
            size = size if was_fitted else _FIRST_FITTED_STEP
            self.pace.leapfrog_steps = min(self.course.time / (MEAN_JITTER * size), most_steps, _MOST_STEPS)
        chains.gamma[:, self.move], self.pace.steps_since_tuning = size, 0
        window_count_of(chains.window_count[:, self.move]).seen = certainty
        return int(team.gather(np.array([calls + posterior.calls]), team.size).sum())

    def _some(self, states: Floats, chosen: Bools) -> Floats:
        """A batch of the `chosen` (all chains, n) states, each the first of its chain."""
        rows, team = np.flatnonzero(chosen.any(axis=1)), self._team
        firsts = team.gather(
            states[range(len(states)), chosen[team.share(len(chosen))].argmax(axis=1)], len(chosen)
        )
        return firsts[rows[np.linspace(0, len(rows) - 1, min(LANES, len(rows))).astype(int)]]

    def _next_course(self, curvatures: Mapping[int, Floats], both: Floats, grouping: Grouping) -> Course:
        """Trajectories and switches are tuned to the mode with most states."""
        labels, shapes = grouping.labels, list(grouping.known)
        is_finite, course = np.isfinite(both).all(axis=(2, 3)), self.course
        for mode in sorted(curvatures, key=lambda mode: (labels == mode).sum()):
            if fitted := self._fitted(curvatures[mode], *both[is_finite & (labels == mode)].transpose(1, 0, 2)):
                course, shapes[mode] = fitted
        found = [shape for shape in shapes if shape]
        return course._replace(
            modes=fit_modes(found, course.metric) if len(found) > 1 else no_modes(course.metric.smooth)
        )

    def _fitted(self, curvature: Floats, states: Floats, gradients: Floats) -> tuple[Course, Shape] | None:
        """Of one mode. Far from the posterior's bulk the fit may fail."""
        old, target = self.course, self._target
        if len(states) < 2:
            return None
        sizes = proposed_sizes(old.jumps) if old.jumps else np.zeros(0)
        spread = spread_of(states, target.walls, self._switched, sizes)
        try:
            with np.errstate(all="raise", under="ignore"):
                metric, widest = fit_metric(old.metric, curvature, states, gradients, spread.sd, spread.room)
                jumps = old.jumps and fit_jumps(target.switches, metric, states, gradients, spread)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
        # A quarter of a turn suits a normal density. Noise makes the widest direction seem wider than it is.
        course = Course(metric, pressure_of(spread, states, gradients), max(1.5, 1.1 * widest), jumps, old.modes)
        return course, shape_of(metric, states, gradients, spread.inward == 0)

    def state(self) -> dict[str, Any]:
        metric, pressure, time, jumps, modes = self.course
        state = {f"metric_{name}": array for name, array in metric._asdict().items()}
        state |= {f"jump_{name}": array for name, array in (jumps._asdict() if jumps else {}).items()}
        state |= {f"mode_{name}": array for name, array in modes._asdict().items()}
        return state | {"pressure": pressure, "time": time} | vars(self.pace)

    def restore(self, state: Mapping[str, Any]) -> None:
        metric = Metric(*(state[f"metric_{name}"] for name in Metric._fields))
        jumps = Jumps(*(state[f"jump_{name}"] for name in Jumps._fields)) if self._target.switches else None
        modes = Modes(*(state[f"mode_{name}"] for name in Modes._fields))
        self.course = Course(metric, state["pressure"], state["time"].item(), jumps, modes)
        self.pace = Pace(**{name: state[name].item() for name in vars(self.pace) if name in state})
