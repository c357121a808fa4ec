import json

import numpy as np
import pytest

import spillover
from tests.spillover.families.cases import NAMES, NONE, SEPARATE, SPILLING, family, write_job, write_params


@pytest.fixture
def job(tmp_path):
    np.savetxt(tmp_path / "data.csv", family().table.values, delimiter=",", header=",".join(NAMES), comments="")
    return write_job(tmp_path)


def test_loglik_prints_the_number_alone(invoke, job):
    done = invoke("loglik", job, "--params", write_params(job.parent))
    assert (done.code, float(done.out)) == (0, spillover.loglik(family(), SPILLING))


def test_a_diagonal_matrix_may_be_a_list_and_a_pinned_parameter_left_out(invoke, job):
    params = {name: value for name, value in SPILLING.items() if name != "R"} | {"B": [0.8, 0.65]}
    done = invoke("loglik", job, "--params", write_params(job.parent, params), "--set", "model.fix.R=0.4", "--json")
    assert json.loads(done.out) == {"loglik": spillover.loglik(family(), SPILLING), "days": 1500}


@pytest.mark.parametrize("command", ["loglik", "simulate"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"omega": [-0.1, 0.2]}, "omega"),
        ({"omega": [0.1]}, "omega must be a list of 2"),
        ({"omega": [float("nan"), 1]}, "finite"),
        ({"omega": "much"}, "omega must be"),
        ({"B": [[0.95, 0], [0, 0.5]]}, "nonnegative"),
        ({"B": [[0.8, 0.1], [0, 0.5]]}, "holds it at 0"),
        ({"R": [[1, 1.2], [1.2, 1]]}, "R[large,small]"),
        ({"Omega": [1, 1]}, 'Did you mean "omega"'),
    ],
)
def test_an_impossible_parameter_gets_one_message(invoke, job, command, change, words):
    done = invoke(command, job, "--params", write_params(job.parent, SPILLING | change))
    (message,) = [line for line in done.err.splitlines() if line.startswith("error")]
    assert (done.code, done.out) == (2, "") and words in message and "params.toml" in message


def test_a_file_may_not_contradict_a_pin(invoke, job):
    done = invoke("loglik", job, "--params", write_params(job.parent), "--set", "model.fix.R=0.1")
    assert done.code == 2 and "pins it at 0.1" in done.err


def test_simulate_gives_the_same_returns_with_a_data_file_an_empty_one_or_none(invoke, job):
    arguments = ("simulate", job, "--params", write_params(job.parent), "--days", 1500, "--seed", 1)
    with_data = invoke(*arguments).out.splitlines()
    assert with_data[0] == "large,small"
    np.testing.assert_array_equal(np.loadtxt(with_data[1:], delimiter=","), family().table.values)
    (job.parent / "data.csv").write_text("")
    assert invoke(*arguments).out.splitlines() == ["y1,y2", *with_data[1:]]
    (job.parent / "data.csv").unlink()
    assert invoke(*arguments, "--set", 'data.columns=["=a", "b"]').out.splitlines() == ["'=a,b", *with_data[1:]]
    assert invoke(*arguments, "--seed", 2).out.splitlines()[1] != with_data[1]


def test_check_gives_verdicts_where_loglik_refuses(invoke, tmp_path):
    params = write_params(tmp_path, SPILLING | {"B": [[0.95, 0], [0, 0.5]]})
    done = invoke("check", write_job(tmp_path), "--params", params, "--json")
    verdicts = json.loads(done.out)
    assert done.code == 0 and verdicts["positive"] is True
    assert verdicts["stationary"] is verdicts["admissible"] is False and verdicts["reasons"]["stationary"]
    assert invoke("check", write_job(tmp_path), "--params", params).out.startswith("stationary      no")


def test_what_optimize_writes_is_a_parameter_file(invoke, job):
    done = invoke("optimize", job, "--json", "--starts", 2, "--out", job.parent / "best.toml")
    fit = json.loads(done.out)
    assert done.code == 0 and fit["converged"] and fit["loglik"] > spillover.loglik(family(), SPILLING)
    assert np.shape(fit["stderr"]["A"]) == np.shape(fit["robust_stderr"]["A"]) == (2, 2)
    (job.parent / "best.json").write_text(done.out)
    for name in ("best.toml", "best.json"):
        assert float(invoke("loglik", job, "--params", job.parent / name).out) == fit["loglik"]
    assert invoke("optimize", job, "--out", job).code == 2


def test_optimize_tests_a_nested_job(invoke, job):
    nested = write_job(job.parent, "nested", **NONE)
    done = invoke(
        "optimize", job, "--starts", 2, "--against", nested, "--params", write_params(job.parent, SEPARATE)
    )
    assert done.code == 0 and "A[large->small]" in done.out and "on 2 degrees of freedom" in done.out


def test_optimize_passes_on_the_warnings_of_a_nested_fit(invoke, job):
    nested = write_job(job.parent, "nested", **NONE, priors={"B": {"upper": 0.3}})
    done = invoke("optimize", job, "--starts", 1, "--against", nested, "--json")
    (test,) = json.loads(done.out)["likelihood_ratio"]
    assert "nested.toml: In the restricted fit: On a bound" in done.err
    assert any("On a bound" in warning for warning in test["warnings"])


def test_a_model_from_a_file_is_turned_away(invoke, tmp_path):
    (tmp_path / "own.toml").write_text('[model]\nfile = "mine.py"')
    done = invoke("optimize", tmp_path / "own.toml")
    assert done.code == 2 and "volatility models" in done.err


def test_the_ecb_example_can_be_fitted(invoke, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert invoke("example", "ecb").code == 0
    fit = json.loads(invoke("optimize", "ecb.toml", "--json", "--starts", 1).out)
    assert fit["converged"] and fit["days"] == 2047 and len(fit["params"]["omega"]) == 3


def test_simulate_takes_dccs_correlation_from_the_data_or_says_that_it_cannot(invoke, job):
    params = {name: value for name, value in SPILLING.items() if name != "R"} | {"a": 0.0, "b": 0.0}
    arguments = ("simulate", job, "--params", write_params(job.parent, params), "--set", "model.correlation=dcc")
    done, in_data = invoke(*arguments), np.corrcoef(family().table.values.T)[0, 1]
    found = np.corrcoef(np.loadtxt(done.out.splitlines()[1:], delimiter=",").T)[0, 1]
    assert found == pytest.approx(in_data, abs=4 / np.sqrt(2000)) and in_data > 0.3 and not done.err
    (job.parent / "data.csv").unlink()
    assert "Set [model] target" in invoke(*arguments).err
