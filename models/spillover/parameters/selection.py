"""`select`: each link between two series, and each asymmetric term, is exactly absent or present.

The shares that are present are learnt: of the links, of a hub's links, of the links that are asymmetric, of the
series' own asymmetric terms, and of the groups' common volatilities.
docs/reference/links.md states the prior; `spillover.parameters.slab` has its coordinates.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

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
_ALONE, _SYMMETRIC, _ASYMMETRIC = _ROLES = range(3)  # of a switch in its link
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


Entries = Any  # a record array with the fields of `LinkEntry`: a wide model has too many for a list
_RECORD = list(zip(LinkEntry._fields, (int, float, int, int, bool), strict=True))


def as_entries(entries: Sequence[LinkEntry]) -> Entries:
    return np.array(list(entries), _RECORD).view(np.recarray)


def joined(*parts: Entries) -> Entries:
    return np.concatenate([as_entries(()), *parts]).view(np.recarray)


def link_entries(terms: Sequence[LinkTerm], slab_scale: float | None = None) -> Entries:
    """What `select` may set to zero."""
    parts = []
    for term in terms:
        is_asymmetry = term.own_scale is not None
        i, j = np.nonzero((term.indices >= 0) & (is_asymmetry | ~np.eye(len(term.indices), dtype=bool)))
        scales = np.where(i == j, term.own_scale or 0, term.scale * (slab_scale or terms[0].scale) / terms[0].scale)
        columns = [term.indices[i, j], scales * term.units[i, j], i, j, np.full(len(i), is_asymmetry)]
        parts.append(np.rec.fromarrays(columns, np.dtype(_RECORD)))
    return joined(*parts)


def link_numbers(entries: Entries) -> Ints:
    """One for each pair of a target and a source, rising in that order."""
    return (entries.target << 32) + entries.source


class Candidates(NamedTuple):
    """What a family offers to `select`."""

    terms: Sequence[LinkTerm]
    shared: Sequence[LinkEntry]  # the groups' common volatilities
    hubs: Collection[int]

    def shares_of(self, entries: Entries) -> Ints:
        """Indices in SHARES."""
        cases = {
            COMMON_SHARE: entries.source < 0,
            ASYMMETRY_SHARE: entries.target == entries.source,
            HUB_SHARE: np.isin(entries.source, list(self.hubs)),
        }
        return np.select(list(cases.values()), list(map(SHARES.index, cases)), SHARES.index(LINK_SHARE))


def share_fields(candidates: Candidates, layout: Layout, fix: Mapping[str, float]) -> list[Field]:
    """A share for each kind of switch that `fix` leaves over."""
    pinned = layout.find_all((name for name in fix if name not in SHARES), "[model] fix")
    entries = joined(link_entries(candidates.terms), as_entries(candidates.shared))
    entries = entries[~np.isin(entries.at, pinned)]
    if not (entries.source >= 0).any():
        raise InputError(
            "[model] select = true has nothing to select: this model has no free link between two series, and no "
            "asymmetric term."
        )
    needed, links = {SHARES[k] for k in np.unique(candidates.shares_of(entries))}, link_numbers(entries)
    if np.isin(links[entries.is_asymmetry], links[~entries.is_asymmetry]).any():
        needed.add(ASYMMETRIC_LINK_SHARE)
    return [make_field(name, None, 0, 1) for name in SHARES if name in needed]


class Selection:
    """The switches of a model, and their shares. theta may have leading axes wherever it is an array.

    entries    those of all switches, in the switches' order: by target, source and asymmetry.
    heads      the first entry of each switch.
    switch_of  along theta, the number of an entry's switch, or -1.
    kinds      a number for each switch. Those of one kind have one probability.
    """

    def __init__(
        self, candidates: Candidates, options: SelectionOptions, layout: Layout, space: Space, box: Box
    ) -> None:
        terms, shared, _ = candidates
        self.slab_scale = options.slab_scale or terms[0].scale
        self._space, self._layout, self._box = space, layout, box
        self._arrange(joined(as_entries(shared), link_entries(terms, options.slab_scale)))
        heads, self._share_of = self.heads, candidates.shares_of(self.heads)
        _, firsts, link, parts = np.unique(link_numbers(heads), True, True, True)
        is_link = heads.target != heads.source
        roles = np.where(is_link & (parts[link] > 1), _SYMMETRIC + heads.is_asymmetry, _ALONE)
        self.kinds, self.links = self._share_of * len(_ROLES) + roles, int(is_link[firsts].sum())
        self._possible = self._count_links(np.ones(len(heads), bool))
        if not self.links and (options.prior_share or options.slab_scale):
            raise InputError("[model] prior_share and slab_scale are for links, and this model has no free one.")
        # A share is Beta(1, b). With b as large as the number of links, none of them exists with probability 1/2.
        link_weight = 1 / options.prior_share - 1 if options.prior_share else self._possible[LINK_SHARE]
        common_weight = min(self._possible[COMMON_SHARE], len(candidates.terms[0].indices))
        weights = zip(SHARES, (link_weight, 1, 1, common_weight, 1), strict=True)
        self.shares = {layout.slices[name].start: b for name, b in weights if name in layout.fields}
        self.indices = np.append(self.entries.at, self._free_shares).astype(int)
        self._refuse_other_priors(box)

    def _arrange(self, entries: Entries) -> None:
        """Group the free entries into switches. Tied ones count once."""
        last = len(entries) - 1 - np.unique(entries.at[::-1], return_index=True)[1]
        entries = entries[np.sort(last[self._space.is_free[entries.at[last]]])]
        keys = 2 * link_numbers(entries) + entries.is_asymmetry
        order = np.lexsort((~self._is_one_sided(entries.at), keys))
        self.entries, self.switch_of = entries[order], np.full(self._layout.size, -1)
        _, self._starts, self.switch_of[self.entries.at] = np.unique(keys[order], True, True)
        self.heads = self.entries[self._starts]

    def _is_one_sided(self, indices: Ints) -> Bools:
        return (self._box.lower[indices] >= 0) | (self._box.upper[indices] <= 0)

    def _count_links(self, is_on: Bools) -> dict[str, int]:
        """Under each share, how many of its links have a switch on."""
        firsts = np.unique(link_numbers(self.heads[is_on]), return_index=True)[1]
        counts = np.bincount(self._share_of[is_on][firsts], minlength=len(SHARES))
        return dict(zip(SHARES, counts.tolist(), strict=True))

    @cached_property
    def switches(self) -> list[Switch]:
        """As objects, for the work that is done one switch at a time."""
        at = self.entries.at.copy()
        columns = at, self.entries.scale * np.where(self._box.upper[at] > 0, 1, -1), self._is_one_sided(at)
        parts = zip(*(np.split(column, self._starts[1:]) for column in columns), self.heads.tolist(), strict=True)
        return [Switch(indices, scales, sides, *head[2:]) for indices, scales, sides, head in parts]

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
        switched = self.entries.at
        is_barred = (space.prior[switched] != UNIFORM) | (box.lower[switched] > 0) | (box.upper[switched] < 0)
        for at in switched[is_barred]:
            raise InputError(
                f"[model.priors]: under select = true, {labels[at]} is zero or follows the slab, so it takes "
                "only bounds that allow 0. Set [model] slab_scale, and name other entries one by one."
            )

    def _share(self, name: str, theta: Value) -> Value:
        return theta[self._layout.slices[name].start]

    def probability_of_kind(self, kind: int, theta: Value) -> Value:
        """That such a switch is on, given the shares along theta's first axis."""
        share, role = divmod(kind, len(_ROLES))
        link = self._share(SHARES[share], theta)
        if role == _ALONE:
            return link
        asymmetric = link * self._share(ASYMMETRIC_LINK_SHARE, theta)
        return asymmetric if role == _ASYMMETRIC else (link - asymmetric) / (1 - asymmetric)  # either: `link`

    def probability(self, switch: Switch, theta: Value) -> Value:
        return self.probability_of_kind(self.kinds[self.switch_of[switch.indices[0]]], theta)

    def presence(self, chosen: Ints | Bools, theta: Value) -> Value:
        """The probability that any of the `chosen` switches is on, likewise."""
        kinds = zip(*np.unique(self.kinds[chosen], return_counts=True), strict=True)
        return 1 - math.prod((1 - self.probability_of_kind(kind, theta)) ** count for kind, count in kinds)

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
        transform.is_switched[self.entries.at] = True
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

    def spread_shares(self) -> dict[int, Value]:
        """Quantiles of their prior, under their indices in theta. Those of the links' shares are independent."""
        shares: dict[int, Value] = {at: self._space.theta[at] for at in self.shares}
        for at in self._free_shares:
            ranks = np.arange(_QUANTILES) * _LATTICE[SHARES.index(self._layout.labels[at])] % _QUANTILES
            shares[at] = 1 - ((ranks + 0.5) / _QUANTILES) ** (1 / self.shares[at])
        return shares

    def prior_presence(self, chosen: Ints | Bools) -> float:
        """`presence` on average over the shares' prior, before any constraint."""
        return float(np.mean(self.presence(chosen, self.spread_shares())))

    def is_on(self, thetas: Floats) -> Bools:
        """Along the last axis, for each switch."""
        return np.logical_or.reduceat((thetas != 0)[..., self.entries.at], self._starts, axis=-1)

    def thin_out(self, theta: Floats, rng: np.random.Generator) -> None:
        """Make a starting point of theta: draw its shares widely, and drop some of its switches."""
        kept = rng.uniform(0.2, 1.0)
        for at in self._free_shares:
            theta[at] = rng.beta(1, self.shares[at] / rng.uniform(1, 3))
        theta[self.entries.at] *= (rng.random(len(self.heads)) < kept)[self.switch_of[self.entries.at]]

    def fill_shares(self, theta: Floats) -> None:
        """Set each free share to its mean given the network that theta has."""
        counts, on = self._count_links(is_on := self.is_on(theta)), self.heads[is_on]
        counts[ASYMMETRIC_LINK_SHARE] = int(np.sum(on.is_asymmetry & (on.target != on.source)))
        most = self._possible | {ASYMMETRIC_LINK_SHARE: counts[LINK_SHARE] + counts[HUB_SHARE]}
        for at in self._free_shares:
            present, possible = counts[name := self._layout.labels[at]], most[name]
            theta[at] = (1 + present) / (1 + self.shares[at] + possible)

    def describe(self) -> str:
        """The prior, in words."""
        sentences = []
        for at, b in self.shares.items():
            name, fixed = self._layout.labels[at], f"is {self._space.theta[at]:g}"
            law = f"is learnt, from a Beta(1, {round(b, 2):g}) prior" if self._space.is_free[at] else fixed
            sentences.append(f"{_SUBJECTS[name]} is exactly zero or present; the share present, {name}, {law}.")
        if self.links:
            sentences.append(f"A present link's size is exponential with mean {self.slab_scale:g}, free of units.")
        return " ".join(sentences)
