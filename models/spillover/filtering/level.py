"""The long-run level: what moves the variances from outside their own equation.

    h_t = τ_t g_t,        g_t follows the variance equation in e_t / sqrt(τ_t), whose state takes in a shift s_t

Here τ is 1 and s_t = D r_t, so the level is the equation's own, moved by the regressors r. A level that moves by
itself has parameters, as any part may, and a state. That state is known the day before, so it never looks ahead.
"""

from functools import cached_property

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.graph import Value
from spillover.filtering.sample import Sample
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.part import Part


def moments_of(regressors: Floats) -> Floats:
    """(2, K) the means and standard deviations of (T, K) values; 0 and 1 where there are no days."""
    rows = regressors if len(regressors) else np.zeros((1, regressors.shape[1]))
    return np.array([rows.mean(axis=0), np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1.0)])


def are_collinear(regressors: Floats) -> bool:
    """Whether (T, K) values depend linearly on each other or on a constant, to half the digits of a double."""
    means, sds = moments_of(regressors)
    standardized = (regressors - means) / sds / np.sqrt(len(regressors))
    return bool(standardized.size and not np.linalg.svd(standardized, compute_uv=False)[-1] > 1e-7)


class Level(Part):
    """Its methods are plain arithmetic, as those of a `VarianceEquation` are."""

    state_size = 0  # how many numbers it carries from day to day

    @cached_property
    def regressor_moments(self) -> Floats:
        """Over the days of the likelihood."""
        names, table = self.options.regressors, self.table
        if table.days and tuple(names) != table.regressor_names:
            raise InputError(
                f"[model] regressors names {names}, but the table holds {list(table.regressor_names)}."
            )
        return moments_of(
            table.regressors[self.family.conditioning_days :] if table.days else np.zeros((0, len(names)))
        )

    def resting_state(self, p: Coefficients) -> Value:
        """In the long run."""
        return np.zeros(self.state_size)

    def first_state(self, p: Coefficients, sample: Sample, e: Value) -> Value:
        """On the sample's first day."""
        return self.resting_state(p)

    def next_state(
        self, p: Coefficients, state: Value, e: Value, h: Value, is_open: Value, next_regressors: Value
    ) -> Value:
        """After a day with these variances and shocks, which are 0 where a market is closed."""
        return state

    def factor(self, p: Coefficients, state: Value) -> Value:
        """τ_t, for all series or (N,)."""
        return 1.0

    def surprises(self, p: Coefficients, correlation: Floats, horizon: int) -> tuple[Floats, Floats]:
        """What normal shocks do to ln τ.

        The (horizon,) responses to an sd of a series' own z², and the (N,) error variances that the common news
        leave in a forecast.
        """
        return np.zeros(horizon), np.zeros(len(correlation))

    def shift(self, p: Coefficients, state: Value, regressors: Value) -> Value:
        """s_t, likewise."""
        return p.D @ regressors if len(regressors) else 0.0
