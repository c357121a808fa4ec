"""`demcmc data`, and the CSV that it prints."""

import io
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spillover.data.load import read_table
from spillover.data.write import write_csv
from tests.spillover.data.samples import CLEAN, DAYS
from tests.support import demcmc


@pytest.fixture
def job(tmp_path):
    (tmp_path / "r.csv").write_text(CLEAN.replace("2.5", "N/A").replace("1.5", "0.1234567890123456"))
    (tmp_path / "job.toml").write_text('[data]\npath = "r.csv"\n[model]\nname = "eccc"\n')
    return tmp_path / "job.toml"


def test_the_table_goes_to_standard_output_and_the_rest_to_standard_error(job):
    done = demcmc("data", job)
    assert (done.returncode, done.stdout) == (
        0,
        "date,a,b\n2020-01-13,0.5,-1.25\n2020-01-15,0.1234567890123456,0.25\n",
    )
    assert "warning: Dropped 1 row of 3" in done.stderr


def test_json_with_overrides_and_no_model(job):
    job.write_text('[data]\npath = "r.csv"\n')
    printed = json.loads(demcmc("data", job, "--json", "--set", "data.missing=closed").stdout)
    assert (printed["series"], printed["dates"], printed["values"][1]) == (["a", "b"], DAYS, [-0.75, None])


def test_bad_input_is_one_line_and_exit_2(job):
    done = demcmc("data", job, "--set", "data.path=absent.csv")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "absent.csv" in done.stderr


def test_printed_names_are_no_formulas_and_all_reads_back(read):
    names = ["=1+1", "@SUM(A1)", "-x", 'a "b", c']
    values = np.random.default_rng(0).standard_normal((20, 4))
    values[3, 1] = np.nan
    write_csv(read_table(values, names=names, missing="closed"), stream := io.StringIO())
    assert stream.getvalue().startswith("'=1+1,'@SUM(A1),'-x,")
    table = read(stream.getvalue(), missing="closed")
    assert list(table.names) == names
    assert_array_equal(table.values, values)
