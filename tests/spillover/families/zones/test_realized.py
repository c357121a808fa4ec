"""Realised variances as news."""

from dataclasses import replace

import numpy as np
import pytest

import demcmc
import spillover
from demcmc.errors import InputError
from spillover import Fit, Table
from spillover.families.posterior import model_from_family
from spillover.families.zones.news import NewsLaw
from tests.spillover.analysis.test_catalogue import LACKS, run_all
from tests.spillover.families.zones import twin
from tests.spillover.families.zones.cases import (
    SESSIONS,
    assert_gradient,
    assert_recovers,
    blanked,
    random_params,
    simulated,
    twin_names,
    zones_on,
)
from tests.support import PLAIN_ZONES

LAW = {"weight": [0.2, 0.4, 0.6], "sd": [0.7, 0.5, 0.3], "ratio": [1.3, 1.0, 0.8]}
PARAMS = {
    "k": [0.05, 0.04, 0.06],
    "A": [[0.6, 0, 0.03], [0, 0.5, 0], [0, 0, 0.5]],
    "A_same": [[0, 0, 0], [0.1, 0, 0], [0, 0.05, 0]],
    "B": [[0, 0, 0], [0.1, 0, 0], [0, 0.2, 0]],
    "G": [[0.15, 0, 0.1], [0, 0.2, 0], [0, 0, 0.15]],
    "copula_par": [0.0, 0.0, 0.0],
}
SOURCE = zones_on(3, news="realized", realized_law=LAW)
THETA = SOURCE.layout.pack(PARAMS)


def sample(days, seed=1, **options):
    return spillover.make_family(
        "zones", spillover.simulate_table(SOURCE, PARAMS, days, seed=seed), news="realized", **options
    )


@pytest.mark.parametrize(("blanks", "options"), [(0, {}), (0.15, {"presample": "first"})])
def test_the_likelihood_and_its_gradient_match_the_twin(blanks, options):
    table = sample(90).table
    table = replace(table, values=blanked(table.values, blanks, 1))
    family = spillover.make_family("zones", table, news="realized", **options)
    realized = np.where(np.isnan(table.values), np.nan, table.realized)

    def slow(theta):
        params, presample = family.layout.unpack(theta), family.options.presample
        return twin.pointwise(table.values, params, *twin_names(family), presample, realized=realized).sum()

    theta = family.layout.pack(PARAMS | {"copula_par": [0.2, 0.5, -0.1]})
    assert family.loglik(theta) == pytest.approx(slow(theta), abs=1e-8)
    assert_gradient(family, theta, slow)


def test_squared_returns_as_realised_variances_give_the_model_of_squares():
    squares, _, theta = simulated(3, 90, 1)
    table = replace(squares.table, realized=squares.table.values**2)
    family = spillover.make_family("zones", table, news="realized")
    assert family.loglik(theta) == pytest.approx(squares.loglik(theta), abs=1e-11)
    law = family.news_law(theta)
    assert (law.weight > 0.999).all() and abs(law.noise).max() < 0.01
    exact = spillover.make_family("zones", table, news="realized", realized_law={"weight": 1, "sd": 0})
    paths = [each.forecast(theta, 3, 8, np.random.default_rng(1)).returns for each in (squares, exact)]
    np.testing.assert_allclose(*paths, rtol=1e-12)


def test_the_simulator_follows_the_filter_and_its_law_is_found_again():
    family = sample(days := 20_000)
    law, h = family.news_law(THETA), family.variances(THETA)
    news = family.table.realized / h
    assert (abs(news.mean(axis=0) - LAW["ratio"]) < 4 * news.std(axis=0) / np.sqrt(days)).all()
    np.testing.assert_allclose(family.ratio, LAW["ratio"], rtol=4 * np.sqrt(3 / days))
    np.testing.assert_allclose(law.weight, LAW["weight"], atol=4 / np.sqrt(days))
    np.testing.assert_allclose(law.noise, np.diag(LAW["sd"]) ** 2, atol=4 * 0.7**2 * np.sqrt(2 / days))
    np.testing.assert_allclose(np.var(news / LAW["ratio"], axis=0), law.normal_variance, rtol=0.15)


