"""`common`: a level that series share, filtered from the past by its score (Creal, Koopman and Lucas 2013).

    ln τ_i = own_i + loading_i Σ_k (fast_k + slow_k)        over the groups k of series i

    fast_k ← fast_decay fast_k + (1 − slow_share) c_k
    slow_k ← slow_decay slow_k + slow_share c_k             c_k = common_k √n_k Σ_j loading_j s_j / Σ_j loading_j²
    own_i  ← 0.995 own_i + own_level o_i                    over the n_k members j

s is twice the derivative of the day's log density in each ln h, and o the same for each series' density by itself.
A series weighs as much in a group's news as it is moved by them. That symmetry tells the common part from a link.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import pydantic

from demcmc.arrays import Bools, Floats, Ints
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
from spillover.parameters.part import Verdict, Verdicts
from spillover.parameters.priors import with_laws
from spillover.parameters.selection import LinkEntry
from spillover.parameters.space import Space
from spillover.parameters.transforms import EXP, LINEAR, SQUARE, Transform

ALL = "all"
COMMON_PARAMETERS = ("common", "loading", "fast_decay", "slow_decay", "slow_share", "own_level")  # by their starts
OWN_DECAY = 0.995  # slower than a GARCH, so that the two do not trade off
_SLAB = 0.05  # the mean strength of a group that is present
_NAMED = 4  # series at most, in the label of a cluster
_MOMENTS = ("second_moments", "fourth_moments")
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
        if ALL in (self.groups or {}):
            raise ValueError(f'groups: "{ALL}" is the name of the group of all series. Choose another')
        return self


def members_of(options: CommonOptions, series: Sequence[str]) -> dict[str, Bools]:
    """Under each group's label. One of a single series, or a second of the same series, adds nothing."""
    clusters = {
        "+".join(names) if len(names) <= _NAMED else f"cluster {number} of {len(names)}": names
        for number, names in enumerate(options.clusters or (), 1)
    }
    for label, names in clusters.items():
        check_groups({label: names}, series)
    named = clusters | (options.groups or {})
    found = {tuple(np.isin(series, names)): label for label, names in named.items()}
    smaller = {label: np.array(mask) for mask, label in found.items() if 1 < sum(mask) < len(mask)}
    return ({ALL: np.ones(len(series), bool)} if len(series) > 1 else {}) | smaller


class CommonLevel(Level):
    @cached_property
    def members(self) -> dict[str, Bools]:
        return members_of(self.options, self.series)

    @property
    def _correlation(self) -> Any:
        return self.family.variance.correlation

    @cached_property
    def _membership(self) -> Bools:
        """(groups, N)"""
        return np.array(list(self.members.values()))

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return 2 * len(self.members) + len(self.series)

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
        names = (_PRIORS.keys() & self.layout.fields) - ({"common"} if self.family.selection else set())
        entries = ((at, _PRIORS[name]) for name in names for at in self.layout.find(name, "common"))
        return with_laws(space, self.layout, self.options.priors, entries)

    def by_group(self) -> dict[str, Ints]:
        """The indices in theta of each group's `common_entries`."""
        return dict(zip(self.members, self.layout.indices("common")[:, None], strict=True))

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

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        """The equation's own are about the shocks over √τ."""
        reasons = {name: f"with the level held at 1, {earlier[name].reason}" for name in _MOMENTS}
        found = {
            name: Verdict(None if earlier[name].holds else earlier[name].holds, reasons[name]) for name in _MOMENTS
        }
        if earlier["identified"].holds and self.family.space.is_free[self.layout.slices["loading"]].all():
            found["identified"] = Verdict(False, "only the ratios of the loadings enter the likelihood")
        return earlier | found

    def formulas(self) -> Formulas:
        leverage = " less common_leverage times their shocks" * ("common_leverage" in self.layout.fields)
        return {
            "Level": "τ(t) = exp(own(t) + loading Σ (fast(t) + slow(t))), over a series' groups, multiplies its "
            "variance, whose equation takes the shocks over √τ(t)",
            "Common": "fast(t) = fast_decay fast(t−1) + (1 − slow_share) c(t−1); slow(t) = slow_decay slow(t−1) "
            f"+ slow_share c(t−1). A group's c is common times its members' scores{leverage}, by their loadings",
            "Own level": f"own(t) = {OWN_DECAY} own(t−1) + own_level o(t−1), where o is the series' own score",
        }

    def _gains(self, p: Coefficients) -> Value:
        """(groups,) what turns the sum of a group's news, by their loadings, into a change of its level."""
        lengths = np.array([sum(p.loading[is_member] ** 2) for is_member in self._membership])
        return p.common * np.sqrt(self._membership.sum(axis=1)) / lengths

    def _split(self, state: Value) -> list[Value]:
        """The groups' fast and slow levels, and the series' own."""
        return np.split(state, [len(self.members), 2 * len(self.members)])

    def next_state(
        self, p: Coefficients, state: Value, e: Value, h: Value, is_open: Value, next_regressors: Value
    ) -> Value:
        z, errors, (fast, slow, own) = e / sqrt(h), errors_of(p), self._split(state)
        weight = errors.score_weight(z * z, 1)
        news = alone = where(is_open, weight * (z * z) - 1, 0.0)
        if not self._correlation.is_dynamic:  # R_t is not to be had here, since its target depends on the level
            given = condition(self._correlation.typical(p), z, is_open)
            weight = errors.score_weight(given.quadratic, sum(is_open))
            news = where(is_open, weight * (z * given.solved) - 1, 0.0)
        if "common_leverage" in p:
            news = news - p.common_leverage * sqrt(weight) * z
        shared = self._gains(p) * np.array([sum((p.loading * news)[is_member]) for is_member in self._membership])
        return np.concatenate(
            [
                p.fast_decay * fast + (1 - p.slow_share) * shared,
                p.slow_decay * slow + p.slow_share * shared,
                OWN_DECAY * own + p.own_level * alone,
            ]
        )

    def factor(self, p: Coefficients, state: Value) -> Value:
        fast, slow, own = self._split(state)
        return exp(own + p.loading * np.array([sum((fast + slow)[groups]) for groups in self._membership.T]))

    def surprises(self, p: Coefficients, correlation: Floats, horizon: int) -> tuple[Floats, Floats]:
        lags, loadings = np.arange(horizon), self._membership * p.loading
        course = (1 - p.slow_share) * p.fast_decay**lags + p.slow_share * p.slow_decay**lags
        jointly = np.eye(len(correlation)) + correlation * np.linalg.inv(correlation)
        scores = 2 * correlation**2 if self._correlation.is_dynamic else jointly  # their covariance
        news = scores + p.get("common_leverage", 0.0) ** 2 * correlation
        gain = loadings.T * self._gains(p) @ loadings
        return math.sqrt(2) * p.own_level * OWN_DECAY**lags, course @ course * np.diag(gain @ news @ gain)
