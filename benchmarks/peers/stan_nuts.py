"""Stan's NUTS through PyStan, on zones.stan. A link is linear in the bulk, and a logarithm near its wall at 0."""

import contextlib
import io
import multiprocessing
import os
from pathlib import Path
from typing import Any

import numpy as np
import stan

from demcmc.arrays import Floats
from peers.common import Posterior, Run, Runner
from spillover.families.zones.links import MATRICES

WARMUP, DRAWS_A_SECOND = 200, 100


def _workers_seconds() -> float:
    """CPU time of the processes in which PyStan samples, from Linux's /proc."""
    stats = [Path(f"/proc/{worker.pid}/stat").read_text() for worker in multiprocessing.active_children()]
    return sum(int(ticks) for stat in stats for ticks in stat.rpartition(")")[2].split()[11:13]) / os.sysconf(
        "SC_CLK_TCK"
    )


def _data(posterior: Posterior) -> dict[str, Any]:
    layout, returns = posterior.family.layout, posterior.family.table.values
    least, most = posterior.model.bounds
    places = {"k": layout.indices("k"), "copula": layout.indices("copula_par")}
    places["places"] = np.array([layout.indices(name) for name in MATRICES])
    sizes = {"T": len(returns), "d": posterior.size}
    return sizes | {"r": returns.T, "least": least, "most": most} | {key: at + 1 for key, at in places.items()}


def prepare(posterior: Posterior, start: Floats) -> Runner:
    x = posterior.natural(start)
    soft, softness = posterior.model.bounds[0] == 0, x.std(axis=0)
    v = x.copy()
    v[:, soft] = (scaled := x[:, soft] / softness[soft]) + np.log(-np.expm1(-scaled))
    centre, root = v.mean(axis=0), np.linalg.cholesky(np.cov(v.T))
    z = np.linalg.solve(root, (v - centre).T).T
    data = _data(posterior) | {"softness": softness * soft, "centre": centre, "root": root}
    # No seed: PyStan would answer a seeded run from its cache, in no time.
    program = stan.build(Path(__file__).with_name("zones.stan").read_text(), data=data)
    for i in range(5):
        expected = posterior.family.loglik(x[i]) - np.logaddexp(0, -v[i, soft]).sum()
        np.testing.assert_allclose(program.log_prob(z[i].tolist()), expected, rtol=0, atol=1e-6)

    def run(seed: int, seconds: float) -> Run:
        begun, lengths = _workers_seconds(), {"num_warmup": WARMUP, "num_samples": int(DRAWS_A_SECOND * seconds)}
        with contextlib.redirect_stderr(io.StringIO()):  # four lines for each step into a wall
            fit = program.sample(
                num_chains=1, init=[{"z": z[seed].tolist()}], save_warmup=True, delta=0.7, **lengths
            )
        steps, draws = fit["n_leapfrog__"].ravel(), centre + (root @ fit["z"][:, WARMUP:]).T
        draws = np.where(soft, softness * np.logaddexp(0, draws), draws)
        u = np.array([posterior.target.from_natural(draw) for draw in draws])
        calls = int(steps[WARMUP:].sum())
        return Run(u.reshape(2, -1, posterior.size), (_workers_seconds() - begun) * calls / steps.sum(), calls)

    return run
