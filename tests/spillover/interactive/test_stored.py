import numpy as np
import pytest

import demcmc
import spillover
from tests.spillover.interactive.samples import LINKED, simulated

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_file_holds_days_and_windows_as_dates():
    returns = simulated(LINKED, 300)
    study = spillover.fit(returns, "var", window=200, step=100, progress=False)
    stored = demcmc.load(study.path)
    assert stored.observed_data.indexes["day"].equals(returns.index)
    assert stored.posterior.indexes["window"].equals(returns.index[[199, 299]])
    assert "window" not in stored.posterior.sel(window=str(returns.index[199].date())).dims


def test_draws_in_memory_do_not_stand_for_the_file_of_another_run(tmp_path):
    keys = {"output": tmp_path / "o.nc", "chains": 4, "warmup": 20, "draws": 20, "progress": False}
    first, second = (spillover.make_model("var", np.random.default_rng(i).normal(size=(99, 2))) for i in (1, 2))
    draws, fit = demcmc.sample(first, **keys), spillover.open_fit(keys["output"])
    assert np.array_equal(spillover.open_fit(draws).theta, fit.theta)
    demcmc.sample(second, overwrite=True, **keys)
    for call in (lambda: spillover.connectedness(draws), lambda: spillover.write_report(fit)):
        with pytest.raises(demcmc.InputError, match="replaced by the result of another run"):
            call()
