"""A model at one set of parameters, given by name as in a parameter file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.limits import NUMBERS, Limit
from spillover.data.table import Table
from spillover.families.family import Family
from spillover.families.record import day_labels
from spillover.families.values import admissible_theta, inadmissible, to_theta
from spillover.parameters.part import Verdict


def loglik(family: Family[Any], params: Mapping[str, Any], *, where: str = "parameters") -> float:
    """The log-likelihood, with every constant, in the data's units. Impossible parameters are refused."""
    theta = admissible_theta(family, params, where)
    value = float(family.loglik(theta))
    if not math.isfinite(value):
        raise InputError(f"{where}: {_no_likelihood(family, theta)}.")
    return value


def gradient(family: Family[Any], params: Mapping[str, Any], *, where: str = "parameters") -> dict[str, Floats]:
    """The derivatives of `loglik`, shaped as the parameters. An entry that the model lacks has 0.

    Entries that are one parameter, as [i][j] and [j][i] of a symmetric matrix are, each hold its whole derivative.
    """
    loglik(family, params, where=where)
    layout, slopes = family.layout, np.append(family.gradient(to_theta(family, params, where)), 0.0)
    found = {name: slopes[layout.indices(name)] for name in layout.fields}
    for name, value in params.items():
        found[name] = _shaped_as(found.get(name), np.shape(value))
    return found


def _shaped_as(slopes: Floats | None, shape: tuple[int, ...]) -> Floats:
    """A parameter may be given as its diagonal, as one number where its entries are tied, or cut short."""
    if slopes is None:
        return np.zeros(shape)
    if slopes.ndim == 2 and len(shape) == 1:
        return np.diag(slopes).copy()
    return slopes if slopes.shape == shape else np.resize(slopes, shape)


def _no_likelihood(family: Family[Any], theta: Floats) -> str:
    failed = np.flatnonzero(~np.isfinite(family.pointwise(theta))) + family.conditioning_days
    when = f"on day {day_labels(family.table)[failed[0]]}" if len(failed) > 0 else "in the sample"
    return f"the likelihood is zero, as the covariance is not positive and finite {when}"


def simulate(
    family: Family[Any], params: Mapping[str, Any], days: int, *, seed: int = 1, where: str = "parameters"
) -> Floats:
    """(days, N) returns, after a burn-in. The family's data matter only for regressors, DCC and realised news.

    `zones` holds regressors at their sample means, and the other models replay their path in a cycle. A DCC without
    `target` takes the sample's Q̄ at these parameters, or the identity if there are no data.
    """
    return simulate_table(family, params, days, seed=seed, where=where).values


def simulate_table(
    family: Family[Any], params: Mapping[str, Any], days: int, *, seed: int = 1, where: str = "parameters"
) -> Table:
    """`simulate` as a table, which under news = "realized" has the realised variances too."""
    if days < 1:
        raise InputError("Simulate at least one day.")
    n = len(family.series)  # a day holds its shocks, returns and covariances in each of the simulator's lanes
    Limit(NUMBERS // (n + 2) ** 2, f"days for {n} series", "Make several, with other seeds.").check(
        days, f"{days:,}"
    )
    if family.table.days and not (family.table.regressor_names or family.is_targeted):
        family = family.with_table(Table.empty(family.series))
    return family.simulate_table(admissible_theta(family, params, where), days, np.random.default_rng(seed))


def check(family: Family[Any], params: Mapping[str, Any], *, where: str = "parameters") -> dict[str, Verdict]:
    """The family's verdicts, and under "admissible" whether its `constraint` and data allow these parameters."""
    theta = to_theta(family, params, where)
    with np.errstate(all="ignore"):
        verdicts, reason = family.check(theta), inadmissible(family, theta)
        if not reason and family.table.days and not math.isfinite(family.loglik(theta)):
            reason = _no_likelihood(family, theta)
    verdicts["admissible"] = Verdict(not reason, reason or "the model's constraint allows these parameters")
    return {name: Verdict(None if v.holds is None else bool(v.holds), v.reason) for name, v in verdicts.items()}
