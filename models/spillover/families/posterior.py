"""From a family to the engine's `Model`."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import demcmc
from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.limits import TUNED_PARAMETERS, Limit
from demcmc.model import Deferred
from spillover.correlation.constant import correlation_of
from spillover.data.degenerate import determined_series, pegged_series
from spillover.data.log import listing
from spillover.families.compiling import wide_coordinates
from spillover.families.heavy_tails import heavy_tails
from spillover.families.lead_lag import lead_lag_in_draws
from spillover.families.record import describe, record_table
from spillover.families.starts import draw_start
from spillover.parameters.part import AnyFamily
from spillover.parameters.selection import link_entries

_LEAST_DAYS = 10
_RETURNS_A_PARAMETER = 2
_LEAST_NUMBER = 1e-300
_OWN_VARIANCE = 0.03  # the share of a series' variance that the others should leave
_LARGE = 500  # parameters
_SMALLER: dict[str, tuple[list[object], str]] = {
    "spillovers": (["both"], '"arch"'),
    "form": (["full"], '"diagonal" (bekk) or "jane-ding" (egarch)'),
    "asymmetric": ([True], "false"),
    "mean": (["var", "varma"], '"constant"'),
}
_JOINT_SERIES = Limit(
    60,
    "series that are sampled all at once",
    'Name fewer [data] columns. Or fit name = "eccc" with its default settings, which takes up to 500 series '
    'one at a time; or name = "var" on log variances.',
)
_SELECT = "Modes often come from links that stand in for each other. Try [model] select = true."


def require_estimable(family: AnyFamily) -> None:
    """Refuse a model with nothing to estimate, too few days, degenerate data, or a prior that it cannot apply."""
    _require_usable_priors(family)
    free, days = len(family.space.free), family.table.days - family.conditioning_days
    if not free:
        raise InputError("[model] fix pins every parameter, so there is nothing to estimate.")
    _require_feasible(family)
    least = max(_LEAST_DAYS, math.ceil(_RETURNS_A_PARAMETER * free / len(family.series)))
    if family.options.setting("prior") == "shrinkage":  # it needs days only for each series' own coefficients
        least = _LEAST_DAYS + _RETURNS_A_PARAMETER * (family.conditioning_days + len(family.table.regressor_names))
    if family.options.setting("separable"):  # most of whose parameters are absent
        least = _LEAST_DAYS + _RETURNS_A_PARAMETER * len(family.series)
    if days < least and not family.is_time_varying:
        raise InputError(
            f"{max(days, 0)} days are too few for a {family.name} model with {free} free parameters: "
            f"it needs at least {least}, and several hundred to say much."
        )
    if not family.options.setting("allow_degenerate"):
        _require_own_shocks(family)


def _require_feasible(family: AnyFamily) -> None:
    n, free, limit = len(family.series), len(family.space.free), family.parameter_limit
    if limit is TUNED_PARAMETERS:
        _JOINT_SERIES.check(n, f"This {family.name} model of {n} series")
        limit = dataclasses.replace(limit, remedy=_JOINT_SERIES.remedy)
    limit.check(free, f"This {family.name} model of {n} series, with {free:,},")


def _require_own_shocks(family: AnyFamily) -> None:
    anyway = "[model] allow_degenerate = true fits it all the same."
    if (determined := determined_series(family.table)) and determined.is_identity:
        raise InputError(
            f"{determined.words}, so it has no shocks of its own. Leave one of them out of [data] columns. {anyway}"
        )
    has_tails = family.options.setting("errors", "normal") != "normal"
    if has_tails and (pegged := pegged_series(family.table)) and family.dynamics():
        raise InputError(
            f"{pegged}, as a pegged rate or a suspended stock does. Under t errors its variance would collapse to "
            "zero. Leave it out of [data] columns, keep to other days with start and end, or blank those days. "
            + anyway
        )


def _require_usable_priors(family: AnyFamily) -> None:
    """The entries that the model itself sets, to fix a scale, are out of a prior's reach."""
    layout, space, box = family.layout, family.space, family.box
    fixed = layout.find_all(family.options.fix, "[model] fix")
    for name in family.options.priors:
        indices = layout.find(name, "[model.priors]")
        for i in (i for i in indices if not space.is_free[i] and i not in fixed):
            if i == family.anchor or len(indices) == 1 or not box.lower[i] <= space.theta[i] <= box.upper[i]:
                state = "follows from the other entries" if i == family.anchor else f"is held at {space.theta[i]:g}"
                raise InputError(
                    f"[model.priors] {name}: {layout.labels[i]} {state} to fix the model's scale, so this prior "
                    "cannot apply to it. Name the other entries one by one, or put another series first."
                )


def _twins_notice(family: AnyFamily) -> str | None:
    left = 1 / np.diag(np.linalg.pinv(correlation_of(family.sample_covariance), hermitian=True))
    if not (twins := np.compress(left < _OWN_VARIANCE, family.series).tolist()):
        return None
    return (
        f"The other series explain over {1 - _OWN_VARIANCE:.0%} of each of {listing(twins)}. Such markets hold "
        "each other's variances in place, so sampling will be slow. Leave some of them out of [data] columns."
    )


