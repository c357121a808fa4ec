"""Open the bond example's result with the installed ArviZ, and use the Python interface on it."""

import sys

import arviz

import demcmc
import spillover

path = sys.argv[1]
assert sys.version_info < (3, 12) or not arviz.__version__.startswith("0."), arviz.__version__
summary = arviz.summary(arviz.from_netcdf(path), round_to="none")
assert "A[tokyo->tokyo]" in summary.index and summary["r_hat"].max() < 1.01, summary
assert spillover.spillover_table(demcmc.load(path)) is not None

model = demcmc.Model(lambda x: -0.5 * x[0] ** 2, [demcmc.Parameter("mu")])
assert abs(demcmc.sample(model, chains=8, progress=False).posterior["mu"].std() - 1) < 0.1
print(f"ArviZ {arviz.__version__} opens {path}: {len(summary)} parameters.")
