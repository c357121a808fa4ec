"""Time the models of whichever demcmc is on the path, through names that every release has.

It reads one request a line, as JSON, and answers each on a line.
"""

import functools
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import demcmc
import spillover

ROWS = 8


def table(series: int, days: int, variant: str) -> spillover.Table:
    """GARCH returns. "closed" blanks one market on 5% of the days, and "all closed" 5% of each market's."""
    rng, h = np.random.default_rng(series), np.ones(series)
    values = (rng.standard_normal((days, series)) + rng.standard_normal((days, 1))) / np.sqrt(2)
    for row in values:
        row *= np.sqrt(h)
        h = 0.05 + 0.08 * row**2 + 0.87 * h
    if variant == "closed":
        values[rng.choice(days, days // 20, replace=False), rng.integers(series, size=days // 20)] = np.nan
    if variant == "all closed":
        blank = rng.random(values.shape) < 0.05
        values[blank & ~blank.all(axis=1, keepdims=True)] = np.nan
    regressors = {"regressors": rng.random((days, 1)), "regressor_names": ("r",)} if variant == "regressor" else {}
    return spillover.Table(values, tuple(f"y{i}" for i in range(series)), **regressors)


@functools.cache
def subject(case: str) -> tuple[Any, demcmc.Model, np.ndarray]:
    name, series, days, variant, options = json.loads(case)
    data = table(series, days, variant)
    options["regressors"] = list(data.regressor_names)
    family, model = spillover.make_family(name, data, **options), spillover.make_model(name, data, **options)
    rng, xs = np.random.default_rng(1), []
    while len(xs) < ROWS:
        x = model.initial(rng)
        if model.support(x, *model.args) and np.isfinite(model.log_density(x, *model.args)):
            xs.append(x)
    return family, model, np.array(xs)


@functools.cache
def repeater(function: Any, kind: str) -> Any:
    """A compiled loop over `rows` points at a time, so that Python's own cost stays out."""

    def one_by_one(xs: Any, values: Any, out: Any, space: Any, data: Any, rows: int) -> None:
        for i in range(len(xs)):
            values[i] = function(xs[i], space, data)

    def gradients(xs: Any, values: Any, out: Any, space: Any, data: Any, rows: int) -> None:
        for i in range(len(xs)):
            values[i] = function(xs[i], out[i], space, data)

    def batches(xs: Any, values: Any, out: Any, space: Any, data: Any, rows: int) -> None:
        for i in range(0, len(xs), rows):
            function(xs[i : i + rows], values[i : i + rows], space, data)

    def batch_gradients(xs: Any, values: Any, out: Any, space: Any, data: Any, rows: int) -> None:
        for i in range(0, len(xs), rows):
            function(xs[i : i + rows], values[i : i + rows], out[i : i + rows], space, data)

    return numba.njit(_nrt=False)(locals()[kind])


def least_time(work: Callable[[], Any], seconds: float = 0.05) -> float:
    work()
    times: list[float] = []
    while sum(times) < seconds or len(times) < 2:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def microseconds(case: list[Any], measure: str, rows: int = ROWS) -> float:
    """A point, as the sampler calls the "density" or the "gradient" with so many rows; or from "python"."""
    family, model, xs = subject(json.dumps(case))
    if measure == "python":
        thetas = family.theta(xs)
        return 1e6 * least_time(lambda: [family.loglik(theta) for theta in thetas]) / ROWS
    if measure == "density":
        loop = repeater(
            model.batch_density or model.log_density, "batches" if model.batch_density else "one_by_one"
        )
    else:
        loop = repeater(
            model.batch_gradient or model.gradient, "batch_gradients" if model.batch_gradient else "gradients"
        )
    many = np.tile(xs, (8, 1))
    values, out = np.zeros(len(many)), np.zeros_like(many)
    idle = least_time(lambda: loop(many[:0], values, out, *model.args, rows), 0.002)
    return 1e6 * (least_time(lambda: loop(many, values, out, *model.args, rows)) - idle) / len(many)


def optimum(name: str, path: str, read: dict[str, Any], options: dict[str, Any]) -> list[float]:
    """The maximum, and the CPU seconds of a search once all is compiled."""
    data = spillover.read_table(path, **read)
    spillover.optimize(spillover.make_family(name, data.rows(slice(300)), **options), starts=1)
    start = time.process_time()
    return [spillover.optimize(spillover.make_family(name, data, **options)).loglik, time.process_time() - start]


if __name__ == "__main__":
    for line in sys.stdin:
        function, *arguments = json.loads(line)
        print(json.dumps({"microseconds": microseconds, "optimum": optimum}[function](*arguments)), flush=True)
