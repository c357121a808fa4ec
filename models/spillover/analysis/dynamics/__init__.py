"""What the analyses need of a model's variance equation, in one form for all families."""

from typing import Any

from spillover.analysis.dynamics.base import Dynamics


def dynamics_of(family: Any) -> Dynamics | None:
    """The family's own `dynamics()` if it has one, else the form that its methods allow; None if there is none."""
    if hasattr(family, "dynamics"):
        return family.dynamics()
    if hasattr(family, "equation"):
        from spillover.analysis.dynamics.zones import ZoneDynamics

        return ZoneDynamics(family)
    if hasattr(family, "coefficients"):
        from spillover.analysis.dynamics.lags import LagDynamics

        return LagDynamics(family)
    if hasattr(family, "vec_form"):
        from spillover.analysis.dynamics.covariance import CovarianceDynamics

        return CovarianceDynamics(family)
    return None
