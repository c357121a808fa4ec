import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

import demcmc
import spillover
from demcmc.defaults import with_defaults
from demcmc.errors import InputError
from demcmc.job import load_job
from demcmc.sampling.streams import chain_streams
from demcmc.studies.plan import request_for
from spillover import Fit, Table
from spillover.analysis.studies.stacking import along
from spillover.report.writing import compose
from tests.spillover.families.var.cases import TRUTH, simulated
from tests.spillover.families.var.designs import (
    DESIGNS,
    Design,
    equal,
    links,
    nothing,
    probability_of_a_rise,
    shrunk_draws,
    shrunk_family,
    totals,
    warmed_up,
)

QUICK = {"chains": 4, "ess": 100, "rhat": 1.1, "progress": False}


def with_a_regressor(days):
    rng = np.random.default_rng(3)
    x, (mu, first, second, sigma) = 50 + 3 * rng.standard_normal((days, 1)), map(np.array, TRUTH.values())
    y = mu + rng.multivariate_normal(0 * mu, sigma, days) * np.sqrt(4 / rng.chisquare(6, (days, 1)))
    y += (x - 50) * [0.3, 0, -0.2]
    for t in range(2, days):
        y[t] += first @ y[t - 1] + second @ y[t - 2]
    return Table(y * [1, 100, 0.01], ("a", "b", "c"), regressors=x, regressor_names=("x",))


def test_with_many_days_the_posterior_is_the_likelihoods():
    """The search and its standard errors come from the traced likelihood, which shares nothing with the sampler."""
    keys, table = {"lags": 2, "errors": "t", "regressors": ["x"]}, with_a_regressor(6000)
    estimate = spillover.optimize(spillover.make_family("var", table, **keys))
    family = spillover.make_family("var", table, prior="shrinkage", **keys)
    sampler, streams = family.own_sampler(), chain_streams(1, range(2))
    draws = np.vstack(sampler.sweeps(warmed_up(sampler, streams), streams, 250))
    steps = np.diag(0.1 * draws[:, :-1].std(axis=0))
    slopes = [family.gradient(estimate.theta + step) - family.gradient(estimate.theta - step) for step in steps]
    sd = np.sqrt(np.diag(np.linalg.inv(-np.array(slopes) / (2 * np.diag(steps))[:, None])))
    assert abs((draws[:, :-1].mean(axis=0) - estimate.theta) / sd).max() < 0.7  # shrinkage moves it a little
    assert_allclose(draws[:, :-1].std(axis=0), sd, rtol=0.2)
    assert_allclose(draws[:5, -1], [family._whole_likelihood.value(theta) for theta in draws[:5, :-1]])


def test_regressors_under_the_flat_prior_are_statsmodels_and_enter_the_paths():
    table = with_a_regressor(400)
    family = spillover.make_family("var", table, lags=2, regressors=["x"])
    theirs, theta = VAR(table.values, exog=table.regressors).fit(2), family.least_squares()
    assert_allclose(family.layout.unpack(theta)["D"], theirs.params[1:2].T)
    draws, at = family.exact_posterior()(np.random.default_rng(0), 2000), family.layout.slices["D"]
    assert abs((draws[:, at].mean(axis=0) - theta[at]) / theirs.stderr[1]).max() < 4 / np.sqrt(2000)
    paths = family.forecast(theta, 3, 20_000, np.random.default_rng(0)).returns
    expected = theirs.forecast(table.values[-2:], 3, np.full((3, 1), table.regressors.mean()))
    assert abs((paths.mean(axis=0) - expected) / paths.std(axis=0)).max() < 4 / np.sqrt(20_000)
    again = VAR(family.simulate(theta, 398, np.random.default_rng(0)), exog=table.regressors[2:]).fit(2)
    assert abs((again.params[1] - theirs.params[1]) / again.stderr[1]).max() < 4


