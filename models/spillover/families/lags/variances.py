"""The variance equations of the form

    x_t = omega + D r_t + Σ_l (arch_l f(e_{t-l}) + leverage_l g(e_{t-l}) + garch_l x_{t-l})

             x       arch    f              leverage  g             garch
    eccc     h       A       e²             G         min(e, 0)²    B       (or another power of each)
    egarch   ln h    A       |z| − E|z|     Theta     z             B

Their linear form gives them bounds, coordinates, and conditions for stationarity and identification.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from demcmc.arrays import Bools, Floats
from demcmc.trace.graph import Value
from spillover.families.lags.constraint import LagIndices, Terms, gather
from spillover.families.lags.transform import LagTransform, Shape
from spillover.families.variances import VarianceOptions, Variances
from spillover.filtering.common import CommonOptions
from spillover.parameters.coefficients import Coefficients, lag_name
from spillover.parameters.groups import check_groups
from spillover.parameters.layout import Field, link_labels, make_field
from spillover.parameters.part import AnyFamily, Verdict
from spillover.parameters.roots import largest_root
from spillover.parameters.selection import LinkTerm, SelectionOptions
from spillover.parameters.transforms import Transform

SOFT_BOUND = 3.0  # on a coefficient, with each series in its own units
_SLAB, _OWN_LEVERAGE_SLAB, _DELTA_SLAB = 0.05, 0.1, 0.5
_Order = Annotated[int, pydantic.Field(ge=0, le=30, strict=True)]


class LagOptions(VarianceOptions, SelectionOptions, CommonOptions):
    """`order` is [p, q]: p lags of B and q lags of A."""

    order: tuple[_Order, _Order] = (1, 1)

    @pydantic.model_validator(mode="after")
    def _has_an_arch_term(self) -> Self:
        if self.order[1] < 1:
            raise ValueError("order = [p, q] needs q, the number of lags of A, to be at least 1")
        return self


class LagVariances(Variances):
    letters: ClassVar[tuple[str, str, str]]  # the names of the ARCH, leverage and GARCH matrices
    shape: Shape
    garch_slab: ClassVar[float]  # the slab's scale for B
    typical: Floats  # (N,) the mean of x in the sample, roughly

    def __init__(self, family: AnyFamily) -> None:
        super().__init__(family)
        check_groups(self.options.groups, self.series)
        self.lags, self.in_sample = max(self.options.order), self.options.constraint == "in-sample"
        self.most_narrow = 25 if self.options.select else self.most_narrow

    def lag_violation(self, theta: Floats) -> str | None:
        """As `violation`, where the constraint is not "in-sample"."""
        raise NotImplementedError

    def lag_field(self, letter: str, lag: int, mask: Bools, lower: ArrayLike, upper: ArrayLike) -> Field:
        """A matrix of the equation. Bounds are in the series' own units; an infinite one becomes a soft bound."""
        ratio, soft = np.outer(self.units, 1 / self.units), (np.isinf(lower), np.isinf(upper))
        bounds = (np.clip(bound, -SOFT_BOUND, SOFT_BOUND) * ratio for bound in np.broadcast_arrays(lower, upper))
        return make_field(lag_name(letter, lag), link_labels(self.series), *bounds, mask=mask, soft=soft)

    def intercept_field(self, bound: Floats, *, positive: bool) -> Field:
        """omega, within the (N,) `bound` and what the regressors may add to it."""
        bound = bound + self.regressor_bounds @ np.abs(self.mean_regressors)
        return make_field("omega", self.series, 0 if positive else -bound, bound, soft=(not positive, True))

    def start(self, rng: np.random.Generator) -> Mapping[str, Any]:
        values = dict(super().start(rng))
        return values | {"omega": values["omega"] - values["D"] @ self.mean_regressors}

    def violation(self, theta: Floats) -> str | None:
        if not self.in_sample:
            return self.lag_violation(theta)
        if self.table.days and not (valid := np.isfinite(self.family.pointwise(theta))).all():
            day = int(np.argmin(valid)) + self.family.conditioning_days + 1
            return f"a variance is not positive and finite in row {day} of the data"
        return None

    @cached_property
    def indices(self) -> LagIndices:
        n, layout = len(self.series), self.layout
        names = [[lag_name(letter, lag) for lag in range(self.lags)] for letter in self.letters]
        terms = np.array([[layout.indices(name, (n, n)) for name in term] for term in names])
        if "delta" in layout.fields:
            terms[1] = terms[0]
        others = layout.indices("omega"), layout.indices("D", (n, 0)), layout.indices("delta", (n,))
        work = np.zeros(terms.shape), np.zeros((2, n * self.lags, n * self.lags))
        return LagIndices(terms, *others, self.mean_regressors, self.units, *work)

    def link_terms(self) -> list[LinkTerm]:
        n, ratio = len(self.series), np.outer(self.units, 1 / self.units)
        slabs = zip(self.letters, (_SLAB, _SLAB, self.garch_slab), (None, _OWN_LEVERAGE_SLAB, None), strict=True)
        terms = [
            LinkTerm(self.layout.indices(lag_name(letter, lag), (n, n)), ratio, scale, own_scale)
            for letter, scale, own_scale in slabs
            for lag in range(self.lags)
        ]
        delta = np.where(np.eye(n, dtype=bool), self.layout.indices("delta", (n,)), -1)
        return [*terms, LinkTerm(delta, ratio, _DELTA_SLAB, _DELTA_SLAB)]

    def transform(self, transform: Transform) -> None:
        self.lag_transform(transform, self.indices, self.shape, self.typical)

    def lag_transform(self, transform: Transform, indices: LagIndices, shape: Shape, typical: Value) -> None:
        regressor_sds = self.level.regressor_moments[1]
        LagTransform(transform, indices, shape, self.layout, typical, regressor_sds).run(self.table.values)

    def news_means(self, theta: Floats) -> tuple[Any, Any]:
        """E f / x and E g / x, each for all series or (N,)."""
        return self.shape.mean_arch, self.shape.mean_leverage

    def coefficients(self, theta: Floats) -> Floats:
        """(3, P, N, N): the ARCH, leverage and GARCH matrices at each lag, zero where the model has none."""
        gather(theta, self.indices)
        return self.indices.values.copy()

    def terms(self, theta: Floats) -> Terms:
        """The same by name."""
        return Terms(*self.coefficients(theta))

    def by_name(self, values: Floats) -> dict[str, Floats]:
        """The matrices of an array like `coefficients`, under their names."""
        return {lag_name(self.letters[term], lag): values[term, lag] for term, lag in np.ndindex(values.shape[:2])}

    def persistence(self, theta: Floats) -> Floats:
        """(P, N, N) the matrices by which the expectation of x follows its own lags."""
        (arch, leverage, garch), (sizes, falls) = self.terms(theta), self.news_means(theta)
        return sizes * arch + falls * leverage + garch

    def intercept(self, theta: Floats) -> Floats:
        """(N,) omega, with the regressors at their sample means."""
        return theta[self.indices.omega] + theta[self.indices.loadings] @ self.mean_regressors

    def mean_state(self, theta: Floats) -> Floats:
        """(N,) the unconditional mean of x, if the model is stationary; NaN at a unit root."""
        return solve_at_one(self.persistence(theta), self.intercept(theta))

    def long_run_variances(self, theta: Floats) -> Floats:
        """(N,) the equation's variances there, before the level's factor."""
        return self.equation.variance(Coefficients(self.layout, theta), self.mean_state(theta))

    def resting_variances(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            variances = self.long_run_variances(theta)
        return variances if ((variances > 0) & np.isfinite(variances)).all() else self.table.scale**2

    def stationarity(self, theta: Floats, terms: str) -> Verdict:
        """Whether the roots of `persistence`, known to the user as `terms`, of the mean and of DCC are stable."""
        if flaw := self.family.mean_model.violation(theta):
            return Verdict(False, flaw)
        radius = largest_root(self.persistence(theta))
        reason = f"the largest root of {terms} has modulus {radius:.6g}"
        if not radius < 1:
            return Verdict(False, f"{reason}, which is not below 1")
        dcc = self.correlation.constraint
        if self.correlation.is_dynamic and not (total := theta[dcc.a] + theta[dcc.b]) < 1:
            return Verdict(False, f"DCC's a + b is {total:.6g}, which is not below 1")
        return Verdict(True, reason)

    def link(self, i: int, j: int) -> str:
        return f"{self.series[j]}->{self.series[i]}"


def solve_at_one(lags: Floats, vector: Sequence[float] | Floats) -> Floats:
    """(I - Σ_l lags_l)⁻¹ vector; NaN at a unit root."""
    try:
        return np.linalg.solve(np.eye(len(vector)) - lags.sum(axis=0), vector)
    except np.linalg.LinAlgError:
        return np.full(len(vector), math.nan)
