"""What `demcmc check` says of a model in Kroner and Ng's family."""

from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.table import Table
from spillover.families.covariance import moments
from spillover.families.covariance.constraints import NO_FAULT, indefinite_matrix
from spillover.families.covariance.terms import ARCH, FACTOR, FULL, GARCH, LEVERAGE, OMEGA, PSI, Terms
from spillover.parameters.part import Verdict

Covariances = Any  # the part, which builds on this module


def check(part: Covariances, theta: Floats) -> dict[str, Verdict]:
    positive = _positive(part, theta)
    second = _second_moments(part, theta, bool(positive.holds))
    if second.holds is not False and (reason := part.family.mean_model.violation(theta)):
        second = Verdict(False, reason)
    return {
        "stationary": _stationary(second),
        "positive": positive,
        "identified": _identified(part, theta),
        "second_moments": second if part.family.tail_index(theta) > 2 else Verdict(False, "nu is not above 2"),
        "fourth_moments": _fourth_moments(part, theta, second),
    }


def positivity_fault(terms: Terms) -> str | None:
    """Which of the conditions that keep every H_t positive a loaded recursion breaks, or None."""
    matrix = indefinite_matrix(terms, np.empty_like(terms.values[OMEGA]))
    if matrix == PSI:
        total = np.linalg.eigvalsh(terms.values[-2:])[:, 0].sum()
        return f"the least eigenvalues of R and Psi sum to {total:.4g} (for two series, 1 − |R| − |Psi|), below 0"
    if matrix == NO_FAULT:
        return None
    if matrix != OMEGA and terms.kinds[matrix] == FACTOR:
        return f"{'alpha' if matrix == ARCH else 'beta'} is negative"
    return f"{('A', 'F', 'B', 'Omega')[matrix]} is not positive semi-definite"


def _stationary(second: Verdict) -> Verdict:
    if second.holds is False:
        return Verdict(False, f"not covariance stationary: {second.reason}")
    return second


def _are_definite(matrices: Floats) -> bool:
    """Of (..., N, N) matrices, beyond rounding and in any units."""
    variances = np.diagonal(matrices, axis1=-2, axis2=-1)
    if not (np.isfinite(matrices).all() and (variances > 0).all()):
        return False
    sd = np.sqrt(variances)
    return bool(np.linalg.eigvalsh(matrices / sd[..., None] / sd[..., None, :]).min() > 1e-13)


def _positive(part: Covariances, theta: Floats) -> Verdict:
    level, n = part.level(theta, days=0), len(part.series)
    fault, effects = positivity_fault(part.loaded(theta)), theta[part.terms.effects]
    if fault is None and ((effects < 0).any() or (part.table.regressors[:, effects.any(axis=0)] < 0).any()):
        fault = "a regressor can lower a variance"
    calm = part.step(theta, np.zeros(n), level)
    if fault is None and _are_definite(calm):
        return Verdict(True, "the parameters meet conditions that keep every H_t positive definite")
    fault = fault or "Omega and the GARCH term share a null direction"
    # Errors have full support, so one path that fails proves that failure has a positive probability.
    directions = np.random.default_rng(0).standard_normal((1000, n)) * np.sqrt(np.diag(level))
    if not _are_definite(part.step(theta, 1e3 * directions, level)):
        return Verdict(False, f"{fault}, and a large shock makes H_t indefinite")
    for day in range(1000):
        if not _are_definite(calm):
            return Verdict(False, f"{fault}, and {day + 1} days without news can make H_t indefinite")
        calm = part.step(theta, np.zeros(n), calm)
    return Verdict(None, f"{fault}; but that condition is only sufficient, and no path was found that fails")


def _depends_on_own_past(part: Covariances) -> bool:
    """Whether each variance, or the factor's, is a GARCH of its own."""
    return part.terms.kinds[ARCH] != FULL or len(part.series) == 1


