"""Tell chains that lie in different modes from chains that only mix slowly."""

from collections.abc import Callable

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics.table import Diagnoses

_APART = 1.03  # the least R-hat of a parameter that parts the chains
_LOOKED_AT, _SHOWN = 30, 5  # parameters
_GAP = 2.0  # between the groups' nearest chains, in sds within a chain


def describe_split(entry: Callable[[int], Floats], diagnoses: Diagnoses) -> str | None:
    """What parts two groups of chains in the later half of the draws; None if there are no such groups.

    `entry` gives a parameter's (chains, draws), and after the last the log density's.
    """
    rhats = diagnoses.column("judged_rhat")
    suspects = [
        diagnoses.entries[row] for row in np.argsort(-rhats, kind="stable")[:_LOOKED_AT] if rhats[row] > _APART
    ]
    labels = [diagnoses.labels[i] for i in suspects]
    half = entry(0).shape[1] // 2 if labels else 0
    if half < 10:
        return None
    later = (entry(i)[:, half:] for i in suspects)
    means, variances = np.array([(draws.mean(axis=1), draws.var(axis=1)) for draws in later]).transpose(1, 0, 2)
    ordered, sds = np.sort(means), np.sqrt(variances.mean(axis=1))
    gaps = np.diff(ordered) / np.where(sds > 0, sds, np.inf)[:, None]
    # Chains that merely wander leave gaps too, but none that is wide beside the groups on its two sides.
    gaps[np.diff(ordered) < np.ptp(means, axis=1)[:, None] / 3] = 0
    row, place = np.unravel_index(gaps.argmax(), gaps.shape)
    if not gaps[row, place] > _GAP:
        return None
    few = means[row] > ordered[row, place]
    few = ~few if few.mean() > 0.5 else few
    usual, other = means[:, ~few].mean(axis=1), means[:, few].mean(axis=1)
    distance = np.abs(usual - other) / np.where(sds > 0, sds, np.inf)
    density = entry(len(diagnoses.labels))[:, half:].mean(axis=1)
    return "\n".join(
        [
            f"The chains seem to lie in different modes, {(~few).sum()} in one and {few.sum()} in another. Those "
            "numbers do not tell the modes' weights. Unless the run was short, more draws may not help. The means:",
            *(
                f"  {labels[i]}: {usual[i]:.3g} and {other[i]:.3g}"
                for i in np.argsort(-distance)[:_SHOWN]
                if distance[i] > 1
            ),
            f"  log density: {density[~few].mean():.1f} and {density[few].mean():.1f}",
        ]
    )
