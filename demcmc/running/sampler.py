"""The chains through warm-up and beyond, in legs of any length. It knows nothing of files or clocks."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.adaptation.climbing import climb
from demcmc.adaptation.starts import starting_points
from demcmc.adaptation.tuning import rebuilt, restore_tuning, start_warm, tuning_of
from demcmc.adaptation.warmup import Warmup, records_of
from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.model import Model
from demcmc.moves.move import Move
from demcmc.moves.schemes import scheme_for
from demcmc.parallel.team import Team
from demcmc.sampling.chains import Chains, select
from demcmc.sampling.points import point_width, points_at, u_of
from demcmc.sampling.population import Population
from demcmc.settings import SamplerSettings

_RUN_OF_STEPS = 32  # within which a move that competes for steps makes all of its own at once
TRAJECTORY_STATS = {"diverging": False, "energy": math.nan}  # each with its value in a draw that has none


@dataclasses.dataclass
class Position:
    """How far sampling has come. Evaluations are likelihood calls."""

    draws: int = 0
    next_check: int = 0
    watched: Any = ()  # the entries of x that were furthest from the targets at the last check
    steps: int = 0  # a chain, since the moves' shares were set
    other_evaluations: int = 0  # made outside the chains, as in the search for modes
    check_evaluations: int = 0  # of those, in the last checks. The checks of a resumed run replace them
    warmup_evaluations: int = 0  # of the chains; known once warm-up has ended
    warmup_gradients: int = 0
    kept_draws: int = 0  # made by other moves, as those of an earlier release
    kept_evaluations: int = 0  # for those
    reopenings: int = 2  # how often warm-up may still be taken up again


class Sampler:
    """Construction compiles the moves. Then call `start` or `restore`. Every rank calls every method.

    Where a leg ends has no effect on the draws.
    """

    def __init__(self, model: Model, settings: SamplerSettings, team: Team) -> None:
        self.scheme = scheme = scheme_for(model, settings)
        self.model, self.settings, self.team, self.size = model, settings, team, scheme.target.size
        step_sizes = np.array([move.step_size for move in scheme.moves for _ in move.names], float)
        self.population = Population(scheme.target, settings, team, step_sizes)
        self.warmup, self.position = Warmup(self.population, scheme), Position()
        self._window: list[Floats] = []  # the records of the unfinished window of warm-up
        self._stats: dict[str, list[Any]] = {}  # of any trajectories: (chains, draws) for each leg after warm-up
        self._kept_points: Floats | None = None  # x after the kept draws, to go on from once warm-up has ended
        self._compile(Population(scheme.target, settings, Team(), step_sizes))

    def _compile(self, nobody: Population) -> None:
        """By a step of no chains, and a climb from no starts."""
        for move in self.scheme.moves:
            move.begin(nobody)
        if self.scheme.needs_no_tuning:
            return
        for move in self.scheme.moves:
            if move.share:
                move.step(nobody, 1)
        self.scheme.target.points(nobody.states)
        climb(self.scheme.target, nobody.states, nobody.stage.sd, nobody.stage.sd)

    @property
    def moves_in_use(self) -> list[Move]:
        return [move for move in self.scheme.moves if not move.is_idle(self.population)]

    @property
    def warmup_draws(self) -> int:
        return self.warmup.schedule.drawn + sum(records.shape[1] for records in self._window)

    def divergences(self) -> int:
        """The draws, of all chains, in which a trajectory diverged."""
        return self.team.total(sum(int(leg.sum()) for leg in self._stats.get("diverging", ())))

    def count_other_calls(self) -> int:
        """Those since the last count."""
        calls, self.scheme.target.calls = self.team.total(self.scheme.target.calls), 0
        self.position.other_evaluations += calls
        return calls

    def start(self, tuning: Mapping[str, Any] | None = None) -> None:
        """From dispersed points, or else from the `tuning` of a similar posterior."""
        settings = self.settings
        if self.scheme.needs_no_tuning:
            self.warmup.begin(points_at(np.zeros((settings.chains, self.size))))
        elif tuning is None or not start_warm(self.warmup, tuning):
            target = self.scheme.target
            self.warmup.begin(self.team.on_root(lambda: starting_points(target, settings.chains, settings.seed)))
        self._after_window()

    @property
    def steps_a_draw(self) -> int:
        return self.warmup.schedule.thin

    def leg(self, steps: int, most: int) -> tuple[Floats, int]:
        """`advance` by about so many steps. Returns the draws, and the steps that were made."""
        thin, draws = self.steps_a_draw, self.advance(min(max(1, steps // self.steps_a_draw), most))
        return draws, thin * draws.shape[1]

    def advance(self, most: int) -> Floats:
        """Up to `most` draws, as (chains, draws, x and log density). A leg never crosses the end of a window.

        Call the target's `raise_if_failed` next.
        """
        if self.warmup.running:
            points = self.draw(min(most, self._left_in_window()), point_width(self.size))[0]
            self._window.append(records_of(points))
            return points[..., : self.size + 1]
        draws, stats = self.draw(most, self.size + 1)
        if self._stats or any(move.can_diverge for move in self.moves_in_use):
            for name, blank in TRAJECTORY_STATS.items():
                if name not in self._stats:
                    self._stats[name] = [np.full((len(draws), self.position.draws), blank)]
                self._stats[name].append(stats[name])
        self.position.draws += most
        return draws

    def draw(self, draws: int, columns: int) -> tuple[Floats, dict[str, Any]]:
        """The leading columns of the points (chains, draws, columns), and the trajectories' statistics.

        All chains make the same moves, in an order that follows from the moves' shares.
        """
        chains, moves, thin = self.population.chains, self.moves_in_use, self.warmup.schedule.thin
        out = np.zeros((len(chains.point), draws, columns))
        stats = {name: np.full(out.shape[:2], blank) for name, blank in TRAJECTORY_STATS.items()}
        rates = np.array([1 if move.floor is None else move.share / move.cost for move in moves])
        runs = thin if any(move.floor is None for move in moves) else math.ceil(thin / _RUN_OF_STEPS)
        steps = self.position.steps + np.arange(draws * runs + 1) * thin // runs
        counts = np.diff(np.floor(np.outer(steps, rates)), axis=0).astype(int).reshape(draws, runs, -1)
        self.position.steps = int(steps[-1])
        with np.errstate(all="ignore"):  # wild proposals overflow a plain Python density; NaNs are counted
            for draw, plan in enumerate(counts.tolist()):
                for run in plan:
                    for move, count in zip(moves, run, strict=True):
                        if count:
                            self._step(move, count)
                out[:, draw] = chains.point[:, :columns]
                stats["diverging"][:, draw], stats["energy"][:, draw] = chains.diverged, chains.last_energy
                chains.diverged[:] = False
        return out, stats

    def _step(self, move: Move, count: int) -> None:
        """An error waits for the end of the leg, where the ranks learn of it together."""
        try:
            move.step(self.population, count)
        except Exception as error:
            self.scheme.target.failure = self.scheme.target.failure or error

    def _left_in_window(self) -> int:
        return self.warmup.schedule.drawn + self.warmup.schedule.length - self.warmup_draws

    @property
    def has_ended_window(self) -> bool:
        return self.warmup.running and not self._left_in_window()

    def tune(self) -> None:
        """Finish the window of warm-up, if its last draw has been made."""
        if self.has_ended_window:
            records, self._window = np.concatenate(self._window, axis=1), []
            self.warmup.finish_window(records)
            self._after_window()

    def _after_window(self) -> None:
        position, schedule = self.position, self.warmup.schedule
        position.steps, position.watched = 0, ()
        self.count_other_calls()
        if self.warmup.running:
            return
        counts = self.population.counts()
        position.warmup_evaluations, position.warmup_gradients = int(counts.evaluations), int(counts.gradients)
        # The last window measured the old tuning, so the new one is better than it says.
        efficiency = (
            math.inf if self.scheme.needs_no_tuning else max(schedule.efficiency, 1.5 * schedule.least_efficiency)
        )
        position.next_check = position.draws or stopping.first_check(
            self.model.size, self.settings, efficiency * schedule.thin
        )
        if self._kept_points is not None and not self.scheme.needs_no_tuning:
            self.population.chains.point[:] = self.scheme.target.points(self.coordinates_of(self._kept_points))
            self.count_other_calls()
        self._kept_points = None

    def coordinates_of(self, xs: Floats) -> Floats:
        return np.array([self.scheme.target.from_natural(x.copy()) for x in xs])

    @property
    def may_reopen(self) -> bool:
        settings = self.settings
        is_allowed = settings.is_adaptive and not settings.draws and not self.scheme.needs_no_tuning
        return is_allowed and self.position.reopenings > 0

    def reopen(self) -> None:
        """Drop the draws, and warm up further."""
        position = self.position
        position.draws, position.check_evaluations, self._stats = 0, 0, {}
        position.reopenings -= 1
        self.warmup.schedule.enough_efficiency = 0.0
        self.warmup.go_on(max(self.warmup.schedule.number // 2, 3))
        self._after_window()

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, on any number of ranks. It is whole on rank 0."""
        nothing = np.zeros((len(self.population.numbers), 0, self.size + 1))
        own = self.population.chains._asdict() | {"window": np.concatenate([nothing, *self._window], axis=1)}
        own |= {name: np.hstack(legs) for name, legs in self._stats.items()}
        own |= {} if self._kept_points is None else {"kept_points": self._kept_points}
        own |= {f"latent_{move.column}": move.latent for move in self.scheme.moves if move.latent is not None}
        state = {name: self.team.collect(rows, self.settings.chains) for name, rows in own.items()}
        state |= vars(self.warmup.schedule) | vars(self.position) | {"moves": np.array(self.scheme.names)}
        return state | tuning_of(self.warmup)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Of the latent rows, `state` has only this rank's.

        A state of other moves, as an earlier release saved it, keeps its draws and warms up anew.
        """
        population, own = self.population, self.population.numbers
        self._stats = {name: [state[name][own]] for name in TRAJECTORY_STATS if name in state}
        self._kept_points = state["kept_points"][own] if "kept_points" in state else None
        if not self._has_same_moves(state):
            return self._keep_draws_of(state)
        population.chains = select(Chains(*(state[name] for name in Chains._fields)), own)
        population.archive, population.stage = state["archive"], rebuilt("stage", population.stage, state)
        restore_tuning(self.warmup, state)
        for move in (move for move in self.scheme.moves if move.latent is not None):
            move.latent = state[f"latent_{move.column}"]
        for record in (self.warmup.schedule, self.position):
            vars(record).update({name: state[name].tolist() for name in vars(record)})
        self._window = [state["window"][own]]

    def _keep_draws_of(self, state: Mapping[str, Any]) -> None:
        if draws := int(state["draws"]):
            calls = state["counts"][:, 0].sum() + state.get("start_evaluations", 0) - state["warmup_evaluations"]
            self.position = Position(draws, kept_draws=draws, kept_evaluations=int(calls), reopenings=0)
            self._kept_points = state["point"][self.population.numbers, : self.size]
        self.start()

    def _has_same_moves(self, state: Mapping[str, Any]) -> bool:
        return list(state.get("moves", ())) == self.scheme.names

    def has_densities_of(self, state: Mapping[str, Any]) -> bool:
        """At this rank's saved points: x and the log density; with switches also the Jacobian, their prior."""
        d, target, saved = self.size, self.scheme.target, state["point"][self.population.numbers]
        if self.scheme.needs_no_tuning:
            return True
        has_same_u = self._has_same_moves(state)
        u = u_of(saved) if has_same_u else self.coordinates_of(saved[:, :d])
        fresh, width, target.calls = target.points(u), d + 1 + bool(has_same_u and target.switches), 0
        slack = np.append(1e-7 * np.abs(saved[:, :d]).max(axis=0), [1e-5] * (width - d))
        return np.allclose(fresh[:, :width], saved[:, :width], rtol=1e-8, atol=slack)
