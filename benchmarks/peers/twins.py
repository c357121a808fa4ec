"""The likelihoods in JAX, for each family's default options, as functions of the free entries x.

They are written for XLA's speed. A series is a vector of its own, small matrix products are spelt out, and only
what depends on the day before stands inside a scan.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Values = dict[str, Array]
Series = Sequence[Array]  # each of length T


def _times(matrix: Array, vector: Any) -> list[Array]:
    return [sum(entry * value for entry, value in zip(row, vector, strict=True)) for row in matrix]


def _plus(*vectors: Any) -> list[Array]:
    return [sum(entries) for entries in zip(*vectors, strict=True)]


def _path(step: Callable[[Array, Array], Series], first: Series, inputs: Series) -> Series:
    """h_t = step(h_{t-1}, inputs_t), from h_0 = first."""
    days = lax.scan(lambda h, today: (jnp.stack(step(h, today)),) * 2, jnp.stack(first), jnp.stack(inputs, axis=1))
    return jnp.unstack(days[1], axis=1)


def _linear_path(memory: Array, first: Series, news: Series) -> Series:
    return _path(lambda h, today: _plus(today, _times(memory, h)), first, news)


def _means(series: Series) -> Series:
    return [values.mean() for values in series]


def _lagged(series: Series) -> Series:
    """Yesterday's values, and the sample mean before the first day."""
    return [jnp.concatenate([values.mean()[None], values[:-1]]) for values in series]


def _gaussian(size: int, determinant: Array, quadratic: Array) -> Array:
    return -jnp.sum(size * math.log(2 * math.pi) + jnp.log(determinant) + quadratic) / 2


def _constant_correlation(e: Series, h: Series, correlation: Array) -> Array:
    root = jnp.linalg.cholesky(correlation)
    z = [shock / jnp.sqrt(variance) for shock, variance in zip(e, h, strict=True)]
    quadratic = sum(white**2 for white in _times(jnp.linalg.inv(root), z))
    return _gaussian(len(e), math.prod(h) * jnp.diag(root).prod() ** 2, quadratic)


def _bivariate(e: Series, h: Series) -> Array:
    """For h = (h11, h12, h22)."""
    (x, y), (a, b, c) = e, h
    determinant = a * c - b * b
    return _gaussian(2, determinant, (c * x * x - 2 * b * x * y + a * y * y) / determinant)


def zones(p: Values, r: Series) -> Array:
    """Three zones, normal margins, Gaussian vine."""
    within, squares = jnp.linalg.inv(jnp.eye(3) - p["A_same"]), [values**2 for values in r]
    news = _plus(within @ p["k"], _times(within @ p["B"], squares), _times(within @ p["G"], _lagged(squares)))
    h = _linear_path(within @ p["A"], _means(squares), news)
    a, b, partial = p["copula_par"]
    c = a * b + partial * jnp.sqrt((1 - a * a) * (1 - b * b))
    return _constant_correlation(r, h, jnp.array([[1, a, c], [a, 1, b], [c, b, 1]]))


def eccc(p: Values, y: Series) -> Array:
    e = _plus(y, -p["mu"])
    squares = [values**2 for values in e]
    h = _linear_path(p["B"], _means(squares), _plus(p["omega"], _times(p["A"], _lagged(squares))))
    return _constant_correlation(e, h, p["R"])


def egarch(p: Values, y: Series) -> Array:
    e = _plus(y, -p["mu"])
    first = _plus(p["omega"], _times(p["B"], [jnp.log(jnp.mean(values**2)) for values in e]))
    constant = p["omega"] - math.sqrt(2 / math.pi) * p["A"].sum(axis=1)

    def step(x: Array, shock: Array) -> Series:
        z = shock * jnp.exp(-x / 2)
        return _plus(constant, _times(p["A"], abs(z)), _times(p["Theta"], z), jnp.diag(p["B"]) * x)

    later = _path(step, first, [values[:-1] for values in e])
    return _constant_correlation(e, [jnp.exp(jnp.append(*x)) for x in zip(first, later, strict=True)], p["R"])


def _vech(matrix: Array) -> Series:
    return matrix[0, 0], matrix[0, 1], matrix[1, 1]


def _products(x: Array, y: Array) -> Series:
    return x * x, x * y, y * y


def _sandwich(m: Array) -> Array:
    """The matrix that takes vech H to vech M'HM."""
    (a, b), (c, d) = m
    return jnp.array([[a * a, 2 * a * c, c * c], [a * b, a * d + b * c, c * d], [b * b, 2 * b * d, d * d]])


def bekk(p: Values, y: Series) -> Array:
    """Two series."""
    e = _plus(y, -p["mu"])
    news = _plus(_vech(p["C"] @ p["C"].T), _times(_sandwich(p["A"]), _lagged(_products(*e))))
    return _bivariate(e, _linear_path(_sandwich(p["B"]), _means(_products(*e)), news))


def adc(p: Values, y: Series) -> Array:
    """Two series."""
    e, memory = _plus(y, -p["mu"]), _sandwich(p["B"])
    losses = _times(_sandwich(p["F"]), _lagged(_products(*(jnp.minimum(values, 0) for values in e))))
    news = _plus(_vech(p["Omega"]), _times(_sandwich(p["A"]), _lagged(_products(*e))), losses)

    def step(h: Array, today: Array) -> Series:
        a, b, c = _plus(today, _times(memory, h))
        return a, p["R"][0, 1] * jnp.sqrt(a * c) + p["Psi"][0, 1] * b, c

    return _bivariate(e, _path(step, _means(_products(*e)), news))


def log_likelihood(family: Any) -> Callable[[Array], Array]:
    twin = {function.__name__: function for function in (zones, eccc, egarch, bekk, adc)}[family.name]
    layout, returns = family.layout, [jnp.asarray(values) for values in family.table.values.T]
    places = {name: layout.indices(name) for name in layout.fields}
    rests = {name: np.nan_to_num(field.rest) for name, field in layout.fields.items()}
    return lambda x: twin({name: jnp.where(at >= 0, x[at], rests[name]) for name, at in places.items()}, returns)
