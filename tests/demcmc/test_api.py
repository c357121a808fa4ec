"""A user's own model through `demcmc.sample`."""

import dataclasses
import gc
import hashlib
import json
from typing import NamedTuple

import arviz
import numba
import numpy as np
import pytest

import demcmc
from demcmc import InputError, Model, Parameter
from demcmc.storage.result import Result, path_of

pytestmark = pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")

Y = np.array([1.2, 0.4, 2.9, 1.7, 0.8, 2.2])
QUICK = {"chains": 6, "warmup": 40, "draws": 30, "progress": False}


def density(x, y):
    total = 0.0
    for value in y:
        total -= np.log(x[1]) + 0.5 * ((value - x[0]) / x[1]) ** 2
    return total


jitted = numba.njit(density)
MODEL = Model(jitted, [Parameter("mu"), Parameter("sigma", lower=0)], (Y,))


def variant(**changes):
    return dataclasses.replace(MODEL, **changes)


def test_a_result_is_what_arviz_reads(tmp_path):
    result = demcmc.sample(MODEL, output=tmp_path / "deep" / "a.nc", progress=False)
    again = arviz.from_netcdf(tmp_path / "deep" / "a.nc")
    assert type(result) is type(again) and result.posterior.equals(again.posterior)
    summary = arviz.summary(result, round_to="none")
    assert summary.r_hat.max() < 1.01 and summary[["ess_bulk", "ess_tail"]].min().min() > 1000
    assert abs(summary.loc["mu", "mean"] - Y.mean()) < 4 * summary.loc["mu", "mcse_mean"]
    mu, sigma = result.posterior.mu.values[3, 7], result.posterior.sigma.values[3, 7]
    assert result.sample_stats.lp.values[3, 7] == pytest.approx(density([mu, sigma], Y))
    assert result.sample_stats.acceptance.dims == result.sample_stats.gamma.dims == ("chain", "block")
    assert np.array_equal(result.observed_data.y, Y)
    assert result.attrs["demcmc_format"] == 1 and json.loads(result.attrs["job"])["sampler"]["chains"] == 64
    assert "numba" in json.loads(result.attrs["versions"]) and len(result.attrs["data_hash"]) == 64
    assert [path.name for path in (tmp_path / "deep").iterdir()] == ["a.nc"]


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_plain_python_gives_the_draws_of_numba_and_every_call_is_counted(scheme):
    seen = []

    def counted(x, y):
        seen.append(x[0])
        return jitted(x, y)

    def support(x, y):
        return x[0] < 2

    plain = demcmc.sample(variant(log_density=counted, support=support), scheme=scheme, **QUICK)
    compiled = demcmc.sample(variant(support=numba.njit(support)), scheme=scheme, **QUICK)
    assert plain.posterior.equals(compiled.posterior) and plain.posterior.mu.shape == (6, 30)
    assert max(seen) < 2
    attrs = plain.sample_stats.attrs
    assert attrs["evaluations"] + attrs["warmup_evaluations"] == len(seen) and attrs["sampling_cpu_seconds"] > 0


def test_arviz_joins_the_chains_of_two_results(tmp_path):
    for seed, chains in [(1, 6), (2, 5)]:
        demcmc.sample(MODEL, output=tmp_path / f"{seed}.nc", **QUICK | {"seed": seed, "chains": chains})
    first, second = (arviz.from_netcdf(tmp_path / f"{seed}.nc") for seed in (1, 2))
    joined = arviz.concat(first, second, dim="chain")
    assert np.array_equal(joined.posterior.mu, np.concatenate([first.posterior.mu, second.posterior.mu]))
    assert joined.sample_stats.lp.shape == (11, 30)
    first.to_netcdf(tmp_path / "copy.nc")
    with pytest.raises(InputError, match="no state to resume from"):
        demcmc.sample(MODEL, output=tmp_path / "copy.nc", **QUICK)


def test_seeds_differ():
    assert not demcmc.sample(MODEL, seed=1, **QUICK).posterior.equals(
        demcmc.sample(MODEL, seed=2, **QUICK).posterior
    )


class Nested(NamedTuple):
    y: np.ndarray
    label: str


def test_jitted_densities_with_other_kinds_of_arguments():
    @numba.njit
    def fancy(x, nested, count, flag, nothing, rows, offset=0.0):
        return jitted(x, nested.y[:count]) + offset + rows[0][0] if flag and nested.label == "y" else -np.inf

    declared = numba.njit("float64(float64[:], float64[:])")(density)
    wanted = demcmc.sample(MODEL, **QUICK).posterior
    args = (Nested(Y, "y"), 6, True, None, numba.typed.List([np.zeros(1)]))
    assert demcmc.sample(variant(log_density=fancy, args=args), **QUICK).posterior.equals(wanted)
    assert demcmc.sample(variant(log_density=declared), **QUICK).posterior.equals(wanted)


def test_shapes_labels_and_optional_groups():
    dates = np.datetime64("2020-01-01") + np.arange(7)
    model = Model(
        lambda x: -0.5 * np.sum((x - np.arange(7)) ** 2) * 100,
        [Parameter("w", (2, 3), dims=("from", "to")), Parameter("last")],
        coords={"from": ["=SUM(A1)", "München/東京"], "date": dates},
        observed={"y": demcmc.Variable(("date",), np.ones(7))},
        pointwise=lambda x: x[1:] * 2,
        pointwise_dim="date",
    )
    result = demcmc.sample(model, **QUICK | {"warmup": 200}, log_likelihood=True, warmup_posterior=True)
    assert result.posterior.w.sel({"from": "München/東京", "to": 1}).mean() == pytest.approx(4, abs=0.1)
    assert result.warmup_posterior.w.shape == (6, 200, 2, 3)
    assert np.array_equal(result.log_likelihood.y[..., -1], 2 * result.posterior["last"])
    assert np.array_equal(result.log_likelihood.date, dates[1:]) and np.array_equal(
        result.observed_data.date, dates
    )
    with Result(path_of(result)) as file:
        assert file.labels[3] == "w[München/東京, 0]" and np.array_equal(file.coords["date"], dates)
        assert np.array_equal(file.rows()[..., 3], file.entry(3))
        assert np.array_equal(file.sample(1000), file.rows().reshape(-1, 7))


