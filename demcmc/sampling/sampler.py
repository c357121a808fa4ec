"""The chains through warm-up and beyond, in legs of any length. It knows nothing of files or clocks."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import Diagnosis
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.sampling.landmarks import Landmarks, joined
from demcmc.sampling.points import point_width, u_of, x_of
from demcmc.sampling.population import Population
from demcmc.sampling.schedule import Schedule
from demcmc.sampling.schemes import is_wide
from demcmc.sampling.state import EVALUATIONS, GRADIENTS
from demcmc.sampling.streams import Purpose, generator
from demcmc.sampling.tails import MissingTail, TailSearch
from demcmc.sampling.warmup import Warmup
from demcmc.sampling.wide_warmup import WideWarmup
from demcmc.settings import SamplerSettings

# The keys of a saved state are fixed by the file format. These differ from the names in the code.
_SAVED_AS = {"inverse_temperature": "heat", "sd": "spread", "landmark_log_posterior": "landmark_height"}


@dataclasses.dataclass
class Position:
    """How far sampling has come."""

    draws: int = 0
    next_check: int = 0
    start_evaluations: int = 0  # made in the search for starting points and modes
    warmup_evaluations: int = 0  # known once warm-up has ended
    warmup_gradients: int = 0  # of the chains; likewise
    tail_evaluations: int = 0  # of the last search for tails, which that of a resumed run replaces
    reopenings: int = 2  # how often warm-up may still be taken up again


def _restored(kind: Any, state: Mapping[str, Any]) -> Any:
    """A field that is newer than the state keeps its default."""
    return kind(
        **{field.name: state[field.name].item() for field in dataclasses.fields(kind) if field.name in state}
    )


class Sampler:
    """Where a leg ends has no effect on the draws."""

    def __init__(
        self, model: Model, settings: SamplerSettings, team: Team, state: Mapping[str, Any] | None = None
    ) -> None:
        """A run that is to be restored from `state` stays of the kind that it began as."""
        self.settings, self.team, self.size = settings, team, model.size
        wide = is_wide(model, settings.scheme) and (state is None or bool(state.get("wide", False)))
        self.population = Population(model, settings, team, wide)
        self.warmup = (WideWarmup if wide else Warmup)(self.population, Schedule())
        self.position = Position()
        self._round: list[Floats] = []  # the records of the unfinished round of warm-up
        self._diverging: list[Bools] = []  # (chains, draws) for each leg after warm-up, if there are trajectories

    @property
    def warmup_draws(self) -> int:
        return self.warmup.schedule.drawn + sum(records.shape[1] for records in self._round)

    def divergences(self) -> int:
        """The draws, of all chains, in which a trajectory diverged. Every rank calls this."""
        own = sum(int(leg.sum()) for leg in self._diverging)
        return int(self.team.gather(np.array([own]), self.team.size).sum())

    def start(self, points: Floats, evaluations: int) -> None:
        self.position.start_evaluations = evaluations
        self.warmup.begin(points)
        self._note_end_of_warmup(self.warmup.records(self.population.chains.point[:, None]))

    def advance(self, most: int) -> Floats:
        """Up to `most` draws, as (chains, draws, x and log density). A leg never crosses the end of a round."""
        d, schedule = self.size, self.warmup.schedule
        if not self.warmup.running:
            self.position.draws += most
            draws = self.population.draw(most, schedule.thin, d + 1)
            self._diverging += [self.population.diverged.T] if self.population.has_trajectories else []
            return draws
        points = self.population.draw(min(most, self._left_in_round()), schedule.thin, point_width(d))
        self._round.append(self.warmup.records(points))
        return points[..., : d + 1]

    def _left_in_round(self) -> int:
        return self.warmup.schedule.drawn + self.warmup.schedule.length - self.warmup_draws

    @property
    def has_ended_round(self) -> bool:
        return self.warmup.running and not self._left_in_round()

    def tune(self) -> None:
        """Finish the round of warm-up, if its last draw has been made."""
        if self.has_ended_round:
            records, self._round = np.concatenate(self._round, axis=1), []
            self.warmup.finish_round(records)
            self._note_end_of_warmup(records)

    def reopen_if_stuck(self, diagnoses: Mapping[str, Diagnosis]) -> bool:
        """After a failed check: if the draws are worth far less than warm-up promised, drop them and tune again."""
        settings, position, schedule = self.settings, self.position, self.warmup.schedule
        promised = schedule.least_efficiency * schedule.thin * position.draws * settings.chains
        is_stuck = min(found.ess_bulk for found in diagnoses.values()) < promised / 6
        is_far = stopping.draws_needed(diagnoses, position.draws, settings) > 2 * position.draws
        return is_stuck and is_far and not settings.superchains and self.reopen()

    def reopen_if_trapped(self) -> bool:
        """After a passed check. One chain among many can sit in a mode of its own, and hardly move R-hat.

        A visit that ends within a quarter of the run is no trap: what R-hat has not seen of it weighs little.
        """
        return (
            self._may_reopen()
            and isinstance(self.warmup, Warmup)
            and self.warmup.has_trapped_chain(self.position.draws // 4)
            and self.reopen()
        )

    def missing_tail(self, read_draws: Callable[[], Floats]) -> MissingTail | None:
        """See `TailSearch`, which needs the mixture. Every rank calls this."""
        population, position = self.population, self.position
        if self.settings.scheme != "auto" or population.wide or not self.warmup.schedule.cold_rounds:
            return None
        calls = population.gather(population.chains.counts)[:, EVALUATIONS].sum()

        def search() -> tuple[MissingTail | None, int]:
            rng = generator(self.settings.seed, Purpose.START, position.draws)  # the starts took number 0
            tails = TailSearch(population.target, population.tuning, rng)
            return tails.missing_tail(read_draws, max(calls / 20, 15_000)), tails.calls

        found, made = self.team.on_root(search)
        position.start_evaluations += made - position.tail_evaluations
        position.warmup_evaluations += made - position.tail_evaluations
        position.tail_evaluations = made
        return found

    def _may_reopen(self) -> bool:
        settings = self.settings
        is_adaptive = settings.scheme == "auto" and settings.warmup is None and settings.anneal
        return is_adaptive and not settings.draws and self.position.reopenings > 0

    def reopen(self, landmarks: Landmarks | None = None) -> bool:
        """Drop the draws and tune again, where that is allowed."""
        position = self.position
        if not (self._may_reopen() and isinstance(self.warmup, Warmup)):
            return False
        if landmarks is not None:
            self.warmup.landmarks = joined([self.warmup.landmarks, landmarks])
        position.draws, position.reopenings, self._diverging = 0, position.reopenings - 1, []
        position.tail_evaluations = 0
        self.warmup.reopen()
        return True

    def _note_end_of_warmup(self, records: Floats) -> None:
        position, schedule = self.position, self.warmup.schedule
        position.start_evaluations += self.warmup.take_search_evaluations()
        if not self.warmup.running:
            if self.settings.superchains:
                self.warmup.join_superchains(self.settings.superchains, records)
            counts = self.population.gather(self.population.chains.counts).sum(axis=0)
            position.warmup_evaluations = position.start_evaluations + int(counts[EVALUATIONS])
            position.warmup_gradients = int(counts[GRADIENTS])
            # After a warm start the last round measured the old tuning, so the new one is better than it says.
            efficiency = schedule.efficiency * (1.2 if schedule.enough_efficiency else 0.7)
            efficiency = 1.5 * schedule.least_efficiency if self.population.wide else efficiency
            position.next_check = stopping.first_check(self.settings, efficiency * schedule.thin)

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, on any number of ranks. Every rank calls this; it is whole on rank 0."""
        nothing = np.zeros((len(self.population.numbers), 0, self.size + 1))
        own = self.population.own_state() | {"round": np.concatenate([nothing, *self._round], axis=1)}
        own |= {"diverging": np.hstack(self._diverging)} if self._diverging else {}
        state = {name: self.team.collect(rows, self.settings.chains) for name, rows in own.items()}
        state |= (
            self.population.shared_state() | self.warmup.state() | vars(self.warmup.schedule) | vars(self.position)
        )
        return {_SAVED_AS.get(name, name): value for name, value in state.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        state = {**state, **{name: state[key] for name, key in _SAVED_AS.items() if key in state}}
        self.population.restore(state)
        self.warmup.schedule, self.position = _restored(Schedule, state), _restored(Position, state)
        self.warmup.restore(state)
        self._round = [state["round"][self.population.numbers]]
        self._diverging = [state["diverging"][self.population.numbers]] if "diverging" in state else []
        saved, width = self.population.chains.point, self.size + 1 + self.population.wide
        fresh = self.population.target.points(u_of(saved))[0]
        # Compare x and the log density; in a wide run also the Jacobian, which holds the switches' prior.
        slack = np.append(1e-7 * np.abs(x_of(saved)).max(axis=0), [1e-5] * (width - self.size))
        if not np.allclose(fresh[:, :width], saved[:, :width], rtol=1e-8, atol=slack):
            raise InputError("Changed: the model, whose density at the saved points is no longer the same.")
