"""One yardstick for every sampler's draws: ArviZ, on the natural parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats

Record = dict[str, Any]
MIXED = 1.05  # above this R-hat, chains that began at posterior draws owe much of their ESS to those starts


def flat_draws(result: Any) -> Floats:
    """(chains, draws, d) from what `demcmc.load` gives, in the model's order."""
    arrays = [variable.to_numpy() for variable in result.posterior.data_vars.values()]
    return np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=2)


def diagnostic(draws: Floats, method: str) -> Floats:
    """For each parameter: "rhat", or the "bulk", "tail" or "mean" ESS."""
    import arviz

    posterior = xr.Dataset({"x": (("chain", "draw", "entry"), draws)})
    return (arviz.rhat(posterior) if method == "rhat" else arviz.ess(posterior, method=method))["x"].to_numpy()


def summarise(draws: Floats) -> Record:
    """Of (chains, draws, d): the least bulk ESS, the largest R-hat, and each mean with its Monte Carlo error."""
    sd = draws.std(axis=(0, 1))
    return {
        "ess": float(diagnostic(draws, "bulk").min()),
        "rhat": float(diagnostic(draws, "rhat").max()),
        "mean": draws.mean(axis=(0, 1)).tolist(),
        "sd": sd.tolist(),
        "error": (sd / np.sqrt(diagnostic(draws, "mean"))).tolist(),
    }


def column(records: Sequence[Record], key: str) -> Floats:
    return np.array([record[key] for record in records])


def rate(records: Sequence[Record], cost: str = "seconds") -> float:
    """ESS for a unit of cost, over all seeds."""
    return float(column(records, "ess").sum() / column(records, cost).sum())


def spread(records: Sequence[Record]) -> float:
    """The sd of the means between seeds over what their ESS implies, pooled over parameters: 1 if it is true."""
    between = column(records, "mean").var(axis=0, ddof=1)
    return float(np.sqrt(np.mean(between / np.mean(column(records, "error") ** 2, axis=0))))


def disagreement(records: Sequence[Record], ours: Sequence[Record]) -> tuple[float, float]:
    """The largest gap between two samplers' means: in posterior sds, and in Monte Carlo errors."""
    gap = abs(column(records, "mean").mean(axis=0) - column(ours, "mean").mean(axis=0))
    variance = sum(np.mean(column(side, "error") ** 2, axis=0) / len(side) for side in (records, ours))
    return float(np.max(gap / column(ours, "sd").mean(axis=0))), float(np.max(gap / np.sqrt(variance)))
