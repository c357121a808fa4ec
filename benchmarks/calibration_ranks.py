"""Are ranks uniform? The ECDF test with simultaneous bands of Säilynoja, Bürkner and Vehtari (2022)."""

import bisect
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import stats

from demcmc.arrays import Floats, Ints

RANKS = 128  # the truth's places among 127 draws
POINTS = np.arange(1, 32) / 32  # where the ECDF is tested


def counts_below(ranks: Ints) -> Ints:
    """(..., POINTS) how many of the ranks (..., replications) lie below each point."""
    return (ranks[..., None] < POINTS * RANKS).sum(axis=-2)


def _tails(replications: int) -> Floats:
    """(POINTS, replications + 1) the smaller tail probability of each count at each point."""
    counts, law = np.arange(replications + 1), stats.binom(replications, POINTS[:, None])
    return np.minimum(law.cdf(counts), law.sf(counts - 1))


class UniformityTest:
    """Exact, since the count at one point is binomial given the count at the one before."""

    def __init__(self, replications: int) -> None:
        counts, edges = np.arange(replications + 1), np.append(0, POINTS)
        shares = np.diff(edges) / (1 - edges[:-1])
        self._steps = stats.binom.pmf(
            counts - counts[:, None], replications - counts[:, None], shares[:, None, None]
        )
        self._tails = _tails(replications)

    def _escape(self, tail: float) -> float:
        """The chance that uniform ranks give, at some point, a count whose tail probability is this small."""
        mass, escaped = np.eye(self._tails.shape[1])[0], 0.0
        for step, outside in zip(self._steps, self._tails <= tail * (1 + 1e-9), strict=True):
            mass = mass @ step
            escaped += mass[outside].sum()
            mass[outside] = 0
        return escaped

    def p_value(self, ranks: Ints) -> float:
        return self._escape(self._tails[np.arange(len(POINTS)), counts_below(ranks)].min())

    def band(self, level: float) -> Ints:
        """(2, POINTS) the least and greatest counts, which ranks leave just if their p-value is <= `level`."""
        tails = np.unique(self._tails)
        last = bisect.bisect_right(tails, level, key=self._escape) - 1
        inside = self._tails > (tails[last] * (1 + 1e-9) if last >= 0 else 0)
        return np.array([np.flatnonzero(row)[[0, -1]] for row in inside]).T


def plot(studies: dict[str, tuple[Sequence[str], Ints]], level: float, path: Path) -> None:
    """A panel for each study's (quantities, replications) ranks, with one band for all its curves at once."""
    from matplotlib.figure import Figure

    columns = min(len(studies), 3)
    rows = math.ceil(len(studies) / columns)
    figure = Figure(figsize=(3.4 * columns, 2.6 * rows), layout="constrained")
    grid = np.concatenate([[0], POINTS, [1]])
    for place, (name, (labels, ranks)) in enumerate(studies.items(), 1):
        axes, count = figure.add_subplot(rows, columns, place), ranks.shape[1]
        band, counts = UniformityTest(count).band(level / len(labels)), counts_below(ranks)
        lower, upper = np.pad(band / count - POINTS, ((0, 0), (1, 1)))
        axes.fill_between(grid, lower, upper, color="#dbe7f3", linewidth=0)
        escapes = ((counts < band[0]) | (counts > band[1])).any(axis=1)
        curves = np.pad(counts / count - POINTS, ((0, 0), (1, 1)))
        for curve, escaped in zip(curves[:-1], escapes, strict=False):
            axes.plot(grid, curve, color="#c0392b" if escaped else "#7f8c9a", linewidth=0.7)
        axes.plot(grid, curves[-1], color="#c0392b" if escapes[-1] else "black", linewidth=2, label=labels[-1])
        axes.set(title=f"{name}, {count} replications", xlabel="rank of the truth", xlim=(0, 1))
        if (place - 1) % columns == 0:
            axes.set_ylabel("ECDF − uniform")
    figure.axes[0].legend(frameon=False, loc="upper left", fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
