"""What a `Family` from another package builds on."""

from spillover.families.family import Family
from spillover.families.interface import Filtered, Kernels, Paths, Verdict
from spillover.parameters.options import FamilyOptions

__all__ = ["Family", "FamilyOptions", "Filtered", "Kernels", "Paths", "Verdict"]
