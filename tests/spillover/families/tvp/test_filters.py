import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_t

import spillover
from spillover.families.tvp import learnt
from spillover.families.tvp.published import published_path
from tests.spillover.families.tvp.processes import garch_noise, true_shares, true_total, var_path
from tests.spillover.families.tvp.published_twin import published_twin
from tests.support import real_data

I6 = np.eye(6)
pytestmark = pytest.mark.filterwarnings("ignore::spillover.DataWarning")


def connected(data, model=None, **options):
    family = spillover.make_family("tvp-var", data, **model or {})
    return spillover.connectedness(spillover.Fit.at(family, np.zeros(family.layout.size)), **options)


def medians(found, name="daily_total"):
    return found[name].sel(statistic="median").values


def read(name):
    return pd.read_csv(real_data(name), index_col=0, parse_dates=True)


@pytest.mark.parametrize("lags", [1, 3])
def test_the_published_filter_follows_its_equations_through_unstable_days(lags):
    y = var_path(np.random.default_rng(0), (150, 0.3 * np.eye(3), np.eye(3)), (150, 1.02 * np.eye(3), np.eye(3)))
    phi, covariance = published_twin(y, lags, (0.98, 0.96), 60)
    found = published_path(y, lags, (0.98, 0.96), 60, len(y))
    assert (phi[10:] == phi[9:-1]).all(axis=(1, 2)).any()
    assert_allclose(found.phi, phi, atol=1e-7)
    assert_allclose(found.covariance, covariance, rtol=1e-6)


def test_the_published_tables_match_to_the_printed_digit():
    data = read("connectedness/gg2018.csv")
    groups = {"US": list(data)[:4], "JP": list(data)[4:]}
    found = connected(data, {"filter": "published", "groups": groups}).sel(statistic="mean").round(2)
    assert [found[name] for name in ("total", "total_internal", "total_external")] == [27.27, 18.97, 8.30]
    assert found["share"].isel(target=0).values.tolist() == [61.87, 25.27, 0.92, 2.76, 2.89, 1.92, 1.13, 3.23]
    assert found["to_others"].values.tolist() == [35.75, 42.72, 8.11, 19.85, 37.68, 37.39, 13.32, 23.31]
    found = connected(read("connectedness/cg2021.csv"), {"filter": "published"}, daily=False)
    found = found.sel(statistic="mean").round(2)
    assert found["total"] == 77.72
    assert found["share"].isel(target=0).values[:3].tolist() == [16.50, 11.31, 11.51]
    assert found["to_others"].values[:3].tolist() == [85.78, 86.87, 87.86]


def test_the_published_filter_says_what_it_reports_for_noise():
    rng, model = np.random.default_rng(0), {"filter": "published"}
    linked = connected(var_path(rng, (600, 0.2 * I6, 0.5 + 0.5 * I6)), model)
    noise = [connected(rng.standard_normal((600, 6)), model)["total"][0] for _ in range(8)]
    assert abs(linked["total_for_noise"] - np.mean(noise)) < 4 * np.std(noise) < np.mean(noise)
    assert f"{linked['total_for_noise'].item():.1f}" in linked.attrs["warnings"][0]


def test_the_regressions_settle_at_the_posterior_of_each_equation():
    """Given the large links, each is a plain Bayesian regression whose own slopes have a wider prior."""
    rng, regressions = np.random.default_rng(0), learnt._Regressions(3, 2)
    x, y = np.column_stack([np.ones(80), rng.standard_normal((80, 6)) @ rng.random((6, 6))]), rng.random((80, 3))
    for row, target in zip(x, y, strict=True):
        regressions.observe(row, target, 1.0)
    for _ in range(60):
        centre, variance = regressions._centre, regressions._variance
        regressions.solve()
    at, weights = 5 * len(learnt.MEMORIES) + 1, (1 - 1 / learnt.MEMORIES[1]) ** np.arange(80)[::-1]
    for i in range(3):
        mean, variances = regressions._links[at, :, i].copy(), np.full(7, learnt.SPREADS[5] ** 2)
        mean[[0, 1 + i, 4 + i]] += centre[at, 0]
        variances[[0, 1 + i, 4 + i]] += variance[at, 0]
        expected = np.linalg.solve(
            x.T * weights @ x + np.diag(1 / variances), x.T * weights @ y[:, i] + mean / variances
        )
        assert_allclose(regressions.means[at, :, i], expected, atol=1e-7)


def test_the_scores_are_t_densities_of_the_forecasts():
    y = garch_noise(np.random.default_rng(0), 80, 3) * [1, 10, 100]
    for row, day in enumerate(learnt.Filter(y, 2, 22, 1).run(), 22):
        law = multivariate_t(day.mean, day.covariance * (day.nu - 2) / day.nu, day.nu.item())
        assert_allclose(day.log_density, law.logpdf(y[row]))


