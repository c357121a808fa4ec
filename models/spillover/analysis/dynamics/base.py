"""What `dynamics()` of a `Family` from another package returns."""

from spillover.families.dynamics import Dynamics, MomentForm, Propagation

__all__ = ["Dynamics", "MomentForm", "Propagation"]
