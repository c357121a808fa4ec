"""The Hamiltonian move: the end of a trajectory along the gradient (Duane and others 1987; Neal 2011)."""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.hamiltonian.fitting import Sample, fit_metric, mean_gradient_at_walls, sample_of
from demcmc.hamiltonian.metric import Metric, conditional_sds, diagonal_metric
from demcmc.hamiltonian.reflection import Walls
from demcmc.hamiltonian.trajectories import GRADIENT_COST, MEAN_JITTER, room_for_trajectories, trajectories
from demcmc.moves.move import Move
from demcmc.sampling.chains import adapted_of, tally_of
from demcmc.sampling.derivatives import mean_curvature
from demcmc.sampling.modes import labels_of
from demcmc.sampling.population import Population
from demcmc.sampling.window import Window
from demcmc.trace.routine import LANES

_MOST_STEPS = 128
FITTED_STATES = 2048  # or four a coordinate, if that is more


class Tuning(NamedTuple):
    metric: Metric
    mean_gradient: Floats  # see `Walls`
    time: float  # of a trajectory, on average; 0 until the metric has been fitted
    leapfrog_steps: float  # on average


class Hamiltonian(Move):
    """It moves the target's smooth coordinates and the links that are present."""

    names, can_diverge = ("hamiltonian",), True
    step_size = 0.02  # in the sds of the starts
    tuning: Tuning
    sample: Sample | None = None  # on rank 0, what the metric was last fitted to

    @property
    def cost(self) -> float:  # type: ignore[override]
        return GRADIENT_COST * (self.tuning.leapfrog_steps + 1.5)

    def begin(self, population: Population) -> None:
        target = population.target
        self._room = room_for_trajectories(target.size, len(target.switched))
        self.sample = sample_of(target, population.archive)
        metric = diagonal_metric(self.sample.sd, target.smooth, target.switched)
        self.tuning = Tuning(metric, np.zeros(target.size), 0.0, 8.0)

    def step(self, population: Population, count: int) -> None:
        target, chains, (metric, mean_gradient, _, mean_steps) = population.target, population.chains, self.tuning
        walls = Walls(target.walls[0], target.walls[1], mean_gradient)
        for _ in range(count):
            # Lengths follow the golden ratio, against resonance. All chains have made equally many trajectories.
            turn = (1 + tally_of(chains.tally[:1, self.column]).tried.sum()) * (math.sqrt(5) - 1) / 2 % 1
            steps, hooks = math.ceil(mean_steps * (0.4 + 1.2 * turn)), (target.hooks, target.gradient_hooks)
            trajectories(chains, self.column, steps, self._room, metric, walls, population.stage, *hooks)

    def adapt(self, population: Population, window: Window) -> None:
        """To the mode with most states. The chains then share a step size, and go on adapting it."""
        target, chains, team, was_fitted = population.target, population.chains, population.team, self.tuning.time
        states = window.some(max(FITTED_STATES, 4 * target.size))
        labels = population.gather(labels_of(states, population.modes))
        chosen = (labels == np.bincount(labels[window.counted].ravel()).argmax()) & window.counted[:, None]
        latest = population.gather(states[range(len(states)), chosen[population.numbers].argmax(axis=1)])
        latest = latest[chosen.any(axis=1)]
        steps = 0.1 * conditional_sds(self.tuning.metric, target.size)
        curvature = mean_curvature(target, latest[:: math.ceil(len(latest) / LANES)], steps, steps, team)
        both = team.collect(np.stack([states, target.gradients(states)[1]], axis=2), len(chosen))
        self.tuning = team.on_root(lambda: self._fitted(population, curvature, both[chosen]))

        size = float(np.median(population.gather(chains.step_size[:, self.column])[window.counted]))
        pseudo_count = int(tally_of(chains.tally[0, self.column]).tried) if window.number else 2
        if self.tuning.time:
            size = size if was_fitted else 0.15
            most = min(max(16, 2 * pseudo_count), _MOST_STEPS)
            self.tuning = self.tuning._replace(
                leapfrog_steps=min(self.tuning.time / (MEAN_JITTER * size), 1.0 * most)
            )
        chains.step_size[:, self.column], adapted_of(chains.adapted[:, self.column]).proposals = size, pseudo_count

    def _fitted(self, population: Population, curvature: Floats, both: Floats) -> Tuning:
        """From (n, 2, d) states with their gradients. Far from the posterior's bulk the fit may fail."""
        old, self.sample = self.tuning, None
        states, gradients = both[np.isfinite(both).all(axis=(1, 2))].transpose(1, 0, 2)
        if len(states) < 2:
            return old
        try:
            with np.errstate(all="raise", under="ignore"):
                sample = sample_of(population.target, states, gradients, curvature)
                metric, widest = fit_metric(old.metric.smooth, old.metric.switched, curvature, sample)
        except (np.linalg.LinAlgError, FloatingPointError):
            return old
        self.sample = sample
        # A quarter of a turn suits a normal density. Noise makes the widest direction seem wider than it is.
        return Tuning(metric, mean_gradient_at_walls(sample), max(1.5, 1.1 * widest), old.leapfrog_steps)


class HamiltonianOnTrial(Hamiltonian):
    """It competes with other moves: for a window once those have proved slow, and then while it earns a share."""

    floor, share = 0.0, 0.0

    def adapt(self, population: Population, window: Window) -> None:
        # At best, trajectories make an effective draw for the work of 50 calls.
        self._is_new = not self.tuning.time and window.number >= 4 and window.least_ess < 0.005 * window.steps
        if self._is_new:
            self.begin(population)
            self.share = 0.4
        if self.share:
            super().adapt(population, window)

    def is_tuned(self, window: Window) -> bool:
        return not (self._is_new and self.tuning.time)
