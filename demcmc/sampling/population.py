"""This rank's chains, with the tuning that all chains share."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.sampling.fitting import compile_fitting, first_mixture
from demcmc.sampling.gradient_moves import GradientMoves
from demcmc.sampling.mixture import assemble
from demcmc.sampling.points import logs_of, u_of
from demcmc.sampling.schemes import draw_auto, draw_paper, list_moves
from demcmc.sampling.state import Chains, Tuning, counts_of, new_chains, select
from demcmc.sampling.target import Target
from demcmc.settings import SamplerSettings

_TUNED = ("share", "archive", "sd", "reference", "beta", "adapting")
_FITTED = ("weight", "mean", "scatter", "nu")


class Population:
    """Construction compiles all that sampling needs at first. Then call `start` or `restore`.

    The chains have a column for each of `names`: the `moves` of the chain loop, and then the gradient moves.
    A `wide` population makes the latter alone.
    """

    chains: Chains
    diverged: Bools  # (draws, chains), of the last call of `draw`

    def __init__(self, model: Model, settings: SamplerSettings, team: Team, wide: bool = False) -> None:
        self.settings, self.team, self.size, self.wide = settings, team, model.size, wide
        self.target = Target(model, settings.scheme, wide)
        self.moves = [] if wide else list_moves(model, settings.scheme)
        self.has_hamiltonian = settings.scheme == "auto" and self.target.has_gradient
        self.names = [move.name for move in self.moves] + ["hamiltonian"] * self.has_hamiltonian
        self.names += ["add", "drop", "swap"] if self.target.switches else []
        self.names += ["mode_jump"] * wide
        self.gradient_moves = GradientMoves(self.target, 0, team) if wide else None
        self.numbers = team.share(settings.chains)
        d = model.size
        self.tuning = Tuning(
            kind=np.array([move.kind for move in self.moves], np.int64),
            block=np.array([move.block for move in self.moves], bool).reshape(-1, d),
            share=np.ones(len(self.moves)) / len(self.moves),
            archive=np.zeros((2, d)),
            sd=np.ones(d),
            mixture=first_mixture(np.zeros(1 if wide else d), np.ones(1 if wide else d)),
            reference=np.ones((2, d)),
            beta=1.0,
            jitter=0.7 if settings.scheme == "auto" else 0.0,
            few_chains=settings.scheme == "paper" and settings.chains // 2 <= max(map(len, model.block_indices)),
            adapting=True,
        )
        points = self.target.points(np.zeros((0, d)))[0]
        nobody = new_chains(points, np.ones(1), 0, range(0))
        if self.gradient_moves:
            self.gradient_moves.compile(nobody, self.tuning)
        else:
            draw_auto(nobody, self.tuning, self.target.hooks, 1, np.zeros((0, 0, 0)))
            compile_fitting(self.tuning.mixture)
        if self.has_hamiltonian:
            self.target.gradients(np.zeros((0, d)))

    @property
    def has_trajectories(self) -> bool:
        return self.gradient_moves is not None and self.gradient_moves.pace.share_of_work > 0

    @property
    def names_in_use(self) -> list[str]:
        """The first of `names`."""
        if not (self.gradient_moves and self.has_trajectories):
            return self.names[: len(self.moves)]
        return self.names[:-1] if self.wide and not len(self.gradient_moves.course.modes.centre) else self.names

    def start(self, points: Floats) -> None:
        """Put the chains on the first points; all the points make the first archive."""
        u = np.array(u_of(points))
        centre, sd = np.median(u, axis=0), u.std(axis=0)
        sd = np.where(sd > 1e-9 * np.abs(centre), sd, 0.01 * np.abs(centre) + 1e-6)
        self.chains = new_chains(points[self.numbers], self._first_gammas(), self.settings.seed, self.numbers)
        if not self.wide:
            self.retune(archive=u, sd=sd, reference=np.array([centre, sd]), mixture=first_mixture(centre, sd))

    def _first_gammas(self) -> Floats:
        return np.array([move.gamma for move in self.moves] + [np.nan] * (len(self.names) - len(self.moves)))

    def retune(self, **changes: Any) -> None:
        """Change the shared tuning, and forget what was worked out or counted under the old."""
        self.tuning = self.tuning._replace(**changes)
        logs_of(self.chains.point).mixture = np.nan
        counts_of(self.chains.counts).queued = 0
        self.chains.tally[:] = 0

    def draw(self, draws: int, thin: int, columns: int) -> Floats:
        """(chains, draws, columns): the leading columns of the points. Call `target.raise_if_failed` next."""
        out = np.zeros((len(self.numbers), draws, columns))
        self.diverged = np.zeros((draws, len(self.numbers)), bool)
        with np.errstate(all="ignore"):  # wild proposals overflow a plain Python density; NaNs are counted
            if self.gradient_moves and self.has_trajectories:
                self._draw_with_gradients(self.gradient_moves, thin, out)
            elif self.settings.scheme == "auto":
                draw_auto(self.chains, self.tuning, self.target.hooks, thin, out)
            else:
                draw_paper(self.chains, self.tuning, self.target.hooks, thin, out, self.team, self.settings.chains)
        return out

    def _draw_with_gradients(self, moves: GradientMoves, thin: int, out: Floats) -> None:
        """A draw begins with the sweeps that are due. The chain loop then does the rest of its work."""
        draws = out.shape[1]
        due = np.full(draws, thin) if self.wide else moves.sweeps_due(draws, thin)
        steps = max(1, round(thin * (1 - moves.pace.share_of_work)))
        for first, end in itertools.pairwise(sorted({0, *np.flatnonzero(due), draws})):
            for _ in range(due[first]):
                moves.sweep(self.chains, self.tuning, self.diverged[first])
            part = np.repeat(self.chains.point[:, None, : out.shape[2]], end - first, axis=1)
            if not self.wide:
                draw_auto(self.chains, self.tuning, self.target.hooks, steps, part)
            out[:, first:end] = part

    def would_stay(self, is_within: Callable[[Floats], Bools], rows: Bools, draws: int, thin: int) -> Bools:
        """Over all chains: whether it is one of its rank's `rows`, and a copy's points stay in a region so long."""
        copies, stays = select(self.chains, rows), rows.copy()
        for _ in range(draws):
            if not stays.any():
                break
            with np.errstate(all="ignore"):
                draw_auto(copies, self.tuning, self.target.hooks, thin, np.zeros((stays.sum(), 1, 0)))
            stays[stays.copy()] = inside = is_within(copies.point)
            copies = select(copies, inside)
        self.team.each(self.target.raise_if_failed)
        return self.gather(stays)

    def gather(self, rows: Any) -> Any:
        """Every chain's row, in chain order, from each rank's own."""
        return self.team.gather(rows, self.settings.chains)

    def add_up(self, rows: Floats) -> Floats:
        return self.team.ordered_sum(rows, self.settings.chains)

    def own_state(self) -> dict[str, Any]:
        """Arrays with one row for each of this rank's chains."""
        return self.chains._asdict()

    def shared_state(self) -> dict[str, Any]:
        fitted = {f"mixture_{name}": getattr(self.tuning.mixture, name) for name in _FITTED}
        state = fitted | {name: getattr(self.tuning, name) for name in _TUNED} | {"wide": self.wide}
        return state | (self.gradient_moves.state() if self.gradient_moves else {})

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a saved state, whose own arrays have a row for every chain."""
        self.chains = select(Chains(*(state[name] for name in Chains._fields)), self.numbers)
        fresh = new_chains(self.chains.point, self._first_gammas(), 0, self.numbers)
        if "wide" not in state:  # the first release had no columns for the Hamiltonian move and its gradients
            grown = ["counts", *["gamma", "window", "window_count", "tally"] * self.has_hamiltonian]
            self.chains = self.chains._replace(
                **{name: np.hstack([getattr(self.chains, name), getattr(fresh, name)[:, -1:]]) for name in grown}
            )
        if "sweeps" in state:
            self.gradient_moves = GradientMoves(self.target, len(self.moves), self.team)
            self.gradient_moves.restore(state)
        if [part.shape for part in self.chains] != [part.shape for part in fresh]:  # the loop checks no bounds
            raise InputError("Changed: the layout of the sampler's saved state.")
        tuned = {name: state[name] if np.ndim(state[name]) else state[name].item() for name in _TUNED}
        self.tuning = self.tuning._replace(mixture=assemble(*(state[f"mixture_{n}"] for n in _FITTED)), **tuned)
