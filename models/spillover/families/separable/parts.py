"""The parts of a separable `eccc` that differ from the usual ones. They are array code, for any width."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.sparse import csr_array

from demcmc.arrays import Floats, Ints
from spillover.distributions.errors import NU_LIMITS, Student, errors_of
from spillover.families.eccc.dynamics import EcccDynamics
from spillover.families.eccc.variances import EcccVariances
from spillover.families.separable.jumps import SHAPE, SIZES
from spillover.families.separable.sources import INDICES, OWN_DECAY, Sources
from spillover.filtering.common import members_of
from spillover.filtering.level import Level
from spillover.filtering.variances import following
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, Layout, link_labels, make_field
from spillover.parameters.notation import Formulas
from spillover.parameters.part import Part, Verdict, Verdicts
from spillover.parameters.roots import largest_root
from spillover.parameters.selection import LinkEntry
from spillover.parameters.space import Space

COMMON_SLAB = 0.1
_SCORED = 2.0  # the largest jump that the density allows for
_NORMAL_DAYS = 4000  # from which the indices' covariances under normal shocks are taken


class SharedNews(Level):
    """`common` and `own_level` add the groups' indices and a series' own slow average to its equation."""

    @cached_property
    def sources(self) -> Sources:
        groups = members_of(self.options, self.series) if self.options.common else {}
        return Sources(self.family.mean_model.first_residuals[self.family.mean_model.is_fitted], groups)

    @cached_property
    def path(self) -> Floats:
        """`Sources.path` over the days of the likelihood."""
        return self.sources.path(self.family.mean_model.first_residuals, self.family.mean_model.is_fitted)

    @cached_property
    def _normal_news(self) -> Floats:
        values, axes = np.linalg.eigh(self.family.sample_covariance)
        shocks = np.random.default_rng(0).standard_normal((_NORMAL_DAYS, len(values)))
        return self.sources.news(shocks @ (axes * np.sqrt(values.clip(0))) @ axes.T)

    @cached_property
    def usual(self) -> Floats:
        """(M,) the sources' means."""
        return np.maximum(self.path[0], 1e-300)

    @cached_property
    def index_noise(self) -> Floats:
        """A root of the covariance of the indices' news."""
        news = self._normal_news[:, self.sources.shared]
        news = news / news.mean(axis=0) * self.usual[self.sources.shared]
        return np.transpose(np.linalg.qr(news - news.mean(axis=0), "r")) / np.sqrt(len(news))

    def fields(self) -> list[Field]:
        if not self.options.common:
            return []
        labels, is_member = link_labels(self.series, self.sources.labels), self.sources.membership.T
        may_enter = is_member & np.repeat(
            [self.options.asymmetric or name != "fall" for name in INDICES], is_member.shape[1] // len(INDICES)
        )
        return [make_field("common", labels, 0, np.inf, mask=may_enter), make_field("own_level", self.series, 0, 1)]

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return {"common": 0.0, "own_level": rng.uniform(0, 1e-3)}

    def by_group(self) -> dict[str, Ints]:
        groups = members_of(self.options, self.series)
        indices = self.layout.indices("common").reshape(-1, len(groups)).T
        return {group: own[own >= 0] for group, own in zip(groups, indices, strict=True)}

    def common_entries(self) -> list[LinkEntry]:
        indices = self.layout.indices("common", (0, 0))
        scales = COMMON_SLAB * np.outer(self.family.variance.units, 1 / self.usual[self.sources.shared])
        places = zip(indices[indices >= 0].tolist(), scales[np.nonzero(indices >= 0)].tolist(), strict=True)
        return [LinkEntry(at, scale, -1 - k, -1 - k, False) for k, (at, scale) in enumerate(places)]

    def added(self, p: Coefficients, sources: Floats) -> Floats:
        """(N, cases) for (M, cases) sources."""
        if "common" not in p:
            return np.zeros((len(self.series), 1))
        return (
            p.common @ sources[self.sources.shared]
            + p.own_level.reshape(len(self.series), -1) * sources[self.sources.own]
        )

    def formulas(self) -> Formulas:
        indices = (
            "h(t) also takes common c(t−1) + own_level o(t−1). c holds, for each of a series' groups, the members' "
            "mean square shock (square), what is left of that beside their first principal component (spread), and "
            "with asymmetry the square of their mean fall (fall). o averages the series' own e², with the decay "
            f"{OWN_DECAY}"
        )
        return {"Common": indices} if self.options.common else {}


