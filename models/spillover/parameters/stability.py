"""Whether a matrix's eigenvalues lie inside the unit circle, without finding them."""

from demcmc.arrays import Floats
from demcmc.jit import kernel

_SQUARINGS = 44  # tells a radius of 1 - 1e-12 from 1


@kernel
def is_stable(work: Floats) -> bool:
    """Whether the spectral radius of work[0] is below 1. `work` is (2, n, n), and is overwritten.

    The radius is below 1 just if some power has a norm below 1, and above 1 if some power's trace exceeds n.
    """
    n = work.shape[1]
    for step in range(_SQUARINGS):
        now, then = step % 2, 1 - step % 2
        norm = trace = 0.0
        for i in range(n):
            row = 0.0
            for j in range(n):
                row += abs(work[now, i, j])
            if not row < 1e100:
                return False
            norm = max(norm, row)
            trace += work[now, i, i]
        if norm < 1:
            return True
        if abs(trace) > n:
            return False
        for i in range(n):
            for j in range(n):
                work[then, i, j] = 0.0
            for k in range(n):
                entry = work[now, i, k]
                for j in range(n):
                    work[then, i, j] += entry * work[now, k, j]
    return False
