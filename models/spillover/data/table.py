"""The clean table of returns that every model takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.log import count, listing


def realized_name(series: str) -> str:
    """What a series' realised variance is called where it stands beside the returns."""
    return f"{series}_realized"


@dataclass(frozen=True, eq=False)
class Table:
    """T days of N series, oldest first.

    values      (T, N) returns. NaN marks a closed market; no row is all NaN.
    dates       (T,) datetime64, or None where the source has no dates.
    regressors  (T, K), without NaN. Row t enters the variance of day t.
    overlap     (N, N) overlap / sqrt(T_i T_j) of the zones' hours (Masuhr 2017, eq. 9), where they are known.
    notes       what was read and dropped, and why.
    warnings    what looks wrong with the data.
    held_out    how many of the last rows a model only forecasts. They enter no presample and no Q̄.
    realized    (T, N) each return's realised variance, in the returns' squared units, where it is known.
    sessions    (N,) the zone of each series, where several assets were cut into the same zones.
    """

    values: Floats
    names: tuple[str, ...]
    dates: NDArray[Any] | None = None
    regressors: Floats = field(default_factory=lambda: np.empty((0, 0)))
    regressor_names: tuple[str, ...] = ()
    overlap: Floats | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    held_out: int = 0
    realized: Floats | None = None
    sessions: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        # Kernels are compiled for writable, C-ordered doubles.
        object.__setattr__(self, "values", np.array(self.values, dtype=float, order="C"))
        regressors = self.regressors if self.regressor_names else np.empty((self.days, 0))
        object.__setattr__(self, "regressors", np.array(regressors, dtype=float, order="C"))
        if self.realized is not None:
            object.__setattr__(self, "realized", np.array(self.realized, dtype=float, order="C"))

    def __repr__(self) -> str:
        return f"<Table of {self.description}>"

    @property
    def description(self) -> str:
        span = f" from {self.dates[0]} to {self.dates[-1]}" if self.dates is not None and self.days else ""
        return f"{listing(self.names)} in {count(self.days, 'row')}{span}"

    @classmethod
    def empty(cls, names: Sequence[str]) -> Self:
        """No days: enough for a model to simulate, or to check parameters."""
        return cls(np.empty((0, len(names))), tuple(names))

    @property
    def days(self) -> int:
        return len(self.values)

    @property
    def scale(self) -> Floats:
        """(N,) root mean square of each series; 1 where there are no days."""
        return np.sqrt(np.nanmean(self.values**2, axis=0)) if self.days else np.ones(len(self.names))

    @property
    def fitted_days(self) -> int:
        return self.days - self.held_out

    def require_open(self, setting: str, reason: str) -> None:
        """For a [model] setting that cannot integrate a closed market out."""
        if days := int(np.isnan(self.values).any(axis=1).sum()):
            raise InputError(
                f"[model] {setting} cannot take closed markets, as {reason}. Some market has no return on {days:,} "
                'of these days: set [data] missing = "drop".'
            )

    def with_regressors(self, wanted: Sequence[str]) -> Self:
        """Those that [model] names, in its order."""
        if (names := tuple(wanted)) == self.regressor_names:
            return self
        if not self.days:
            return replace(self, regressors=np.empty((0, len(names))), regressor_names=names)
        for name in names:
            if name not in self.regressor_names:
                raise InputError(f'[model] regressors: the table has no regressor "{name}".')
        columns = [self.regressor_names.index(name) for name in names]
        return replace(self, regressors=self.regressors[:, columns], regressor_names=names)

    def rows(self, which: slice) -> Self:
        dates = None if self.dates is None else self.dates[which]
        held_out = int((np.arange(self.days)[which] >= self.fitted_days).sum())
        values, regressors = self.values[which], self.regressors[which]
        realized = None if self.realized is None else self.realized[which]
        return replace(
            self, values=values, dates=dates, regressors=regressors, held_out=held_out, realized=realized
        )
