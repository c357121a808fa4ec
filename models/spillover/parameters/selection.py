"""`select`: each link between two series, and each asymmetric term, is exactly absent or present.

The shares that are present are learnt: of the links, of a hub's links, of the links that are asymmetric, of the
series' own asymmetric terms, and of the groups' common volatilities.
docs/reference/links.md states the prior; `spillover.parameters.slab` has its coordinates.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
import pydantic

from demcmc.arrays import Bools, Floats, Ints
from demcmc.errors import InputError, suggest
from demcmc.trace.functions import expm1, log, log1p, where
from demcmc.trace.graph import Value
from spillover.parameters.layout import Field, Layout, make_field
from spillover.parameters.options import LATER, FamilyOptions
from spillover.parameters.priors import Box
from spillover.parameters.slab import Latent, Switch, coordinate_of, exponential_of
from spillover.parameters.space import UNIFORM, Space
from spillover.parameters.transforms import Transform

SHARES = "link_share", "asymmetric_link_share", "asymmetry_share", "common_share", "hub_share"
LINK_SHARE, ASYMMETRIC_LINK_SHARE, ASYMMETRY_SHARE, COMMON_SHARE, HUB_SHARE = SHARES
_SUBJECTS = {
    LINK_SHARE: "Each link between two series",
    ASYMMETRIC_LINK_SHARE: "A present link's asymmetric part",
    ASYMMETRY_SHARE: "Each series' own asymmetric term",
    COMMON_SHARE: "Each group's common volatility",
    HUB_SHARE: "Each link from a hub",
}
_QUANTILES = 4001  # over which the shares' prior is averaged
_LATTICE = (1, 1478, 1, 1, 1237)  # spreads the quantiles of two shares evenly over their square


class SelectionOptions(FamilyOptions):
    select: Annotated[bool, LATER] = False
    prior_share: float | None = pydantic.Field(None, gt=0, lt=1)
    slab_scale: float | None = pydantic.Field(None, gt=0, allow_inf_nan=False)
    hubs: list[str] | None = None

    @pydantic.model_validator(mode="after")
    def _needs_select(self) -> Self:
        for key in ("prior_share", "slab_scale", "hubs"):
            if getattr(self, key) is not None and not self.select:
                raise ValueError(f"{key} needs select = true")
        return self

    def hub_numbers(self, series: Sequence[str]) -> set[int]:
        for name in (name for name in self.hubs or () if name not in series):
            raise InputError(f'[model] hubs holds "{name}", which is no series. {suggest(name, series)}')
        return {series.index(name) for name in self.hubs or ()}


class LinkTerm(NamedTuple):
    """A matrix of the variance equation. A family lists its first ARCH term first: `slab_scale` is that one's."""

    indices: Ints  # (N, N) in theta of the entry that acts from the column's series on the row's; or -1
    units: Floats  # (N, N) what makes an entry free of units
    scale: float  # the slab's, in those units
    own_scale: float | None = None  # for an asymmetric term, whose diagonal is selected too


class LinkEntry(NamedTuple):
    at: int  # in theta
    scale: float  # the slab's, in the data's units
    target: int
    source: int
    is_asymmetry: bool


def link_entries(terms: Sequence[LinkTerm], slab_scale: float | None = None) -> Iterator[LinkEntry]:
    """What `select` may set to zero."""
    for term in terms:
        for (i, j), at in np.ndenumerate(term.indices):
            scale = term.own_scale if i == j else term.scale * (slab_scale or terms[0].scale) / terms[0].scale
            if scale is not None and at >= 0:
                yield LinkEntry(int(at), float(scale * term.units[i, j]), i, j, term.own_scale is not None)


class Candidates(NamedTuple):
    """What a family offers to `select`."""

    terms: Sequence[LinkTerm]
    shared: Sequence[LinkEntry]  # the groups' common volatilities
    hubs: Collection[int]

    def share_of(self, target: int, source: int) -> str:
        if target == source:
            return COMMON_SHARE if source < 0 else ASYMMETRY_SHARE
        return HUB_SHARE if source in self.hubs else LINK_SHARE


def share_fields(candidates: Candidates, layout: Layout, fix: Mapping[str, float]) -> list[Field]:
    """A share for each kind of switch that `fix` leaves over."""
    pinned = {i for name in fix if name not in SHARES for i in layout.find(name, "[model] fix")}
    keys = {(e.target, e.source, e.is_asymmetry) for e in link_entries(candidates.terms) if e.at not in pinned}
    if not keys:
        raise InputError(
            "[model] select = true has nothing to select: this model has no free link between two series, and no "
            "asymmetric term."
        )
    needed = {candidates.share_of(target, source) for target, source, _ in keys}
    needed |= {COMMON_SHARE for entry in candidates.shared if entry.at not in pinned}
    needed |= {ASYMMETRIC_LINK_SHARE for *link, is_asymmetry in keys if is_asymmetry and (*link, False) in keys}
    return [make_field(name, None, 0, 1) for name in SHARES if name in needed]


