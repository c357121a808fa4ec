"""NumPyro's NUTS on a JAX twin, in our coordinates, with the posterior's covariance as its dense mass matrix."""

import os
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from demcmc.arrays import Floats
from peers import chart, twins
from peers.common import Posterior, Run, Runner

CHAINS, LEG, TUNING, ACCEPTANCE = 4, 10, 100, 0.7

# One thread; and each scan compiled as a single kernel, rather than run one operation at a time.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_multi_thread_eigen=false "
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000",
)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)


def potential(posterior: Posterior, start: Floats) -> Callable[[jax.Array], jax.Array]:
    natural, log_likelihood = (
        chart.natural(posterior.target.hooks, start.std(axis=0)),
        twins.log_likelihood(posterior.family),
    )

    def evaluate(u: jax.Array) -> jax.Array:
        x, log_jacobian = natural(u)
        value = log_likelihood(x) + log_jacobian
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    return evaluate


def check_twin(gradient: Callable[[Floats], Any], posterior: Posterior, start: Floats) -> None:
    """Hold the potential and its gradient against our density, at posterior draws."""
    steps = np.diag(1e-5 * start.std(axis=0))
    for u in start[:20]:
        value, slope = gradient(u)
        np.testing.assert_allclose(-value, posterior(u[None])[0], rtol=0, atol=1e-6)
        differences = (posterior(u + steps) - posterior(u - steps)) / 2
        np.testing.assert_allclose(-steps @ slope, differences, rtol=1e-2, atol=1e-8)


def prepare(posterior: Posterior, start: Floats) -> Runner:
    energy = potential(posterior, start)
    gradient = jax.jit(jax.value_and_grad(energy))
    check_twin(gradient, posterior, start)
    begin, transition = hmc(energy, algo="NUTS")
    mass = {"dense_mass": True, "inverse_mass_matrix": np.cov(start.T), "adapt_mass_matrix": False}
    first = ParamInfo(jnp.asarray(start[0]), *gradient(start[0]))
    fresh = begin(
        first, TUNING, rng_key=jax.random.PRNGKey(0), step_size=0.2, target_accept_prob=ACCEPTANCE, **mass
    )
    fresh = jax.tree.map(np.asarray, fresh)  # Python scalars would compile twice

    @jax.jit
    def advance(state: Any) -> Any:
        def draw(state: Any, _: None) -> Any:
            state = transition(state)
            return state, (state.z, state.num_steps)

        return jax.lax.scan(draw, state, length=LEG)

    def placed(state: Any, u: Floats, rng: np.random.Generator) -> Any:
        value, slope = gradient(u)
        key = jax.random.PRNGKey(rng.integers(2**31))
        return state._replace(z=jnp.asarray(u), potential_energy=value, z_grad=slope, rng_key=key)

    def run(seed: int, seconds: float) -> Run:
        rng = np.random.default_rng(seed)
        places, tuned = rng.permutation(start), fresh
        for u in places[: TUNING // LEG]:
            tuned, _ = advance(placed(tuned, u, rng))
        states = [placed(tuned, u, rng) for u in places[-CHAINS:]]
        parts, calls, begun = [], 0, time.process_time()
        while (spent := time.process_time() - begun) < seconds:
            states, outputs = zip(*map(advance, states), strict=True)
            parts.append(np.array([u for u, _ in outputs]))
            calls += sum(int(np.sum(np.asarray(steps))) for _, steps in outputs)
        return Run(np.concatenate(parts, axis=1), spent, calls)

    return run
