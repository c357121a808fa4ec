"""This rank's chains, with the tuning that all chains share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.sampling.fitting import compile_fitting, first_mixture
from demcmc.sampling.mixture import assemble
from demcmc.sampling.points import logs_of, u_of
from demcmc.sampling.schemes import draw_auto, draw_paper, list_moves
from demcmc.sampling.state import Chains, Tuning, counts_of, new_chains, select
from demcmc.sampling.target import Target
from demcmc.settings import SamplerSettings

_TUNED = ("share", "archive", "sd", "reference", "beta", "adapting")
_FITTED = ("weight", "mean", "scatter", "nu")


class Population:
    """Construction compiles all that sampling needs. Then call `start` or `restore`."""

    chains: Chains

    def __init__(self, model: Model, settings: SamplerSettings, team: Team) -> None:
        self.settings, self.team, self.size = settings, team, model.size
        self.target = Target(model, settings.scheme)
        self.moves = list_moves(model, settings.scheme)
        self.numbers = team.share(settings.chains)
        d = model.size
        self.tuning = Tuning(
            kind=np.array([move.kind for move in self.moves]),
            block=np.array([move.block for move in self.moves]),
            share=np.full(len(self.moves), 1 / len(self.moves)),
            archive=np.zeros((2, d)),
            sd=np.ones(d),
            mixture=first_mixture(np.zeros(d), np.ones(d)),
            reference=np.ones((2, d)),
            beta=1.0,
            jitter=0.7 if settings.scheme == "auto" else 0.0,
            few_chains=settings.scheme == "paper" and settings.chains // 2 <= max(map(len, model.block_indices)),
            adapting=True,
        )
        points = self.target.points(np.zeros((0, d)))[0]
        draw_auto(
            new_chains(points, np.ones(1), 0, range(0)), self.tuning, self.target.hooks, 1, np.zeros((0, 0, 0))
        )
        compile_fitting(self.tuning.mixture)
        if settings.scheme == "auto" and self.target.has_gradient:
            self.target.gradients(np.zeros((0, d)))

    def start(self, points: Floats) -> None:
        """Put the chains on the first points; all the points make the first archive."""
        u = np.array(u_of(points))
        centre, sd = np.median(u, axis=0), u.std(axis=0)
        sd = np.where(sd > 1e-9 * np.abs(centre), sd, 0.01 * np.abs(centre) + 1e-6)
        gamma = np.array([move.gamma for move in self.moves])
        self.chains = new_chains(points[self.numbers], gamma, self.settings.seed, self.numbers)
        self.retune(archive=u, sd=sd, reference=np.array([centre, sd]), mixture=first_mixture(centre, sd))

    def retune(self, **changes: Any) -> None:
        """Change the shared tuning, and forget what was worked out or counted under the old."""
        self.tuning = self.tuning._replace(**changes)
        logs_of(self.chains.point).mixture = np.nan
        counts_of(self.chains.counts).queued = 0
        self.chains.tally[:] = 0

    def draw(self, draws: int, thin: int, columns: int) -> Floats:
        """(chains, draws, columns): the leading columns of the points. Call `target.raise_if_failed` next."""
        out = np.zeros((len(self.numbers), draws, columns))
        with np.errstate(all="ignore"):  # wild proposals overflow a plain Python density; NaNs are counted
            if self.settings.scheme == "auto":
                draw_auto(self.chains, self.tuning, self.target.hooks, thin, out)
            else:
                draw_paper(self.chains, self.tuning, self.target.hooks, thin, out, self.team, self.settings.chains)
        return out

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
        return fitted | {name: getattr(self.tuning, name) for name in _TUNED}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a saved state, whose own arrays have a row for every chain."""
        self.chains = select(Chains(*(state[name] for name in Chains._fields)), self.numbers)
        fresh = new_chains(self.chains.point, np.ones(len(self.moves)), 0, self.numbers)
        if [part.shape for part in self.chains] != [part.shape for part in fresh]:  # the loop checks no bounds
            raise InputError("Changed: the layout of the sampler's saved state.")
        tuned = {name: state[name] if np.ndim(state[name]) else state[name].item() for name in _TUNED}
        self.tuning = self.tuning._replace(mixture=assemble(*(state[f"mixture_{n}"] for n in _FITTED)), **tuned)
