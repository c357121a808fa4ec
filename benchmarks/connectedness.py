"""How often the 90% bands of `connectedness` hold the truth of simulated VARs, and what a window costs.

python benchmarks/connectedness.py [--samples 400]
"""

import argparse
import time

import numpy as np

import spillover
from spillover import Fit, Table

SERIES, LAGS = 4, 4
_OTHERS = 1 - np.eye(SERIES)
# The first lag's links, and the errors' correlation.
DESIGNS = {"links": (0.08, 0.3), "correlation alone": (0.0, 0.3), "nothing": (0.0, 0.0)}


def parameters(link: float, correlation: float) -> dict[str, np.ndarray]:
    phi = {f"Phi{lag + 1}": 0.3 / 2**lag * np.eye(SERIES) for lag in range(LAGS)}
    phi["Phi1"] = phi["Phi1"] + link * _OTHERS
    return {"mu": np.zeros(SERIES), **phi, "Sigma": np.eye(SERIES) + correlation * _OTHERS}


def row(name: str, days: int, samples: int) -> str:
    params, model = parameters(*DESIGNS[name]), spillover.make_family("var", Table.empty("abcd"), lags=LAGS)
    found, cost = [], 0.0
    for seed in range(samples):
        table, start = Table(spillover.simulate(model, params, days, seed=seed), model.series), time.process_time()
        posterior = spillover.make_model("var", table, lags=LAGS)
        draws = posterior.exact(np.random.default_rng([seed, 1]), 1000)
        cost += time.process_time() - start
        found.append(spillover.connectedness(Fit.at(model.with_table(table), draws)))
    truth = spillover.connectedness(Fit.at(model.with_table(table), params))

    def covered(quantity: str) -> str:
        values, true = np.array([each[quantity].values for each in found]), truth[quantity].values[..., 0]
        inside = (values[..., 2] <= true) & (true <= values[..., 3])
        return f"{(inside[:, _OTHERS > 0] if inside.ndim == 3 else inside).mean():.0%}"

    totals = [
        truth["total_at_mean"].item(),
        np.mean([each["total_at_mean"].item() for each in found]),
        np.mean([each["total"].values[1] for each in found]),
    ]
    rates = map(covered, ("total", "total_corrected", "share", "net", "net_pairwise"))
    cells = [name, f"{days:,}", *(f"{total:.1f}" for total in totals), *rates, f"{1000 * cost / samples:.0f}"]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    samples = parser.parse_args().samples
    print(
        "| truth | days | true total | at the mean | median | total | corrected | share | net | net pairwise | ms |"
    )
    print("|---" * 11 + "|")
    for name in DESIGNS:
        for days in (200, 2000):
            print(row(name, days, samples), flush=True)
