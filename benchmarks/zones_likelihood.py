"""The time of one zones likelihood against the libraries', for three zones and 2,000 days.

    python benchmarks/zones_likelihood.py

Ours is called from a compiled loop, as the sampler calls it, with every parameter changing from call to call.
The libraries get their fastest honest set-up: objects are built once, and the recursion is compiled for them.
Contestants take turns, and each keeps its best round of CPU time.
"""

import time
import tomllib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numba
import numpy as np
import pyvinecopulib as pv
from arch import arch_model
from scipy import special

import spillover
from demcmc.arrays import Floats
from spillover.data.table import Table
from spillover.filtering import kernels
from spillover.filtering.kernels import support

DAYS, ROUNDS, SECONDS, POINTS = 2000, 9, 0.03, 64
NAMES = ("tokyo", "london", "new_york")
PARAMS = tomllib.loads((files("spillover.examples") / "bond.truth.toml").read_text()) | {
    "nu": [5.0, 6.0, 7.0],
    "copula_nu": [8.0, 5.0, 12.0],
}
# Kendall's tau near that of EUR/USD: 0.08, 0.4 and about 0.
COPULAS = {
    "gaussian": [0.12, 0.6, -0.03],
    "student": [0.12, 0.6, -0.03],
    "clayton": [0.17, 1.35, 0.05],
    "gumbel": [1.09, 1.67, 1.03],
}
Task = Callable[[int], Any]  # makes that many calls


@numba.njit
def _densities(calls: int, xs: Floats, space: Any, data: Any) -> float:
    return sum([kernels.log_density(xs[i % len(xs)], space, data) for i in range(calls)])


@numba.njit
def _supports(calls: int, xs: Floats, space: Any, data: Any) -> float:
    return sum([support(xs[i % len(xs)], space, data) for i in range(calls)])


@numba.njit
def _transforms(calls: int, us: Floats, x: Floats, space: Any, data: Any) -> float:
    return sum([kernels.to_natural(us[i % len(us)], x, space, data) for i in range(calls)])


def case(margins: str, copula: str, days: int = DAYS) -> tuple[Any, Floats]:
    """A family on its own simulated days, and the true theta."""
    family = spillover.make_family("zones", Table.empty(NAMES), margins=margins, copula=copula)
    theta = family.layout.pack(PARAMS | {"copula_par": COPULAS[copula]})
    return family.with_table(Table(family.simulate(theta, days, np.random.default_rng(1)), NAMES)), theta


def nearby(family: Any, theta: Floats, held: tuple[str, ...] = ()) -> Floats:
    xs = theta * (1 + 1e-3 * np.random.default_rng(2).standard_normal((POINTS, len(theta))))
    for name in held:
        xs[:, family.layout.slices[name]] = theta[family.layout.slices[name]]
    return xs


def ours(family: Any, theta: Floats, held: tuple[str, ...] = ()) -> Task:
    xs = nearby(family, theta, held)
    assert np.isfinite(_densities(POINTS, xs, family.space, family.data))
    return lambda calls: _densities(calls, xs, family.space, family.data)


def three_arch(returns: Floats) -> Task:
    """The function that `arch` hands to its optimiser, for a GARCH(1, 1) of each zone."""
    models = []
    for series in (returns / returns.std(axis=0)).T.copy():
        model = arch_model(series, mean="Zero", rescale=False)
        estimate = model.fit(disp="off").params.to_numpy()
        start, bounds = model.volatility.backcast(series), model.volatility.variance_bounds(series)
        models.append((model._loglikelihood, (estimate, np.empty(len(series)), start, bounds)))
    return lambda calls: [function(*arguments) for _ in range(calls) for function, arguments in models]


