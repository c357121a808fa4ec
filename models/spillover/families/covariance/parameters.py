"""The parameters of H_t: their fields, the rules that fix their signs and scale, and starting values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.correlation.constant import correlation_of
from spillover.data.table import Table
from spillover.parameters.layout import Field, Layout, link_labels, make_field, pair_labels
from spillover.parameters.priors import Box
from spillover.parameters.space import Space

_SOFT = (True, True)
_SOFT_BOUND = 5.0  # in the series' own scales

# By name: indices in theta whose signs can be turned all at once unseen, and those whose sum is to tell.
SignGroups = dict[str, tuple[Ints, Ints]]


def _symmetric(
    name: str, table: Table, lower: Any, upper: Any, soft: Any, diagonal: int = 0, rest: Any = 0.0
) -> Field:
    mask = np.triu(np.ones((len(table.names),) * 2, bool), diagonal)
    return make_field(name, pair_labels(table.names), lower, upper, mask=mask, soft=soft, rest=rest, symmetric=True)


def root_field(table: Table) -> Field:
    """C, lower triangular. The signs of its columns are left to `sign_rules`."""
    bound = _SOFT_BOUND * table.scale[:, None]
    return make_field("C", pair_labels(table.names), -bound, bound, mask=np.tri(len(bound), dtype=bool), soft=_SOFT)


def semidefinite_field(name: str, table: Table, bound: Floats | float, in_sample: bool) -> Field:
    """Omega, or a matrix that multiplies entry by entry."""
    signed = ~np.eye(len(table.names), dtype=bool) | in_sample
    return _symmetric(name, table, -bound * signed + 0.0, bound, (signed, True))


def intercept_field(table: Table, in_sample: bool) -> Field:
    return semidefinite_field("Omega", table, _SOFT_BOUND**2 * np.outer(table.scale, table.scale), in_sample)


def quadratic_field(name: str, table: Table, form: str) -> Field:
    """A matrix M in M' X M, whose entry [i][j] acts from i on j."""
    if form == "scalar":
        return make_field(name, None, -_SOFT_BOUND, _SOFT_BOUND, soft=_SOFT, tied=len(table.names))
    bound = _SOFT_BOUND * np.outer(1 / table.scale, table.scale)
    mask = np.eye(len(table.names), dtype=bool) | (form == "full")
    return make_field(name, np.transpose(link_labels(table.names)), -bound, bound, mask=mask, soft=_SOFT)


def correlation_fields(table: Table, in_sample: bool) -> list[Field]:
    bound, soft = 2.0 if in_sample else 1.0, (in_sample, in_sample)
    return [
        _symmetric("R", table, -bound, bound, soft, diagonal=1, rest=np.eye(len(table.names))),
        _symmetric("Psi", table, -bound, bound, soft, diagonal=1),
    ]


def factor_fields(table: Table) -> list[Field]:
    bound, ratio = 4 * _SOFT_BOUND, table.scale / table.scale[0]
    return [
        make_field("lambda", table.names, -bound * ratio, bound * ratio, soft=_SOFT),
        make_field("w", table.names, -bound / ratio, bound / ratio, soft=_SOFT),
        *(make_field(name, None, 0.0, _SOFT_BOUND, soft=(False, True)) for name in ("alpha", "beta")),
    ]


def regressor_scales(table: Table) -> Floats:
    """(K,) root mean squares; 1 where there are none to take."""
    scales = np.sqrt((table.regressors**2).sum(axis=0) / max(table.days, 1))
    return np.where(scales > 0, scales, 1.0)


def effect_fields(table: Table, in_sample: bool) -> list[Field]:
    """D, whose entry [i][k] is the effect of regressor k on the variance of series i."""
    if not table.regressor_names:
        return []
    bound = _SOFT_BOUND**2 * np.outer(table.scale**2, 1 / regressor_scales(table))
    labels = link_labels(table.names, table.regressor_names)
    return [make_field("D", labels, -bound if in_sample else 0.0, bound, soft=(in_sample, True))]


