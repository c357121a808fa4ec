"""`common`: a level that series share, filtered from the past by its score (Creal, Koopman and Lucas 2013).

    ln τ_t = fast_t + slow_t
    fast_{t+1} = fast_decay fast_t + (1 − slow_share) c_t
    slow_{t+1} = slow_decay slow_t + slow_share c_t + own_level o_t
    c_t = Σ_k common_k √n_k w_k w_k' s_t

s_t is twice the derivative of the day's log density in each ln h, and o_t the same for each series' density by
itself. w_k holds the loadings of the n_k members of group k, scaled to a length of 1. So a series weighs as much
in a group's news as it is moved by them. That symmetry is what tells the common part from a link.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import pydantic

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.trace.functions import exp, sqrt, where
from demcmc.trace.graph import Value
from spillover.distributions.conditional import condition
from spillover.distributions.errors import errors_of
from spillover.filtering.level import Level
from spillover.parameters import space as laws
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.groups import Groups, check_groups
from spillover.parameters.layout import Field, make_field
from spillover.parameters.notation import Formulas
from spillover.parameters.options import LATER, FamilyOptions
from spillover.parameters.selection import LinkEntry
from spillover.parameters.space import Space
from spillover.parameters.transforms import EXP, LINEAR, SQUARE, Transform

ALL = "all"
COMMON_PARAMETERS = ("common", "loading", "fast_decay", "slow_decay", "slow_share", "own_level")  # by their starts
_SLAB = 0.05  # the mean strength of a group that is present
_PRIORS = {
    "common": (laws.GAMMA, 1.0, 1 / _SLAB),
    "loading": (laws.LOGNORMAL, 0.0, 0.3),
    "common_leverage": (laws.NORMAL, 0.0, 0.5),
}


class CommonOptions(FamilyOptions):
    """`groups` are known regions or sectors. `clusters` have no names, and may overlap."""

    common: Annotated[bool, LATER] = False
    groups: Annotated[Groups | None, LATER] = None
    clusters: Annotated[list[list[str]] | None, LATER] = None

    @pydantic.model_validator(mode="after")
    def _clusters_need_common(self) -> Self:
        if self.clusters and not self.common:
            raise ValueError("clusters needs common = true")
        return self


class CommonLevel(Level):
    @cached_property
    def members(self) -> dict[str, Bools]:
        """Under each group's label. A cluster keeps those of its series that the data have."""
        check_groups(self.options.groups, self.series)
        clusters = ([name for name in self.series if name in names] for names in self.options.clusters or ())
        named = {"+".join(names): names for names in clusters} | (self.options.groups or {})
        found = {tuple(np.isin(self.series, names)): label for label, names in named.items()}
        smaller = {label: np.array(mask) for mask, label in found.items() if 1 < sum(mask) < len(mask)}
        if ALL in smaller:
            raise InputError(f'groups: "{ALL}" is the name of the group of all series. Choose another.')
        return ({ALL: np.ones(len(self.series), bool)} if len(self.series) > 1 else {}) | smaller

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return 2 * len(self.series)

    def fields(self) -> list[Field]:
        if not self.members:
            raise InputError("[model] common = true needs two series or more.")
        soft = (False, True)
        return [
            make_field("common", list(self.members), 0, 1, dim="group", soft=soft),
            make_field("loading", self.series, 0, 10, soft=soft),
            make_field("fast_decay", None, 0.5, 0.97),
            make_field("slow_decay", None, 0.97, 0.9995),
            make_field("slow_share", None, 0, 1),
            make_field("own_level", None, 0, 0.2, soft=soft),
            *[make_field("common_leverage", None, -5, 5, soft=(True, True))] * self.family.variance.has_leverage,
        ]

    def adjusted(self, space: Space) -> Space:
        """The default priors. Under `select`, the slab stands for that of `common`."""
        exempt = self.layout.find_all(self.options.priors, "[model.priors]")
        exempt += self.family.selection.indices.tolist() if self.family.selection else []
        law, a, b = space.prior.copy(), space.prior_a.copy(), space.prior_b.copy()
        for name in _PRIORS.keys() & self.layout.fields:
            at = np.setdiff1d(self.layout.find(name, "common"), exempt)
            law[at], a[at], b[at] = _PRIORS[name]
        shaped = np.flatnonzero(space.is_free & (law != laws.UNIFORM))
        return space._replace(prior=law, prior_a=a, prior_b=b, shaped=shaped)

    def common_entries(self) -> list[LinkEntry]:
        indices = self.layout.indices("common").tolist()
        return [LinkEntry(at, _SLAB, -1 - k, -1 - k, False) for k, at in enumerate(indices)]

    def start(self, rng: np.random.Generator) -> Mapping[str, Any]:
        return {
            "common": rng.uniform(0, 0.05, len(self.members)) / np.where(np.arange(len(self.members)), 5, 1),
            "loading": np.exp(rng.normal(0, 0.2, len(self.series))),
            "fast_decay": rng.uniform(0.6, 0.95),
            "slow_decay": rng.uniform(0.975, 0.998),
            "slow_share": rng.uniform(0.1, 0.9),
            "own_level": rng.uniform(0, 0.02),
            "common_leverage": rng.normal(0, 0.2),
        }

    def transform(self, transform: Transform) -> None:
        for name in ("common", "own_level"):
            for index in self.layout.find(name, "common"):
                transform.entry(index, LINEAR if transform.wide else SQUARE, scale=_SLAB)
        for index in self.layout.indices("loading"):
            transform.entry(index, EXP)
        for name in ("fast_decay", "slow_decay", "slow_share"):
            transform.within_bounds(int(self.layout.indices(name)))
        transform.entry(int(self.layout.indices("common_leverage")))

    def formulas(self) -> Formulas:
        leverage = " less common_leverage times their shocks" * ("common_leverage" in self.layout.fields)
        return {
            "Level": "τ(t) = exp(fast(t) + slow(t)) multiplies each variance, whose equation takes the shocks over "
            "√τ(t). fast(t) = fast_decay fast(t−1) + (1 − slow_share) c(t−1), and slow(t) = slow_decay slow(t−1) + "
            "slow_share c(t−1) + own_level o(t−1). c sums, over a series' groups, common times its loading times "
            f"the members' scores{leverage}; o is the series' own score"
        }

    def pooled(self, p: Coefficients, news: Value) -> Value:
        """(N,) c for the series' news."""
        total: Value = 0.0
        for strength, is_member in zip(p.common, self.members.values(), strict=True):
            w = p.loading * is_member
            total += strength * math.sqrt(is_member.sum()) / sum(w * w) * sum(w * news) * w
        return total

    def next_state(
        self, p: Coefficients, state: Value, e: Value, h: Value, is_open: Value, next_regressors: Value
    ) -> Value:
        z, errors, (fast, slow) = e / sqrt(h), errors_of(p), state.reshape(2, -1)
        given = condition(self.family.variance.correlation.typical(p), z, is_open)
        weight = errors.score_weight(given.quadratic, sum(is_open))
        news = where(is_open, weight * z * given.solved - 1, 0.0)
        if "common_leverage" in p:
            news -= p.common_leverage * (sqrt(weight) * z)
        own = where(is_open, errors.score_weight(z * z, 1) * (z * z) - 1, 0.0)
        shared = self.pooled(p, news)
        return np.concatenate(
            [
                p.fast_decay * fast + (1 - p.slow_share) * shared,
                p.slow_decay * slow + p.slow_share * shared + p.own_level * own,
            ]
        )

    def factor(self, p: Coefficients, state: Value) -> Value:
        return exp(sum(state.reshape(2, -1)))

    def surprises(self, p: Coefficients, correlation: Floats, horizon: int) -> tuple[Floats, Floats]:
        lags, n = np.arange(horizon), len(correlation)
        course = (1 - p.slow_share) * p.fast_decay**lags + p.slow_share * p.slow_decay**lags
        scores = np.eye(n) + correlation * np.linalg.inv(correlation)
        news = scores + p.get("common_leverage", 0.0) ** 2 * correlation
        gain = np.array([self.pooled(p, unit) for unit in np.eye(n)])
        return math.sqrt(2) * p.own_level * p.slow_decay**lags, course @ course * np.diag(gain @ news @ gain)