def _second_moments(part: Covariances, theta: Floats, positive: bool) -> Verdict:
    persistence = part.persistence(theta)
    words = f"the persistence, {persistence:.6g}, is {'' if persistence < 1 else 'not '}below 1"
    if part.is_linear or _depends_on_own_past(part):
        if persistence < 1 and not positive:
            return Verdict(None, f"{words}; but moments need every H_t to be positive")
        approximate = part.has_skewed_losses and len(part.series) > 1
        return Verdict(persistence < 1, words + ", with each series' shock taken as Hansen's t" * approximate)
    words = f"linearised, {words}"
    if not positive:
        return Verdict(None, f"{words}; bounds on E H_t need every H_t to be positive")
    if part.has_skewed_losses:
        return Verdict(None, f"{words}; bounds on E H_t need symmetric errors")
    level = part.long_run(theta)
    bounded = moments.has_bounded_mean(part.loaded(theta), level)
    if bounded is None:
        return Verdict(
            None, f"{words}; no exact condition is known for this model, and bounds on E H_t do not tell"
        )
    proof = "an upper bound on E H_t contracts" if bounded else "a lower bound on E H_t explodes"
    return Verdict(bounded, f"{proof}; {words}")


def _fourth_moments(part: Covariances, theta: Floats, second: Verdict) -> Verdict:
    nu, terms = part.family.tail_index(theta), part.loaded(theta)
    if second.holds is False:
        return Verdict(False, "second moments do not exist")
    if not nu > 4:
        return Verdict(False, f"nu is {nu:g}, and t errors have fourth moments only above 4")
    if part.family.is_skewed:
        return Verdict(None, "no condition is known for skewed errors")
    if _depends_on_own_past(part):
        weights, mixing = terms.values[:3], terms.mixing
        if terms.kinds[ARCH] == FACTOR:
            own = np.einsum("i,kij,j->k", mixing[ARCH, :, 0], weights, mixing[ARCH, :, 0])[:, None]
        else:
            own = np.diagonal(weights * mixing**2, axis1=1, axis2=2)
        root = moments.own_fourth_root(own[ARCH], own[LEVERAGE], own[GARCH], nu)
    elif part.is_linear:
        form = part.vec_form(theta)
        root = moments.fourth_root(form.news, form.memory, nu)
    else:
        return Verdict(None, "no condition is known where the recursion is not linear in e e' and H")
    words = f"the largest root of E[H ⊗ H], {root:.6g}, is {'' if root < 1 else 'not '}below 1"
    if root < 1 and second.holds is None:
        return Verdict(None, f"{words}; but second moments are not known to exist")
    return Verdict(root < 1, words)


def _identified(part: Covariances, theta: Floats) -> Verdict:
    """Whether ∂H_t/∂theta has full rank on a simulated sample, once the presample is forgotten."""
    rng, days = np.random.default_rng(0), 3000
    try:
        values = part.family.simulate(theta, days, rng)
    except InputError:
        return Verdict(None, "this is tested on a simulated sample, and the simulation failed")
    names = part.table.regressor_names
    regressors = part.mean_regressors * rng.uniform(size=(days, len(names))) + 1e-3 * rng.random((days, len(names)))
    twin = part.family.with_table(Table(values, part.series, regressors=regressors, regressor_names=names))
    fixed = part.layout.find_all(part.family.options.fix, "[model] fix")
    chosen = [i for f in part.fields() for i in part.layout.find(f.name, "") if i not in fixed]
    sd = np.sqrt(np.diagonal(twin.filter(theta).covariances[-1000:], axis1=1, axis2=2))
    steps = 1e-8 * np.diag(twin.layout.gather("upper"))[chosen]
    changes = [(twin.filter(theta + s).covariances - twin.filter(theta - s).covariances)[-1000:] for s in steps]
    jacobian = (np.reshape(changes, (-1, *sd.shape, sd.shape[1])) / (sd[:, :, None] * sd[:, None])).T
    if not np.isfinite(jacobian).all():
        return Verdict(None, "this is tested on a simulated sample, on which H_t was not positive")
    if rank := int(part.family.space.is_free[chosen].sum()):
        _, singular, directions = np.linalg.svd(jacobian.reshape(-1, len(chosen)), full_matrices=False)
        if not singular[rank - 1] > 1e-7 * singular[0]:
            loose = np.linalg.norm(directions[singular <= 1e-7 * singular[0]], axis=0) > 0.01
            listed = ", ".join(part.layout.labels[i] for i in np.array(chosen)[loose])
            return Verdict(
                False, f"the information matrix is singular: H_t does not respond to a change in {listed}"
            )
    return Verdict(True, "locally, and up to the signs and scale that the prior fixes: ∂H_t/∂theta has full rank")
