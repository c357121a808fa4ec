"""All that warm-up has learnt, as named arrays: to be saved, or to start a similar posterior from.

Such a warm start replaces burn-in and the search for modes. The growing windows remain, but they end as soon as the
chains mix about as well as those of the last cold start did. Sampling and its checks are those of any run.
"""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.adaptation.mode_search import MOST_MODES
from demcmc.adaptation.warmup import ARCHIVE_ROWS, Warmup
from demcmc.mixture.em import MOST_COMPONENTS
from demcmc.model import Model
from demcmc.moves.schemes import Scheme
from demcmc.sampling.points import logs_of

_STATES = ARCHIVE_ROWS // 8  # that a warm start gets


def _named_arrays(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, tuple):
        return {name: value}
    parts = (
        _named_arrays(f"{name}.{field}", part)
        for field, part in zip(getattr(value, "_fields", ()), value, strict=True)
    )
    return {key: array for part in parts for key, array in part.items()}


def rebuilt(name: str, like: Any, arrays: Mapping[str, Any]) -> Any:
    """A number, an array or a named tuple, of the same make as `like`."""
    if not isinstance(like, tuple):
        return arrays[name] if np.ndim(arrays[name]) else arrays[name].item()
    fields = getattr(like, "_fields", ())
    return type(like)(*(rebuilt(f"{name}.{field}", getattr(like, field), arrays) for field in fields))


def tuning_of(warmup: Warmup) -> dict[str, Any]:
    population, moves = warmup.population, warmup.scheme.moves
    found = {"archive": population.archive, "tuning.shares": np.array([move.share for move in moves])}
    found |= _named_arrays("stage", population.stage) | _named_arrays("tuning.modes", population.modes)
    for move in moves:
        found |= _named_arrays(f"tuning.{move.names[0]}", move.tuning)
    return found


def restore_tuning(warmup: Warmup, arrays: Mapping[str, Any]) -> None:
    population = warmup.population
    population.modes = rebuilt("tuning.modes", population.modes, arrays)
    for move, share in zip(warmup.scheme.moves, arrays["tuning.shares"].tolist(), strict=True):
        move.share, move.tuning = share, rebuilt(f"tuning.{move.names[0]}", move.tuning, arrays)


def _mark(model: Model) -> Any:
    return np.array("\n".join(model.labels).encode())


def pack_tuning(state: Mapping[str, Any], model: Model) -> bytes:
    """What a warm start needs of a sampler's saved state. It is in the sampler's coordinates."""
    archive, packed = state["archive"], io.BytesIO()
    np.savez(
        packed,
        labels=_mark(model),
        moves=state["moves"],
        archive=archive[np.linspace(0, len(archive) - 1, _STATES).astype(int)],
        step_size=np.median(state["step_size"], axis=0),
        efficiency=state["enough_efficiency"] or state["efficiency"],
        **{name: array for name, array in state.items() if name.startswith("tuning.")},
    )
    return packed.getvalue()


def most_tuning_bytes(scheme: Scheme) -> int:
    d, matrices = scheme.target.size, 2 * MOST_MODES + 3 + MOST_COMPONENTS * scheme.tempers
    return 8 * (matrices * (d + 1) ** 2 + (_STATES + 64) * d) + 10_000


def unpack_tuning(packed: bytes, model: Model) -> dict[str, Any] | None:
    """None if it is for other parameters, as when another window has chosen another copula."""
    with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
        return dict(archive) if archive["labels"] == _mark(model) else None


def start_warm(warmup: Warmup, tuning: Mapping[str, Any]) -> bool:
    """False, with nothing changed, if it is for other moves, or if most of its states have no density here."""
    population, chains = warmup.population, warmup.settings.chains
    if list(tuning.get("moves", ())) != warmup.scheme.names:
        return False
    points = population.share_out(population.target.points, tuning["archive"])
    if 2 * len(points := points[np.isfinite(logs_of(points).density)]) < _STATES:
        return False
    # The archive runs chain after chain, so a stride gives each new chain a state of another old one.
    count, stride = max(chains, len(points)), max(1, len(points) // chains)
    warmup.start(points[np.argsort(np.arange(count) % stride, kind="stable") % len(points)])
    restore_tuning(warmup, tuning)
    population.chains.step_size[:], warmup.schedule.enough_efficiency = (
        tuning["step_size"],
        float(tuning["efficiency"]),
    )
    warmup.go_on(2)
    return True
