"""Whole fits of the extensions: recovery, link selection, the jobs and their reports."""

from dataclasses import replace

import numpy as np
import pytest

import demcmc
import spillover
from spillover import Fit, Table
from tests.spillover.families.extensions.cases import MODELS, NAMES, fit_at_truth, without_data
from tests.support import ROOT
from tests.support import demcmc as command

pytestmark = pytest.mark.study


def sampled(name, table, path, **options):
    demcmc.sample(spillover.make_model(name, table, **options), seed=1, ess=1000, output=path, progress=False)
    return spillover.open_fit(path)


@pytest.mark.filterwarnings("error::demcmc.ConvergenceWarning")
@pytest.mark.parametrize("key", MODELS)
def test_the_posterior_recovers_the_truth(key, tmp_path):
    """Among some hundred parameters, 3.5 sds are passed by chance one time in twenty."""
    truth = fit_at_truth(key, 4000)
    thetas = sampled(MODELS[key][0], truth.family.table, tmp_path / "fit.nc", **MODELS[key][1]).sample(4000)
    misses = (thetas.mean(axis=0) - truth.centre) / thetas.std(axis=0)
    print(key, len(misses), abs(misses).max().round(2), np.sqrt((misses**2).mean()).round(2))
    assert abs(misses).max() < 3.5


@pytest.mark.parametrize("loss_target", ["mean", "covariance"])
def test_only_the_uncentred_adcc_recovers_g_from_its_own_samples(loss_target):
    names, keys = (
        ("a", "b", "c"),
        {"mean": "zero", "spillovers": "none", "correlation": "adcc", "loss_target": loss_target},
    )
    params = {"omega": [0.05] * 3, "A": [0.08] * 3, "B": [0.87] * 3, "a": 0.02, "b": 0.93, "g": 0.04}
    source = spillover.make_family("eccc", Table.empty(names), target=(0.5 + 0.5 * np.eye(3)).tolist(), **keys)
    tables = (Table(spillover.simulate(source, params, 10_000, seed=seed), names) for seed in range(8))
    fits = (
        spillover.optimize(spillover.make_family("eccc", t, **keys), starts=0, initial=[params]) for t in tables
    )
    g = np.array([fit.params["g"] for fit in fits])
    print(loss_target, g.mean(), error := g.std(ddof=1) / np.sqrt(len(g)))
    assert (abs(g.mean() - params["g"]) < 4 * error) == (loss_target == "mean")


@pytest.mark.parametrize("key", ["power", "cholesky", "adcc", "skewed eccc", "arfima"])
@pytest.mark.parametrize("link", [0, 0.12])
def test_selection_finds_the_link_that_exists_and_no_other(key, link, tmp_path):
    source, params = without_data(key)
    params = params | {"A": [[0.08, 0], [link, 0.07]]} | ({"G": np.diag([0.06, 0.05])} if "G" in params else {})
    table = Table(spillover.simulate(source, params, 2500), NAMES)
    fit = sampled(MODELS[key][0], table, tmp_path / "fit.nc", select=True, **MODELS[key][1])
    found = spillover.links(fit)["probability"].values
    print(key, link, found[0, 1].round(2), found[1, 0].round(2))
    assert (found[0, 1] > 0.5) == bool(link) and found[1, 0] < 0.5


def test_the_evidence_for_a_free_power_is_the_same_in_any_units(tmp_path):
    table, found = fit_at_truth("power", 1000).family.table, []
    for unit in (1, 0.01):
        rescaled = replace(table, values=unit * table.values[:, :1], names=NAMES[:1])
        evidence = spillover.evidence(sampled("eccc", rescaled, tmp_path / f"{unit}.nc", power="free"))
        found.append([evidence["log_evidence"] + table.days * np.log(unit), evidence["log_evidence_error"]])
    (first, second), errors = np.array(found, float).T
    assert abs(first - second) < 4 * np.hypot(*errors) < 1


def test_a_series_at_the_edge_of_stationarity_draws_a_warning():
    family = fit_at_truth("arfima").family
    thetas = np.tile(fit_at_truth("arfima").centre, (200, 1))
    thetas[:, family.layout.indices("d")] = [0.5, 0.3] - 0.02 * abs(np.random.default_rng(1).normal(size=(200, 1)))
    (warning,) = family.review(Fit.at(family, thetas).sample(200))
    assert "d[a] presses against 0.5" in warning


@pytest.mark.parametrize("job", ["power", "arfima", "cholesky", "adcc", "skew-t"])
def test_the_jobs_run_as_they_stand_and_give_a_report_and_a_forecast(job, tmp_path):
    result = tmp_path / "out.nc"
    done = command("run", ROOT / "jobs" / f"{job}.toml", "--set", f'output.path="{result}"', ranks=2)
    assert done.returncode == 0, done.stderr
    spillover.write_report(result, tmp_path / "page.html", draws=200)
    assert "test of constant correlations" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert np.isfinite(spillover.forecast(result, 5, draws=20, paths=1000)["value_at_risk"]).all()