@pytest.mark.parametrize("kind", ["normal", "garch", "persistent"])
def test_ten_unrelated_series_stay_under_3(kind):
    rng = np.random.default_rng(0)
    y = {
        "normal": rng.standard_normal((400, 10)),
        "garch": garch_noise(rng, 400, 10),
        "persistent": var_path(rng, (400, np.diag(np.linspace(0, 0.98, 10)), np.eye(10))) - 10,
    }[kind]
    found = connected(y, {"every": 4})
    assert found["total"].sel(statistic="mean") < 3
    assert np.quantile(medians(found), 0.95) < 3


def test_many_unrelated_series_are_unconnected_from_the_first_day():
    assert medians(connected(np.random.default_rng(0).standard_normal((70, 60)), {"every": 3}))[:4].max() < 3


def test_links_that_begin_halfway_are_found():
    linked = 0.2 * I6
    linked[1, 0] = linked[3, 2] = 0.5
    found = connected(var_path(np.random.default_rng(0), (600, 0.2 * I6, I6), (600, linked, I6)), {"every": 10})
    before, after = found.sel(day=slice(600)), found.sel(day=slice(800, None))
    assert medians(before).mean() < 1
    assert abs(medians(after).mean() / true_total(linked, I6) - 1) < 0.4
    net = after["daily_net"].mean("day")
    assert (net.sel(statistic="lower")[[0, 2]] > 0).all()
    assert (net.sel(statistic="upper")[[1, 3]] < 0).all()
    assert (
        found["daily_discount_slopes"].sel(day=slice(600, 750)).min() < before["daily_discount_slopes"][20:].min()
    )


@pytest.mark.study
@pytest.mark.parametrize("sigma", [I6, 0.5 + 0.5 * I6, np.kron(np.eye(2), np.full((3, 3), 0.6)) + 0.4 * I6])
def test_bands_cover_a_constant_truth(sigma):
    phi, rng, covered = 0.2 * I6, np.random.default_rng(0), []
    phi[1, 0] = phi[3, 2] = 0.5
    for _ in range(40):
        last = connected(var_path(rng, (500, phi, sigma)), {"every": 10}).isel(day=-1)
        bands = last["daily_total"].values, last["daily_share"].values[0, 1]
        truths = true_total(phi, sigma), true_shares(phi, sigma)[1, 0]
        covered.append([band[2] < truth < band[3] for band, truth in zip(bands, truths, strict=True)])
    assert (np.mean(covered, axis=0) > 0.9 - 3 * np.sqrt(0.09 / 40)).all()


def test_later_data_change_no_earlier_day():
    y = garch_noise(np.random.default_rng(0), 90, 3)
    other = np.vstack([y[:60], 5 + 9 * y[60:, ::-1], y])
    first, second = (connected(data, {"lags": 2}, bands=[5]).sel(day=slice(61)) for data in (y, other))
    for name in (name for name in first if name.startswith("daily_")):
        assert_array_equal(first[name].sel(day=slice(60)), second[name].sel(day=slice(60)))
    assert (first["daily_total"][-1] != second["daily_total"][-1]).all()


def test_units_and_levels_change_nothing():
    y = var_path(np.random.default_rng(0), (100, 0.15 + 0.2 * np.eye(3), 0.5 + 0.5 * np.eye(3)))
    assert_allclose(medians(connected(y * [1e-4, 1, 1e5] + [1, -50, 0])), medians(connected(y)), rtol=1e-6)


def test_stale_prices_twins_and_a_crash_leave_finite_numbers():
    y = np.random.default_rng(0).standard_normal((700, 4))
    y[:40, 0], y[100:600, 1], y[:, 3], y[650, 2] = 0, 0, y[:, 2], 1e4
    found = connected(y, {"every": 5})
    assert found["day"][0] == 42
    assert np.isfinite(found["daily_share"]).all()


@pytest.mark.parametrize(
    "name",
    [
        "connectedness/gg2018.csv",
        "connectedness/acg2020.csv",
        pytest.param("connectedness/cg2021.csv", marks=pytest.mark.study),
        pytest.param("returns/dy2012_log_variances.csv", marks=pytest.mark.study),
    ],
)
def test_real_data_are_forecast_better_than_by_the_published_filter(name):
    ours, theirs = (spillover.make_family("tvp-var", read(name), filter=kind) for kind in ("learnt", "published"))
    later = slice(200 - ours.table.days, None)
    assert ours.pointwise(None)[later].mean() > theirs.pointwise(None)[later].mean()
    squares = [(family.filter(None).residuals[later] ** 2).mean(axis=0) for family in (ours, theirs)]
    assert np.mean(squares[0] / squares[1]) < 1
