import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal

import spillover
from demcmc.errors import InputError
from spillover.analysis.spillovers import time_varying
from tests.spillover.families.tvp.processes import var_path
from tests.support import demcmc

PHI, SIGMA = np.array([[0.5, 0, 0], [0.4, 0.2, 0], [0, 0, 0]]), 0.3 + 0.7 * np.eye(3)
UNITS, LEVELS = np.array([1, 10, 0.1]), np.array([-5, 20, 0])
DATA = pd.DataFrame(
    var_path(np.random.default_rng(0), (330, PHI, SIGMA)) * UNITS + LEVELS,
    pd.bdate_range("2020-01-01", periods=330, name="date"),
    ["a", "b", "<c$>"],
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fit():
    return spillover.fit(DATA[:300], "tvp-var", groups={"ab": ["a", "b"]}, progress=False)


@pytest.fixture(scope="module")
def published():
    return spillover.fit(DATA[:300], "tvp-var", filter="published", progress=False)


def test_every_measure_comes_by_day_and_by_frequency(fit):
    found = fit.analyze("connectedness", 30, bands=[5])
    assert_array_equal(found["day"], DATA.index[21:300])
    for name in ("total", "net", "share", "pairwise_index", "portfolio", "band_net", "group_net"):
        daily = found[f"daily_{name}"]
        assert_allclose(daily.sel(statistic="mean").mean("day"), found[name].sel(statistic="mean"), atol=1e-9)
        assert (daily.sel(statistic="lower") < daily.sel(statistic="upper")).any()
    means = found.sel(statistic="mean")
    assert_allclose(means["daily_band_total"].sum("band"), means["daily_total"])


def test_a_day_s_band_has_the_level_of_any_other():
    """With one day, the mean over the days is that day."""
    family = spillover.make_family("tvp-var", DATA[:22])
    found = spillover.connectedness(spillover.Fit.at(family, np.zeros(family.layout.size)))
    assert_allclose(found["daily_total"].squeeze("day"), found["total"])


def test_the_published_filter_gives_no_probability_of_a_rise():
    keys = {"filter": "published", "prior_window": 50, "periods": {"one": [1, 165], "two": [166, 330]}}
    study = spillover.fit(DATA.to_numpy(), "tvp-var", **keys, progress=False)
    assert not [name for name in study.analyze("connectedness") if "rose" in name]


def test_many_pairs_come_by_day_only_on_request(published, monkeypatch):
    monkeypatch.setattr(time_varying, "_USUAL_PAIRS", 100)
    assert {"daily_net", "daily_share"} & set(spillover.connectedness(published)) == {"daily_net"}
    assert "daily_share" in spillover.connectedness(published, daily=True)
    assert "day" not in spillover.connectedness(published, daily=False).dims


def test_the_parameters_are_the_last_day_s_in_the_data_s_units(fit):
    phi = PHI * np.outer(UNITS, 1 / UNITS)
    truth = {"mu": LEVELS - phi @ LEVELS, "Phi1": phi, "Sigma": SIGMA * np.outer(UNITS, UNITS)}
    summary, layout = fit.summary(), spillover.open_fit(fit).family.layout
    assert (abs(summary["mean"] - layout.flatten(truth)) < 4 * summary["sd"]).all()
    assert summary["q5"]["Phi1[a->b]"] > 0


def test_a_forecast_goes_on_from_the_filter(fit):
    longer = spillover.make_family("tvp-var", DATA[:301])
    errors, covariances = longer.filter(None)
    own, rng = spillover.open_fit(fit), np.random.default_rng(0)
    returns = np.vstack([own.family.forecast(theta, 1, 20, rng).returns[:, 0] for theta in own.sample(1000)])
    sd = np.sqrt(np.diag(covariances[-1]))
    assert_allclose((returns.mean(axis=0) - DATA.values[300] + errors[-1]) / sd, 0, atol=0.05)
    assert_allclose(returns.std(axis=0), sd, rtol=0.06)
    assert_allclose(fit.forecast(2, paths=400, quantity="volatility").iloc[0], sd, rtol=0.06)


def test_a_comparison_scores_forecasts(fit, published):
    scores = fit.compare(published, held_out=DATA, names=["learnt", "published"])
    whole = spillover.make_family("tvp-var", DATA).pointwise(None)
    assert_allclose(scores.loc["learnt", ["elpd_loo", "held_out"]], [whole[:-30].sum(), whole[-30:].sum()])
    assert np.isfinite(scores.loc["published", "held_out"])


def test_plots_and_reports(fit, published, tmp_path):
    assert_array_equal(fit.plot().lines[0].get_ydata(), fit.connectedness(quantity="daily_total")["median"])
    assert [axes.get_title("left") for axes in fit.plot("net")] == ["ab", r"<c\$>"]
    assert len(published.plot("from", series=["b"])) == 1
    with pytest.raises(InputError, match='no series "d"'):
        published.plot("to", series=["d"])
    fit.plot("network")
    assert len(fit.plot("responses")) == 3
    plt.close("all")
    page = published.report(tmp_path / "report.html").read_text()
    assert "For noise the published filter would report" in page
    assert "<c$>" not in page
    assert "variance equation" not in page


def test_a_study_runs_from_a_job_file_on_two_ranks(tmp_path):
    DATA.to_csv(tmp_path / "y.csv")
    (tmp_path / "job.toml").write_text(
        '[data]\npath = "y.csv"\n[model]\nname = "tvp-var"\n'
        '[study]\nwindow = 250\nstep = 40\nvary = { "model.filter" = ["learnt", "published"] }\n'
    )
    done = demcmc("run", "job.toml", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    scores = spillover.compare(tmp_path / "runs" / "job.nc")
    assert scores.attrs["days"] == 80
    assert np.isfinite(scores["log_score"]).all()


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (DATA, {"kappa": [0.99, 0.99]}, 'go with filter = "published"'),
        (DATA, {"filter": "published", "kappa": [0.99, 1.5]}, "kappa"),
        (DATA, {"filter": "published", "every": 2}, "every is for the default"),
        (DATA[:150], {"filter": "published"}, "prior_window is 200"),
        (DATA, {"fix": {"mu": 0}}, "takes no fix"),
        (DATA, {"groups": {"x": ["d"]}}, "no series"),
        (DATA[["a"]], {}, "two series or more"),
        (DATA[:21], {}, "leaves none"),
        (spillover.Table(np.where(np.eye(330, 3), np.nan, DATA), ("a", "b", "c")), {}, "closed markets"),
        (np.random.default_rng(0).random((300, 70)), {"filter": "published"}, "4,900 slopes"),
    ],
)
def test_refusals(data, keys, message):
    with pytest.raises(InputError, match=message):
        spillover.make_family("tvp-var", data, **keys)


def test_what_needs_constant_parameters_is_refused():
    family = spillover.make_family("tvp-var", DATA)
    with pytest.raises(InputError, match="no constant parameters"):
        spillover.loglik(family, {"mu": LEVELS, "Phi1": PHI, "Sigma": SIGMA})
    with pytest.raises(InputError, match="no constant parameters"):
        spillover.optimize(family)
