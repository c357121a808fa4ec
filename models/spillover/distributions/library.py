"""The pair copulas that are not compiled: the kernels call back into Python, and so into pyvinecopulib."""

import numba
import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import kernel
from spillover.distributions.elliptical import Pair
from spillover.distributions.pairs import FAMILIES, PairFamily


def _evaluate(a: Floats, b: Floats, family: int, rotation: int, parameters: tuple[float, ...]) -> Floats:
    from scipy.special import ndtr, ndtri

    copula = PairFamily(list(FAMILIES)[family], rotation).bicop(parameters)
    u = ndtr(np.nan_to_num(np.column_stack([a, b])))
    with np.errstate(divide="ignore"):
        scores = ndtri(np.clip([copula.hfunc2(u), copula.hfunc1(u)], 1e-16, 1 - 1e-16))
        return np.vstack([np.log(copula.pdf(u)), scores])


@kernel(_nrt=True, forceinline=False)
def library_pair(pair: Pair, family: int, rotation: int, parameters: tuple[float, float, float]) -> None:
    a, b = pair.a[: len(pair.logs)].copy(), pair.b[: len(pair.logs)].copy()
    with numba.objmode(values="float64[:, ::1]"):
        values = _evaluate(a, b, family, rotation, parameters)
    for row, target in enumerate((pair.logs, pair.a_given_b, pair.b_given_a)):
        for t in range(len(target)):
            target[t] = values[row, t]
