"""The base of the families with H_t = diag(h_t)^½ R_t diag(h_t)^½: `eccc` and `egarch`."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import ModuleType
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import pydantic
from numpy.typing import ArrayLike

import demcmc
from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.core.correlation_batch import MOST_SERIES, Batch, batch_density, make_batch
from spillover.core.correlation_chart import correlation_field
from spillover.core.correlation_coordinates import Chart, from_natural, make_chart, to_natural
from spillover.core.correlation_kernel import Correlation, correlate, correlation_support
from spillover.core.correlation_lags import SIGN, SIZE, Lags, gather, mean_intercept
from spillover.core.correlation_paths import Process, fill_paths
from spillover.core.correlation_sweep import Structure
from spillover.core.elliptical import BURN_IN, EllipticalFamily, EllipticalOptions
from spillover.core.errors_kernel import day_log_likelihoods
from spillover.core.family import Filtered, Kernels, Verdict
from spillover.core.layout import Field, link_labels, make_field
from spillover.core.mean import mean_violation, observed_residuals
from spillover.core.roots import largest_root

CAP = 3.0  # on a coefficient, with each series in its own units
_Order = Annotated[int, pydantic.Field(ge=0, le=30, strict=True)]


class CorrelationOptions(EllipticalOptions):
    """`order` is [p, q]: p lags of B and q lags of A. `target` fixes DCC's Q̄."""

    order: tuple[_Order, _Order] = (1, 1)
    correlation: Literal["constant", "dcc"] = "constant"
    target: list[list[float]] | None = None
    regressors: list[str] = pydantic.Field(default_factory=list)

    @pydantic.model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if self.order[1] < 1:
            raise ValueError("order = [p, q] needs q, the number of lags of A, to be at least 1")
        if self.target is not None and self.correlation != "dcc":
            raise ValueError('target needs correlation = "dcc"')
        if len(set(self.regressors)) < len(self.regressors):
            raise ValueError("regressors names a column twice")
        return self


def lag_name(letter: str, lag: int) -> str:
    """A, A2, A3, ... for lag = 0, 1, 2, ..."""
    return f"{letter}{lag + 1}" if lag else letter


OptionsT = TypeVar("OptionsT", bound=CorrelationOptions)