class SignRule(NamedTuple):
    """Of theta and its mirror image, with the entries `turned` negated, the one with form @ theta >= 0 counts."""

    name: str
    turned: Ints
    form: Floats

    def warning(self, thetas: Floats, labels: Sequence[str]) -> str | None:
        """Advice for (n, size) draws that reach the rule's boundary, where one entry would part the images."""
        draws, side = thetas[:, self.turned], thetas @ self.form
        if np.mean(side < 0.1 * side.std()) < 0.002:
            return None
        clearance = np.quantile(np.abs(draws), 0.002, axis=0) / np.maximum(np.abs(draws).std(axis=0), 1e-300)
        best = int(np.argmax(clearance * (draws.std(axis=0) > 0)))
        if clearance[best] < 0.5 or not 0.002 < np.mean(draws[:, best] > 0) < 0.998:
            return None
        label = labels[self.turned[best]]
        return (
            f"{self.name} is held positive to fix a sign that the likelihood cannot see, but it reaches 0, so the "
            f'draws mix mirror images. Let {label} fix the sign: "{label}" = {{ lower = 0 }} in [model.priors].'
        )


def sign_rules(
    layout: Layout, space: Space, box: Box, groups: SignGroups, selected: Sequence[int] = ()
) -> list[SignRule]:
    """One rule a group, but none where an entry is pinned away from 0, since the likelihood then sees the sign.

    An entry whose prior has one sign only takes the place of the sum; so does the first free one if the summed
    entries are all pinned. A `selected` entry may be zero, and so cannot do that.
    """
    rules = []
    for name, (indices, summed) in groups.items():
        turned, summed = np.unique(indices[indices >= 0]), summed[summed >= 0]
        free, form = turned[space.is_free[turned]], np.zeros(layout.size)
        if not len(free) or space.theta[np.setdiff1d(turned, free)].any():
            continue
        one_sided = free[((box.lower[free] >= 0) | (box.upper[free] <= 0)) & ~np.isin(free, selected)]
        if len(one_sided) or not space.is_free[summed].any():
            summed = np.append(one_sided, free)[:1]
            name = layout.labels[summed[0]]
        form[summed] = np.where(box.upper[summed] > 0, 1.0, -1.0)
        rules.append(SignRule(name, free, form))
    return rules


def fix_factor_scale(space: Space, loadings: Ints, weights: Ints) -> tuple[Space, int]:
    """Take up the two freedoms in the scales of λ and w, as far as `fix` leaves them open.

    The first free loading is pinned at 1, and its weight follows from w' λ = 1. Returns the space without those
    entries, and the index of the one that follows (-1 for none).
    """
    theta, is_free = space.theta.copy(), space.is_free.copy()
    both = is_free[loadings] & is_free[weights]
    if not (theta[loadings].any() or theta[weights].any()) and both.any():
        first = loadings[np.argmax(both)]
        theta[first], is_free[first] = 1.0, False
    anchor = -1
    if theta[loadings].any() != theta[weights].any():
        pinned, others = (loadings, weights) if theta[loadings].any() else (weights, loadings)
        partners = np.abs(theta[pinned]) * is_free[others]
        if partners.any():
            anchor = int(others[np.argmax(partners)])
            is_free[anchor] = False
    shaped = space.shaped[is_free[space.shaped]]
    return space._replace(theta=theta, is_free=is_free, free=np.flatnonzero(is_free), shaped=shaped), anchor


def random_correlation(centre: Floats, rng: np.random.Generator) -> Floats:
    """The correlations of a small sample from `centre`, shrunk a little so that they have full rank."""
    n = len(centre)
    draws = rng.standard_normal((2 * n + 4, n)) @ np.linalg.cholesky(0.98 * centre + 0.02 * np.eye(n)).T
    return correlation_of(draws.T @ draws)


def random_shares(series: int, asymmetric: bool, rng: np.random.Generator) -> dict[str, Floats]:
    """For each series, the coefficients of a GJR-GARCH with unit variance, under the names of their matrices."""

    def log_uniform(low: float, high: float) -> Floats:
        return np.exp(rng.uniform(np.log(low), np.log(high)) + 0.2 * rng.standard_normal(series))

    intercept, news, losses = log_uniform(0.01, 0.3), log_uniform(0.02, 0.25), log_uniform(0.02, 0.25) * asymmetric
    return {"Omega": intercept, "A": news, "F": losses, "B": np.maximum(1 - intercept - news - losses / 2, 0.05)}