class SeparableVariances(EcccVariances):
    level: SharedNews

    def adjusted(self, space: Space) -> Space:
        return space

    def prior_words(self, at: int) -> str | None:
        name = self.layout.labels[at].partition("[")[0]
        own = "a part of the series' level, whose logarithm is normal about that of its sample variance, with sd 1"
        words = {
            "omega": own,
            "own_level": own,
            "R": "each correlation uniform",
            "jump_chance": f"as its power {SHAPE - 1:g}",
            "mu": "normal about a first estimate, with the standard error of a sample mean",
        }
        return (
            "normal with sd 0.2; another series' lag may be absent" if name.startswith("Phi") else words.get(name)
        )

    def following(self, p: Coefficients, sources: Floats, h: Floats) -> Floats:
        """(N, cases) tomorrow's variances, for today's (M, cases) sources and variances."""
        names = self.level.sources
        past = [[sources[names.squares]], [sources[names.falls]], [h]]
        return following(self.equation, _InColumns(p), past, self.level.added(p, sources))

    def path(self, theta: Floats) -> Floats:
        """(T + 1, N) over the days of the likelihood, and on the next. It starts at rest under the usual news."""
        p = Coefficients(self.layout, theta)
        intakes = self.following(p, self.level.path.T, np.zeros((len(self.series), 1)))
        rows = zip(intakes, np.diag(p.B), strict=True)
        return np.transpose([lfilter([1], [1, -b], x, zi=x[:1] * b / (1 - b))[0] for x, b in rows])

    def intercept(self, theta: Floats) -> Floats:
        """With the indices and the slow averages at their means."""
        p = Coefficients(self.layout, theta)
        return p.omega + self.level.added(p, self.level.usual[:, None])[:, 0]

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        p, sources = Coefficients(self.layout, theta), self.level.sources.following(self.level.usual, shocks)
        sd = np.sqrt(self.following(p, sources.T, np.diag(covariance)[:, None])).T
        return p.R * sd[:, :, None] * sd[:, None, :]

    def lag_violation(self, theta: Floats) -> str | None:
        failed = (verdict for verdict in (self._positive(theta), self._stationary(theta)) if not verdict.holds)
        return next((verdict.reason for verdict in failed), None)

    def _stationary(self, theta: Floats) -> Verdict:
        return self.stationarity(theta, "A + G/2 + B" if self.options.asymmetric else "A + B")

    def _positive(self, theta: Floats) -> Verdict:
        if len(negative := np.flatnonzero((theta < 0) & (self.family.box.lower >= 0))):
            return Verdict(False, f"{self.layout.labels[negative[0]]} is negative")
        flaw = self.correlation.violation(theta)
        return Verdict(not flaw, flaw or "no shock or variance has a negative coefficient")

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        stationary, p, level = self._stationary(theta), Coefficients(self.layout, theta), self.level
        if stationary.holds and self.options.common:
            reach = level.sources.reach()
            reach[level.sources.own] = np.eye(len(self.series))
            feedback = level.added(p, level.usual[:, None] * reach / self.units)
            if not (radius := largest_root(self.persistence(theta) + feedback)) < 1:
                stationary = Verdict(None, f"{stationary.reason}, but about {radius:.3g} with common and own_level")
        second = Verdict(stationary.holds, "they exist just if it is stationary")
        return earlier | {"stationary": stationary, "positive": self._positive(theta), "second_moments": second}

    def dynamics(self) -> "SeparableDynamics":
        return SeparableDynamics(self.family)


class OwnTails(Part):
    def fields(self) -> list[Field]:
        labels = [[f"{name}, {size:g}-fold" for size in SIZES[1:]] for name in self.series]
        return [make_field("jump_chance", labels, 0, 0.5, dim="jump")] * self.options.own_tails

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return {"jump_chance": 0.1 / SIZES[1:] ** 3}

    def formulas(self) -> Formulas:
        sizes = ", ".join(f"{size:g}" for size in SIZES[1:])
        jumps = f"each entry of that e(t) is multiplied by {sizes} with its jump_chance, and H(t) includes this"
        return {"Own tails": jumps} if self.options.own_tails else {}


