"""Declaring an analysis, with the conditions under which a model has it.

    @analysis(DYNAMICS)
    def persistence(fit: Fit, *, draws: int = DRAWS) -> xr.Dataset: ...

That makes it a function of any result or study, a method of what `spillover.fit` returns, and a NAME of
`demcmc analyze`. A line in spillover/__init__.pyi exports the function.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Concatenate, NamedTuple, ParamSpec

import xarray as xr

from demcmc.errors import InputError
from spillover.analysis.answers import require_sizes
from spillover.analysis.fit import LEVEL, Fit, band_shares
from spillover.analysis.studies.reading import Study, opened
from spillover.analysis.studies.stacking import along
from spillover.families.dynamics import Dynamics
from spillover.families.family import Family

Analysis = Callable[..., xr.Dataset]
Options = ParamSpec("Options")
DECLARED: dict[str, Analysis] = {}


class NotDefined(InputError):
    """The model has no such quantity."""


class Need(NamedTuple):
    """A condition on the family, and what to say if it fails."""

    holds: Callable[[Any], object]
    reason: str


def _has(trait: Callable[[Dynamics], bool]) -> Callable[[Any], object]:
    return lambda family: (dynamics := family.dynamics()) is not None and trait(dynamics)


DYNAMICS = Need(lambda family: family.dynamics(), "the family offers no `dynamics()`")
SEVERAL = Need(lambda family: len(family.series) > 1, "it needs two series or more")
DATA = Need(lambda family: family.table.days, "it needs data")
CONSTANT = Need(lambda family: not family.is_time_varying, "it needs parameters that stay the same")
ZONES = Need(
    _has(lambda dynamics: dynamics.same_day), "it needs trading zones that follow each other within the day"
)
SIGNS = Need(_has(lambda dynamics: dynamics.asymmetric), "rises and falls act alike on its variances")
MATRIX = Need(
    _has(lambda dynamics: dynamics.has_matrix_recursion), "it needs a recursion for the whole covariance matrix"
)
ARCH_FORM = Need(_has(lambda dynamics: dynamics.has_arch_form), "its variances are no weighted sum of past shocks")
TRACED = Need(
    lambda family: family.is_traced,
    "it needs the gradient and the coordinates that a separable model lacks. `compare` ranks it by its forecasts",
)


def at_most(count: int, instead: str) -> Need:
    """For work that could not finish with more series."""
    return Need(lambda family: len(family.series) <= count, f"it takes up to {count} series. {instead}")


def by_pair_and_day(instead: str) -> Need:
    """For an answer that a wide separable model has no room for."""
    reason = f"over 50 series have too many pairs to give each on each day. {instead}"
    return Need(lambda family: family.is_traced or len(family.series) <= 50, reason)


def objection(analysis: Any, family: Family[Any]) -> str | None:
    """Why the analysis is not defined for the family, or None."""
    return next((need.reason for need in analysis.needs if not need.holds(family)), None)


def _as_keywords(name: str, known: list[str], args: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    takes = ", ".join(known) or "no option"
    if len(args) > len(known):
        raise InputError(f"{name} takes {takes}, and was given {len(args)}.")
    for key in keywords:
        if key in known[: len(args)]:
            raise InputError(f"{name} was given {key} twice.")
        if key not in known:
            raise InputError(f"{name} has no use for {key}. It takes {takes}.")
    return dict(zip(known, args, strict=False)) | dict(keywords)


def analysis(
    *needs: Need, takes_many: Callable[[Mapping[str, Any], Any], object] = lambda options, family: False
) -> Callable[[Callable[Concatenate[Fit, Options], xr.Dataset]], Callable[Concatenate[Any, Options], xr.Dataset]]:
    """Declare a function of one `Fit`, which may count on the `needs`. Any other model gets `NotDefined`.

    Where `takes_many(options, family)`, it gets a study's windows many at a time, as `Windows`.
    """

    def declare(function: Analysis) -> Any:
        name, signature = function.__name__, inspect.signature(function)
        first, *rest = signature.parameters.values()

        def of_fit(fit: Fit, **options: Any) -> xr.Dataset:
            if reason := objection(of_result, fit.family):
                raise NotDefined(f"{name} is not defined for this {fit.family.name} model: {reason}.")
            require_sizes(options, fit.family)
            return function(fit, **options)

        @functools.wraps(function)
        def of_result(result: Any, *args: Any, **keywords: Any) -> xr.Dataset:
            options = _as_keywords(name, [each.name for each in rest], args, keywords)
            band_shares(options.get("level", LEVEL))  # refuse bad ones before the work
            require_sizes(options)
            answer: Callable[[Fit], xr.Dataset] = functools.partial(of_fit, **options)
            with opened(result) as subject:
                if isinstance(subject, Study):
                    return along(subject, answer, functools.partial(takes_many, options))
                return answer(subject)

        public = signature.replace(parameters=[first.replace(name="result", annotation=Any), *rest])
        vars(of_result).update(needs=needs, takes_many=takes_many, __signature__=public)
        DECLARED[name] = of_result
        return of_result

    return declare
