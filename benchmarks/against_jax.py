"""Our gradient against JAX's, on one core: `python benchmarks/against_jax.py`. It needs the `bench` extra."""

import os
import sys
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

import spillover
from benchmarks.release.probe import ROWS, least_time, table
from spillover.families.starts import admissible_starts

jax.config.update("jax_enable_x64", True)

DAYS, TURNS = 1141, 5


def student(quadratic: Any, log_determinant: Any, nu: Any, n: int) -> Any:
    constant = gammaln((nu + n) / 2) - gammaln(nu / 2) - n / 2 * jnp.log(jnp.pi * (nu - 2))
    return jnp.sum(constant - log_determinant / 2 - (nu + n) / 2 * jnp.log1p(quadratic / (nu - 2)))


def eccc(p: dict[str, Any], y: Any) -> Any:
    """Only the GARCH term is left in the scan, which is JAX's fastest form."""
    e = y - p["mu"]
    before, root = jnp.mean(e**2, axis=0), jnp.linalg.cholesky(p["R"])
    known, b = p["omega"] + jnp.vstack([before, e[:-1] ** 2]) @ p["A"].T, jnp.diag(p["B"])
    h = jax.lax.scan(lambda h, x: (x + b * h,) * 2, before, known)[1]
    quadratic = jnp.sum(solve_triangular(root, (e / jnp.sqrt(h)).T, lower=True) ** 2, axis=0)
    return student(quadratic, jnp.log(h).sum(axis=1) + 2 * jnp.log(jnp.diag(root)).sum(), p["nu"], y.shape[1])


def bekk(p: dict[str, Any], y: Any) -> Any:
    e = y - p["mu"]
    before, mixed = e.T @ e / len(e), e[:-1] @ p["A"]
    known = p["C"] @ p["C"].T + jnp.vstack([(p["A"].T @ before @ p["A"])[None], mixed[:, :, None] * mixed[:, None]])
    roots = jnp.linalg.cholesky(jax.lax.scan(lambda h, x: (x + p["B"].T @ h @ p["B"],) * 2, before, known)[1])
    quadratic = jnp.sum(solve_triangular(roots, e[..., None], lower=True) ** 2, axis=(1, 2))
    return student(quadratic, 2 * jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(axis=1), p["nu"], y.shape[1])


def compare(name: str, series: int, twin: Any, **options: Any) -> None:
    family = spillover.make_family(name, table(series, DAYS, ""), errors="t", **options)
    xs, layout, likelihood = (
        admissible_starts(family, ROWS, np.random.default_rng(1)),
        family.layout,
        family.likelihood,
    )

    def loglik(theta: Any) -> Any:
        indices = {key: layout.indices(key) for key in layout.fields}
        p = {key: jnp.where(at >= 0, theta[at], layout.fields[key].rest) for key, at in indices.items()}
        return twin(p, jnp.asarray(family.table.values))

    one, many = jax.jit(jax.value_and_grad(loglik)), jax.jit(jax.vmap(jax.value_and_grad(loglik)))
    for ours, theirs in zip(likelihood.gradients(xs), many(xs), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)
    tasks = (
        lambda: likelihood.gradients(xs),
        lambda: [likelihood.gradient(x) for x in xs],
        lambda: jax.block_until_ready(many(xs)),
        lambda: [jax.block_until_ready(one(x)) for x in xs],
    )
    times = 1e6 / ROWS * np.min([[least_time(task) for task in tasks] for _ in range(TURNS)], axis=0)
    cells = [f"{time:,.0f}" for time in times] + [f"{min(times[2:]) / time:.1f}×" for time in times[:2]]
    print(f"| `{name}`, {series} series, {layout.size} parameters | {' | '.join(cells)} |")


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| µs a gradient | ours, eight rows | ours, one | JAX, eight | JAX, one | lead, eight | lead, one |")
    print("|---" * 7 + "|")
    compare("eccc", 10, eccc, spillovers="arch", constraint="nonnegative")
    compare("bekk", 5, bekk)
