"""--overwrite replaces results, and nothing else."""

import h5py
import pytest

import demcmc as engine
from tests.demcmc.studies.cases import QUICK, Series, drifting, garch_job, normal_model
from tests.support import demcmc


@pytest.mark.parametrize(
    "words", [["run"], ["run", "--overwrite"], ["submit", "--overwrite", "--site", "generic", "--dry-run"]]
)
def test_a_job_never_replaces_its_data(tmp_path, words):
    job, before = garch_job(tmp_path, 1), (tmp_path / "returns.csv").read_bytes()
    done = demcmc(*words, job, "--set", "output.path=returns.csv")
    assert done.returncode == 2 and "no result may replace it" in done.stderr and "overwrite" not in done.stderr
    assert (tmp_path / "returns.csv").read_bytes() == before


def test_extract_does_not_either(tmp_path):
    study = Series(drifting(100), exact=True).study(tmp_path / "study.nc", window=100)
    (tmp_path / "data.csv").write_text("y\n1\n")
    assert demcmc("extract", study.path, tmp_path / "data.csv", "--overwrite").returncode == 2
    assert (tmp_path / "data.csv").read_text() == "y\n1\n"


def test_a_damaged_result_is_replaced_and_other_hdf5_is_not(tmp_path):
    def sample(path):
        return engine.sample(normal_model(drifting(50)), output=path, overwrite=True, progress=False, **QUICK)

    expected = sample(path := tmp_path / "result.nc").posterior
    for length in (5000, 0):
        path.write_bytes(path.read_bytes()[:length])
        assert sample(path).posterior.equals(expected)
    with h5py.File(tmp_path / "data.nc", "w") as file:
        file["y"] = drifting(50)
    with pytest.raises(engine.InputError, match="no result may replace it"):
        sample(tmp_path / "data.nc")


def test_optimize_does_not_replace_the_parameters_that_it_starts_from(tmp_path):
    (start := tmp_path / "start.toml").write_text("omega = [1]")
    done = demcmc("optimize", garch_job(tmp_path, 1), "--params", start, "--out", start)
    assert done.returncode == 2 and "its input" in done.stderr and start.read_text() == "omega = [1]"
