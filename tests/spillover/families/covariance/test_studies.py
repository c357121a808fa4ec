"""Maxima and posteriors. Run with `-m study -s` to see the figures that the manual quotes."""

import time

import arviz as az
import numpy as np
import pytest
from scipy import stats

import demcmc
import spillover
from spillover.data.load import read_table
from spillover.data.table import Table
from spillover.families.posterior import model_from_family
from tests.spillover.families.covariance import twin
from tests.spillover.families.covariance.test_dynamics import ADC, BEKK, FACTOR, GDC, TABLE_3, VECH
from tests.spillover.families.covariance.test_likelihood import bekks_family
from tests.support import ROOT, real_data
from tests.support import demcmc as command

pytestmark = pytest.mark.study

TRUTHS = {"vech": VECH, "bekk": BEKK, "factor": FACTOR, "gdc": GDC, "adc": ADC}


def converged_draws(family, title):
    """(n, free) draws at the default settings, after ArviZ has confirmed that they converged."""
    model, start = model_from_family(family), time.process_time()
    result = demcmc.sample(model, progress=False, max_time=1800)
    seconds, stats_ = time.process_time() - start, result.sample_stats
    draws = np.concatenate(
        [result.posterior[p.name].values.reshape(*stats_.lp.shape, -1) for p in model.parameters], 2
    )
    rhat = max(float(az.rhat(draws[..., i])) for i in range(model.size))
    ess = min(float(az.ess(draws[..., i])) for i in range(model.size))
    calls = stats_.attrs["warmup_evaluations"], stats_.attrs["evaluations"]
    print(
        f"\n{title}: R-hat {rhat:.4f}, bulk ESS {ess:.0f}, calls {calls[0]} + {calls[1]}, {seconds:.1f} CPU seconds"
    )
    assert rhat < 1.01 and ess > 1000
    return draws.reshape(-1, model.size)


@pytest.mark.parametrize(("form", "published"), [("full", -7382), ("diagonal", -7388), ("scalar", -7417)])
def test_maxima_of_the_r_package_bekks(form, published):
    assert round(spillover.optimize(bekks_family("StocksBonds", form)).loglik) == published


def test_three_series_reach_a_higher_maximum_than_bekks_reports():
    family = bekks_family("GoldStocksBonds")
    estimate, e = spillover.optimize(family), family.table.values
    path = twin.covariances("bekk", estimate.params, e, family.table.regressors, presample="first")
    assert twin.log_densities(e, path).sum() == pytest.approx(estimate.loglik, abs=1e-6)
    assert estimate.loglik > 75249.5 and family.violation(estimate.theta) is None


def test_kroner_and_ngs_finding_holds_on_frenchs_portfolios():
    """Their two steps and years: bad news of large firms moves both variances; that of small firms, neither."""
    y = read_table(real_data("returns/french_size_weekly.csv"), columns=["small", "large"], end="1988-12-31").values
    lagged = np.hstack([y[10 - lag : -lag] for lag in range(1, 11)])
    design = np.column_stack([np.ones(len(lagged)), lagged, np.minimum(lagged, 0)])
    residuals = Table(y[10:] - design @ np.linalg.lstsq(design, y[10:])[0], ("small", "large"))
    family = twin.build("adc", residuals, mean="zero", memory="elementwise", constraint="in-sample")
    estimate = spillover.optimize(family, starts=32, initial=[TABLE_3])
    print(f"\n{estimate.loglik:.2f}, against {spillover.loglik(family, TABLE_3):.2f} at their values")
    print(estimate.params, estimate.stderr, sep="\n")
    from_small, from_large = np.abs(estimate.params["F"] / estimate.stderr["F"])
    assert estimate.converged and np.all(from_small < 2) and np.all(from_large > 3)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        *((name, "french_size_weekly.csv") for name in TRUTHS),
        ("bekk", "DaxCacNik.txt"),
    ],
)
def test_converges_on_real_data(name, file):
    family = twin.build(name, read_table(real_data(f"returns/{file}")))
    p = family.layout.unpack(family.theta(converged_draws(family, f"{name} on {file}")))
    if name == "adc":
        # Importance sampling around each mode puts 91% of the mass in the highest, and 7.5% in the next.
        assert np.mean(p["F"][:, 1, 0] * p["F"][:, 0, 0] < -0.25) == pytest.approx(0.91, abs=0.05)


def simulated(name, blank):
    """The family on 2,000 days of its own, with a share of the returns blanked; and the true x."""
    rng, truth = np.random.default_rng(1), TRUTHS[name] | {"mu": [0.05, -0.02]}
    values = spillover.simulate(twin.build(name, Table.empty(["a", "b"])), truth, 2000, seed=1)
    values[rng.random(values.shape) < blank] = np.nan
    family = twin.build(name, Table(values[np.isfinite(values).any(axis=1)], ("a", "b")))
    return family, family.layout.pack(truth)[family.space.free]


@pytest.mark.parametrize(("name", "blank"), [*((name, 0.0) for name in TRUTHS), ("vech", 0.1)])
def test_the_posterior_recovers_the_truth(name, blank):
    family, truth = simulated(name, blank)
    draws = converged_draws(family, f"{name} with {blank:.0%} blanked")
    gap = draws.mean(axis=0) - truth
    distance, worst = gap @ np.linalg.solve(np.cov(draws.T), gap), np.abs(gap / draws.std(axis=0)).max()
    print(f"the truth is at most {worst:.2f} sd off; jointly, p = {stats.chi2.sf(distance, len(gap)):.3f}")
    assert worst < 3.5 and distance < stats.chi2.ppf(0.999, len(gap))


@pytest.mark.parametrize("blank", [0.0, 0.1])
@pytest.mark.parametrize("name", TRUTHS)
def test_the_likelihood_ratio_accepts_the_truth(name, blank):
    family, truth = simulated(name, blank)
    theta = family.theta(truth)
    best = spillover.optimize(family, starts=2, initial=[family.layout.unpack(theta)]).loglik
    p_value = stats.chi2.sf(2 * (best - family.loglik(theta)), len(truth))
    print(f"\n{name} with {blank:.0%} blanked: p = {p_value:.3f}")
    assert 0.001 < p_value < 0.999


@pytest.mark.parametrize("name", TRUTHS)
def test_dividing_the_data_by_100_changes_only_the_units(name):
    table = read_table(real_data("returns/french_size_weekly.csv"))
    families = [twin.build(name, Table(table.values / divisor, table.names)) for divisor in (1, 100)]
    percent, decimal = (converged_draws(f, name) / f.box.upper[f.space.free] for f in families)
    # Each run has an ESS above 1,000.
    assert np.all(np.abs(percent.mean(axis=0) - decimal.mean(axis=0)) < 4 * percent.std(axis=0) * np.sqrt(2 / 1000))


@pytest.mark.parametrize("name", ["eccc", "egarch", *TRUTHS])
def test_the_jobs_run_as_they_stand(name, tmp_path):
    done = command("run", ROOT / "jobs" / f"{name}.toml", "--set", f'output.path="{tmp_path / "out.nc"}"')
    print(f"\n{name}: {done.stderr.splitlines()[-1]}")
    assert done.returncode == 0, done.stderr