def test_forecasts_and_responses_are_the_means_of_the_equation():
    """With independent zones E h is linear, and B and G act on ratio × h."""
    family, paths = sample(90, realized_law=LAW), 100_000
    k, a, same, b, g = (np.array(PARAMS[name]) for name in ("k", "A", "A_same", "B", "G"))

    def expected(h, realized):
        found = []
        for _ in range(4):
            found.append(h := np.linalg.solve(np.eye(3) - same - b * LAW["ratio"], k + a @ h + g @ realized))
            realized = h * LAW["ratio"]
        return np.array(found)

    last = family.variances(THETA)[-1], family.table.realized[-1]
    h = np.einsum("ptii->pti", family.forecast(THETA, 4, paths, np.random.default_rng(1)).covariances)
    assert (abs(h.mean(axis=0) - expected(*last)) < 4 * h.std(axis=0) / np.sqrt(paths) + 1e-9).all()
    responses = spillover.impulse_responses(Fit.at(family, THETA), horizon=4)
    change = expected(last[0], last[1] + [0, 0, 1]) - expected(*last)
    found = responses["response"].sel(source="new_york", statistic="mean").transpose("lag", "target")
    np.testing.assert_allclose(found[1:], change, atol=1e-12)
    assert "realised variance" in responses.attrs["definition"]


def test_a_share_weighs_each_source_by_the_variance_of_its_realised_variance():
    only = PARAMS | {"A": np.zeros((3, 3)), "A_same": np.zeros((3, 3)), "B": np.zeros((3, 3))}
    share = spillover.spillover_table(Fit.at(SOURCE, only), horizon=1)["share"].sel(
        target="tokyo", statistic="mean"
    )
    z = np.random.default_rng(1).standard_normal((400_000, 3))
    news = SOURCE.news_law(THETA).roots(z, np.random.default_rng(2)) ** 2
    parts = np.var(news * LAW["ratio"] * SOURCE.level(SOURCE.layout.pack(only)) * PARAMS["G"][0], axis=0)
    np.testing.assert_allclose(share, 100 * parts / parts.sum(), atol=1)


def test_today_takes_the_realised_variances_so_far():
    family, rng = sample(91), np.random.default_rng(1)
    before, (r, realized) = (
        family.with_table(family.table.rows(slice(90))),
        (family.table.values[-1], family.table.realized[-1]),
    )
    today = {"tokyo": r[0], "london": r[1], "tokyo_realized": realized[0], "london_realized": realized[1]}
    paths = before.forecast(THETA, 1, 8, rng, today=today)
    np.testing.assert_allclose(np.diag(paths.covariances[0, 0]), family.variances(THETA)[-1], rtol=1e-6)
    np.testing.assert_allclose(paths.returns[:, 0, :2], np.tile(r[:2], (8, 1)))
    found = spillover.forecast(Fit.at(before, THETA), 1, today=today, weights=[1, 1, 0], paths=400)
    assert not found["value_at_risk"].values.any()
    with pytest.raises(InputError, match="give today's tokyo_realized"):
        before.forecast(THETA, 1, 8, rng, today={"tokyo": 0.1})


def test_a_known_realised_variance_moves_those_that_are_correlated_with_it():
    law, count = NewsLaw(np.zeros(2), np.array([[0.4, 0.3], [0.3, 0.5]])), 50_000
    logs = 2 * np.log(law.roots(np.zeros((count, 1, 2)), np.random.default_rng(1), [np.exp(0.5)]))[:, 0, 1]
    assert logs.mean() == pytest.approx(-0.25 + 0.75 * 1.2, abs=4 * np.sqrt(0.275 / count))
    assert logs.var() == pytest.approx(0.275, rel=4 * np.sqrt(2 / count))