def size_notice(family: AnyFamily) -> str | None:
    """For a large model, before it is compiled: the options that would make it smaller."""
    if family.options.setting("separable"):
        return _twins_notice(family)
    if (free := len(family.space.free)) < _LARGE or family.exact_posterior() or family.own_sampler():
        return None
    options = [
        f"{key} = {smaller}"
        for key, (larger, smaller) in _SMALLER.items()
        if family.options.setting(key, None) in larger
    ]
    return (
        f"{free:,} parameters are a large job, and compiling alone may take minutes. To make it smaller, name "
        f"fewer [data] columns{', or set [model] ' * bool(options)}{' or '.join(options)}."
    )


def model_from_family(family: AnyFamily, truth: Floats | None = None) -> demcmc.Model:
    """The posterior of the free entries. `truth` is a whole theta."""
    require_estimable(family)
    observed, coords = record_table(family)
    parameters, labels = _parameters(family)
    kernels, exact = family.kernels(), family.exact_posterior()
    sampler = family.own_sampler()
    return demcmc.Model(
        kernels.log_density,
        parameters,
        args=Deferred(functools.partial(_arguments, family)) if exact or sampler else _arguments(family),
        blocks=_free_blocks(family) if family.is_traced else None,
        support=kernels.support,
        coordinates=kernels.coordinates,
        block_coordinates=kernels.coordinates if family.selection else kernels.block_coordinates,
        wide_coordinates=wide_coordinates(family) if family.is_wide and not (exact or sampler) else None,
        support_normal=kernels.support_normal,
        batch_density=kernels.batch_density,
        gradient=kernels.gradient,
        batch_gradient=kernels.batch_gradient,
        initial=functools.partial(draw_start, family),
        exact=exact,
        exact_density=family.exact_density if exact else None,
        sampler=sampler,
        pointwise=functools.partial(_pointwise, family),
        pointwise_dim="day",
        observed=observed,
        coords=labels | coords,
        truth=None if truth is None else family.canonical(truth)[family.space.free],
        review=functools.partial(review_draws, family),
        advice=_SELECT if has_unselected_links(family) else "",
        description=describe(family),
    )


def has_unselected_links(family: AnyFamily) -> bool:
    entries = link_entries(() if family.selection else family.link_terms())
    return bool(family.space.is_free[entries.at[entries.target != entries.source]].any())


def _parameters(family: AnyFamily) -> tuple[list[demcmc.Parameter], dict[str, list[str]]]:
    parameters, coords = [], {"series": list(family.series)}
    bounds = np.array([family.box.lower, family.box.upper])
    if family.selection:  # the engine's bounds exclude their ends
        bounds[:, family.selection.entries.at] += [[-_LEAST_NUMBER], [_LEAST_NUMBER]]
    for name, field in family.layout.fields.items():
        at = family.layout.slices[name]
        free = family.space.is_free[at]
        lower, upper = bounds[:, at][:, free]
        if not free.any():
            continue
        if not field.mask.ndim:
            parameters.append(demcmc.Parameter(name, (), lower[0], upper[0]))
            continue
        labels = list(itertools.compress(field.labels, free.tolist()))
        shareable = free.all() and coords.get(field.dim, labels) == labels
        dim = field.dim if shareable or field.dim.startswith(f"{name}_") else f"{name}_entry"
        coords[dim] = labels
        parameters.append(demcmc.Parameter(name, (len(labels),), lower, upper, (dim,)))
    return parameters, coords


def _free_blocks(family: AnyFamily) -> list[list[str]]:
    layout, is_free = family.layout, family.space.is_free

    def free_entries(name: str) -> list[str]:
        if name in layout.slices and is_free[layout.slices[name]].all():
            return [name]
        return [layout.labels[i] for i in layout.find(name, "blocks") if is_free[i]]

    blocks = [[entry for name in block for entry in free_entries(name)] for block in family.blocks()]
    return [block for block in blocks if block]


def _arguments(family: AnyFamily) -> tuple[Any, ...]:
    return (family.space, family.data) if family.is_traced else ()


def _pointwise(family: AnyFamily, x: Floats, *args: Any) -> Floats:
    return family.pointwise(family.theta(x))


def review_draws(family: AnyFamily, draws: Floats) -> list[str]:
    if family.is_time_varying:
        return []
    thetas = draws if family.space.is_free.all() else family.theta(draws)
    tails = heavy_tails(family, thetas[-1]) if family.selection else None
    left = lead_lag_in_draws(family, thetas)
    return [
        *([left.warning] if left else []),
        *binding_soft_bounds(family, draws),
        *family.review(thetas),
        *([tails.selection_warning] if tails else []),
    ]


def binding_soft_bounds(family: AnyFamily, draws: Floats) -> Sequence[str]:
    """A warning for each soft bound that has 0.5% of the (n, free) draws within a tenth of an sd of it."""
    free, warnings = family.space.free, []
    for side in ("lower", "upper"):
        bound, soft = getattr(family.box, side)[free], getattr(family.box, f"soft_{side}")[free]
        values = draws[:, soft]
        crowded = (abs(values - bound[soft]) < 0.1 * values.std(axis=0)).mean(axis=0) > 0.005
        for i in np.flatnonzero(soft)[crowded]:
            warnings.append(
                f"{family.layout.labels[free[i]]} presses against its prior's {side} limit of {bound[i]:.4g}, "
                f"which so shapes the result. Set `{side}` for it in [model.priors] to move the limit, or to "
                "keep it."
            )
    return warnings