@pytest.mark.parametrize("is_rough", [False, True])
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_a_chain_depends_on_neither_its_neighbours_nor_its_legs(errors, is_rough):
    """These walks are not stationary in every sweep. Rough ones have closed markets, and rising volatility."""
    y = (np.random.default_rng(0).normal(0.1, 1, (80, 3)) * np.linspace(1, 1 + 20 * is_rough, 80)[:, None]).cumsum(
        0
    )
    y[::7, 0] *= np.nan if is_rough else 1
    family = shrunk_family(y, 2, errors=errors)
    together, sampler, streams = shrunk_draws(family, 30, 1), family.own_sampler(), chain_streams(1, range(2, 3))
    states = warmed_up(sampler, streams)
    assert_array_equal(np.hstack([sampler.sweeps(states, streams, n) for n in (1, 29)])[0, :, :-1], together[2])
    assert not any(family.mean_model.violation(theta) for theta in together[2])


def test_the_prior_has_no_bearing_on_the_maximum_likelihood():
    flat, shrunk = (spillover.make_family("var", simulated(200), prior=prior) for prior in ("flat", "shrinkage"))
    assert_allclose(spillover.optimize(shrunk).theta, flat.least_squares(), atol=1e-4)


def test_explosive_data_are_refused():
    y = 1.05 ** np.arange(150)[:, None] * [1, 2] + np.random.default_rng(0).standard_normal((150, 2))
    with pytest.raises(InputError, match="explosive"):
        shrunk_draws(shrunk_family(y, 1), 50, 1, chains=1)


def test_more_coefficients_than_days():
    y = Design(links(15, 0.2, [(0, 1, 0, 1.2)], 4), np.eye(15)).sample(60, 0)
    family = shrunk_family(y, 4)
    found = spillover.connectedness(Fit.at(family, shrunk_draws(family, 50, 1))).sel(statistic="median")
    assert found["total"] < 10 and found["share"].sel(source="s0", target="s1") > 30
    assert np.isnan(found["total_least_squares"]) and np.isnan(found["granger_p_value"]).all()
    assert spillover.make_model("var", family.table, lags=4, prior="shrinkage").size > y.size


def test_independent_series_have_next_to_no_connectedness():
    found = np.array([totals(nothing(10, 4, True), 200, seed, 25) for seed in range(4)], object)
    assert max(map(np.median, found[:, 0])) < 3 and found[:, 1].min() > 15


def test_volatilities_of_their_own_do_not_weaken_the_shocks_correlation():
    design = Design(links(6, 0.2, []), equal(6, 0.6), True)
    found = [totals(design, 2000, seed, 25) for seed in range(4)]
    ours, theirs = np.array([(draws.mean(), other) for draws, other in found]).mean(axis=0) - design.total
    assert abs(ours) < 4 * found[0][0].std() / 2 < -theirs


@pytest.mark.study
@pytest.mark.parametrize("is_garch", [False, True])
@pytest.mark.parametrize("lags", [1, 4])
@pytest.mark.parametrize("n", [5, 10, 20])
def test_the_median_total_of_independent_series_is_under_three(n, lags, is_garch):
    assert np.median([np.median(totals(nothing(n, lags, is_garch), 200, seed)[0]) for seed in range(20)]) < 3


@pytest.mark.study
@pytest.mark.parametrize(("days", "rate"), [(200, 0.8), (2000, 0.85)])
def test_the_band_covers_the_total_and_errs_less_than_least_squares(days, rate):
    errors, samples = [], 100
    for name, design in DESIGNS.items():
        draws, theirs = zip(*(totals(design, days, seed) for seed in range(samples)), strict=True)
        lower, median, upper = np.quantile(draws, [0.05, 0.5, 0.95], axis=1) - design.total
        assert np.mean((lower < 0) & (upper > 0)) > rate - 2 * np.sqrt(rate * (1 - rate) / samples), name
        errors.append([np.sqrt(np.mean(np.square(each))) for each in (median, np.array(theirs) - design.total)])
    assert np.less(*np.mean(errors, axis=0))


