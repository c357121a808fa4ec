"""Mean models: zero, constant, AR, VAR and VARMA, with Kroner and Ng's threshold terms."""

from typing import Literal, Self

import numpy as np
import pydantic

from demcmc.arrays import Floats
from spillover.core import mean_kernel
from spillover.core.family import FamilyOptions
from spillover.core.layout import Field, Layout, link_labels, make_field
from spillover.core.mean_kernel import Mean
from spillover.data.table import Table

MeanName = Literal["zero", "constant", "ar", "var", "varma"]
_TERMS = ("Phi", "Gamma", "MA")


class MeanOptions(FamilyOptions):
    """`lags` and `ma_lags` are 1 by default, where the mean has them."""

    mean: MeanName = "constant"
    lags: int | None = pydantic.Field(None, ge=0, le=100)
    ma_lags: int | None = pydantic.Field(None, ge=1, le=100)
    threshold: bool = False

    @pydantic.model_validator(mode="after")
    def _lags_suit_the_mean(self) -> Self:
        if self.mean in ("zero", "constant") and self.lags:
            raise ValueError('lags needs mean = "ar", "var" or "varma"')
        if self.ma_lags and self.mean != "varma":
            raise ValueError('ma_lags needs mean = "varma"')
        if self.threshold and not self.mean_orders[0]:
            raise ValueError('threshold needs mean = "ar", "var" or "varma", with at least one lag')
        return self

    @property
    def mean_orders(self) -> tuple[int, int, int]:
        """The number of lags of Phi, of Gamma and of MA."""
        lags = int(self.mean not in ("zero", "constant")) if self.lags is None else self.lags
        return lags, lags * self.threshold, (self.ma_lags or 1) * (self.mean == "varma")


class MeanModel:
    """The mean's share of a family's work."""

    def __init__(self, options: MeanOptions, table: Table) -> None:
        self.options = options
        self.table = table
        self.conditioning_days = options.mean_orders[0]
        self._depth = max(options.mean_orders)
        self._names = [
            [f"{term}{lag + 1}" for lag in range(n)] for term, n in zip(_TERMS, options.mean_orders, strict=True)
        ]
        values = table.values if table.days else np.zeros((1, len(table.names)))
        spread = np.nanstd(values, axis=0)
        self.spread: Floats = np.where(spread > 0, spread, table.scale)
        self._centres = np.nanmean([values, np.minimum(values, 0), 0 * values], axis=1)

    def fields(self) -> list[Field]:
        if self.options.mean == "zero":
            return []
        names, wide = self.table.names, (True, True)
        mask = np.eye(len(names), dtype=bool) | (self.options.mean != "ar")
        cap = 3 * np.outer(self.spread, 1 / self.spread)
        return [make_field("mu", names, -5 * self.table.scale, 5 * self.table.scale, wide=wide)] + [
            make_field(name, link_labels(names), -cap, cap, mask=mask, wide=wide)
            for term in self._names
            for name in term
        ]

    def blocks(self) -> list[list[str]]:
        """One block for a constant; one an equation where there are lags."""
        fields = self.fields()
        if len(fields) < 2:
            return [[f.name] for f in fields]
        return [
            [
                name
                for f in fields
                for name, row in zip(f.entry_names, np.nonzero(f.mask)[0], strict=True)
                if row == i
            ]
            for i in range(len(self.table.names))
        ]

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Whole arrays by name, a few standard errors around a constant mean."""
        n, width = len(self.spread), min(3 / np.sqrt(max(self.table.days, 1)), 0.1)
        values = {}
        for f in self.fields():
            if f.name == "mu":
                values["mu"] = self._centres[0] + width * self.spread * rng.standard_normal(n)
            else:
                values[f.name] = (
                    f.mask * width * np.outer(self.spread, 1 / self.spread) * rng.standard_normal((n, n))
                )
        return values

    def data(self, layout: Layout) -> Mean:
        """The kernels' argument, with work arrays of its own."""
        n, depth, lags = len(self.spread), self._depth, self.conditioning_days
        is_open = np.ascontiguousarray(~np.isnan(self.table.values[lags:].T))
        days = is_open.shape[1]
        y = np.tile(self._centres[0][:, None], depth + days)  # before the first day, the sample mean stands in
        known = self.table.values.T
        np.copyto(y[:, y.shape[1] - known.shape[1] :], known, where=~np.isnan(known))
        slopes = np.full((3, depth, n, n), -1, dtype=np.int64)
        for term, names in enumerate(self._names):
            for lag, name in enumerate(names):
                slopes[term, lag] = layout.places(name)
        complete = bool(is_open.all())
        return Mean(
            residuals=np.ascontiguousarray(y[:, depth:] * is_open),
            is_open=is_open,
            complete=complete,
            serial=self.options.mean == "varma" or (depth > 0 and not complete),
            history=np.array([y, np.minimum(y, 0), np.zeros_like(y)]),
            mu=layout.places("mu", (n,)),
            slopes=slopes,
            moments=np.vstack([self._centres, self.spread]),
            days_together=is_open.astype(float) @ is_open.T,
            companion=np.zeros((2, n * depth, n * depth)),
        )


def mean_violation(theta: Floats, mean: Mean) -> str | None:
    """Why the mean's parameters are not admissible, or None."""
    if not mean.slopes.size or mean_kernel.mean_support(theta, mean):
        return None
    if mean.slopes[mean_kernel.MA, 0, 0, 0] >= 0:
        return "the mean is not stationary (Phi), or its moving average is not invertible (MA)"
    return "the mean is not stationary: its lag polynomial (Phi) has a root on or inside the unit circle"


def observed_residuals(theta: Floats, mean: Mean) -> Floats:
    """(T, N) residuals to keep, NaN where a market is closed."""
    return np.where(mean.is_open, mean_kernel.residuals(theta, mean), np.nan).T


def returns_from(theta: Floats, mean: Mean, residuals: Floats, *, from_end: bool) -> Floats:
    """Returns for (paths, days, N) residuals. They follow on from the table if `from_end`, else from zeros."""
    depth = mean.slopes.shape[1]
    if depth == 0:
        return residuals + np.where(mean.mu >= 0, theta[mean.mu], 0.0)
    history = np.zeros((3, len(mean.mu), depth + residuals.shape[1]))
    if from_end:
        mean_kernel.residuals(theta, mean)
        history[:, :, :depth] = mean.history[:, :, -depth:]
    paths = np.array(residuals, order="C")
    mean_kernel.add_mean(theta, mean, history, paths)
    return paths
