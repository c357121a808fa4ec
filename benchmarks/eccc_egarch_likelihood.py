"""One two-series likelihood of `eccc` and `egarch` against two univariate ones of `arch`, on the same days.

    python benchmarks/eccc_egarch_likelihood.py RETURNS.csv

The file's first two series are used. `arch` is timed on its compiled recursion and its density alone, without the
residuals, the backcast and the variance bounds that its own likelihood also handles.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from arch.univariate import EGARCH, GARCH, Normal, StudentsT

import spillover
from demcmc.arrays import Floats
from spillover.data.load import read_table
from spillover.data.table import Table

CASES = [
    ("eccc", {}, GARCH(), [0.1, 0.1, 0.85]),
    ("eccc", {"asymmetric": True, "errors": "t"}, GARCH(o=1), [0.1, 0.05, 0.1, 0.85]),
    ("eccc", {"correlation": "dcc"}, GARCH(), [0.1, 0.1, 0.85]),
    ("eccc", {"order": [2, 2]}, GARCH(2, 0, 2), [0.1, 0.05, 0.05, 0.45, 0.4]),
    ("egarch", {}, EGARCH(o=1), [0.05, 0.2, -0.05, 0.95]),
    ("egarch", {"form": "full", "errors": "t"}, EGARCH(o=1), [0.05, 0.2, -0.05, 0.95]),
    ("egarch", {"correlation": "dcc"}, EGARCH(o=1), [0.05, 0.2, -0.05, 0.95]),
    ("egarch", {"order": [2, 2]}, EGARCH(2, 2, 2), [0.05, 0.1, 0.1, -0.03, -0.02, 0.5, 0.45]),
]
CALLS, ROUNDS = 100, 15


def theirs(table: Table, process: GARCH | EGARCH, parameters: Floats, heavy_tails: bool) -> Callable[[], float]:
    errors, shape = (StudentsT(), np.array([8.0])) if heavy_tails else (Normal(), np.array([]))
    series = [np.ascontiguousarray(y - y.mean()) for y in table.values.T]
    prepared = [(e, np.empty_like(e), process.backcast(e), process.variance_bounds(e)) for e in series]
    return lambda: sum(
        errors.loglikelihood(shape, e, process.compute_variance(parameters, e, *rest)) for e, *rest in prepared
    )


def ours(table: Table, name: str, options: dict[str, object]) -> Callable[[], object]:
    """The density, as Python calls it: some microseconds go in passing the arguments."""
    model, rng = spillover.make_model(name, table, **options), np.random.default_rng(1)
    starts = (np.asarray(model.initial(rng)) for _ in range(100))
    x = next(x for x in starts if model.support(x, *model.args) and np.isfinite(model.log_density(x, *model.args)))
    return lambda: model.log_density(x, *model.args)


def microseconds(functions: list[Callable[[], object]]) -> Floats:
    """The median CPU time of a call to each, taking turns."""
    times = np.zeros((ROUNDS, len(functions)))
    for turn, k in np.ndindex(times.shape):
        begun = time.process_time()
        for _ in range(CALLS):
            functions[k]()
        times[turn, k] = time.process_time() - begun
    return np.median(times, axis=0) * 1e6 / CALLS


def main(path: str) -> None:
    table = read_table(path)
    table = replace(table, values=table.values[:, :2], names=table.names[:2])
    print(f"{table.days} days\n{'model':<52}{'ours, µs':>10}{'arch, µs':>10}{'ratio':>8}")
    for name, options, process, parameters in CASES:
        peer = theirs(table, process, np.array(parameters), options.get("errors") == "t")
        own, other = microseconds([ours(table, name, options), peer])
        print(f"{name + ' ' + str(options or ''):<52}{own:>10.1f}{other:>10.1f}{other / own:>8.1f}")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