class CorrelationFamily(EllipticalFamily[OptionsT]):
    """A recursion for the variances (see `spillover.core.correlation_lags`), and a model of their correlations."""

    letters: ClassVar[tuple[str, str, str]]  # the names of the size, sign and memory matrices
    logarithmic: ClassVar[bool]
    compiled: ClassVar[ModuleType]  # holds the kernels `loglik`, `log_density` and `support`

    @abstractmethod
    def recursion_fields(self) -> list[Field]: ...

    @abstractmethod
    def recursion_start(self, rng: np.random.Generator) -> dict[str, Floats]: ...

    @abstractmethod
    def recursion_violation(self, theta: Floats) -> str | None:
        """As `violation`, where the constraint is not "in-sample"."""

    @abstractmethod
    def standardize(self, theta: Floats) -> Floats:
        """Run the recursion: fill `lags.history` and `correlation.z`, and return the (N, T) variances."""

    @abstractmethod
    def news(self, theta: Floats, residuals: Floats, variances: Floats) -> Floats:
        """(3, days, N) f, g and x from (days, N) values. The expectation stands in for a residual that is NaN."""

    @property
    @abstractmethod
    def units(self) -> Floats:
        """(N,) the size of a change in x."""

    @property
    @abstractmethod
    def typical(self) -> Floats:
        """(N,) the mean of x in the sample, roughly."""

    @abstractmethod
    def persistence(self, theta: Floats) -> Floats:
        """(P, N, N) the matrices by which the expectation of x follows its own lags."""

    def mean_size(self, theta: Floats) -> float:
        """E|z|, where the recursion needs it."""
        return 0.0

    @property
    def in_sample(self) -> bool:
        return self.options.model_dump()["constraint"] == "in-sample"

    @property
    def is_dynamic(self) -> bool:
        return self.options.correlation == "dcc"

    @property
    def is_targeted(self) -> bool:
        """Whether DCC takes Q̄ from the sample."""
        return self.is_dynamic and self.options.target is None

    @property
    def free_parameters(self) -> int:
        return super().free_parameters + self.is_targeted * math.comb(len(self.series), 2)

    def irregularity(self, theta: Floats) -> str | None:
        if self.is_dynamic and theta[self.correlation.a] == 0 and self.space.is_free[self.correlation.b]:
            return "DCC's b is not identified at a = 0"
        return None

    @cached_property
    def regressor_moments(self) -> Floats:
        """(2, K) means and standard deviations; 0 and 1 where there are no days."""
        names, table = self.options.regressors, self.table
        if not table.days:
            return np.repeat([[0.0], [1.0]], len(names), axis=1)
        if tuple(names) != table.regressor_names:
            raise InputError(
                f"[model] regressors names {names}, but the table holds {list(table.regressor_names)}."
            )
        regressors = table.regressors[self.conditioning_days :]
        spread = np.where(np.ptp(regressors, axis=0) > 0, regressors.std(axis=0), 1.0)
        return np.array([regressors.mean(axis=0), spread])

    def lag_field(self, term: int, lag: int, mask: Bools, lower: ArrayLike, upper: ArrayLike) -> Field:
        """A matrix of the recursion. Limits are in the series' own units; an infinite one becomes a cap."""
        ratio = np.outer(self.units, 1 / self.units)
        limits = (np.clip(limit, -CAP, CAP) * ratio for limit in np.broadcast_arrays(lower, upper))
        wide = (np.isinf(lower), np.isinf(upper))
        return make_field(
            lag_name(self.letters[term], lag), link_labels(self.series), *limits, mask=mask, wide=wide
        )

    def intercept_fields(self, cap: Floats, *, positive: bool, nonnegative_loadings: bool) -> list[Field]:
        """omega, within (N,) `cap` and what the regressors may add to it, and D."""
        means, spreads = self.regressor_moments
        most = 10 * np.outer(self.units, 1 / spreads)
        cap = cap + most @ np.abs(means)
        fields = [make_field("omega", self.series, 0 if positive else -cap, cap, wide=(not positive, True))]
        if self.options.regressors:
            labels, least = link_labels(self.series, self.options.regressors), 0 if nonnegative_loadings else -most
            fields.append(make_field("D", labels, least, most, wide=(not nonnegative_loadings, True)))
        return fields

    def variance_fields(self) -> list[Field]:
        if not self.is_dynamic:
            return [*self.recursion_fields(), correlation_field(self.series)]
        if len(self.series) < 2:
            raise InputError('[model] correlation = "dcc" needs two series or more.')
        return [*self.recursion_fields(), make_field("a", None, 0, 1), make_field("b", None, 0, 1)]

    def variance_blocks(self) -> list[list[str]]:
        """One block an equation, then the correlations."""
        rows: list[list[str]] = [[] for _ in self.series]
        for field in self.recursion_fields():
            for name, i in zip(field.entry_names, np.nonzero(field.mask)[0], strict=True):
                rows[i].append(name)
        return [*rows, *([["a", "b"]] if self.is_dynamic else [["R"]] if len(rows) > 1 else [])]

    def variance_start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        n, (means, spreads) = len(self.series), self.regressor_moments
        values: dict[str, Any] = self.recursion_start(rng)
        values["D"] = 1e-3 * rng.random((n, len(means))) * np.outer(self.units, 1 / spreads)
        values["omega"] = values["omega"] - values["D"] @ means
        returns = np.nan_to_num(self.table.values / self.table.scale)
        noise, share = rng.standard_normal((n + 4, n)), 10 ** rng.uniform(-1.5, 0)
        products = (1 - share) * returns.T @ returns / max(len(returns), 1) + share * noise.T @ noise / len(noise)
        forgetting = 10 ** rng.uniform(-1.7, -0.1)
        return values | {
            "R": _unit_diagonal(products),
            "a": forgetting * rng.uniform(0.02, 0.6),
            "b": 1 - forgetting,
        }

    def variance_violation(self, theta: Floats) -> str | None:
        if reason := self.correlation_violation(theta):
            return reason
        if not self.in_sample:
            return self.recursion_violation(theta)
        if self.table.days and not (valid := np.isfinite(self.pointwise(theta))).all():
            day = int(np.argmin(valid)) + self.conditioning_days + 1
            return f"a variance is not positive and finite in row {day} of the data"
        return None

    def correlation_violation(self, theta: Floats) -> str | None:
        if correlation_support(theta, self.correlation):
            return None
        return "DCC needs a >= 0, b >= 0 and a + b < 1" if self.is_dynamic else "R is not positive definite"

    @cached_property
    def lags(self) -> Lags:
        (p, q), n, layout = self.options.order, len(self.series), self.layout
        depth, days = max(p, q), self.mean.is_open.shape[1]
        names = [[lag_name(letter, lag) for lag in range(depth)] for letter in self.letters]
        places = np.array([[layout.places(name, (n, n)) for name in term] for term in names])
        if "delta" in layout.fields:
            places[SIGN] = places[SIZE]
        links = np.argwhere(places >= 0)
        regressors = self.table.regressors[self.conditioning_days :].T
        return Lags(
            p=max(p, 1),
            q=q,
            first=self.options.presample == "first",
            places=places,
            links=np.ascontiguousarray(links[np.argsort(links[:, 2], kind="stable")]),
            omega=layout.places("omega"),
            loadings=layout.places("D", (n, 0)),
            delta=layout.places("delta", (n,)),
            regressors=np.array(regressors, order="C") if days else np.zeros((len(self.options.regressors), 0)),
            regressor_moments=self.regressor_moments,
            units=self.units,
            values=np.zeros(places.shape),
            history=np.zeros((3, n, depth + days)),
            powers=np.zeros((2, n * depth, n * depth)),
        )

    @cached_property
    def chart(self) -> Chart:
        return make_chart(
            self.lags, self.layout, self.space, self.typical, self.table.values, logarithmic=self.logarithmic
        )

    @cached_property
    def batch(self) -> Batch:
        return make_batch(self._batch_structure, self.table.values[self.conditioning_days :])

    @property
    def _batch_structure(self) -> Structure | None:
        """None where the lanes do not serve this model."""
        n, options = len(self.series), self.options
        is_plain = max(options.order) == 1 and self.mean.complete and not options.regressors
        if not (is_plain and n <= MOST_SERIES and self.table.days):
            return None
        links = tuple((term, i, j) for term, _, i, j in self.lags.links.tolist())
        correlations = self.is_dynamic, not self.correlation.given_target
        return Structure(
            n, links, self.logarithmic, *correlations, bool(self.errors.nu >= 0), any(options.mean_orders)
        )

    def kernels(self) -> Kernels:
        coordinates, batched = demcmc.Coordinates(to_natural, from_natural), self._batch_structure
        return Kernels(
            self.compiled.log_density, self.compiled.support, coordinates, None, batch_density if batched else None
        )

    def loglik(self, theta: Floats) -> float:
        return self.compiled.loglik(theta, self.data)

    @cached_property
    def correlation(self) -> Correlation:
        # A run's packed matrices should stay in the first-level cache.
        return self._correlation(32 * max(3, 40 // math.comb(len(self.series) + 1, 2)))

    @cached_property
    def _correlation_of_all_days(self) -> Correlation:
        return self._correlation(max(self.mean.is_open.shape[1], 1))._replace(z=self.correlation.z)

    def _correlation(self, run: int) -> Correlation:
        (n, days), target = self.mean.is_open.shape, self._given_target()
        entries = n * (n + 1) // 2
        return Correlation(
            dynamic=self.is_dynamic,
            places=self.layout.places("R", (n, n)),
            a=int(self.layout.places("a")),
            b=int(self.layout.places("b")),
            is_open=self.mean.is_open,
            partial_days=self.errors.partial_days,
            given_target=self.options.target is not None,
            target=target[np.tril_indices(n)],
            z=np.zeros((n, days)),
            quadratic=np.zeros(days),
            determinants=np.zeros(days),
            q=np.zeros((entries + 2, run + 1)),
            factor=np.zeros((entries + n + 1, run)),
            square=np.zeros((n + 2, n)),
        )

    def _given_target(self) -> Floats:
        n, rows = len(self.series), self.options.target
        if rows is None:
            return np.eye(n)
        target = np.array(rows if [len(row) for row in rows] == [n] * n else [[math.nan]])
        if not (np.isfinite(target).all() and (target == target.T).all() and np.linalg.eigvalsh(target)[0] > 0):
            raise InputError(f"[model] target must be a symmetric, positive definite matrix of {n} rows.")
        return target

    def coefficients(self, theta: Floats) -> Floats:
        """(3, P, N, N): the size, sign and memory matrices at each lag, zero where the model has none."""
        gather(theta, self.lags)
        return self.lags.values.copy()

    def by_name(self, values: Floats) -> dict[str, Floats]:
        """The matrices of an array like `coefficients`, under their names."""
        return {lag_name(self.letters[term], lag): values[term, lag] for term, lag in np.ndindex(values.shape[:2])}

    def intercept(self, theta: Floats) -> Floats:
        """(N,) omega, with the regressors at their sample means."""
        return np.array([mean_intercept(theta, self.lags, i) for i in range(len(self.series))])

    def level(self, theta: Floats) -> Floats:
        """(N,) the unconditional mean of x, if the model is stationary; NaN at a unit root."""
        return solve_at_one(self.persistence(theta), self.intercept(theta))

    def stationarity(self, theta: Floats, terms: str) -> Verdict:
        """Whether the roots of `persistence`, known to the user as `terms`, of the mean and of DCC are stable."""
        if flaw := mean_violation(theta, self.mean):
            return Verdict(False, flaw)
        radius = largest_root(self.persistence(theta))
        reason = f"the largest root of {terms} has modulus {radius:.6g}"
        if not radius < 1:
            return Verdict(False, f"{reason}, which is not below 1")
        if self.is_dynamic and not (total := theta[self.correlation.a] + theta[self.correlation.b]) < 1:
            return Verdict(False, f"DCC's a + b is {total:.6g}, which is not below 1")
        return Verdict(True, reason)

    def pointwise(self, theta: Floats) -> Floats:
        corr, out = self.correlation, np.zeros(self.mean.is_open.shape[1])
        variances = self.standardize(theta)
        corr.determinants[:] = math.nan
        correlate(theta, corr)
        with np.errstate(all="ignore"):
            logs = np.log(corr.determinants) + (np.log(variances) * corr.is_open).sum(axis=0)
        day_log_likelihoods(theta, self.errors, corr.quadratic, logs, out)
        return out

    def filter(self, theta: Floats) -> Filtered:
        variances, q, _ = self._run(theta)
        with np.errstate(all="ignore"):
            deviations = np.sqrt(variances)
            covariances = _unit_diagonal(q[:-1]) * deviations[:, :, None] * deviations[:, None, :]
        return Filtered(observed_residuals(theta, self.mean), covariances)

    def _run(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The (T, N) variances, the (T + 1, N, N) Q_t up to the day after the last, and Q̄."""
        variances = self.standardize(theta).T.copy()
        if not self.is_dynamic:
            constant = self.long_run_correlation(theta)
            return variances, np.broadcast_to(constant, (len(variances) + 1, *constant.shape)), constant
        corr = self._correlation_of_all_days
        correlate(theta, corr)
        return variances, self._unpacked(corr.q.T), self._unpacked(corr.target)

    def _unpacked(self, entries: Floats) -> Floats:
        places = np.zeros((len(self.series),) * 2, np.int64)
        places[np.tril_indices_from(places)] = range(len(self.correlation.target))
        return np.ascontiguousarray(entries[..., np.maximum(places, places.T)])

    def long_run_correlation(self, theta: Floats) -> Floats:
        """(N, N) R; for DCC, Q̄ scaled to a unit diagonal: `target`, else the sample's, else the identity."""
        if not self.is_dynamic:
            return np.where(self.correlation.places >= 0, theta[self.correlation.places], 1.0)
        from_sample = self.table.days and self.options.target is None
        return _unit_diagonal(self._run(theta)[2] if from_sample else self._given_target())

    def residual_paths(self, theta: Floats, shocks: Floats, from_end: bool) -> tuple[Floats, Floats]:
        _, days, n = shocks.shape
        values, intercepts = self.coefficients(theta), np.tile(self.intercept(theta), (days, 1))
        depth = values.shape[1]
        if from_end:
            variances, path, target = self._run(theta)
            if len(variances) < depth:
                raise InputError(f"A forecast with {depth} lags needs as many days of data.")
            q = path[-1].copy()
            past = self.news(theta, observed_residuals(theta, self.mean)[::-1][:depth], variances[::-1][:depth])
        else:
            q = target = self.long_run_correlation(theta)
            past = self.news(
                theta, np.full((depth, n), math.nan), np.tile(self._resting_variances(theta), (depth, 1))
            )
            if self.lags.regressors.size:
                regressors = self.lags.regressors.T - self.regressor_moments[0]
                intercepts[BURN_IN:] += np.resize(
                    regressors @ theta[self.lags.loadings].T, intercepts[BURN_IN:].shape
                )
        a, b = theta[[self.correlation.a, self.correlation.b]] if self.is_dynamic else (0.0, 0.0)
        process = Process(self.logarithmic, self.mean_size(theta), values, intercepts, past, a, b, target, q)
        residuals, covariances = np.full(shocks.shape, math.nan), np.full((*shocks.shape, n), math.nan)
        fill_paths(
            process, np.ascontiguousarray(shocks), residuals, covariances, past.copy(), np.zeros((3, n + 1, n))
        )
        return residuals, covariances

    def _resting_variances(self, theta: Floats) -> Floats:
        """Where a simulation starts: at the level, if that is one."""
        with np.errstate(over="ignore"):
            variances = np.exp(self.level(theta)) if self.logarithmic else self.level(theta)
        return variances if ((variances > 0) & np.isfinite(variances)).all() else self.table.scale**2

    def link(self, i: int, j: int) -> str:
        return f"{self.series[j]}->{self.series[i]}"


def solve_at_one(lags: Floats, vector: Sequence[float] | Floats) -> Floats:
    """(I - Σ_l lags_l)⁻¹ vector; NaN at a unit root."""
    try:
        return np.linalg.solve(np.eye(len(vector)) - lags.sum(axis=0), vector)
    except np.linalg.LinAlgError:
        return np.full(len(vector), math.nan)


def _unit_diagonal(matrices: Floats) -> Floats:
    deviations = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / (deviations[..., :, None] * deviations[..., None, :])