@numba.njit
def _variances(squares: Floats, k: Floats, a: Floats, same: Floats, b: Floats, g: Floats, start: Floats) -> Floats:
    h = np.zeros_like(squares)
    for t in range(len(h)):
        for i in range(len(k)):
            value = k[i]
            for j in range(len(k)):
                value += a[i, j] * (h[t - 1, j] if t else start[j]) + g[i, j] * (
                    squares[t - 1, j] if t else start[j]
                )
                value += same[i, j] * h[t, j] + b[i, j] * squares[t, j]
            h[t, i] = value
    return h


def scipy_and_pyvinecopulib(family: Any, theta: Floats) -> Task:
    returns, values, pairs = family.table.values, family.layout.unpack(theta), family.pair_copulas(theta)
    vine = pv.Vinecop.from_structure(structure=pv.DVineStructure([1, 2, 3]), pair_copulas=[pairs[:2], pairs[2:]])
    squares, nu = returns**2, values["nu"]
    arguments = (squares, *family.equation(theta), squares.mean(axis=0))

    def loglik() -> float:
        scale = np.sqrt(_variances(*arguments) * (nu - 2) / nu)
        x = returns / scale
        margins = -special.betaln(nu / 2, 0.5) - np.log(np.sqrt(nu) * scale) - (nu + 1) / 2 * np.log1p(x * x / nu)
        return margins.sum() + vine.loglik(special.stdtr(nu, x))

    assert abs(loglik() - family.loglik(theta)) < 1e-6
    return lambda calls: [loglik() for _ in range(calls)]


def microseconds(*tasks: Task) -> list[float]:
    def clock(task: Task, calls: int) -> float:
        start = time.process_time()
        task(calls)
        return (time.process_time() - start) / calls

    counts = []
    for task in tasks:
        calls = 1
        task(calls)
        while calls * clock(task, calls) < SECONDS:
            calls *= 2
        counts.append(calls)
    rounds = [[clock(task, calls) for task, calls in zip(tasks, counts, strict=True)] for _ in range(ROUNDS)]
    return list(1e6 * np.min(rounds, axis=0))


def compare(label: str, first: Task, second: Task, target: str) -> None:
    ours, theirs = microseconds(first, second)
    print(f"{label:<58}{ours:>9.1f}{theirs:>10.1f}{theirs / ours:>8.1f}{target:>9}", flush=True)


def main() -> None:
    print(f"{'':<58}{'ours, µs':>9}{'other, µs':>10}{'ratio':>8}{'target':>9}")
    normal, student = case("normal", "gaussian"), case("t", "student")
    compare("normal margins, Gaussian vine: three arch", ours(*normal), three_arch(normal[0].table.values), "≥ 10")
    libraries = scipy_and_pyvinecopulib(*student)
    compare(
        "t, Student vine, nu fixed: scipy, pyvinecopulib", ours(*student, ("nu", "copula_nu")), libraries, "≥ 80"
    )
    compare("t, Student vine, every nu moving: the same", ours(*student), libraries, "≥ 60")
    for copula in ("clayton", "gumbel"):
        model = case("t", copula)
        compare(
            f"t, {copula.title()} vine, nu moving: the same", ours(*model), scipy_and_pyvinecopulib(*model), "≥ 20"
        )
    for label, model, options in (
        ("Gaussian", normal, ("normal", "gaussian")),
        ("Student", student, ("t", "student")),
    ):
        compare(f"{label}: ours with ten times the days", ours(*model), ours(*case(*options, 10 * DAYS)), "≤ 11")

    family, theta = normal
    xs, us, x = nearby(family, theta), np.empty((POINTS, len(theta))), theta.copy()
    for point, u in zip(xs + 1e-12, us, strict=True):
        kernels.from_natural(point, u, family.space, family.data)
    admission, transform, setup = microseconds(
        lambda calls: _supports(calls, xs, family.space, family.data),
        lambda calls: _transforms(calls, us, x, family.space, family.data),
        ours(*case("normal", "gaussian", 16)),
    )
    print(
        f"\nsupport {admission:.2f} µs, to_natural {transform:.2f} µs, "
        f"a Gaussian likelihood of 16 days {setup:.2f} µs"
    )


if __name__ == "__main__":
    main()