def ordinary_days(p: Coefficients) -> tuple[Floats, Floats]:
    """(N,) factors on the variances, and the correlations, with each jump cut to `_SCORED` times the usual size.

    Larger ones are so rare that a t law which allowed for their variance would be too wide on all other days.
    """
    chances = np.column_stack([1 - p.jump_chance.sum(axis=1), p.jump_chance])
    cut = np.minimum(SIZES, _SCORED)
    shares = chances @ cut**2 / (chances @ SIZES**2)
    gains = chances @ cut / (chances @ SIZES) / np.sqrt(shares)
    return shares, np.where(np.eye(len(gains)), 1, p.R * np.outer(gains, gains))


class JumpingStudent(Student):
    """Its draws have the jumps. Its density is the multivariate t of about the same multivariate kurtosis."""

    def __init__(self, p: Coefficients) -> None:
        chances = np.column_stack([1 - p.jump_chance.sum(axis=1), p.jump_chance])
        self._common, self._thresholds, self._sds = (
            errors_of(p),
            chances.cumsum(axis=1),
            np.sqrt(chances @ SIZES**2),
        )
        overlap, n = chances @ SIZES / self._sds, len(chances)
        values, axes = np.linalg.eigh(np.where(np.eye(n), 1, p.R / np.outer(overlap, overlap)))
        self._root, self._whitening = axes * np.sqrt(values.clip(0)), np.linalg.inv(np.linalg.cholesky(p.R))
        own = 4 * (chances @ np.log(SIZES) ** 2 - (chances @ np.log(SIZES)) ** 2).mean()  # the variance of ln size²
        super().__init__(max(1 / (1 / self._common.nu + 1.5 * own / (n + 2)), NU_LIMITS[0]))

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        sizes = SIZES[(rng.random((*shape, 1)) > self._thresholds[:, :-1]).sum(axis=-1)]
        return (self._common.draw(shape, rng) @ self._root.T * sizes / self._sds) @ self._whitening.T


class _InColumns(Coefficients):
    """For an equation that runs on (N, cases) arrays."""

    def __init__(self, p: dict[str, Floats]) -> None:
        self.update(p, omega=p["omega"].reshape(len(p["omega"]), -1))


class _EachItsOwn:
    """(cases, N, K) sparse matrices, of which each acts on its own column of a (K, cases) array."""

    def __init__(self, matrices: Floats) -> None:
        (cases, n, width), (case, i, j) = matrices.shape, matrices.nonzero()
        places = i * cases + case, j * cases + case
        self._whole = csr_array((matrices[case, i, j], places), (n * cases, width * cases))

    def __matmul__(self, columns: Floats) -> Floats:
        return (self._whole @ columns.ravel()).reshape(-1, columns.shape[1])


def side_by_side(layout: Layout, thetas: Floats) -> Coefficients:
    """For `SeparableVariances.following`, with a draw for each case."""
    p = Coefficients(layout, thetas)
    p.update({name: _EachItsOwn(p[name]) for name in ("A", "G", "B", "common") if name in p})
    p.update({name: p[name].T for name in ("omega", "own_level") if name in p})
    return p


class SeparableDynamics(EcccDynamics):
    def variances(self, theta: Floats) -> Floats:
        return self.variance.path(theta)[:-1]

    def level_surprises(self, theta: Floats, horizon: int) -> tuple[Floats, Floats]:
        own, common = np.zeros((horizon + 1, self.n)), np.zeros(self.n)
        if self.has_common:
            level, p = self.variance.level, Coefficients(self.family.layout, theta)
            carry, response = self.variance.persistence(theta)[0], p.common @ level.index_noise
            size = self.innovation_sds(theta)[0] * p.own_level * (1 - OWN_DECAY)
            for lag in range(horizon):
                own[lag + 1] = np.diag(carry) * own[lag] + size * OWN_DECAY**lag
                common, response = common + np.square(response).sum(axis=1), carry @ response
        return own[1:], common
