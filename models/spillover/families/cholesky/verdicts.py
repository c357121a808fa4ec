"""What holds of a `cholesky` model: the verdicts on g, amended by what q adds."""

from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.families.interface import Verdict
from spillover.parameters.coefficients import Coefficients


def amended(family: Any, theta: Floats, of_g: dict[str, Verdict]) -> dict[str, Verdict]:
    p, found = Coefficients(family.layout, theta), dict(of_g)
    for name in ("stationary", "second_moments", "fourth_moments"):
        holds, reason = of_g[name]
        found[name] = Verdict(holds, f"for the orthogonal shocks, {reason}")
        if flaw := family.slope_violation(theta):
            found[name] = Verdict(False, flaw)
        elif holds and p.gamma2.any() and not (name == "stationary" and _contracts(family, theta, p)):
            found[name] = Verdict(None, f"{found[name].reason}; but q feeds on its own product with those shocks")
    at = family.layout.indices("gamma1")
    idle = (p.gamma2 == 0) & (at >= 0) & family.space.is_free[at]
    if idle.any() and of_g["identified"].holds is not False:
        label = family.layout.labels[at[idle][0]]
        found["identified"] = Verdict(False, f"where gamma2 is 0, q is constant and {label} trades off with gamma0")
    return found


def _contracts(family: Any, theta: Floats, p: Coefficients) -> bool:
    """A row of q follows q_t = (diag gamma1 + gamma2 η') q_{t-1} + …, with a random matrix.

    It is stationary if the log of that matrix's norm has a negative mean. Jensen's inequality bounds the mean,
    given E η² = E g. In the second row the two terms add as squares.
    """
    if family.fixed_power != 2:
        return False
    memory, news = abs(p.gamma1).max(axis=1), abs(p.gamma2) @ np.sqrt(abs(family.long_run_variances(theta)))
    return bool(np.hypot(memory[1], news[1]) < 1 and (memory[2:] + news[2:] < 1).all())
