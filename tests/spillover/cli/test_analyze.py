import csv
import io
import json

import pytest

import spillover
from tests.spillover.report.results import NAMES, own_result, zones_result


def test_without_a_name_it_lists_what_the_model_has(invoke):
    names = [line.split()[0] for line in invoke("analyze", zones_result()).out.splitlines()]
    assert "heat-wave" in names
    assert "asymmetry" not in names
    listing = json.loads(invoke("analyze", zones_result(), "--json").out)
    assert list(listing) == names
    assert listing["heat-wave"]["options"] == ["--horizon", "--draws", "--level"]


def test_csv_and_json_hold_the_functions_numbers(invoke):
    words = ("analyze", zones_result(), "spillover-table", "--horizon", 3, "--level", 0.5, "--draws", 20)
    table = spillover.spillover_table(zones_result(), horizon=3, level=0.5, draws=20)
    expected = table["share"].sel(source=NAMES[2], target=NAMES[0], statistic="upper")
    code, out, err = invoke(*words)
    rows = {(row["quantity"], row["source"], row["target"]): row for row in csv.DictReader(io.StringIO(out))}
    assert code == 0
    assert float(rows["share", f"'{NAMES[2]}", NAMES[0]]["upper"]) == expected
    assert "has not converged" in err
    assert "3-step forecast" in err
    assert json.loads(invoke(*words, "--json").out)["share"][NAMES[2]][NAMES[0]]["upper"] == expected


def test_two_parameters_and_their_limits(invoke):
    labels = [f"A[{NAMES[0]}->{NAMES[0]}]", f"k[{NAMES[1]}]"]
    words = ["--parameter", labels[0], "--parameter", labels[1], "--limits", "0,2,-1,1", "--points", 2, "--json"]
    answer = json.loads(invoke("analyze", zones_result(), "admissible-region", *words).out)
    assert answer["attrs"]["parameters"] == labels
    assert answer["stationary"]["2.0"]["1.0"] == 0


@pytest.mark.parametrize(
    ("result", "words", "message"),
    [
        (zones_result, ["half-life"], "half-lives"),
        (zones_result, ["asymmetry"], "rises and falls act alike"),
        (zones_result, ["half-lives", "--day", "3"], "no use for --day"),
        (zones_result, ["admissible-region", "--limits", "a"], "write numbers"),
        (zones_result, ["admissible-region", "--limits", "0,1"], "four numbers"),
        (own_result, [], "not a fit of a volatility model"),
    ],
)
def test_refusals(invoke, result, words, message):
    code, out, err = invoke("analyze", result(), *words)
    assert (code, out) == (2, "")
    assert message in err


def test_report_writes_its_page_tables_and_figures(invoke, tmp_path):
    words = ("--out", tmp_path / "new" / "a.html", "--latex", tmp_path / "tex", "--pdf", tmp_path / "pdf")
    assert invoke("report", own_result(), *words).code == 0
    files = {path.name: path.read_bytes() for path in tmp_path.glob("*/*")}
    assert set(files) == {"a.html", "estimates.tex", "posteriors.pdf", "traces.pdf"}
    assert files["traces.pdf"].startswith(b"%PDF")
