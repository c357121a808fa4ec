"""NUTS on the posterior of jobs/ten-stocks.toml: NumPyro's on a JAX twin, and nutpie's on our own gradient.

Both move in the logits of the prior's box, whitened by the covariance of our draws, and start from those draws. So
neither has a mass matrix to learn. Times and calls are those after their tuning.
"""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np
import nutpie
from against_jax import eccc
from numpyro.infer import NUTS
from nutpie.compiled_pyfunc import from_pyfunc
from scipy.special import expit, logit

import peers.nuts  # noqa: F401 - it sets JAX up for one core
from demcmc.arrays import Floats
from demcmc.native import call
from demcmc.sampling.target import Target
from peers.common import Run
from spillover.families.posterior import model_from_family

CHAINS, TUNING = 4, 100


class Chart:
    def __init__(self, family: Any, draws: Floats) -> None:
        self.lower, self.width = family.box.lower, family.box.upper - family.box.lower
        u = logit((draws - self.lower) / self.width)
        self.centre, self.root = u.mean(axis=0), np.linalg.cholesky(np.cov(u.T))
        self.starts = np.linalg.solve(self.root, (u[:: len(u) // CHAINS][:CHAINS] - self.centre).T).T

    def natural(self, z: Floats) -> Floats:
        return self.lower + self.width * expit(self.centre + z @ self.root.T)


def numpyro_run(family: Any, chart: Chart, draws: int) -> Run:
    layout, returns = family.layout, jnp.asarray(family.table.values)

    def potential(z: Any) -> Any:
        u = chart.centre + jnp.asarray(chart.root) @ z
        theta = chart.lower + chart.width * jax.nn.sigmoid(u)
        indices = {key: layout.indices(key) for key in layout.fields}
        p = {key: jnp.where(at >= 0, theta[at], layout.fields[key].rest) for key, at in indices.items()}
        value = eccc(p, returns) + jnp.sum(jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u))
        level = jnp.linalg.solve(jnp.eye(len(p["A"])) - p["A"] - p["B"], p["omega"])  # positive if stationary
        return jnp.where(jnp.isfinite(value) & (level > 0).all(), -value, jnp.inf)

    kernel = NUTS(potential_fn=potential, adapt_mass_matrix=False, step_size=0.1, target_accept_prob=0.7)
    step = jax.jit(lambda state: kernel.sample(state, (), {}))
    chains, seconds, calls = [], 0.0, 0
    for number, start in enumerate(chart.starts):
        state, chain = kernel.init(jax.random.PRNGKey(number), TUNING, jnp.asarray(start), (), {}), []
        for _ in range(TUNING):
            state = jax.block_until_ready(step(state))
        begun = time.process_time()
        for _ in range(draws):
            chain.append(np.asarray((state := step(state)).z))
            calls += int(state.num_steps)
        seconds += time.process_time() - begun
        chains.append(chain)
    return Run(chart.natural(np.array(chains)), seconds, calls)


@numba.njit
def _evaluate(z: Floats, centre: Floats, root: Floats, u: Floats, out: Floats, addresses: tuple[int, ...]) -> Any:
    to_natural, support, gradient, pull_back = addresses
    u[:] = centre + root @ z
    value = call(to_natural)
    if not call(support) > 0:
        return -np.inf, np.zeros(len(z))
    value += call(gradient)
    call(pull_back)
    return value, out @ root


def nutpie_run(family: Any, chart: Chart, draws: int) -> Run:
    target = Target(model_from_family(family))
    hooks, more, marks, d = target.hooks, target.gradient_hooks, [], target.size
    addresses = (hooks.to_natural, hooks.support, more.gradient, more.pull_back)

    def log_density(z: Floats) -> Any:
        return _evaluate(z, chart.centre, chart.root, hooks.u, more.out, addresses)

    def expand(z: Floats) -> dict[str, Floats]:
        marks.append(time.process_time())
        return {"z": np.array(z)}

    chains, seconds, calls = [], 0.0, 0
    for number, start in enumerate(chart.starts):
        model = from_pyfunc(
            d,
            lambda: log_density,
            lambda *seeds: expand,
            [np.dtype(float)],
            [(d,)],
            ["z"],
            make_initial_point_fn=lambda seed, start=start: start.copy(),
        )
        trace = nutpie.sample(
            model, draws=draws, tune=3 * TUNING, chains=1, seed=number + 1, target_accept=0.7, progress_bar=False
        )
        chains.append(trace.posterior["z"].values[0])
        seconds, calls = seconds + marks[-1] - marks[-1 - draws], calls + int(trace.sample_stats["n_steps"].sum())
    return Run(chart.natural(np.array(chains)), seconds, calls)
