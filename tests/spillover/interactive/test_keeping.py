"""No result is lost, or shown in place of another."""

import gc
import pickle
import resource
import shutil
import signal

import numpy as np
import pytest

import demcmc
import spillover

pytestmark = pytest.mark.filterwarnings("ignore")


def fitted(mean, **keys):
    returns = mean + np.random.default_rng(1).standard_normal((300, 2))
    return spillover.fit(returns, "var", chains=4, progress=False, **keys)


def level(result):
    return result.summary()["mean"].filter(like="mu").mean()


@pytest.mark.parametrize("keys", [{}, {"window": 200, "step": 100}], ids=["fit", "study"])
def test_a_result_keeps_its_own_when_its_file_is_replaced(keys, tmp_path):
    first = fitted(1, output=tmp_path / "o.nc", **keys)
    before, sent = (tmp_path / "o.nc").read_bytes(), pickle.dumps(first)
    assert first.path == pickle.loads(sent).path == tmp_path / "o.nc"
    second = fitted(-1, output=tmp_path / "o.nc", overwrite=True, **keys)
    assert level(first) > 0.5 and level(second) < -0.5 and level(pickle.loads(sent)) == level(first)
    assert first.save(tmp_path / "first.nc").read_bytes() == before
    assert spillover.connectedness(first)["total"].equals(spillover.connectedness(tmp_path / "first.nc")["total"])
    assert spillover.load(tmp_path / "o.nc").summary().equals(second.summary())


def test_a_file_that_was_written_over_in_place_is_not_taken_for_the_fits_own(tmp_path):
    first, second = fitted(1, output=tmp_path / "o.nc"), fitted(-1)
    shutil.copyfile(second.path, tmp_path / "o.nc")
    with pytest.raises(demcmc.InputError, match="Load it again"):
        first.summary()


@pytest.mark.parametrize("keys", [{}, {"window": 200, "step": 100}], ids=["fit", "study"])
@pytest.mark.parametrize(
    "again", [spillover.load, lambda fit: pickle.loads(pickle.dumps(fit))], ids=["load", "pickle"]
)
def test_a_temporary_result_outlives_the_object_that_made_it_and_no_more(again, keys):
    original = fitted(1, **keys)
    expected, copy, paths = original.summary(), again(original), [original.path]
    del original
    gc.collect()
    assert copy.summary().equals(expected)
    paths.append(copy.path)
    del copy
    gc.collect()
    assert not any(path.parent.exists() for path in paths)


@pytest.mark.parametrize(("method", "name"), [("save", "a.nc"), ("write_job", "a.toml"), ("report", "a.html")])
def test_a_file_that_does_not_fit_leaves_the_old_one_whole(tmp_path, method, name):
    def write(fit):
        getattr(fit, method)(tmp_path / name, **({} if method == "report" else {"overwrite": True}))
        return {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    old, fit = write(fitted(-1)), fitted(1)
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(old[name]) // 2, limits[1]))
    try:
        with pytest.raises(demcmc.InputError, match="Cannot write"):
            write(fit)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == old != write(fit)


def test_no_call_replaces_the_data(tmp_path):
    (data := tmp_path / "returns.csv").write_text(text := fitted(1).returns.to_csv(index=False))
    for call in (
        lambda: spillover.fit(data, "var", output=data, overwrite=True),
        lambda: spillover.study(data, "var", window=200, output=data, overwrite=True),
        lambda: fitted(1).save(data, overwrite=True),
    ):
        with pytest.raises(demcmc.InputError, match="no result may replace it"):
            call()
    assert data.read_text() == text
