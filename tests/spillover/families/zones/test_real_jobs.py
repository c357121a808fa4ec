"""The shipped jobs on real data, from the vendor's files to convergence."""

import itertools
import json

import pytest

from tests.support import ROOT, demcmc, real_data

pytestmark = pytest.mark.study


def converged(job, output, *settings):
    overrides = [word for setting in (f"output.path={output}", *settings) for word in ("--set", setting)]
    done = demcmc("run", ROOT / "jobs" / job, "--json", *overrides, ranks=2, timeout=3000)
    assert done.returncode == 0, done.stderr
    print(done.stderr.splitlines()[-1])
    rows = json.loads(done.stdout)["parameters"]
    assert all(row["rhat"] < 1.01 and min(row["ess_bulk"], row["ess_tail"]) > 1000 for row in rows.values())
    return rows


def named_files(folder, files):
    tables = (
        f"{{ name = '{name}', path = '{real_data(f'{folder}/{file}.csv')}' }}" for name, file in files.items()
    )
    return f"data.files=[{', '.join(tables)}]"


@pytest.mark.parametrize(("margins", "copula"), [("normal", "gaussian"), ("t", "student")])
def test_three_seeds_agree_on_eurusd(margins, copula, tmp_path):
    bars = real_data("intraday/EURUSD_1h_utc_2013_2021.csv")
    settings = (f"data.path={bars}", f"model.margins={margins}", f"model.copula={copula}")
    runs = [converged("eurusd.toml", tmp_path / f"{s}.nc", f"sampler.seed={s}", *settings) for s in (1, 2, 3)]
    gaps = [
        abs(a[name]["mean"] - b[name]["mean"]) / (a[name]["mcse"] ** 2 + b[name]["mcse"] ** 2) ** 0.5
        for a, b in itertools.combinations(runs, 2)
        for name in a
    ]
    print(f"largest of {len(gaps)} gaps between seeds: {max(gaps):.1f} Monte Carlo errors")
    assert max(gaps) < 4


@pytest.mark.parametrize("job", ["eurusd-realized.toml", "eurusd-free.toml"])
def test_the_richer_models_of_eurusd(job, tmp_path):
    converged(job, tmp_path / "fit.nc", f"data.path={real_data('intraday/EURUSD_1h_utc_2013_2021.csv')}")


def test_two_currencies_together(tmp_path):
    files = {"eur": "EURUSD_1h_utc_2013_2021", "gbp": "GBPUSD_1h_utc_2015_2022"}
    converged("eurgbp.toml", tmp_path / "eurgbp.nc", named_files("intraday", files))


def test_three_indices_with_their_holidays(tmp_path):
    files = {"nikkei": "nikkei225", "dax": "dax", "sp500": "sp500"}
    converged("indices.toml", tmp_path / "indices.nc", named_files("daily", files))
