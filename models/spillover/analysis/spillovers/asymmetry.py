"""Whether bad news travels differently from good news."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from demcmc.arrays import Bools, Floats
from spillover.analysis.answers import DRAWS, LINK, chosen_series, posterior, require_count, where_defined
from spillover.analysis.caveats import mean_misfit
from spillover.analysis.declaration import DYNAMICS, SEVERAL, SIGNS, Need, analysis
from spillover.analysis.fit import LEVEL, Fit
from spillover.analysis.network.unlinked import with_options
from spillover.data.log import listing
from spillover.estimation.estimate import optimize
from spillover.estimation.ratio import likelihood_ratio
from spillover.families.dynamics import Dynamics
from spillover.parameters.layout import pair_labels

_REACH = 3.0  # of a news impact surface, in standard deviations
_FREE_SIGNS = Need(
    lambda family: (
        "Theta" in family.layout.fields and "Theta2" not in family.layout.fields and not family.options.fix
    ),
    'it needs an EGARCH with one lag of a free Theta (form = "jane-ding" or "full") and no `fix`',
)


def _testable(dynamics: Dynamics) -> Bools:
    """(N, N) where the prior leaves open whether a fall is stronger: by either sign, or by an exact zero."""
    return dynamics.sign_terms if dynamics.family.selection else dynamics.free_signs


def _imposed(dynamics: Dynamics) -> list[str]:
    if not (imposed := dynamics.sign_terms & ~_testable(dynamics)).any():
        return []
    series = dynamics.family.series
    names = listing((f"{series[j]}->{series[i]}" for i, j in np.argwhere(imposed)), 4)
    return [
        f"In {names}, the model or its prior decides whether a fall weighs more than a rise, whatever the data. So "
        "no probability is given, and a difference that stays clear of 0 is no evidence. Fit with select = true "
        "for the probability of asymmetry, or run `moment-tests` on the symmetric model."
    ]


@analysis(SIGNS)
def asymmetry(fit: Fit, *, draws: int = DRAWS, level: float = LEVEL) -> xr.Dataset:
    """The next day's total impact of a rise and of a fall, and Jane and Ding's ratio of the two.

    Jane and Ding (2009), eq. 11. Both impacts are for a unit of size, so `fall` is A − Theta where they print the
    slope Theta − A. `ratio` is |fall| / rise. In a model of squares they are the coefficients on e²,
    and under `power` those on |e|^power.

    `probability_fall_stronger` is NaN where a constraint settles it. Under `select`, an absent term counts against.
    """
    testable = _testable(fit.dynamics)

    def at(theta: Floats) -> dict[str, Floats]:
        propagation = fit.dynamics.propagation(theta)
        rise, fall = (propagation.signed(sign).impact[: fit.dynamics.n] for sign in (1, -1))
        stronger = where_defined(fall > rise, testable)
        return {"rise": rise, "fall": fall, "ratio": abs(fall) / rise, "probability_fall_stronger": stronger}

    notes = ["The ratio comes from the draws in which the link exists."] * bool(fit.family.selection)
    notes += fit.dynamics.caveats
    warnings = mean_misfit(fit) + _imposed(fit.dynamics)
    return posterior(fit, at, [LINK], draws=draws, level=level, ratios=["ratio"], notes=notes, warnings=warnings)


def _wald(fit: Fit) -> float:
    """Of Theta_ij A_jj − Theta_jj A_ij = 0, from its posterior mean and covariance. NaN with too few draws."""
    values = fit.family.layout.unpack(fit.sample(4 * DRAWS))
    size, sign = values["A"], values["Theta"]
    own_size, own_sign = (np.diagonal(m, axis1=1, axis2=2)[:, None, :] for m in (size, sign))
    gaps = (sign * own_size - own_sign * size)[:, ~np.eye(size.shape[1], dtype=bool)]
    if len(np.unique(gaps[:, 0])) <= 2 * gaps.shape[1]:
        return math.nan
    return float(gaps.mean(axis=0) @ np.linalg.solve(np.cov(gaps.T), gaps.mean(axis=0)))


def _ratio_test(fit: Fit, seed: int) -> Any:
    general: Any = fit.family.without_selection()
    options, centre = general.options, general.layout.unpack(fit.centre[: general.layout.size])
    priors = {name: prior for name, prior in options.priors.items() if not name.startswith("Theta")}
    restricted = with_options(general, form="koutmos-booth", priors=priors)
    null = optimize(restricted, starts=4, seed=seed)
    nested = restricted.layout.unpack(null.theta)
    nested["Theta"] = nested["A"] * nested.pop("delta")
    return likelihood_ratio(null, optimize(general, starts=0, initial=[centre, nested]))


@analysis(_FREE_SIGNS, SEVERAL)
def koutmos_booth_test(fit: Fit, *, seed: int = 1, draws: int = DRAWS, level: float = LEVEL) -> xr.Dataset:
    """Test Koutmos and Booth's restriction that each source has one delta = Theta / A for all targets.

    The Wald test comes from the posterior. Jane and Ding's likelihood-ratio test maximises both models anew; it
    is left out where B is not diagonal, since the restricted model's is. Under `select` the posterior is far from
    normal, so there is no Wald test, and `delta` comes from the draws in which the link exists.
    """
    layout, df = fit.family.layout, fit.dynamics.n * (fit.dynamics.n - 1)

    def at(theta: Floats) -> dict[str, Floats]:
        return {"delta": theta[layout.indices("Theta")] / theta[layout.indices("A")]}

    statistics, notes = {} if fit.family.selection else {"wald": _wald(fit)}, ()
    if fit.family.table.days and ("B" not in layout.fields or layout.fields["B"].size == fit.dynamics.n):
        statistics["likelihood_ratio"], _, _, notes = _ratio_test(fit, seed)
    values = np.maximum(list(statistics.values()), 0)
    answer = posterior(fit, at, [LINK], draws=draws, level=level, ratios=["delta"], df=df, warnings=list(notes))
    tests = {"chi_square": ("test", values), "p_value": ("test", chdtrc(df, values))}
    return answer.assign(tests).assign_coords(test=list(statistics))


@analysis(DYNAMICS)
def news_impact(
    fit: Fit, *, series: Sequence[str] | None = None, points: int = 21, draws: int = 200, level: float = LEVEL
) -> xr.Dataset:
    """Kroner and Ng's news impact surfaces: tomorrow's variances and covariance against today's two shocks.

    The shocks, `first` and `second`, are those of the two `series` (by default the first two) in sample standard
    deviations. Today's covariance is the sample's, and other series' shocks are zero. One series gives a curve.
    """
    require_count("points", points, least=2, most=201)
    only = " on the variances, but not on the correlations" * fit.dynamics.has_asymmetric_correlations
    alike = f"In this model rises and falls act alike{only}."
    notes = _imposed(fit.dynamics) if fit.dynamics.asymmetric else [alike]
    notes += ["Each realised variance is the one to expect, given that shock."] * fit.family.options.takes_realized
    notes += [
        "The surfaces include what a shock adds to the common level, which is no link."
    ] * fit.dynamics.has_common
    fit = fit.with_drawn_moments(draws)
    names = list(fit.series[:2] if series is None else series)
    indices, axis = chosen_series(fit.family, names), np.linspace(-_REACH, _REACH, points).round(12)
    grid = np.zeros((points ** len(indices), fit.dynamics.n))
    grid[:, indices] = np.stack(np.meshgrid(*[axis] * len(indices), indexing="ij"), axis=-1).reshape(len(grid), -1)
    rows, columns = (np.take(indices, k) for k in np.triu_indices(len(indices)))
    axes, labels = ("first", "second")[: len(indices)], pair_labels(fit.series)

    def at(theta: Floats) -> dict[str, Floats]:
        usual = fit.dynamics.usual(theta)
        tomorrow = fit.dynamics.step(theta, grid * np.sqrt(np.diag(usual)), usual)
        return {"covariance": tomorrow[:, rows, columns].T.reshape(-1, *[points] * len(indices))}

    coords = {"pair": [labels[i][j] for i, j in zip(rows, columns, strict=True)], **dict.fromkeys(axes, axis)}
    return posterior(fit, at, [("pair", *axes)], coords, draws=draws, level=level, series=names, notes=notes)
