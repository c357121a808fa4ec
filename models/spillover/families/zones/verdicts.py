"""What `demcmc check` says of a `zones` model, and why a theta may be inadmissible."""

import itertools
from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.distributions.errors import Student
from spillover.families.family import BURN_IN
from spillover.families.zones.equation import Matrices
from spillover.families.zones.links import MATRICES
from spillover.families.zones.paths import free_run
from spillover.filtering.level import are_collinear
from spillover.parameters.part import AnyFamily, Verdict

_LAGS = 5000  # of the ARCH(∞) form that are searched for a negative weight
_BATCHES = 10  # of draws, whose spread gives a simulated radius its standard error
_MOST_ZONES = 10  # for fourth moments, whose matrix has N⁴ entries
_COLLINEAR, _WEAK = 1e-8, 0.85
_DAYS, _DRAWS = 5000, 200_000


def _stationarity(equation: Matrices) -> Verdict:
    """Masuhr (2017), section 4.3."""
    radius = float(equation.persistence)
    side = "below" if radius < 1 else "not below"
    return Verdict(radius < 1, f"(I − A_same − B)⁻¹(A + G) has spectral radius {radius:.6g}, which is {side} 1")


def positivity(equation: Matrices, names: Sequence[str]) -> Verdict:
    """Whether h stays positive whatever the returns: its ARCH(∞) weights are ≥ 0, and their constant > 0."""
    inverse = np.linalg.inv(np.eye(len(names)) - equation.A_same)
    carry, weights = inverse @ equation.A, inverse @ equation.B
    for lag in range(_LAGS if min(matrix.min() for matrix in equation[1:]) < 0 else 0):
        if (weights < -1e-12 * abs(weights).max()).any():
            i, j = divmod(int(weights.argmin()), len(names))
            return Verdict(False, f"a large return in {names[j]} lowers the variance of {names[i]} at lag {lag}")
        weights = carry @ weights + (lag == 0) * inverse @ equation.G
        weights /= abs(weights).max() or 1.0
    if abs(np.linalg.eigvals(carry)).max() >= 1:
        if min(matrix.min() for matrix in equation) >= 0:
            return Verdict(True, "no parameter is negative")
        return Verdict(None, "the variances do not forget where they started, so it depends on the start")
    floor = np.linalg.solve(np.eye(len(names)) - carry, inverse @ equation.k)
    if floor.min() <= 0:
        zone = names[int(floor.argmin())]
        return Verdict(False, f"a long run of small returns takes the variance of {zone} down to {floor.min():.4g}")
    return Verdict(True, "no return lowers a variance, and without any shocks all variances stay above zero")


def _identification(family: AnyFamily, theta: Floats, variances: Floats, eta: Floats) -> Verdict:
    """Masuhr (2017), section 4.5, on a simulated (days, N) path: each zone's free terms must not be collinear."""
    names, links = family.series, family.variance.indices.links
    if reason := family.irregularity(theta):
        return Verdict(False, reason)
    if are_collinear(family.table.regressors):
        return Verdict(False, "the regressors are collinear with each other or with k")
    if np.isnan(variances).any():
        return Verdict(None, "this is judged on a simulated path, and its variance turned negative or infinite")
    squares, free = variances * eta**2, (links >= 0) & family.space.is_free[links]
    factors = np.array([variances[:-1], variances[1:], squares[1:], squares[:-1]])
    for i, zone in enumerate(names):
        terms = np.argwhere(free[:, i])
        design = np.column_stack([np.ones(len(variances) - 1), *(factors[m, :, j] for m, j in terms)])
        _, sizes, directions = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
        if sizes[-1] < _COLLINEAR:
            labels = [f"k[{zone}]", *(f"{MATRICES[m]}[{names[j]}->{zone}]" for m, j in terms)]
            culprits = ", ".join(label for label, w in zip(labels, directions[-1], strict=True) if abs(w) > 1e-4)
            return Verdict(False, f"{culprits} can stand in for each other: their terms are collinear")
    reason = "no zone's terms are collinear on a simulated path"
    moving = variances[:, variances.std(axis=0) > 1e-9 * variances.mean(axis=0)]
    if moving.shape[1] > 1 and (most := np.triu(np.corrcoef(moving.T), 1).max()) > _WEAK:
        reason += f", but variances correlate by up to {most:.2f}, so the links between them are weakly identified"
    if "M" in family.layout.fields and family.shocks.vine.trees:
        reason += ". Beside a free M, Σ is identified only as far as η is not elliptical"
    return Verdict(True, reason)


def _radius(equation: Matrices, squares: Floats, weights: Floats, order: int) -> float:
    """The spectral radius of E C or of E C ⊗ C, over (n, N) values of η².

    The state s = A h + G r² follows s_t = C_t (k + s_{t-1}), with C = (A + G diag η²)(I − A_same − B diag η²)⁻¹
    independent from day to day. So this radius tells whether s, and with it r², has a moment of that order.
    """
    n, columns = len(equation.k), squares[:, None, :]
    step = (equation.A + equation.G * columns) @ np.linalg.inv(np.eye(n) - equation.A_same - equation.B * columns)
    flat = step.reshape(len(step), -1)
    if order == 1:
        mean = (weights @ flat).reshape(n, n)
    else:
        mean = ((flat.T * weights) @ flat).reshape(n, n, n, n).transpose(0, 2, 1, 3).reshape(n * n, n * n)
    return float(abs(np.linalg.eigvals(mean)).max())


