"""A VAR's paths from its shocks. One kernel serves every size, where tracing 100 series would take minutes."""

from demcmc.arrays import Floats
from spillover.families.var.slices import dot, outer


@outer
def add_lags(backwards: Floats, paths: Floats) -> None:
    """`backwards` is [Phi_p ... Phi_1]. A row of `paths` holds p days of data, then each day's shocks."""
    n, width = backwards.shape
    for path in range(len(paths)):
        for today in range(width, paths.shape[1], n):
            for i in range(n):
                paths[path, today + i] += dot(backwards[i], paths[path, today - width : today])
