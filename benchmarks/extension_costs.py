"""What a call of `power`, ARFIMA, ADCC, `cholesky` and the skewed t costs, over one of the model that it extends.

    python benchmarks/extension_costs.py [DAYS]

It times the support, the density in full batches, and the gradient, for each point, on simulated returns.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import spillover
from demcmc.arrays import Floats
from demcmc.jit import kernel
from demcmc.native import call
from spillover.families.starts import Admission, admissible_starts

T, GJR = {"errors": "t"}, {"asymmetric": True}
# The model that is extended, and what is changed in it.
CASES: list[tuple[dict[str, Any], dict[str, Any]]] = [
    ({"name": "eccc"}, {"power": "free"}),
    ({"name": "eccc"} | T | GJR, {"power": "free"}),
    ({"name": "eccc", "mean": "ar"}, {"mean": "arfima"}),
    ({"name": "eccc"}, {"name": "cholesky"}),
    ({"name": "eccc", "correlation": "dcc"}, {"correlation": "adcc"}),
    ({"name": "eccc"} | T | GJR, {"errors": "skew-t"}),
    ({"name": "egarch"} | T, {"errors": "skew-t"}),
    ({"name": "bekk"} | T | GJR, {"errors": "skew-t"}),
]
POINTS, ROUNDS = 256, 11


@kernel
def _repeat(address: int, count: int) -> None:
    for _ in range(count):
        call(address)


def calls(options: dict[str, Any], returns: Floats) -> list[Callable[[], object]]:
    family = spillover.make_family(data=returns, **options)
    xs = np.resize(admissible_starts(family, 8, np.random.default_rng(1)), (POINTS, len(family.space.free)))
    kernels, args, admits = family.kernels(), (family.space, family.data), Admission(family)
    values, slopes = np.empty(POINTS), np.empty_like(xs)
    admits(xs[0])
    assert kernels.batch_density and kernels.batch_gradient

    def with_support(function: Callable[..., object], *outputs: Floats) -> Callable[[], object]:
        return lambda: (_repeat(admits.support.address, POINTS), function(xs, *outputs, *args))

    return [with_support(kernels.batch_density, values), with_support(kernels.batch_gradient, values, slopes)]


def microseconds(functions: list[Callable[[], object]]) -> Floats:
    """The median CPU time for a point, taking turns."""
    times = np.zeros((ROUNDS, len(functions)))
    for turn, k in np.ndindex(times.shape):
        begun = time.process_time()
        functions[k]()
        times[turn, k] = time.process_time() - begun
    return np.median(times, axis=0) * 1e6 / POINTS


def main(days: int = 2000) -> None:
    print(f"{'series':<8}{'model':<72}{'density, µs':>14}{'ratio':>7}{'gradient, µs':>14}{'ratio':>7}")
    for n in (2, 5):
        returns = np.random.default_rng(n).standard_t(8, (days, n)) @ (np.eye(n) + 0.2)
        for plain, change in CASES:
            before, after = microseconds(calls(plain, returns) + calls(plain | change, returns)).reshape(2, 2)
            figures = "".join(f"{own:>14.1f}{own / other:>7.1f}" for own, other in zip(after, before, strict=True))
            print(f"{n:<8}{f'{list(plain.values())} + {change}':<72}{figures}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
