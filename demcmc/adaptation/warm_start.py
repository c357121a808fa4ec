"""Start from the tuning of a similar posterior, such as the previous window's.

This replaces annealing and the mode search. The rounds at β = 1 remain, with their tempered chains, but they end as
soon as the chains mix about as well as those of the last cold start did. Sampling is that of any run.
"""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.model import Model
from demcmc.sampling.fitting import MOST_COMPONENTS
from demcmc.sampling.landmarks import Landmarks
from demcmc.sampling.mixture import assemble
from demcmc.sampling.modes import MOST_MODES
from demcmc.sampling.points import logs_of
from demcmc.sampling.sampler import Sampler
from demcmc.sampling.warmup import Warmup

_STATES = 512  # of the archive
_LATEST_LANDMARKS = 16
_MIXTURE = ("mixture_weight", "mixture_mean", "mixture_scatter", "mixture_nu")


def pack_tuning(state: Mapping[str, Any], model: Model) -> bytes:
    """What a warm start needs of a sampler's saved state. It is in the sampler's coordinates."""
    archive, packed = state["archive"], io.BytesIO()
    numbers = np.arange(len(state["landmark_u"]))
    kept = (numbers < MOST_MODES) | (numbers >= len(numbers) - _LATEST_LANDMARKS)  # the modes come first
    np.savez(
        packed,
        labels=np.array("\n".join(model.labels).encode()),
        archive=archive[np.linspace(0, len(archive) - 1, _STATES).astype(int)],
        landmark_u=state["landmark_u"][kept],
        landmark_scatter=state["landmark_scatter"][kept],
        gamma=np.median(state["gamma"], axis=0),
        efficiency=state["enough_efficiency"] or state["efficiency"],
        **{name: state[name] for name in ("share", *_MIXTURE)},
    )
    return packed.getvalue()


def most_tuning_bytes(size: int) -> int:
    return 8 * ((MOST_COMPONENTS + MOST_MODES + _LATEST_LANDMARKS) * (size + 1) ** 2 + (_STATES + 8) * size) + 4000


def unpack_tuning(packed: bytes, model: Model) -> dict[str, Any] | None:
    """None if it is for other parameters, as when another window has chosen another copula."""
    with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
        return dict(archive) if archive["labels"].item().decode() == "\n".join(model.labels) else None


def start_warm(sampler: Sampler, tuning: Mapping[str, Any]) -> bool:
    """Every rank calls this. False, with nothing changed, if most of the old states have no density here."""
    population, chains, warmup = sampler.population, sampler.settings.chains, sampler.warmup
    if not isinstance(warmup, Warmup):
        return False
    points, calls = population.target.points(tuning["archive"])
    points = points[np.isfinite(logs_of(points).density)]
    if 2 * len(points) < _STATES or len(tuning["share"]) != len(population.moves):
        return False
    # The archive runs chain after chain, so a stride gives each new chain a state of another old one.
    count = max(chains, len(points))
    stride = max(1, len(points) // chains)
    population.start(points[np.argsort(np.arange(count) % stride, kind="stable") % len(points)])
    population.chains.gamma[:, : len(population.moves)] = tuning["gamma"][: len(population.moves)]
    population.retune(mixture=assemble(*(tuning[name] for name in _MIXTURE)), share=tuning["share"])
    marks, more_calls = population.target.points(tuning["landmark_u"])
    landmarks = Landmarks(tuning["landmark_u"], warmup.records(marks)[:, -1], tuning["landmark_scatter"])
    warmup.landmarks = Landmarks(*(part[np.isfinite(landmarks.log_posterior)] for part in landmarks))
    sampler.position.start_evaluations = calls + more_calls
    warmup.begin_warm(float(tuning["efficiency"]))
    return True