@pytest.mark.study
@pytest.mark.parametrize(
    "design",
    [nothing(10, 1, False), nothing(5, 4, False), *(d for name, d in DESIGNS.items() if name.startswith("those"))],
)
def test_a_shorter_period_does_not_seem_more_connected(design):
    assert np.mean([probability_of_a_rise(design, seed) > 0.95 for seed in range(100)]) <= 0.1


@pytest.mark.parametrize(
    ("design", "lags"),
    [
        (nothing(5, 1, True), 1),
        (DESIGNS["those with GARCH-t shocks"], 1),
        (DESIGNS["persistent, second-lag links"], 2),
        (DESIGNS["persistent, second-lag links"]._replace(closed=0.03), 2),
        (Design(links(3, 0.3, [(3, 1, 0, 0.25)], 4), np.eye(3)), 4),
    ],
)
def test_the_lags_are_found(design, lags):
    assert sum(shrunk_family(design.sample(1000, seed), "auto").options.lags == lags for seed in range(10)) >= 9


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"prior": "shrinkage", "mean": "varma"}, 'needs mean = "var"'),
        ({"prior": "shrinkage", "fix": {"mu": 0}}, 'need prior = "flat"'),
        ({"lags": "best"}, "lags"),
        ({"regressors": ["x"]}, 'no regressor "x"'),
        ({"groups": {"one": ["a", "z"]}}, "no series"),
    ],
)
def test_bad_options_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        spillover.make_family("var", simulated(50), **keys)


@pytest.fixture(scope="module")
def frame():
    y = DESIGNS["persistent, second-lag links"].sample(500, 1)
    return pd.DataFrame(y, pd.bdate_range("2020-01-01", periods=500), list("abcde"))


@pytest.fixture(scope="module")
def fit(frame):
    return spillover.fit(frame, "var", lags="auto", groups={"one": ["a", "b"], "two": ["c", "d", "e"]}, **QUICK)


def test_the_default_is_shrunk_and_shows_least_squares_beside_it(fit, frame):
    assert fit.converged and fit.chosen == {"prior": "shrinkage", "errors": "t"} and fit.job["model"]["lags"] == 2
    theirs = 100 * VAR(frame.to_numpy()).fit(2).fevd(10).decomp[:, -1]
    assert_allclose(fit.spillovers(method="cholesky", statistic="least_squares").iloc[:5, :5], theirs)
    assert list(fit.connectedness(quantity="group_net", statistic="beside"))[-2:] == ["upper", "least_squares"]
    assert fit.connectedness(quantity="group_share").shape == (2, 2)
    assert np.isfinite(fit.forecast(2).to_numpy()).all()
    flat = spillover.fit(frame, "var", lags=2, prior="flat", progress=False)
    with pytest.warns(UserWarning, match="by their forecasts alone"):
        assert len(fit.compare(flat)) == 2
    with pytest.raises(InputError, match="no density in closed form"):
        fit.evidence()


def test_the_network_has_the_true_flows(fit):
    ax = fit.plot("network", by="series")
    places = {complex(*text.get_position()) / 1.14: text.get_text() for text in ax.texts if text.get_text()}

    def name(xy):
        return places[min(places, key=lambda place: abs(place - complex(*xy)))]

    arrows = sorted((a for a in ax.texts if not a.get_text()), key=lambda a: -a.arrowprops["width"])
    assert ("a", "b") in [(name(a.xyann), name(a.xy)) for a in arrows[:2]]
    assert len(fit.plot("network", least_squares=True)) == 2
    assert len(fit.plot("responses", series=["a", "b"], least_squares=True)[0].lines) == 4


