"""Diebold and Yilmaz's measures of a VAR, on plain arrays whose leading axes, such as draws and days, broadcast."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis.answers import LINK, SERIES, require_count
from spillover.analysis.spillovers import variance_decomposition as decomposition
from spillover.parameters.groups import Groups, check_groups

Method = Literal["generalized", "cholesky"]
_MOST_HORIZON = 1000
_TABLE = dict.fromkeys(("share", "net_pairwise"), LINK) | dict.fromkeys(("to_others", "from_others", "net"), SERIES)
_DIMS: dict[str, tuple[str, ...]] = {
    **_TABLE,
    "pairwise_index": LINK,
    "portfolio": SERIES,
    **dict.fromkeys(("group_share", "group_net_pairwise"), ("target_group", "source_group")),
    **dict.fromkeys(("group_to_others", "group_from_others", "group_net"), ("group",)),
    **{f"band_{name}": ("band", *dims) for name, dims in (_TABLE | {"total": ()}).items()},
}


def propagated(phi: Floats, impacts: Floats, horizon: int) -> Floats:
    """(..., horizon, N, N) Ψ_h times the (..., N, N) impacts, for (..., N, N lags) [Phi_1 ... Phi_p]."""
    n, width = phi.shape[-2:]
    leading = np.broadcast_shapes(phi.shape[:-2], impacts.shape[:-2])
    # The latest response comes first, so that the lags of a step lie together and it is one product.
    stack = np.empty((*leading, horizon * n, n))
    stack[..., -n:, :] = impacts
    for row in range((horizon - 1) * n, 0, -n):
        past = stack[..., row : row + width, :]
        np.matmul(phi[..., : past.shape[-2]], past, out=stack[..., row - n : row, :])
    return stack.reshape(*leading, horizon, n, n)[..., ::-1, :, :]


def table_of(shares: Floats) -> dict[str, Floats]:
    """`net_pairwise` is what the source sends to the target, less what it gets back."""
    return {"share": shares, **decomposition.margins(shares), "net_pairwise": shares - shares.mT}


def pairwise_index(shares: Floats) -> Floats:
    """Gabauer's (2021) 200 (C_ij + C_ji) / (C_ii + C_ij + C_ji + C_jj), which is 100 on the diagonal."""
    both, own = shares + shares.mT, np.einsum("...ii->...i", shares)
    return 200 * both / (both + own[..., None] + own[..., None, :])


def least_connected_portfolio(index: Floats) -> Floats:
    """Broadstock, Chatziantoniou and Gabauer's (2022) weights: those of least variance, with the pairwise index
    in place of the covariance. As there, short positions are cut to 0 and the rest scaled to add up to 1.
    """
    weights = np.linalg.solve(index, np.ones(index.shape[-1]))
    weights = np.maximum(weights / weights.sum(axis=-1, keepdims=True), 0)
    return weights / weights.sum(axis=-1, keepdims=True)


def _by_group(shares: Floats, members: Floats) -> dict[str, Floats]:
    """Sums over the sending group, averaged over the receiving one. `members` is (N, groups), of 0 and 1."""
    sums = members.T @ shares @ members
    table, n = sums / members.sum(axis=0)[:, None], len(members)
    within, margins = np.einsum("...gg->...", sums), decomposition.margins(table)
    return {
        "group_share": table,
        **{f"group_{name}": margins[name] for name in ("to_others", "from_others", "net")},
        "group_net_pairwise": (sums - sums.mT) / n,  # in points of the total, so that it adds up over groups
        "total_internal": (within - np.einsum("...ii->...", shares)) / n,
        "total_external": (sums.sum(axis=(-2, -1)) - within) / n,
    }


def _checked_cuts(bands: Sequence[float] | None, horizon: int) -> list[float]:
    try:
        cuts = [] if bands is None else [float(cut) for cut in np.ravel(bands)]
    except (TypeError, ValueError):
        cuts = [math.nan]
    if not all(a < b for a, b in itertools.pairwise([1, *cuts, math.inf])):
        raise InputError(f"bands are rising numbers of days above 1, as in 5 and 20, not {bands}.")
    if cuts and cuts[-1] >= horizon:
        raise InputError(
            f"A horizon of {horizon} cannot tell what lasts over {cuts[-1]:g} days from what does not. "
            f"Set horizon to {5 * math.ceil(cuts[-1])} or so."
        )
    return cuts


class Measures:
    """An analysis's checked options, and the arrays that follow from them.

    A series that none of the `groups` names is a group of its own.
    """

    def __init__(
        self,
        series: Sequence[str],
        horizon: int = 10,
        method: str = "generalized",
        bands: Sequence[float] | None = None,
        groups: Groups | None = None,
    ) -> None:
        require_count("horizon", horizon, most=_MOST_HORIZON)
        if method not in decomposition.IMPACTS:
            raise InputError(f'method is "generalized" or "cholesky", not "{method}".')
        check_groups(groups, series)
        self.series, self.horizon, self.method = series, horizon, method
        self.impacts, cuts = decomposition.IMPACTS[method], _checked_cuts(bands, horizon)
        self._kernels = decomposition.band_kernels(cuts, horizon) if cuts else None
        self._bands = [*(f"{a:g} to {b:g}" for a, b in itertools.pairwise([1, *cuts])), f"over {[1, *cuts][-1]:g}"]
        self.groups = dict(groups or {})
        if groups:
            named = set(itertools.chain(*groups.values()))
            self.groups |= {name: [*groups.get(name, ()), name] for name in series if name not in named}
        self._members = np.array([[name in own for own in self.groups.values()] for name in series], float)

    def of_var(self, phi: Floats, covariance: Floats) -> dict[str, Floats]:
        """For (..., N, N lags) [Phi_1 ... Phi_p] and (..., N, N) Σ."""
        return self.of_responses(propagated(phi, self.impacts(covariance), self.horizon))

    def of_responses(self, responses: Floats) -> dict[str, Floats]:
        """Every measure by name, for (..., horizon, N, N) Ψ_h times the impacts."""
        found = self.of_shares(decomposition.shares(responses))
        found["total_on_impact"] = decomposition.margins(decomposition.shares(responses[..., :1, :, :]))["total"]
        if self._kernels is not None:
            by_band = table_of(decomposition.band_shares(responses, self._kernels))
            found |= {f"band_{name}": values for name, values in by_band.items()}
        return found

    def of_shares(self, shares: Floats) -> dict[str, Floats]:
        """Those that follow from the (..., target, source) table alone."""
        index = pairwise_index(shares)
        found = table_of(shares) | {"pairwise_index": index, "portfolio": least_connected_portfolio(index)}
        return found | self.of_groups(shares)

    def of_groups(self, shares: Floats) -> dict[str, Floats]:
        return _by_group(shares, self._members) if self.groups else {}

    def axes(self, name: str) -> dict[str, Sequence[Any]]:
        """The labels along each of a measure's own axes, which are its last."""
        labels = {"band": self._bands, **{dim: list(self.groups) for dim in ("group", *_DIMS["group_share"])}}
        return {dim: labels.get(dim, self.series) for dim in _DIMS.get(name, ())}
