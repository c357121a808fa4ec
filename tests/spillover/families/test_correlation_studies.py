"""Whole runs of `eccc` and `egarch` with the default sampler. `pytest -s` prints what each took."""

import time
from dataclasses import replace

import arviz
import numpy as np
import pytest
from scipy import stats

import demcmc
import spillover
from spillover.data.table import Table
from tests.spillover.families.correlation_twin import build
from tests.support import real_data

pytestmark = pytest.mark.study

TRUTHS = {
    "eccc": {"omega": [0.1, 0.15], "A": [[0.12, 0.03], [0.04, 0.15]], "B": [[0.82, -0.02], [0.05, 0.65]]},
    "egarch": {
        "omega": [0.02, -0.03],
        "A": [[0.2, 0.08], [0.05, 0.25]],
        "Theta": [[-0.1, -0.03], [0.0, -0.06]],
        "B": [[0.95, 0.0], [0.0, 0.9]],
    },
}
SHARED = {"mu": [0.05, -0.02], "R": [[1, 0.5], [0.5, 1]]}


def converged_draws(model):
    """(draws, size), once ArviZ agrees that the run has converged."""
    begun = time.process_time()
    result = demcmc.sample(model, seed=1, progress=False)
    seconds, posterior, counts = time.process_time() - begun, result.posterior, result.sample_stats.attrs
    summary = arviz.summary(result, kind="diagnostics", round_to=6)
    rhat, ess = summary["r_hat"].max(), summary[["ess_bulk", "ess_tail"]].to_numpy().min()
    print(f"\n{model.size} parameters: R-hat {rhat:.4f}, ESS {ess:.0f}, {seconds:.0f} CPU seconds in all")
    print({key: round(counts[key]) for key in ("warmup_evaluations", "evaluations", "sampling_cpu_seconds")})
    assert rhat < 1.01 and ess > 1000
    return np.hstack([posterior[p.name].values.reshape(-1, p.size) for p in model.parameters])


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        pytest.param("eccc", "french_size_weekly.csv", {}, id="eccc-french"),
        pytest.param("egarch", "french_size_weekly.csv", {}, id="egarch-french"),
        pytest.param("eccc", "DaxCacNik.txt", {"correlation": "dcc"}, id="eccc-dax"),
        pytest.param("egarch", "DaxCacNik.txt", {}, id="egarch-dax"),
        pytest.param("eccc", "dji30retw.csv", {"spillovers": "none", "correlation": "dcc"}, id="ten-series"),
    ],
)
def test_real_data_converge(name, file, options):
    table = spillover.read_table(real_data(f"returns/{file}"))
    converged_draws(spillover.make_model(name, Table(table.values[:, :10], table.names[:10]), **options))


@pytest.mark.parametrize("name", list(TRUTHS))
@pytest.mark.parametrize("blank", [0, 0.1], ids=["whole", "blanked"])
def test_simulated_truth_is_recovered(name, blank):
    rng, empty = np.random.default_rng(1), build(name, Table.empty(("x", "y")))
    truth = empty.layout.pack(TRUTHS[name] | SHARED)
    assert empty.violation(truth) is None
    returns = empty.simulate(truth, 2500, rng)
    closed = rng.random(returns.shape) < blank
    closed[closed.all(axis=1), 0] = False
    draws = converged_draws(spillover.make_model(name, Table(np.where(closed, np.nan, returns), empty.series)))
    gaps = draws.mean(axis=0) - truth
    print(f"largest gap {np.abs(gaps / draws.std(axis=0)).max():.2f} posterior sd")
    assert (np.abs(gaps) < 3.5 * draws.std(axis=0)).all()
    assert gaps @ np.linalg.solve(np.cov(draws.T), gaps) < stats.chi2(len(truth)).ppf(0.999)


@pytest.mark.parametrize("name", list(TRUTHS))
def test_decimals_give_the_posterior_of_percent(name):
    table = spillover.read_table(real_data("returns/french_size_weekly.csv"))
    percent, decimals = (
        converged_draws(spillover.make_model(name, replace(table, values=table.values / unit))) for unit in (1, 100)
    )
    places = build(name, table).layout.slices
    decimals[:, places["mu"]] *= 100
    if name == "eccc":
        decimals[:, places["omega"]] *= 100**2
    else:
        decimals[:, places["omega"]] += (1 - decimals[:, places["B"]]) * np.log(100**2)
    # Each run has an ESS above 1,000.
    assert (
        np.abs(decimals.mean(axis=0) - percent.mean(axis=0)) < 4 * np.sqrt(2 / 1000) * percent.std(axis=0)
    ).all()
