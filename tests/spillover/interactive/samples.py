import numpy as np
import pandas as pd

NAMES = ("$a_1$", "<b>")
LINKED = np.array([[0.12, 0.0], [0.2, 0.06]])  # from the first series to the second


def simulated(arch, days, seed=1):
    """A GARCH with that ARCH matrix, t errors and a correlation of 0.3, written out apart from the package."""
    rng, n = np.random.default_rng(seed), len(arch)
    z = np.sqrt(0.7) * rng.standard_normal((days, n)) + np.sqrt(0.3) * rng.standard_normal((days, 1))
    z *= np.sqrt(6 / rng.chisquare(8, (days, 1)))
    h = np.ones(n)
    for row in z:
        row *= np.sqrt(h)
        h = 0.08 + arch @ row**2 + 0.8 * h
    return pd.DataFrame(z, pd.bdate_range("2015-01-01", periods=days), [*NAMES, *"cdefghij"][:n])
