"""From a separable family to the arrays that its sampler works on."""

import numpy as np

from demcmc.arrays import Floats, aligned_zeros
from demcmc.vectors.lanes import WIDTH
from spillover.distributions.errors import NU_LIMITS
from spillover.distributions.stretches import Stretches
from spillover.families.separable import shares
from spillover.families.separable.block import trace_block
from spillover.families.separable.jumps import SIZES
from spillover.families.separable.market import Terms
from spillover.families.separable.parts import COMMON_SLAB
from spillover.families.separable.sampler import Places, Priors, SeparableSampler
from spillover.families.separable.sweep import Returns
from spillover.parameters.part import AnyFamily
from spillover.parameters.selection import SHARES


def _laid_out(days: Stretches, values: Floats, rest: float = 0.0) -> Floats:
    """(K, points) for (T, K) values."""
    (found := aligned_zeros(values.shape[1], days.graph.days * days.lanes))[:] = rest
    found[:, days.points] = values.T
    return found


def _kinds(family: AnyFamily) -> Floats:
    """(N, M) of each source in each market's equation."""
    n, sources = len(family.series), family.variance.level.sources
    links = np.where(np.isin(family.series, family.options.hubs or ()), shares.HUB, shares.LINK)
    kinds = np.full((n, sources.size), shares.ALWAYS)
    kinds[:, sources.squares] = np.where(np.eye(n), shares.ALWAYS, links)
    kinds[:, sources.falls] = np.where(np.eye(n), shares.ASYMMETRY, links + 1)
    kinds[:, sources.shared] = shares.COMMON
    return kinds


def _slopes(family: AnyFamily) -> Floats:
    """A fall comes on half of the days, so its coefficient is twice what it adds on average."""
    arch, leverage = family.link_terms()[:2]
    link, slopes = family.selection.slab_scale, np.zeros(shares.KINDS)
    slopes[[shares.LINK, shares.HUB]], slopes[shares.COMMON] = 1 / link, 1 / COMMON_SLAB
    slopes[[shares.ASYMMETRIC_LINK, shares.ASYMMETRIC_HUB]] = 2 * arch.scale / (leverage.scale * link)
    slopes[shares.ASYMMETRY] = 2 / leverage.own_scale
    return slopes


def sampler_of(family: AnyFamily) -> SeparableSampler:
    layout, mean, level, n = family.layout, family.mean_model, family.variance.level, len(family.series)
    days, units = Stretches(mean.is_open, specialise=False, lanes=WIDTH), family.variance.units

    own_level = np.where(np.eye(n), layout.indices("own_level", (n,)), -1)
    matrices = layout.indices("A"), layout.indices("G", (n, n)), own_level, layout.indices("common", (n, 0))
    everywhere = np.column_stack([layout.indices("omega"), *matrices])
    columns = np.argsort(everywhere < 0, axis=1, kind="stable")[:, : (everywhere >= 0).sum(axis=1).max()].copy()
    indices, kinds = (np.take_along_axis(each, columns, 1) for each in (everywhere, _kinds(family)))
    reach, names = level.sources.reach(), level.sources
    for rows, share in ((names.squares, 1.0), (names.falls, 0.5)):  # as the model's own test of stationarity has it
        reach[rows] *= (share * units / level.usual[rows])[:, None]
    sources = _laid_out(days, level.path[1:] / level.usual, 1.0)
    terms = Terms(sources, reach, columns, np.where(indices < 0, -1, kinds), _slopes(family))

    values = np.nan_to_num((mean.returns - mean.centre) / mean.sizes)
    daily = (_laid_out(days, each) for each in (values, mean.is_open, np.ones((len(values), 1)), mean.regressors))
    values, is_open, (is_day,), regressors = daily
    returns = Returns(values, is_open, is_day, regressors, np.where(mean.indices < 0, -1, ~mean.is_own))

    at = np.array([layout.indices(name) for name in SHARES])
    places = Places(
        size=layout.size,
        terms=indices.astype(np.int64),
        term_units=units[:, None] / level.usual[columns],
        memory=np.diag(layout.indices("B")),
        slopes=mean.indices,
        sds=mean.sizes,
        centres=mean.centre,
        regressor_sds=np.append(1, [mean.sizes] * mean.depth),
        regressor_centres=np.append(0, [mean.centre] * mean.depth),
        correlations=layout.indices("R"),
        nu=int(layout.indices("nu")),
        chances=layout.indices("jump_chance", (n, len(SIZES) - 1)),
        shares=at,
    )
    weights = np.array([family.selection.shares.get(index, 1.0) for index in at.tolist()], float)
    intercepts = np.nanmean(mean.returns - mean.centre - mean.first_residuals, axis=0) / mean.sizes
    priors = Priors(weights, NU_LIMITS, intercepts, len(mean.returns))
    return SeparableSampler(terms, returns, places, priors, trace_block(family.variance.equation, days))
