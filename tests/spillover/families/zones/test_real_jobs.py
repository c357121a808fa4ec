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


def test_three_indices_with_their_holidays(tmp_path):
    files = {"nikkei": "nikkei225", "dax": "dax", "sp500": "sp500"}
    tables = ", ".join(
        f"{{ name = '{name}', path = '{real_data(f'daily/{file}.csv')}' }}" for name, file in files.items()
    )
    converged("indices.toml", tmp_path / "indices.nc", f"data.files=[{tables}]")