def test_a_temporary_file_goes_with_its_result():
    result = demcmc.sample(MODEL, **QUICK)
    path = path_of(result)
    assert path.exists()
    del result
    gc.collect()
    assert not path.parent.exists()


@pytest.mark.parametrize("warmup", [0, 1, 3, 5])
@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_the_shortest_runs(warmup, scheme):
    result = demcmc.sample(MODEL, chains=4, warmup=warmup, draws=1, scheme=scheme, progress=False)
    assert result.posterior.mu.shape == (4, 1) and result.sample_stats.attrs["warmup_draws"] == warmup


def test_a_limit_warns_and_names_the_parameters():
    with pytest.warns(demcmc.ConvergenceWarning, match=r"(?s)max_draws.*sigma: .*ESS"):
        demcmc.sample(MODEL, chains=4, max_draws=20, progress=False)


def test_nan_densities_are_refused_and_reported():
    with pytest.warns(UserWarning, match="density was NaN"):
        result = demcmc.sample(variant(log_density=lambda x, y: np.nan if x[0] > 1.5 else jitted(x, y)), **QUICK)
    assert result.posterior.mu.max() <= 1.5 and result.sample_stats.attrs["nan_evaluations"] > 0


@pytest.mark.parametrize("wrap", [lambda function: function, numba.njit])
def test_the_model_s_own_exception_reaches_the_caller(wrap):
    def fragile(x, y, calls):
        calls[0] += 1
        if calls[0] > 500:
            raise ZeroDivisionError("in the user's code")
        return jitted(x, y)

    with pytest.raises(ZeroDivisionError, match="user's code"):
        demcmc.sample(variant(log_density=wrap(fragile), args=(Y, np.zeros(1))), **QUICK)


@pytest.mark.parametrize(
    ("changes", "settings", "named"),
    [
        ({}, {"seed": 2}, r"sampler.seed \(1 there, 2 now\)"),
        ({}, {"chains": 8}, "sampler.chains"),
        ({"args": (Y + 1e-7,)}, {}, "the data"),
        ({"log_density": lambda x, y: 2 * jitted(x, y)}, {}, "the model's code"),
        ({"parameters": [Parameter("mu"), Parameter("sigma", lower=0.01)]}, {}, "the bounds"),
    ],
)
def test_another_job_s_result_is_kept_unless_asked(tmp_path, changes, settings, named):
    path = tmp_path / "a.nc"
    demcmc.sample(MODEL, output=path, **QUICK)
    before = hashlib.sha256(path.read_bytes()).digest()
    with pytest.raises(InputError, match=named):
        demcmc.sample(variant(**changes), output=path, **QUICK | settings)
    assert hashlib.sha256(path.read_bytes()).digest() == before
    replaced = demcmc.sample(variant(**changes), output=path, overwrite=True, **QUICK | settings)
    assert replaced.posterior.equals(demcmc.sample(variant(**changes), **QUICK | settings).posterior)


def test_a_change_outside_the_density_s_source_is_refused_too(tmp_path):
    power = [1.0]
    model = variant(log_density=lambda x, y: power[0] * jitted(x, y))
    demcmc.sample(model, output=tmp_path / "a.nc", **QUICK)
    power[0] = 1.01
    with pytest.raises(InputError, match="density at the saved points"):
        demcmc.sample(model, output=tmp_path / "a.nc", **QUICK)


def test_data_that_differ_in_the_last_bit_resume(tmp_path):
    demcmc.sample(MODEL, output=tmp_path / "a.nc", **QUICK)
    result = demcmc.sample(variant(args=(np.nextafter(Y, 9),)), output=tmp_path / "a.nc", **QUICK | {"draws": 40})
    assert result.posterior.sizes["draw"] == 40


def test_a_stranger_s_file_is_never_overwritten(tmp_path):
    (tmp_path / "thesis.nc").write_text("three years of work")
    with pytest.raises(InputError, match="not a result of demcmc"):
        demcmc.sample(MODEL, output=tmp_path / "thesis.nc", **QUICK)
    assert (tmp_path / "thesis.nc").read_text() == "three years of work"


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Parameter("a", lower=1, upper=0), "must be below"),
        (lambda: Parameter("a/b"), "cannot name"),
        (lambda: Parameter("a", (2,), lower=[0, 0, 0]), "shape"),
        (lambda: Model(density, [Parameter("a"), Parameter("a")]), "twice"),
        (lambda: variant(args=Y), "must be a tuple"),
        (lambda: variant(blocks=[["sigam"]]), 'Did you mean "sigma"'),
        (lambda: variant(blocks=[["mu"], ["mu"]]), "more than one block"),
        (lambda: demcmc.sample(MODEL, chain=4), 'Did you mean "chains"'),
        (lambda: demcmc.sample(MODEL, chains=3, scheme="paper"), "chains = 4"),
        (lambda: demcmc.sample(MODEL, log_likelihood=True), "pointwise"),
        (lambda: demcmc.sample(variant(log_density=lambda x, y: x)), "must return one number"),
        (lambda: demcmc.sample(variant(log_density=lambda x, y: -np.inf)), "no place to start"),
        (lambda: demcmc.sample(variant(initial=lambda rng: [1.0])), "gives 1 numbers"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
