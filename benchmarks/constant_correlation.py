"""How often Tse's test rejects at 5%, on simulated GARCH returns with constant and with dynamic correlations.

    python benchmarks/constant_correlation.py [SAMPLES]

Each sample is fitted by a CCC-GARCH(1, 1) with normal errors, whatever the errors that made it. A design with
DCC gets a quarter as many samples.
"""

import sys
from typing import Any

import numpy as np

import spillover
from spillover import Fit, Table

T5, DCC = {"errors": "t", "nu": 5.0}, {"correlation": "dcc", "a": 0.04, "b": 0.94}
# Series, days, and the keys and parameters that differ from a CCC with normal errors.
DESIGNS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "CCC, normal": (2, 1500, {}),
    "CCC, t(5)": (2, 1500, T5),
    "CCC, t(5), short": (2, 300, T5),
    "CCC, t(5), 5 series": (5, 1500, T5),
    "CCC, skewed t(5)": (2, 1500, T5 | {"errors": "skew-t", "skew": [-0.3, 0.2]}),
    "DCC, normal": (2, 1500, DCC),
    "DCC, t(5)": (2, 1500, DCC | T5),
    "DCC, t(5), 5 series": (5, 1500, DCC | T5),
}
TESTS = ("p_value", "smoothed_p_value", "overall_p_value", "original_p_value")


def p_values(design: str, samples: int) -> Any:
    """(samples, tests)"""
    n, days, changes = DESIGNS[design]
    names, correlation = tuple("abcde"[:n]), 0.5 + 0.5 * np.eye(n)
    keys = {key: value for key, value in changes.items() if isinstance(value, str)}
    params = {"omega": [0.05] * n, "A": [0.08] * n, "B": [0.87] * n} | {
        k: changes[k] for k in changes.keys() - keys
    }
    if "correlation" in keys:
        keys["target"] = correlation.tolist()
    else:
        params["R"] = correlation
    source, found = spillover.make_family("eccc", Table.empty(names), mean="zero", spillovers="none", **keys), []
    start = {name: params[name] for name in ("omega", "A", "B")} | {"mu": [0] * n, "R": correlation}
    for seed in range(samples):
        table = Table(spillover.simulate(source, params, days, seed=seed), names)
        family = spillover.make_family("eccc", table, spillovers="none")
        test = spillover.constant_correlation_test(
            Fit.at(family, spillover.optimize(family, starts=0, initial=[start]).theta)
        )
        found.append([float(test[name]) for name in TESTS])
    return np.array(found)


def main(samples: int = 400) -> None:
    print(f"{'percent rejected':<24}" + "".join(f"{name:>18}" for name in TESTS))
    for design in DESIGNS:
        rates = 100 * (p_values(design, samples // 4 if design.startswith("DCC") else samples) < 0.05).mean(axis=0)
        print(f"{design:<24}" + "".join(f"{rate:>18.1f}" for rate in rates), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