class Selection:
    """The switches of a model, and their shares. theta may have leading axes wherever it is an array."""

    def __init__(
        self, candidates: Candidates, options: SelectionOptions, layout: Layout, space: Space, box: Box
    ) -> None:
        terms, shared, _ = self._candidates = candidates
        entries = {entry.at: entry for entry in link_entries(terms, options.slab_scale)}.values()  # tied ones once
        self.slab_scale = options.slab_scale or terms[0].scale
        self._space, self._layout = space, layout
        self.switches = _switches([entry for entry in (*shared, *entries) if space.is_free[entry.at]], box)
        self._in_link = Counter((switch.target, switch.source) for switch in self.switches)
        self.links = sum(target != source for target, source in self._in_link)
        self._possible = Counter(candidates.share_of(*link) for link in self._in_link)
        if not self.links and (options.prior_share or options.slab_scale):
            raise InputError("[model] prior_share and slab_scale are for links, and this model has no free one.")
        # A share is Beta(1, b). With b as large as the number of links, none of them exists with probability 1/2.
        link_weight = 1 / options.prior_share - 1 if options.prior_share else self._possible[LINK_SHARE]
        weights = zip(SHARES, (link_weight, 1, 1, self._possible[COMMON_SHARE], 1), strict=True)
        self.shares = {layout.slices[name].start: b for name, b in weights if name in layout.fields}
        self._switched = [at for switch in self.switches for at in switch.indices]
        self.indices = np.array(self._switched + self._free_shares)
        self._refuse_other_priors(box)

    @property
    def _free_shares(self) -> list[int]:
        return [at for at in self.shares if self._space.is_free[at]]

    def _refuse_other_priors(self, box: Box) -> None:
        labels, space = self._layout.labels, self._space
        for at in self.shares:
            if space.prior[at] != UNIFORM or (box.lower[at], box.upper[at]) != (0, 1):
                raise InputError(
                    f"[model.priors] cannot set the prior of {labels[at]}. Set [model] prior_share for the mean of "
                    "link_share, or pin a share with `fix`."
                )
            if not (space.is_free[at] or 0 < space.theta[at] < 1):
                raise InputError(f"[model] fix: {labels[at]} must lie strictly between 0 and 1.")
        for at in self._switched:
            if space.prior[at] != UNIFORM or not box.lower[at] <= 0 <= box.upper[at]:
                raise InputError(
                    f"[model.priors]: under select = true, {labels[at]} is zero or follows the slab, so it takes "
                    "only bounds that allow 0. Set [model] slab_scale, and name other entries one by one."
                )

    def _share(self, name: str, theta: Value) -> Value:
        return theta[self._layout.slices[name].start]

    def probability(self, switch: Switch, theta: Value) -> Value:
        """That the switch is on, given the shares along theta's first axis."""
        link = self._share(self._candidates.share_of(switch.target, switch.source), theta)
        if self._in_link[switch.target, switch.source] == 1 or not switch.is_link:
            return link
        asymmetric = link * self._share(ASYMMETRIC_LINK_SHARE, theta)
        return asymmetric if switch.is_asymmetry else (link - asymmetric) / (1 - asymmetric)  # either: `link`

    def presence(self, switches: Sequence[Switch], theta: Value) -> Value:
        """The probability that any of these is on, likewise."""
        return 1 - math.prod(1 - self.probability(switch, theta) for switch in switches)

    def _transform_shares(self, transform: Transform) -> None:
        theta, u = transform.theta, transform.u
        for at in self._free_shares:
            if transform.forward:
                exponential, log_density = exponential_of(u[at])
                theta[at] = -expm1(-exponential / self.shares[at])
                transform.log_jacobian += log_density
            else:
                u[at] = coordinate_of(-self.shares[at] * log1p(-theta[at]))

    def wide_transform(self, transform: Transform, others: Callable[[Transform], None]) -> None:
        """As `transform` and then `others`, but an absent switch has coordinates of 0, and `others` scales them."""
        self._transform_shares(transform)
        transform.is_switched[self._switched] = True
        others(transform)
        for switch in self.switches if transform.forward else ():
            probability = self.probability(switch, transform.theta)
            transform.log_jacobian += switch.log_prior(transform.theta[switch.indices], probability)

    def transform(self, transform: Transform) -> None:
        """Give the shares and switches their coordinates. To the entries that follow, they then count as pinned.

        The log Jacobian carries their prior, so the density in theta has no term for them.
        """
        theta, u = transform.theta, transform.u
        self._transform_shares(transform)
        for switch in self.switches:
            if transform.forward:
                latent = switch.latent(u[switch.indices])
                theta[switch.indices] = switch.entries(latent, self.probability(switch, theta))
                transform.log_jacobian += latent.log_density
            else:  # an absent switch has many coordinates: take those halfway to being present
                size, direction = switch.polar(theta[switch.indices])
                threshold = -log(self.probability(switch, theta))
                u[switch.indices] = switch.coordinates(where(size, threshold + size, threshold / 2), direction)
        transform.is_free = transform.is_free.copy()
        transform.is_free[self.indices] = False

    def hidden_coordinates(self, thetas: Floats, u: Floats, rng: np.random.Generator) -> None:
        """Redraw in the (n, size) u the coordinates of absent switches, of which `thetas` say no more than that."""
        for switch in self.switches:
            rows = np.flatnonzero(~thetas[:, switch.indices].any(axis=1))
            excess = -np.log1p(-rng.random(len(rows)) * (1 - self.probability(switch, thetas[rows].T)))
            direction = switch.latent(rng.standard_normal((len(switch.indices), len(rows)))).direction
            u[np.ix_(rows, switch.indices)] = np.transpose(switch.coordinates(excess, direction))

    def draw(self, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        """(count, size) copies of theta, with shares and switches from their prior before any constraint."""
        columns = np.repeat(theta[:, None], count, axis=1)
        for at in self._free_shares:
            columns[at] = rng.beta(1, self.shares[at], count)
        for switch in self.switches:
            direction = switch.latent(rng.standard_normal((len(switch.indices), count))).direction
            latent = Latent(rng.exponential(size=count), direction, math.nan)
            columns[switch.indices] = np.broadcast_arrays(
                *switch.entries(latent, self.probability(switch, columns))
            )
        return np.ascontiguousarray(columns.T)

    def prior_presence(self, switches: Sequence[Switch]) -> float:
        """`presence` on average over the shares' prior, before any constraint."""
        shares: dict[int, Value] = {at: self._space.theta[at] for at in self.shares}
        for at in self._free_shares:
            ranks = np.arange(_QUANTILES) * _LATTICE[SHARES.index(self._layout.labels[at])] % _QUANTILES
            shares[at] = 1 - ((ranks + 0.5) / _QUANTILES) ** (1 / self.shares[at])
        return float(np.mean(self.presence(switches, shares)))

    def sizes(self, thetas: Floats) -> Floats:
        """(n, switches) in units of the slab's scale, for (n, size) thetas."""
        return np.transpose([switch.polar(thetas[:, switch.indices].T)[0] for switch in self.switches])

    def is_on(self, thetas: Floats) -> Bools:
        return self.sizes(thetas) > 0

    def thin_out(self, theta: Floats, rng: np.random.Generator) -> None:
        """Make a starting point of theta: draw its shares widely, and drop some of its switches."""
        kept = rng.uniform(0.2, 1.0)
        for at in self._free_shares:
            theta[at] = rng.beta(1, self.shares[at] / rng.uniform(1, 3))
        for switch in self.switches:
            theta[switch.indices] *= rng.random() < kept

    def fill_shares(self, theta: Floats) -> None:
        """Set each free share to its mean given the network that theta has."""
        on = [switch for switch in self.switches if theta[switch.indices].any()]
        counts = Counter(self._candidates.share_of(*link) for link in {(s.target, s.source) for s in on})
        counts[ASYMMETRIC_LINK_SHARE] = sum(switch.is_asymmetry and switch.is_link for switch in on)
        most = self._possible + Counter({ASYMMETRIC_LINK_SHARE: counts[LINK_SHARE] + counts[HUB_SHARE]})
        for at in self._free_shares:
            present, possible = counts[name := self._layout.labels[at]], most[name]
            theta[at] = (1 + present) / (1 + self.shares[at] + possible)

    def describe(self) -> str:
        """The prior, in words."""
        sentences = []
        for at, b in self.shares.items():
            name, fixed = self._layout.labels[at], f"is {self._space.theta[at]:g}"
            law = f"is learnt, from a Beta(1, {b:.3g}) prior" if self._space.is_free[at] else fixed
            sentences.append(f"{_SUBJECTS[name]} is exactly zero or present; the share present, {name}, {law}.")
        if self.links:
            sentences.append(f"A present link's size is exponential with mean {self.slab_scale:g}, free of units.")
        return " ".join(sentences)


def _switches(entries: Sequence[LinkEntry], box: Box) -> list[Switch]:
    groups: dict[tuple[int, int, bool], list[LinkEntry]] = {}
    one_sided = (box.lower >= 0) | (box.upper <= 0)
    for entry in sorted(entries, key=lambda entry: not one_sided[entry.at]):
        groups.setdefault((entry.target, entry.source, entry.is_asymmetry), []).append(entry)
    switches = []
    for key, group in sorted(groups.items()):
        indices = np.array([entry.at for entry in group])
        scales = np.array([entry.scale for entry in group]) * np.where(box.upper[indices] > 0, 1, -1)
        switches.append(Switch(indices, scales, one_sided[indices], *key))
    return switches