def _kurtosis(nu: float, skew: float) -> float:
    """Of Hansen's t, from the moments of a unit t whose halves are scaled by 1 ∓ skew."""
    if not skew:
        return 3 + 6 / (nu - 4)
    first, second, third, fourth = (
        Student(nu).absolute_moment(k) * ((1 + skew) ** (k + 1) - (skew - 1) ** (k + 1)) / 2 for k in range(1, 5)
    )
    return (fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4) / (second - first**2) ** 2


def _moments(equation: Matrices, margins: Floats, degrees: Floats, eta: Floats | None, order: int) -> Verdict:
    """Whether r² has a mean (order 1) or a variance (order 2). `degrees` are those of each zone's heaviest tail.

    `eta` holds draws of the root of the news over h, unless that is η and the series are independent.
    Eqs. 15–17 take E r² = E h, which fails where B joins dependent zones; this does not.
    """
    zones = len(margins)
    if degrees.min() <= 2 * order:
        return Verdict(False, f"a margin with nu = {degrees.min():g} has no moment of order {2 * order}")
    if order == 2 and zones > _MOST_ZONES:
        return Verdict(None, f"this is computed for up to {_MOST_ZONES} zones")
    if order == 1 and (eta is None or not equation.B.any()):
        radius = float(equation.persistence)
        return Verdict(radius < 1, f"the recursion for these moments has spectral radius {radius:.6g}")
    if eta is None:
        # C ⊗ C is quadratic in each η², so a law on the two points 0 and E η⁴ gives the same mean.
        kurtosis = np.array([_kurtosis(*margin) for margin in margins])
        high = np.array(list(itertools.product((0, 1), repeat=zones)))
        radius = _radius(equation, high * kurtosis, np.where(high, 1 / kurtosis, 1 - 1 / kurtosis).prod(axis=1), 2)
        return Verdict(radius < 1, f"the recursion for these moments has spectral radius {radius:.6g}")
    batches = [part / part.mean(axis=0) for part in np.array_split(eta**2, _BATCHES)]
    radii = [_radius(equation, part, np.full(len(part), 1 / len(part)), order) for part in batches]
    radius, error = float(np.mean(radii)), np.std(radii, ddof=1) / np.sqrt(_BATCHES)
    reason = f"the recursion for these moments has spectral radius {radius:.5g} ± {error:.1g}, by simulation"
    if abs(radius - 1) < 4 * error:
        return Verdict(None, reason + ", which is too near 1 to tell")
    if radius < 1 and equation.B.any() and np.sum(2 * order / degrees) >= 1:  # Hölder's inequality gives no bound
        return Verdict(None, reason + "; but B multiplies dependent heavy tails, whose product may have no mean")
    return Verdict(bool(radius < 1), reason)


def violation(family: AnyFamily, theta: Floats) -> str | None:
    equation, layout = family.equation(theta), family.layout
    if family.options.constraint != "in-sample":
        for at in np.flatnonzero((theta < 0) & (layout.gather("lower") == 0)):
            return f'{layout.labels[at]} is negative, which only constraint = "in-sample" allows'
        if not (stationary := _stationarity(equation)).holds:
            return f"the variances are not stationary: {stationary.reason}"
        if not (level := equation.level).min() > 0:
            zone = family.series[level.argmin()]
            return f"the level of the variance of {zone} is {level.min():.4g}, not positive"
    return family.negative_in_sample(theta)


def _positivity(family: AnyFamily, theta: Floats) -> Verdict:
    """Regressors are taken at the values in the sample that lower each variance most."""
    if reason := family.negative_in_sample(theta):
        return Verdict(False, reason)
    slopes = theta[family.variance.indices.slopes]
    if slopes.any() and not family.table.days:
        return Verdict(None, "this depends on the regressors' values, and there are no data")
    lowest = (family.table.regressors @ slopes.T).min(axis=0) if slopes.any() else 0.0
    return positivity(family.equation(theta)._replace(k=theta[family.variance.indices.k] + lowest), family.series)


def verdicts(family: AnyFamily, theta: Floats) -> dict[str, Verdict]:
    if reason := family.shocks.violation(theta):
        raise InputError(f"These parameters define no model: {reason}.")
    rng, equation, shocks = np.random.default_rng(0), family.equation(theta), family.shocks
    variances, _, path = free_run(family, theta, _DAYS, rng)
    is_exact = shocks.is_independent(theta) and not family.options.takes_realized
    roots = None if is_exact else family.news_law(theta).roots(shocks.draw(theta, _DRAWS, rng), rng)
    law = shocks.margins(theta), family.tail_degrees(theta), roots
    mean = family.mean_model.violation(theta)
    return {
        "stationary": Verdict(False, mean) if mean else _stationarity(equation),
        "positive": _positivity(family, theta),
        "identified": _identification(family, theta, variances[BURN_IN:], path[BURN_IN:]),
        "second_moments": _moments(equation, *law, 1),
        "fourth_moments": _moments(equation, *law, 2),
    }
