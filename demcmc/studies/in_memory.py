"""Fits of a study that need no file: exact draws, and those of an own sampler that has `sweeps`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import diagnose
from demcmc.model import Model
from demcmc.moves.exact import exact_draws
from demcmc.sampling.streams import chain_streams
from demcmc.settings import SamplerSettings

Facts = dict[str, Any]


def exact(model: Model, seed: int, keep: int) -> tuple[Floats, Floats, Facts]:
    """(keep, size) draws, with the estimates."""
    x, facts = (
        exact_draws(model, np.random.default_rng(seed), keep),
        {"status": "converged", "exact": True, "draws": keep},
    )
    return x, _estimates(x, x.mean(axis=0), x.std(axis=0, ddof=1), math.nan, keep), facts


def by_own_sampler(
    sampler: Any, settings: SamplerSettings, keep: int, is_stopped: Callable[[], object]
) -> tuple[Floats, Floats, Facts] | None:
    """(keep, x and the log density), in which the chains take turns, with the estimates. None once stopped.

    It draws in rounds of `keep`, until the sampler's summaries meet the targets. Each place then holds its draw of
    any round with the same chance, so that memory does not grow.
    """
    streams, rng = chain_streams(settings.seed, range(settings.chains)), np.random.default_rng(settings.seed)
    states, thin = sampler.start(streams), settings.thin or 1
    if warmup := sampler.warmup if settings.warmup is None else settings.warmup:
        sampler.advance(states, streams, warmup, 0)
    length, last = math.ceil(keep / settings.chains), settings.draws or settings.max_draws
    rounds: list[dict[str, Floats]] = []
    moments: list[Floats] = []
    check = settings.draws or min(settings.ess / settings.chains, last)
    while not is_stopped():
        new = sampler.sweeps(states, streams, length * thin)[:, thin - 1 :: thin]
        if not rounds:
            kept = new
        rounds.append(sampler.summaries(new[..., :-1]) | {"the log density": new[..., -1].copy()})
        moments.append(np.array([new.mean(axis=(0, 1)), new.var(axis=(0, 1))])[:, :-1])
        np.copyto(kept, new, where=rng.random((*new.shape[:2], 1)) * len(rounds) < 1)
        if (draws := len(rounds) * length) <= check and draws < last:
            continue
        traces = {name: np.hstack([each[name] for each in rounds]) for name in rounds[0]}
        found = {name: diagnose(trace.__getitem__, *trace.shape) for name, trace in traces.items()}
        missed, check = stopping.failures(found, settings.rhat, settings.ess), 1.2 * draws
        if not missed or draws >= last:
            rhat, ess = stopping.worst(found)
            kept, (means, variances) = (
                kept.swapaxes(0, 1).reshape(-1, new.shape[2])[:keep],
                np.swapaxes(moments, 0, 1),
            )
            sd = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
            return (
                kept,
                _estimates(kept[:, :-1], means.mean(axis=0), sd, rhat, ess),
                {
                    "status": "converged" if not missed else "drawn" if settings.draws else "max_draws",
                    "exact": False,
                    "message": "; ".join(f"{name}: {why}" for name, why in missed.items()),
                    "moves": ["own"],
                    "draws": draws,
                    "evaluations": draws * thin * settings.chains,
                    "thin": thin,
                    "rhat": rhat,
                    "ess": float(ess),
                },
            )
    return None


def _estimates(x: Floats, mean: Floats, sd: Floats, rhat: float, ess: float) -> Floats:
    """(size, the fields of a Diagnosis), with the whole fit's R-hat and ESS for each entry."""
    # Sorting and interpolating takes a third of the time of np.quantile.
    ordered, places = np.sort(x.T), np.array([0.025, 0.5, 0.975]) * (len(x) - 1)
    below = places.astype(int)
    quantiles = ordered[:, below] + (places - below) * (ordered[:, below + 1] - ordered[:, below])
    return np.column_stack([mean, sd, quantiles, np.tile([rhat, math.nan, ess, ess], (len(sd), 1))])