def test_held_out_days_change_nothing_before_them():
    whole = sample(120).table
    fit = Fit.at(spillover.make_family("zones", whole.rows(slice(90)), news="realized"), THETA)
    found = spillover.backtest(fit, whole)
    wild = replace(whole, realized=np.vstack([whole.realized[:-1], 50 * whole.realized[-1]]))
    np.testing.assert_array_equal(spillover.backtest(fit, wild)["value_at_risk"], found["value_at_risk"])
    scores = spillover.make_family("zones", whole, news="realized").pointwise(THETA)[90:]
    np.testing.assert_allclose(found["log_score"], scores, atol=1e-6)
    assert "no forecast" in found.attrs["notes"][0]
    squares = Fit.at(spillover.make_family("zones", whole.rows(slice(90))), THETA)
    assert not spillover.backtest(squares, whole).attrs["notes"]
    with pytest.raises(InputError, match="lack realised variances"):
        spillover.backtest(fit, replace(whole, realized=None))


def test_refusals():
    table = sample(60).table
    holed = np.where(np.arange(60)[:, None] == 7, np.nan, table.realized)
    for realized, words in [
        (None, "needs each session's realised variance"),
        (table.realized * 1e-4, "square of the returns' units"),
        (holed, "day 8, but its realised variance is missing"),
        (-table.realized, "day 1, but"),
        (table.realized[:, :2], "shape"),
    ]:
        with pytest.raises(InputError, match=words):
            spillover.make_family("zones", replace(table, realized=realized), news="realized")
    with pytest.raises(InputError, match="realized_law"):
        spillover.simulate(zones_on(3, news="realized"), PARAMS, 10)
    with pytest.raises(InputError, match='needs news = "realized"'):
        zones_on(3, realized_law=LAW)
    with pytest.raises(InputError, match="lists 3 for 2"):
        zones_on(2, news="realized", realized_law=LAW)


def test_only_a_model_that_reads_them_records_them():
    family = sample(60)
    assert "realized" not in model_from_family(spillover.make_family("zones", family.table)).observed
    np.testing.assert_array_equal(model_from_family(family).observed["realized"].values, family.table.realized)


@pytest.mark.study
def test_each_analysis_serves_all_three_extensions_or_says_why_not():
    keys = {"sessions": SESSIONS[:4], "news": "realized", "correlation": "free", "margins": "t", "truncate": 1}
    source = zones_on(4, **keys, realized_law={"weight": 0.3, "sd": 0.5})
    params = random_params(source, np.random.default_rng(1)) | {"nu": [12] * 4}
    family = spillover.make_family("zones", spillover.simulate_table(source, params, 300), **keys)
    lacking = run_all(Fit.at(family, np.outer([0.99, 1], family.layout.pack(params))))
    assert lacking == LACKS["overlapping zones"] | {"connectedness", "links"}


@pytest.mark.study
def test_the_posterior_recovers_the_truth():
    assert_recovers(SOURCE, PARAMS | {"copula_par": [0.2, 0.5, 0.1]}, realized_law=None)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_result_and_a_study_keep_all_three_extensions(tmp_path):
    keys = {"news": "realized", "correlation": "free", "margins": "t", "truncate": 1, "select": True}
    table = sample(400).table
    table = Table(table.values[:, :2], ("a", "b"), realized=table.realized[:, :2], sessions=("one", "one"))
    short = {"chains": 4, "warmup": 30, "draws": 50, "progress": False}
    family = spillover.make_family("zones", table, **keys)
    demcmc.sample(model_from_family(family), output=tmp_path / "fit.nc", **short)
    fit = spillover.open_fit(tmp_path / "fit.nc")
    assert fit.family.loglik(fit.centre) == family.loglik(fit.centre)
    assert np.isfinite(spillover.links(fit)["probability_any"])
    spillover.write_report(tmp_path / "fit.nc", tmp_path / "page.html")
    assert all(words in (tmp_path / "page.html").read_text() for words in ("RV(t−1)", "M − Σ", "one session"))
    vary = {"model.news": ["squares", "realized"]}
    study = spillover.study(sample(400).table, "zones", window=300, step=100, vary=vary, **PLAIN_ZONES, **short)
    assert "no forecast" in spillover.compare(study).attrs["cautions"][-1]
    assert "no forecast" in spillover.backtest(study, draws=4, paths=100).attrs["notes"][0]
