"""The functions that an equation may use. Each takes numbers, traced values, or arrays of either."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from demcmc.trace.graph import NUMERIC, Below, Node, Value, apply

_ERFC_LIMIT = 26.0  # erfc underflows a little further out


def _elementwise(op: str, count: int = 1) -> Callable[..., Value]:
    traced = np.frompyfunc(functools.partial(apply, op), count, 1)

    def function(*args: Value) -> Value:
        if not any(isinstance(arg, np.ndarray) for arg in args):
            return apply(op, *args)
        is_traced = any(type(arg) is Node or np.asarray(arg).dtype == object for arg in args)
        return traced(*args) if is_traced else NUMERIC[op](*args)

    return function


sqrt, exp, expm1, log, log1p, lgamma = map(_elementwise, ("sqrt", "exp", "expm1", "log", "log1p", "lgamma"))
sin, cos, sinh, tanh, asin, asinh, atanh = map(
    _elementwise, ("sin", "cos", "sinh", "tanh", "asin", "asinh", "atanh")
)
minimum, maximum, atan2 = (_elementwise(op, 2) for op in ("min", "max", "atan2"))
_select = _elementwise("select", 4)


def where(condition: Any, yes: Value, no: Value) -> Value:
    """`condition` is a comparison of two single values, or values that count as true where they are positive."""
    return _select(*(condition if isinstance(condition, Below) else (0.0, condition)), yes, no)


def log_where(condition: Value, x: Value) -> Value:
    """ln x where a single value is positive, and 0 elsewhere; but NaN wherever x is not positive.

    The logarithm stays outermost, so that `total` can multiply first.
    """
    if type(x) is Node and x.op == "exp":
        return where(condition, log(x), 0.0)
    return log(where(condition, x, where(x, 1.0, x)))


def hypot(a: Value, b: Value) -> Value:
    return sqrt(a * a + b * b)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Σ c_i x^i by Estrin's scheme, whose chain of dependent operations is short."""
    terms = list(coefficients)
    while len(terms) > 1:
        terms = [terms[k] + terms[k + 1] * x if k + 1 < len(terms) else terms[k] for k in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


@functools.cache
def _erfc_coefficients() -> list[float]:
    """Of (1 + 2 x) exp(x²) erfc(x) in t = (x − 3) / (x + 3), in which it is nearly flat."""

    def scaled(t: Any) -> Any:
        return np.array([(1 + 2 * x) * math.exp(x * x) * math.erfc(x) for x in 3 * (1 + t) / (1 - t)])

    series = Chebyshev.interpolate(scaled, 17, domain=[-1, (_ERFC_LIMIT - 3) / (_ERFC_LIMIT + 3)])
    return list(map(float, series.convert(kind=Polynomial).coef))


def normal_density(z: Value) -> Value:
    return exp(-0.5 * (z * z)) / math.sqrt(2 * math.pi)


def normal_cdf(z: Value) -> Value:
    """Φ(z), to about 1e-12 of the nearer tail."""
    x = minimum(abs(z) / math.sqrt(2), _ERFC_LIMIT)
    inverse = 1 / ((x + 3) * (1 + 2 * x))
    scaled = polynomial((x - 3) * (1 + 2 * x) * inverse, _erfc_coefficients()) * (x + 3) * inverse
    tail = math.sqrt(math.pi / 2) * normal_density(z) * scaled
    return where(-z, tail, 1 - tail)
