"""The cost of several assets, realised news and a free M in `zones`, each against the model that it extends.

    python benchmarks/zones_extensions.py

All have 2,000 simulated days, and are timed as in zones_likelihood.py. Last comes the error of the rule for Σ.
"""

from typing import Any

import numba
import numpy as np
from zones_likelihood import COPULAS, DAYS, NAMES, PARAMS, Task, microseconds, nearby, ours

import spillover
from demcmc.arrays import Floats
from spillover.filtering import kernels

SESSIONS = [zone for zone in NAMES for _ in range(2)]
TWO_ASSETS = [0.6, 0.07, 0.5, 0.3, 0.6, 0.1, 0.1, 0.5, 0.4, -0.1, -0.05, -0.18, -0.08, -0.04, 0.07]  # EUR and GBP
DRAWS = 2**21


@numba.njit
def _gradients(calls: int, xs: Floats, out: Floats, space: Any, data: Any) -> float:
    return sum([kernels.gradient(xs[i % len(xs)], out, space, data) for i in range(calls)])


def with_gradient(family: Any, theta: Floats) -> Task:
    xs = nearby(family, theta)
    return lambda calls: _gradients(calls, xs, np.empty(len(theta)), family.space, family.data)


def case(assets: int, margins: str, copula: str, nu: float = 6.0, **options: Any) -> tuple[Any, Floats]:
    n, params = 3 * assets, {name: np.kron(PARAMS[name], np.eye(assets)) for name in ("A", "A_same", "B", "G")}
    dependence = COPULAS[copula] if assets == 1 else TWO_ASSETS
    params |= {"k": np.repeat(PARAMS["k"], assets), "nu": np.full(n, nu), "copula_par": np.array(dependence)}
    params["copula_nu"] = np.full(len(dependence), 8.0)
    if options.get("correlation") == "free":
        params["M"] = 0.7 * np.eye(n) + 0.3
    if assets > 1 and "sessions" not in options:  # six zones in a row
        chain = np.eye(n, k=-1)
        params |= {"A": 0.8 * np.eye(n), "A_same": 0.05 * chain, "B": 0.03 * chain, "G": 0.08 * np.eye(n)}
    empty = spillover.Table.empty([f"y{i}" for i in range(n)])
    source = spillover.make_family("zones", empty, margins=margins, copula=copula, **options)
    return source.with_table(spillover.simulate_table(source, params, DAYS)), source.layout.pack(params)


def costs() -> None:
    realized = {"news": "realized", "realized_law": {"weight": 0.4, "sd": 0.6}}
    free, both = {"correlation": "free"}, {"sessions": SESSIONS}
    print(f"{'':<62}{'base, µs':>9}{'µs':>9}{'ratio':>7}{'with gradient':>15}")
    for law in (("normal", "gaussian"), ("t", "gaussian"), ("t", "student"), ("t", "gumbel")):
        one = case(1, *law)
        pairs = {"realised news": (one, case(1, *law, **realized))}
        if law[0] != "normal":
            pairs["free M"] = one, case(1, *law, **free)
        if law[1] != "gumbel":
            two = case(2, *law, **both)
            pairs |= {"two assets over one": (one, two), "two assets over six zones": (case(2, *law), two)}
        if law == ("t", "student"):
            pairs["two assets, truncate = 2, over one"] = one, case(2, *law, **both, truncate=2)
            pairs["free M, two assets"] = two, case(2, *law, **both, **free)
        for label, models in pairs.items():
            base, own, *slopes = microseconds(*(task(*model) for task in (ours, with_gradient) for model in models))
            name = f"{law[0]}, {law[1]}: {label}"
            print(f"{name:<62}{base:>9.1f}{own:>9.1f}{own / base:>7.1f}{slopes[1] / slopes[0]:>15.1f}", flush=True)


def accuracy() -> None:
    """Against random draws, whose own error shows between two halves."""
    print(f"\nlargest error of Σ, against {DRAWS:,} draws")
    for assets, copula in ((1, "student"), (1, "gumbel"), (2, "student")):
        for nu in (4.0, 6.0):
            family, theta = case(assets, "t", copula, nu, correlation="free")
            eta = family.shocks.draw_eta(theta, DRAWS, np.random.default_rng(1))
            whole, half = np.corrcoef(eta.T), np.corrcoef(eta[::2].T)
            error, noise = abs(family.sigma(theta) - whole).max(), abs(half - whole).max()
            print(f"{3 * assets} series, {copula}, nu = {nu:g}: {error:.4f}, where the draws' own is {noise:.4f}")


if __name__ == "__main__":
    costs()
    accuracy()
