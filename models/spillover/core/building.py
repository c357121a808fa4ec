"""From a job, or from Python objects, to a family; and from a family to the engine's `Model`."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import demcmc
from demcmc.arrays import Floats
from demcmc.cli.common import notice
from demcmc.errors import InputError
from demcmc.job import Job, find_model
from spillover.core.family import Family, FamilyOptions
from spillover.core.parameters import read_parameters, to_theta
from spillover.core.record import describe, record_table
from spillover.core.starts import draw_start
from spillover.data.load import load_table, read_table
from spillover.data.table import Table

_LEAST_DAYS = 10
_RETURNS_A_PARAMETER = 2


def parse_model(table: Mapping[str, Any]) -> tuple[type[Family[Any]], FamilyOptions]:
    """The family that a [model] table names, and its checked options."""
    kind = find_model(table["name"]) if "name" in table else None
    if not (isinstance(kind, type) and issubclass(kind, Family)):
        raise InputError('This needs one of the volatility models, such as [model] name = "eccc".')
    return kind, kind.options_type.parse({k: v for k, v in table.items() if k not in ("name", "truth")}, "model")


def bind(kind: type[Family[Any]], options: FamilyOptions, table: Table) -> Family[Any]:
    """The family on a table that has days left for its likelihood, or no days at all."""
    lags = getattr(options, "mean_orders", (0,))[0]
    if 0 < table.days <= lags:
        raise InputError(f"The mean's {lags} lags use up all {table.days} days of the data.")
    return kind(options, table)


def family_from_job(job: Job, *, quiet: bool = False) -> Family[Any]:
    """The job's family on the job's data. What was read, and what looks wrong, goes to standard error."""
    kind, options = parse_model(job.model)
    table = load_table(job.data, job.folder, getattr(options, "regressors", ()))
    for line in () if quiet else (*table.notes, *(f"warning: {warning}" for warning in table.warnings)):
        notice(line)
    return bind(kind, options, table)


def make_family(name: str, data: Any, **options: Any) -> Family[Any]:
    """The model `name` on a table, a path, a pandas frame or an array. The keywords are the keys of [model]."""
    kind, parsed = parse_model({"name": name, **options})
    table = data if isinstance(data, Table) else read_table(data, regressors=getattr(parsed, "regressors", ()))
    return bind(kind, parsed, table)


def make_model(name: str, data: Any, *, truth: Mapping[str, Any] | None = None, **options: Any) -> demcmc.Model:
    """The posterior of `make_family(name, data, **options)`, for `demcmc.sample`."""
    family = make_family(name, data, **options)
    return model_from_family(family, None if truth is None else to_theta(family, truth, "truth"))


def model_from_job(job: Job) -> demcmc.Model:
    family, truth = family_from_job(job), job.model.get("truth")
    if truth is None:
        return model_from_family(family)
    if not isinstance(truth, str):
        raise InputError('[model] truth must name a parameter file, as in truth = "true.toml".')
    return model_from_family(family, to_theta(family, read_parameters(job.locate(truth)), truth))


def require_estimable(family: Family[Any]) -> None:
    """Refuse a model with nothing to estimate, with too few days, or with a prior that it cannot apply."""
    _require_usable_priors(family)
    free, days = len(family.space.free), family.table.days - family.conditioning_days
    if not free:
        raise InputError("[model] fix pins every parameter, so there is nothing to estimate.")
    least = max(_LEAST_DAYS, math.ceil(_RETURNS_A_PARAMETER * free / len(family.series)))
    if days < least:
        raise InputError(
            f"{max(days, 0)} days are too few for a {family.name} model with {free} free parameters: "
            f"it needs at least {least}, and several hundred to say much."
        )


def _require_usable_priors(family: Family[Any]) -> None:
    """The entries that the model itself sets, to fix a scale, are out of a prior's reach."""
    layout, space, box = family.layout, family.space, family.box
    fixed = {i for name in family.options.fix for i in layout.find(name, "[model] fix")}
    for name in family.options.priors:
        places = layout.find(name, "[model.priors]")
        for i in (i for i in places if not space.is_free[i] and i not in fixed):
            if i == family.anchor or len(places) == 1 or not box.lower[i] <= space.theta[i] <= box.upper[i]:
                state = "follows from the other entries" if i == family.anchor else f"is held at {space.theta[i]:g}"
                raise InputError(
                    f"[model.priors] {name}: {layout.labels[i]} {state} to fix the model's scale, so this prior "
                    "cannot apply to it. Name the other entries one by one, or put another series first."
                )


def model_from_family(family: Family[Any], truth: Floats | None = None) -> demcmc.Model:
    """The posterior of the free entries. `truth` is a whole theta."""
    require_estimable(family)
    observed, coords = record_table(family)
    parameters, labels = _parameters(family)
    kernels = family.kernels()
    return demcmc.Model(
        kernels.log_density,
        parameters,
        args=(family.space, family.data),
        blocks=_free_blocks(family),
        support=kernels.support,
        coordinates=kernels.coordinates,
        block_coordinates=kernels.block_coordinates,
        batch_density=kernels.batch_density,
        initial=functools.partial(draw_start, family),
        pointwise=functools.partial(_pointwise, family),
        pointwise_dim="day",
        observed=observed,
        coords=labels | coords,
        truth=None if truth is None else family.canonical(truth)[family.space.free],
        review=functools.partial(_review, family),
        description=describe(family),
    )


def _parameters(family: Family[Any]) -> tuple[list[demcmc.Parameter], dict[str, list[str]]]:
    parameters, coords = [], {"series": list(family.series)}
    for name, field in family.layout.fields.items():
        at = family.layout.slices[name]
        free = family.space.is_free[at]
        lower, upper = family.box.lower[at][free], family.box.upper[at][free]
        if not free.any():
            continue
        if not field.mask.ndim:
            parameters.append(demcmc.Parameter(name, (), lower[0], upper[0]))
            continue
        labels = [label for label, kept in zip(field.labels, free, strict=True) if kept]
        shareable = free.all() and coords.get(field.dim, labels) == labels
        dim = field.dim if shareable or field.dim.startswith(f"{name}_") else f"{name}_entry"
        coords[dim] = labels
        parameters.append(demcmc.Parameter(name, (len(labels),), lower, upper, (dim,)))
    return parameters, coords


def _free_blocks(family: Family[Any]) -> list[list[str]]:
    layout, is_free = family.layout, family.space.is_free
    blocks = [
        [layout.labels[i] for name in block for i in layout.find(name, "blocks") if is_free[i]]
        for block in family.blocks()
    ]
    return [block for block in blocks if block]


def _pointwise(family: Family[Any], x: Floats, *args: Any) -> Floats:
    return family.pointwise(family.theta(x))


def _review(family: Family[Any], draws: Floats) -> list[str]:
    return [*binding_caps(family, draws), *family.review(family.theta(draws))]


def binding_caps(family: Family[Any], draws: Floats) -> Sequence[str]:
    """A warning for each default cap that has 0.5% of the (n, free) draws within a tenth of an sd of it."""
    free, warnings = family.space.free, []
    for side in ("lower", "upper"):
        cap, wide = getattr(family.box, side)[free], getattr(family.box, f"wide_{side}")[free]
        crowded = (abs(draws - cap) < 0.1 * draws.std(axis=0)).mean(axis=0) > 0.005
        for i in np.flatnonzero(wide & crowded):
            warnings.append(
                f"{family.layout.labels[free[i]]} presses against its prior's {side} limit of {cap[i]:.4g}, which "
                f"so shapes the result. Set `{side}` for it in [model.priors] to move the limit, or to keep it."
            )
    return warnings
