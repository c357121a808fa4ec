"""Time the likelihoods of Kroner and Ng's family against one univariate `arch` likelihood for each series.

    python benchmarks/covariance_likelihood.py [returns.csv]

Without a file, two series of 2,000 days are simulated. Ours is the sampler's whole call, mean and
presample included. For `arch` it is the GARCH(1,1) recursion and the normal density alone, without its checks.
Times are CPU time, the least of several interleaved rounds.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from arch.univariate import GARCH, Normal

import spillover
from demcmc.jit import kernel
from demcmc.native import Bound, call
from spillover.data.load import read_table
from spillover.data.table import Table
from spillover.families.starts import admissible_starts

ROUNDS, CALLS = 15, 200

Task = Callable[[], object]


@kernel
def repeat(address: int, calls: int) -> None:
    for _ in range(calls):
        call(address)


def arch_task(table: Table) -> Task:
    garch, normal, variances, coefficients = GARCH(), Normal(), np.empty(table.days), np.array([0.05, 0.1, 0.85])
    series = [(e, garch.backcast(e), garch.variance_bounds(e)) for e in np.array(table.values.T, order="C")]

    def task() -> None:
        for _ in range(CALLS):
            for e, backcast, bounds in series:
                garch.compute_variance(coefficients, e, variances, backcast, bounds)
                normal.loglikelihood([], e, variances)

    return task


def our_tasks(name: str, table: Table) -> dict[str, Task]:
    """One proposal a call, and eight, called as the sampler calls them."""
    family = spillover.make_family(name, table)
    kernels, args, failed = family.kernels(), (family.space, family.data), np.zeros(1, np.int64)
    xs = admissible_starts(family, 8, np.random.default_rng(1))
    single = Bound(kernels.log_density, (xs[0],), args, failed)
    tasks: dict[str, Task] = {name: lambda: repeat(single.address, CALLS)}
    if kernels.batch_density is not None:
        batch = Bound(kernels.batch_density, (xs, np.zeros(8)), args, failed)
        tasks[f"{name}, in batches of 8"] = lambda: repeat(batch.address, CALLS // 8)
    return tasks


def simulated() -> Table:
    family = spillover.make_family("bekk", Table.empty(["a", "b"]), form="scalar", mean="zero")
    return Table(spillover.simulate(family, {"C": [[0.2, 0], [0.1, 0.2]], "A": 0.3, "B": 0.93}, 2000), ("a", "b"))


def main() -> None:
    table = read_table(sys.argv[1]) if len(sys.argv) > 1 else simulated()
    tasks = {"arch": arch_task(table)}
    for name in ("vech", "bekk", "factor", "gdc", "adc"):
        tasks |= our_tasks(name, table)
    best = dict.fromkeys(tasks, np.inf)
    for _ in range(ROUNDS):
        for name, task in tasks.items():
            start = time.process_time()
            task()
            best[name] = min(best[name], (time.process_time() - start) / CALLS)
    print(f"{len(table.names)} series, {table.days} days\n{'':26}{'µs':>7}{'speed against arch':>20}")
    for name, seconds in best.items():
        print(f"{name:26}{1e6 * seconds:7.1f}{best['arch'] / seconds:19.1f}×")


if __name__ == "__main__":
    main()