@pytest.mark.filterwarnings("ignore")
def test_the_report_speaks_of_a_var(fit, tmp_path):
    page = fit.report(tmp_path / "var.html", draws=100).read_text()
    assert all(words in page for words in ("Connectedness between a", "Least squares gives", "within groups"))
    assert not any(words in page for words in ("variance equation", "sign term", "Fitted volatilities"))


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_a_run_resumes_with_the_draws_of_an_unbroken_one(frame, tmp_path):
    spillover.fit(frame, "var", draws=20, output=tmp_path / "a.nc", **QUICK)
    resumed = spillover.fit(frame, "var", draws=50, output=tmp_path / "a.nc", **QUICK)
    assert resumed.draws().equals(spillover.fit(frame, "var", draws=50, **QUICK).draws())


def test_windows_are_fitted_in_memory_and_judged(frame):
    study = spillover.fit(frame, "var", lags=2, window=200, step=150, keep=200, progress=False)
    assert study.converged and (study.fits["ess"] > 100).all() and (study.fits["rhat"] < 1.05).all()
    whole = spillover.fit(frame[-200:], "var", lags=2, **QUICK | {"ess": 1000})
    last, summary = study.summary().loc[frame.index[-1]], whole.summary()
    assert (abs(last["mean"] - summary["mean"]) < 4 * np.sqrt(1 / 100 + 1 / 1000) * summary["sd"]).all()
    assert len(study.plot(least_squares=True).lines) == 2
    sections = {section.title: section for section in compose(study, draws=100).sections}
    assert not sections["Connectedness over time"].cautions
    assert [item.name.split("-")[1] for item in sections["Connectedness over time"].items][:4] == [
        "total",
        "net",
        "to",
        "from",
    ]
    with pytest.warns(demcmc.ConvergenceWarning):
        short = spillover.fit(frame, "var", window=200, step=300, keep=80, ess=5000, max_draws=40, progress=False)
    assert set(short.fits["status"]) == {"max_draws"}


def test_a_long_study_keeps_fewer_draws_unless_told(tmp_path):
    pd.DataFrame(nothing(4, 1, False).sample(2771, 0), columns=list("abcd")).to_csv(tmp_path / "y.csv", index=False)
    (path := tmp_path / "job.toml").write_text(
        'data.path = "y.csv"\nmodel = {name = "var", lags = 4}\nstudy.window = 200'
    )
    chosen, told = (request_for(load_job(path, keys)) for keys in ([], ["study.keep=1000", "sampler.ess=300"]))
    assert (chosen.study.keep, chosen.variants[0].sampler.ess) == (80, 50)
    assert (told.study.keep, told.variants[0].sampler.ess, told.variants[0].sampler.chains) == (1000, 300, 4)


def test_stated_lags_stay(frame):
    assert spillover.fit(frame, "var", lags=0, **QUICK).job["model"]["lags"] == 0


def test_periods_of_unequal_length_draw_no_warning(frame):
    keys = {"periods": {"long": [2020, "2021-06"], "short": ["2021-07", 2021]}, "keep": 200}
    study = spillover.fit(frame, "var", lags=2, **keys, **QUICK)
    found = study.analyze("connectedness")
    long, short = (study.fit(period=name).draws("connectedness", "total").to_numpy() for name in keys["periods"])
    rise = found["probability_rose_total"].sel(period="short", since="long")
    assert not found.attrs["warnings"] and rise == pytest.approx(np.mean(short[:, None] > long + 1e-3))
    section = next(each for each in compose(study, draws=100).sections if each.title == "Connectedness")
    assert "the total rose from long to short" in section.findings[0]


