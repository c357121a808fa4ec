"""A draw from a fitted mixture, whatever the chain's state (Tierney 1994)."""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.mixture.density import Components, Mixture, Scratch, add_noise, assemble, log_density, scratch_for
from demcmc.mixture.em import LEAST_WEIGHT, MOST_COMPONENTS, compile_fitting, first_mixture, refit, with_more
from demcmc.mixture.polishing import excess_of, misfit, polish
from demcmc.mixture.tails import TOO_THIN
from demcmc.moves.move import Move
from demcmc.sampling.chains import tally_of
from demcmc.sampling.metropolis import Sweep, decide
from demcmc.sampling.points import u_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import Stream, chi_square, pick, uniform
from demcmc.sampling.target import Hooks, admit, evaluate
from demcmc.sampling.window import Window
from demcmc.trace.routine import LANES


@inner_kernel
def _draw(point: Floats, q: Mixture, scratch: Scratch, stream: Stream, hooks: Hooks) -> bool:
    """Draws outside the constraints are skipped, which only changes the proposal density by a constant."""
    u = u_of(point)
    for _ in range(16):
        k = pick(stream, q.weight)
        for i in range(len(u)):
            u[i] = q.mean[k, i]
        add_noise(u, math.sqrt(q.nu[k] / chi_square(stream, q.nu[k])), q.root[k], scratch, stream)
        if admit(point, hooks):
            return True
    return False


@bare_kernel
def _steps(sweep: Sweep, column: int, count: int, q: Mixture, scratch: Scratch, log_q: Floats) -> None:
    """These proposals need not wait for each other's fate, so a single chain's can fill a batch."""
    chains, batch, stage, _, hooks, _ = sweep
    steps, waiting, latest, current = len(chains.point) * count, 0, -1, 0.0
    for step in range(steps):
        c, new = step // count, batch.point[waiting]
        tally_of(chains.tally[c, column]).tried += 1
        if _draw(new, q, scratch, chains.stream[c], hooks):
            log_q[waiting], batch.owner[waiting, 0] = log_density(u_of(new), q, scratch), c
            batch.threshold[waiting] = math.log(uniform(chains.stream[c]))
            waiting += 1
        if waiting == LANES or step == steps - 1:
            evaluate(batch.point[:waiting], hooks)
            for lane in range(waiting):
                c = batch.owner[lane, 0]
                if c != latest:
                    latest, current = c, log_density(u_of(chains.point[c]), q, scratch)
                if decide(
                    chains, c, column, batch.point[lane], batch.threshold[lane] + log_q[lane] - current, stage
                ):
                    current = log_q[lane]
            waiting = 0


class Independent(Move):
    """It fits the mixture, which the local move uses too."""

    names, floor = ("independent",), 0.03

    @property
    def tuning(self) -> Components:
        return Components(*self.mixture[: len(Components._fields)])

    @tuning.setter
    def tuning(self, components: Components) -> None:
        self.use(assemble(*components))

    def use(self, mixture: Mixture) -> None:
        self.mixture, self.scratch = mixture, scratch_for(mixture)

    def begin(self, population: Population) -> None:
        self.use(first_mixture(*population.stage.reference))
        compile_fitting(self.mixture)

    def step(self, population: Population, count: int) -> None:
        _steps(population.sweep(count), self.column, count, self.mixture, self.scratch, np.zeros(LANES))

    def adapt(self, population: Population, window: Window) -> None:
        chains, length = len(window.counted), window.records.shape[1]
        spared = min(chains // 64, length // 32) or 1  # more chains make more records than the fit needs
        records, weights = window.records[:, ::spared], np.array(window.weights[:, ::spared])
        count = records.shape[1] * chains

        def misfit_of(q: Mixture) -> tuple[float, float]:
            some = records[:, :: math.ceil(records.shape[1] / 16)]
            return misfit(population.gather(excess_of(q, some))[window.counted])

        effective = min(window.typical_ess, count)
        if window.number and count > 10 * population.size**2:
            # Where the mixture is far off, it is across thin ridges. Chains cross those quickly, so there the
            # states are worth much more than along a coordinate. With few states, the misfit is the fit's noise.
            effective *= np.clip(misfit_of(self.mixture)[1] ** 2, 1, 16)
        every = 2 if window.number and count > 3 * effective else 1  # EM gains little from more
        states, some = (np.array(part[:, ::every]) for part in (records[..., :-1], weights))
        q = refit(self.mixture, states, some, population.add_up, effective, window.rng, 5 if window.number else 3)
        if window.number:
            q = polish(q, records, weights, population.add_up, misfit_of)
        if all(np.isfinite(part).all() for part in q):
            self.use(q)
        if len(population.modes.centre):
            self._cover_modes(population, misfit_of(self.mixture)[0])

    def _cover_modes(self, population: Population, median_excess: float) -> None:
        """EM keeps no component on a mode that holds little mass, or that no chain has visited."""
        modes, q = population.modes, self.mixture
        heights = population.share_out(population.target.log_posterior, modes.centre)
        is_missed = excess_of(q, np.column_stack([modes.centre, heights])) - median_excess > TOO_THIN
        if len(missed := np.flatnonzero(is_missed)[: max(MOST_COMPONENTS - len(q.weight), 0)]):
            weight = modes.weight[missed] + 5 * LEAST_WEIGHT
            self.use(with_more(q, weight, modes.centre[missed], modes.covariance[missed]))

    def ceiling(self, acceptance: float) -> float:
        """Where the mixture is too thin, only the other moves free a chain. Such waits grow as acceptance falls."""
        return 0.25 + 1.1 * acceptance

    def is_tuned(self, window: Window) -> bool:
        """A further window pays only while the mixture has much left to learn."""
        number, least, typical = window.number, window.least_ess / window.steps, window.typical_ess / window.steps
        # A posterior that is far from normal may have thin arms, which take a fourth window to find.
        is_good = least > 0.07 and number >= (3 if typical > 0.2 else 4)
        is_ample = number >= 4 and window.mixing > 16  # the next would be half as long as the sampling
        return number >= 14 or is_ample or (window.mixing > 6 and (is_good or number >= 7))
