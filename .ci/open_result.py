"""Open the bond example's result with the installed ArviZ, and use the Python interface on it."""

import re
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import arviz
import pandas as pd

import demcmc
import spillover

path = sys.argv[1]
assert sys.version_info < (3, 12) or not arviz.__version__.startswith("0."), arviz.__version__
summary = arviz.summary(arviz.from_netcdf(path), round_to="none")
assert "A[tokyo->tokyo]" in summary.index and summary["r_hat"].max() < 1.01, summary
assert spillover.spillover_table(demcmc.load(path)) is not None

model = demcmc.Model(lambda x: -0.5 * x[0] ** 2, [demcmc.Parameter("mu")])
assert abs(demcmc.sample(model, chains=8, progress=False).posterior["mu"].std() - 1) < 0.1

if not arviz.__version__.startswith("0."):
    page = (Path(__file__).parents[1] / "docs/how-to/arviz.md").read_text()
    first, second = (demcmc.sample(model, chains=8, seed=seed, draws=2000, progress=False) for seed in (1, 2))
    exec(re.findall(r"(?s)```py\n(.*?)```", page)[0], scope := {"first": first, "second": second})
    assert scope["pooled"].posterior.sizes["chain"] == 16 and arviz.plot_trace(scope["pooled"])

prices = pd.read_csv(files("spillover.examples") / "ecb.csv", index_col="Date", parse_dates=True)[["USD", "GBP"]]
with tempfile.TemporaryDirectory() as folder:
    prices.to_parquet(Path(folder, "a.parquet"))
    prices.to_excel(Path(folder, "a.xlsx"))
    assert all(spillover.read_table(file, kind="prices").days == len(prices) - 1 for file in Path(folder).iterdir())
fit = spillover.fit(prices, "dcc", kind="prices", start="2022", cores=2, progress=False)
assert fit.converged and "Converged" in fit._repr_html_() and fit.plot().lines
assert fit.volatility.index.equals(prices.loc["2022":].index) and fit.forecast(2).shape == (2, 2)
assert fit.idata.observed_data["day"][-1] == prices.index[-1] and "nu" in arviz.summary(fit.idata).index
assert spillover.load(path).spillovers().shape == (5, 4)
print(f"ArviZ {arviz.__version__} opens {path}: {len(summary)} parameters.")