def test_each_window_gets_its_own_lags():
    designs = nothing(3, 1, False), Design(links(3, 0, [(2, 1, 0, 0.8)], 3), np.eye(3))
    y = np.vstack([design.sample(300, 0) for design in designs])
    study = spillover.fit(y, "var", lags="auto", window=300, step=300, keep=100, progress=False)
    assert study.summary()["mean"].groupby(level=0).count().tolist() == [19, 37]
    assert study.total()["median"].gt(5).tolist() == [False, True]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("model.fix = {mu = 0}", "fix or priors"),
        ('model.errors = "skew-t"', "skewed errors"),
        ('model.mean = "varma"', "such a mean"),
    ],
)
def test_a_default_that_stays_flat_says_why(frame, tmp_path, keys, words):
    frame.to_csv(tmp_path / "y.csv")
    (path := tmp_path / "job.toml").write_text(f'data.path = "y.csv"\nmodel.name = "var"\n{keys}')
    choice = with_defaults(load_job(path)).choices[0]
    assert choice.keys == {"prior": "flat"} and words in choice.reason


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "keys",
    [{"prior": "flat", "vary": {"model.lags": [1, 2]}, "window": 60}, {"lags": 2, "window": 19, "draws": 20}],
)
def test_windows_that_are_analysed_at_once_have_their_own_answers(frame, keys):
    """Windows fail where a series stands still. A closed market leaves a short one without least squares."""
    data = frame[:300].copy()
    data.iloc[130:195, 0], data.iloc[270, 1] = 0, np.nan if "lags" in keys else 0
    groups = {"one": ["a", "b"]}
    study = spillover.fit(data, "var", step=20, keep=80, groups=groups, missing="closed", progress=False, **keys)
    with spillover.open_study(study.path) as opened:
        lengths = [len(lot) for lot, _ in opened.lots(lambda family: True)]
        assert len(lengths) < sum(lengths) / 2 and sum(lengths) < len(opened.entries)
        together = spillover.connectedness(opened, bands=[5])
        alone = along(opened, lambda fit: spillover.connectedness(fit, bands=[5]))
    assert together.attrs == alone.attrs
    xr.testing.assert_allclose(together, alone)


def test_windows_leave_out_the_regressors_that_the_model_does_not_name():
    study = spillover.fit(with_a_regressor(200), "var", prior="flat", window=100, step=50, keep=80, progress=False)
    with spillover.open_study(study.path) as opened:
        xr.testing.assert_allclose(spillover.connectedness(opened), along(opened, spillover.connectedness))


def test_rounding_makes_no_net_sender():
    """Two series without a link have a net of exactly 0."""
    family = shrunk_family(Design(links(2, 0.1, [], 1), equal(2, 0.6)).sample(500, 0), 1)
    thetas = np.vstack(shrunk_draws(family, 100, 1))
    is_linked = abs(family.layout.unpack(thetas)["Phi1"][:, [0, 1], [1, 0]]).max(axis=1) > 1e-12
    chances = spillover.connectedness(Fit.at(family, thetas))["probability_net_sender"]
    assert is_linked.mean() < 0.8 and chances.sum() == pytest.approx(is_linked.mean())


@pytest.mark.filterwarnings("ignore")
def test_filled_in_holidays_do_not_pass_for_heavy_tails():
    y = nothing(30, 1, False).sample(400, 0)
    y[::25] = 0
    fit = spillover.fit(y, "var", chains=4, draws=20, progress=False)
    assert fit.chosen == {"prior": "shrinkage", "errors": "normal"}
    assert np.median(fit.forecast(1).to_numpy() / y.var(axis=0)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("still", "days", "words"), [(10, 2, "are all zero in 20"), (1, 7, '"s0" is zero in 66')])
def test_zeros_under_which_t_errors_collapse_are_refused(still, days, words):
    y = nothing(10, 1, False).sample(70, 0)
    y[np.arange(70) % 7 < days, :still], y[2:6] = 0, y[2:6].copy()
    with pytest.raises(InputError, match=f"{words} of 70 rows"):
        shrunk_family(y, 1).own_sampler()
    assert np.isfinite(shrunk_draws(shrunk_family(y, 1, errors="normal"), 5, 1)).all()
