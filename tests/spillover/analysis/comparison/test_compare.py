import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from spillover import Fit, Table
from spillover.analysis.comparison.ranking import leave_one_out
from tests.spillover.families.cases import ARCH, NONE, SEPARATE, SPILLING, family, sampled, simulated


def test_psis_equals_exact_leave_one_out_for_a_normal_mean():
    rng, days = np.random.default_rng(1), 600
    y = rng.standard_normal(days)
    model = spillover.make_family("eccc", Table(y[:, None], ("y",)), fix={"omega": 1, "A": 0, "B": 0})
    draws = rng.normal(y.mean(), days**-0.5, (4, 500, 1))
    elpd, shapes, size = leave_one_out(Fit.at(model, model.theta(draws)))
    exact = stats.norm((y.sum() - y) / (days - 1), np.sqrt(days / (days - 1))).logpdf(y)
    assert elpd.sum() == pytest.approx(exact.sum(), abs=4 * np.sqrt(2 / 2000))
    assert size == pytest.approx(y.var(), abs=4 * np.sqrt(2 / 2000)) and shapes.max() < 0.7


@pytest.mark.parametrize(("params", "true", "false"), [(SPILLING, "arch", "none"), (SEPARATE, "none", "arch")])
def test_the_true_model_is_picked(tmp_path, params, true, false):
    table = simulated(params, days=2500)
    results = [sampled(table.rows(slice(1500)), tmp_path / f"{o['spillovers']}.nc", **o) for o in (ARCH, NONE)]
    scores = spillover.compare(results, held_out=table, draws=640)
    assert scores["probability"].sel(model=true) > 0.99 and not scores.attrs["cautions"]
    # A needless parameter costs the predictive scores about half a unit, which they cannot resolve.
    for name in ("elpd_loo", "held_out"):
        lead = scores[name].sel(model=true) - scores[name].sel(model=false)
        assert lead > (2 if true == "arch" else -2) * scores[f"{name}_diff_se"].max()


def test_fits_to_different_days_are_refused():
    with pytest.raises(InputError, match="a and b are not fitted to the same days: one likelihood covers 1500"):
        spillover.compare({"a": Fit.at(family(), SPILLING), "b": Fit.at(family(1000), SPILLING)})
