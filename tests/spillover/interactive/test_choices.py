from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import demcmc
import spillover
from demcmc.defaults import with_choices
from demcmc.job import Job
from demcmc.settings import OutputSettings, SamplerSettings
from spillover.interactive.labels import Labels
from tests.spillover.interactive.samples import simulated
from tests.support import real_data

UNLINKED = 0.1 * np.eye(3)
RETURNS = simulated(UNLINKED, 800).set_axis(list("abc"), axis=1)


def chosen(frame, name="eccc", **keys):
    job = Job(Path(), {}, {"name": name, **keys}, SamplerSettings(), OutputSettings(), given=frame)
    choices = with_choices(job, None).choices
    return {key: value for choice in choices for key, value in choice.keys.items()}


def test_the_choices_suit_the_model_and_the_number_of_series():
    safe = {"errors": "t", "select": True, "common": True}
    assert chosen(RETURNS) == safe | {"spillovers": "arch", "constraint": "nonnegative"}
    assert chosen(RETURNS[["a", "b"]]) == chosen(RETURNS, "egarch") == safe
    assert chosen(RETURNS, "bekk") == {"errors": "t", "select": True}
    assert chosen(RETURNS["a"], "gjr") == chosen(RETURNS, "vech") == {"errors": "t"}
    assert chosen(RETURNS, "zones") == {"margins": "t", "copula": "student", "select": True}
    assert chosen(RETURNS, "var") == {"prior": "shrinkage", "errors": "t"} and not chosen(
        RETURNS, "var", prior="flat"
    )


def test_the_users_own_keys_stand():
    assert chosen(RETURNS, errors="normal", select=False, constraint="unrestricted") == {}
    assert "spillovers" not in chosen(RETURNS, fix={"B[a->b]": 0})
    assert chosen(RETURNS, priors={"nu": {"upper": 100}}, slab_scale=0.02) == chosen(RETURNS)


@pytest.mark.parametrize("lag", [1, 2])
def test_a_lead_gets_a_var_mean(lag):
    led = RETURNS.assign(b=RETURNS["b"] + 0.4 * RETURNS["a"].shift(lag, fill_value=0))
    assert (chosen(led)["mean"], chosen(led).get("lags", 1)) == ("var", lag)
    assert "mean" not in chosen(led, mean="constant")


def with_leverage(seed, weight, days=2000):
    """Two stochastic volatilities. A fall of the first raises its own by `weight`, and a rise lowers it."""
    rng = np.random.default_rng(seed)
    z, logs = rng.standard_t(6, (days, 2)) / 1.5**0.5, np.zeros((days, 2))
    for t in range(1, days):
        logs[t] = 0.97 * logs[t - 1] + 0.15 * rng.standard_normal(2) - [weight * z[t - 1, 0], 0]
    return pd.DataFrame(z * np.exp(logs / 2), columns=["a", "b"])


def test_asymmetry_is_chosen_where_falls_raise_the_volatility():
    assert sum("asymmetric" in chosen(with_leverage(seed, 0.0), "ccc") for seed in range(30)) <= 1
    assert sum("asymmetric" in chosen(with_leverage(seed, 0.15), "ccc") for seed in range(10)) >= 9
    assert chosen(with_leverage(0, 0.15), "garch") == {"errors": "t"}


def test_no_lead_gets_none():
    assert sum("mean" in chosen(simulated(UNLINKED, 500, seed), "vech") for seed in range(40)) <= 1


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("garch", "A B R"),
        ("ccc", "A B R"),
        ("gjr", "A G B R"),
        ("dcc", "A B a b"),
        ("varma-agarch", "Phi1 A G B R"),
    ],
)
def test_the_names_that_people_try_first(name, fields):
    layout = spillover.make_family(name, RETURNS).layout
    assert set(layout.fields) == {"mu", "omega", *fields.split()}
    assert ("B[a->b]" in layout.labels) == ("A[a->b]" in layout.labels) == (name == "varma-agarch")


