import csv
import json
import shutil

import pytest

import spillover
from spillover.data.write import write_csv
from tests.spillover.families.cases import NONE, SPILLING, simulated, write_job, write_params


@pytest.fixture
def results(invoke, tmp_path_factory):
    """A folder with two runs on the first 800 of 860 days. After the first test, `run` finds them finished."""
    folder = tmp_path_factory.getbasetemp() / "decisions"
    if not (folder / "runs" / "none.nc").exists():
        folder.mkdir(exist_ok=True)
        with (folder / "data.csv").open("w") as file:
            write_csv(simulated(days=860, dated=True), file)
        write_params(folder)
        for name, model in (("arch", {"truth": "params.toml"}), ("none", NONE)):
            job = write_job(folder, name, {"end": "2003-03-11"}, **model)
            assert invoke("run", job, "--set", "sampler.chains=16").code == 0
    return folder


def test_a_forecast_needs_the_result_file_alone(invoke, results, tmp_path):
    result = shutil.copy(results / "runs" / "arch.nc", tmp_path)
    done = invoke(
        "forecast", result, "--horizon", 2, "--weights", "small=2", "--draws", 20, "--json", "--paths", 4000
    )
    answer = json.loads(done.out)
    assert answer["attrs"]["last_day"] == "2003-03-11" and answer["weight"] == {"large": 0, "small": 2}
    sd = answer["volatility"]["1"]["small"]["mean"]
    assert answer["value_at_risk"]["1"]["0.05"] == pytest.approx(2 * 1.645 * sd, rel=0.1)


def test_the_truth_reaches_the_result(invoke, results):
    fit = spillover.open_fit(results / "runs" / "arch.nc")
    assert {name: value.tolist() for name, value in fit.family.layout.unpack(fit.truth).items()} == SPILLING


def test_hedging_prints_a_row_a_day_and_entry(invoke, results):
    rows = list(
        csv.DictReader(
            invoke("forecast", results / "runs" / "arch.nc", "--hedging", "--draws", 20).out.splitlines()
        )
    )
    assert len(rows) == 800 * (2 + 1 + 4) and rows[0]["day"] == "2001-01-01"


@pytest.mark.parametrize("source", ["arch.toml", "data.csv"])
def test_a_backtest_takes_the_days_after_the_end(invoke, results, source):
    done = invoke("forecast", results / "runs" / "arch.nc", "--backtest", results / source, "--draws", 4, "--json")
    assert next(iter(json.loads(done.out)["log_score"])) == "2003-03-12" and "of 60 days" in done.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--weights", "1"], "one finite number for each"),
        (["--weights", "1,x"], "write numbers"),
        (["--weights", "larg=1"], 'Did you mean "large"'),
        (["--weights", "large=1,large=2"], "once for each"),
        (["--alpha", "0.99"], "write 0.01 for 99%"),
        (["--level", "90"], "between 0 and 1"),
        (["--paths", "10"], "400 or more paths"),
        (["--today", "large=1"], "needs `zones`"),
        (["--hedging", "--horizon", "3"], "no meaning beside"),
    ],
)
def test_forecast_refuses_bad_flags(invoke, results, flags, words):
    done = invoke("forecast", results / "runs" / "arch.nc", *flags)
    assert (done.code, done.out) == (2, "") and words in done.err


def test_compare_prints_the_best_model_first(invoke, results):
    runs = [results / "runs" / name for name in ("none.nc", "arch.nc")]
    done = invoke("compare", *runs, "--no-evidence", "--held-out", results / "data.csv", "--draws", 400)
    rows = list(csv.DictReader(done.out.splitlines()))
    assert [row["model"] for row in rows] == ["arch", "none"] and float(rows[1]["elpd_loo_diff"]) < 0
    assert "held_out_diff_se" in rows[0] and "By PSIS-LOO, arch leads none" in done.err