@pytest.mark.parametrize(
    ("name", "keys", "letters"),
    [("varma-agarch", {}, "AGB"), ("bekk", {"select": True}, "AB"), ("egarch", {}, ["A", "Theta"])],
)
def test_a_whole_link_is_fixed(name, keys, letters):
    family = spillover.make_family(name, RETURNS, fix={"c->a": 0}, **keys)
    assert set(np.array(family.layout.labels)[~family.space.is_free]) == {f"{letter}[c->a]" for letter in letters}


@pytest.mark.parametrize(("fix", "message"), [({"a->d": 0}, "no link"), ({"a->b": 0.1}, "can only be 0")])
def test_a_wrong_link_is_refused(fix, message):
    with pytest.raises(demcmc.InputError, match=message):
        spillover.make_family("eccc", RETURNS, fix=fix)


def test_a_year_is_a_start():
    assert str(spillover.read_table(RETURNS, start="2016").dates[0]) == "2016-01-01"


@pytest.mark.parametrize(
    "frame",
    [
        RETURNS[::-1],
        RETURNS.tz_localize("America/New_York"),
        RETURNS.reset_index(drop=True),
        RETURNS.set_axis(range(3), axis=1),
        RETURNS.set_axis(pd.period_range("1950-01", periods=800, freq="M")),
        RETURNS.reset_index(drop=True).mask(np.arange(2400).reshape(800, 3) == 100),
    ],
    ids=["newest first", "time zone", "undated", "unnamed", "periods", "undated with a gap"],
)
def test_rows_and_columns_get_the_users_own_labels(frame):
    table = spillover.read_table(frame)
    labels = Labels(table, frame)
    assert np.array_equal(frame.loc[labels.index, labels.series], table.values)


def test_hedging_removes_the_square_of_the_correlation():
    for rho in (0.0, 0.6):
        covariance = np.array([[4, 2 * rho], [2 * rho, 1]])
        y = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 20_000)
        family = spillover.make_family("var", y, mean="constant")
        found = spillover.hedging(spillover.Fit.at(family, {"mu": [0, 0], "Sigma": covariance})).sel(
            statistic="mean"
        )
        error = 2 * rho * (1 - rho**2) / np.sqrt(len(y))
        assert found["effectiveness"].values[[0, 1], [1, 0]] == pytest.approx(rho**2, abs=4 * error + 1e-12)
        least = 1 / np.linalg.inv(covariance).sum()
        assert found["portfolio_effectiveness"].values == pytest.approx(1 - least / np.diag(covariance), abs=0.02)


def test_objects_print_briefly_and_editors_see_every_name():
    family = spillover.make_family("var", RETURNS)
    model, fit = spillover.make_model("var", RETURNS), spillover.Fit.at(family, np.ones(family.layout.size))
    assert repr(model) == "<demcmc.Model of 18 parameters: mu[3], Phi1[9], Sigma[6]>"
    assert repr(fit) == "<Fit of var to a, b, c in 800 rows from 2015-01-01 to 2018-01-24: 1 × 1 draws>"
    assert "sample" in dir(demcmc)
    assert all(getattr(spillover, name).__name__ == name for name in dir(spillover))


@pytest.mark.study
def test_closes_from_three_time_zones_give_the_answer_of_the_var_mean():
    files = {"Nikkei": "nikkei225", "DAX": "dax", "SP500": "sp500"}
    closes = {
        name: pd.read_csv(real_data(f"daily/{file}.csv"), index_col=0, parse_dates=True)["Close"]
        for name, file in files.items()
    }
    fit = spillover.fit(pd.DataFrame(closes), "eccc", kind="prices")
    print(fit, fit.spillovers(statistic="all").loc["Nikkei"], sep="\n")
    assert fit.converged and fit.chosen["mean"] == "var" and not fit.warnings
    assert 1 < fit.spillovers().loc["Nikkei", "SP500"] < 11  # as in docs/evidence/validation.md


@pytest.mark.study
@pytest.mark.parametrize(("series", "seed"), [(3, 1), (3, 2), (2, 3)])
def test_data_without_links_show_none(series, seed):
    prices = 100 * np.exp(simulated(0.1 * np.eye(series), 2000, seed).cumsum() / 100)
    fit = spillover.fit(prices, "eccc", kind="prices")
    print(fit)
    assert fit.converged and fit.links().max(axis=None) < 0.5
    assert not fit.links(quantity="discovered").any(axis=None)
