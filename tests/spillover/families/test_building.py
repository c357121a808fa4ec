import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from spillover.families.posterior import binding_soft_bounds, model_from_family
from spillover.families.record import different_days, record_table, restore_table
from spillover.families.starts import admissible_starts, draw_start
from spillover.families.values import to_theta
from tests.spillover.families.cases import ARCH, SPILLING, family, simulated


def eccc(table=None, **options):
    return spillover.make_family("eccc", table or family().table, **ARCH | options)


def test_pinned_entries_leave_the_model():
    model = spillover.make_model(
        "eccc", family().table, **ARCH, fix={"mu[large]": 0, "A[small->large]": 0, "R": 0.4}
    )
    assert model.labels[:4] == ["mu[small]", "omega[large]", "omega[small]", "A[large->large]"]
    assert [p.dims for p in model.parameters] == [("mu_entry",), ("series",), ("A_link",), ("B_link",)]
    assert sorted(np.concatenate(model.block_indices)) == list(range(8))
    json.dumps(model.description)


@pytest.mark.parametrize(
    ("name", "prior", "distribution"),
    [
        ("mu[large]", {"dist": "normal", "mean": 0.1, "sd": 0.2}, stats.norm(0.1, 0.2)),
        ("omega[small]", {"dist": "lognormal", "mean": -1, "sd": 0.5}, stats.lognorm(0.5, scale=np.exp(-1))),
        ("omega[small]", {"dist": "gamma", "shape": 3, "rate": 7}, stats.gamma(3, scale=1 / 7)),
        ("B[small->small]", {"dist": "beta", "a": 9, "b": 2}, stats.beta(9, 2)),
    ],
)
def test_the_density_is_the_likelihood_times_the_prior(name, prior, distribution):
    shaped = eccc(priors={name: prior})
    model, at = model_from_family(shaped), shaped.layout.labels.index(name)
    points = admissible_starts(shaped, 4, np.random.default_rng(1))
    gaps = [model.log_density(x, *model.args) - shaped.loglik(x) - distribution.logpdf(x[at]) for x in points]
    assert np.ptp(gaps) < 1e-8
    assert model.pointwise(points[0], *model.args).sum() == pytest.approx(shaped.loglik(points[0]))


def test_starts_lie_inside_a_narrow_prior():
    narrow, rng = eccc(priors={"mu": {"lower": 1, "upper": 1.001}, "B": {"upper": 0.01}}), np.random.default_rng(1)
    points = np.array([draw_start(narrow, rng) for _ in range(100)])
    assert ((narrow.box.lower < points) & (points < narrow.box.upper)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": {"mu": 0, "omega": 1, "A": 0, "B": 0, "R": 0}}, "nothing to estimate"),
        ({"fix": {"omgea": 1}}, 'Did you mean "omega"'),
        ({"fix": {"R": 2}}, "must lie in"),
        ({"priors": {"A": {"upper": -1}}}, "no room"),
        ({"priors": {"A": {"dist": "normal", "mean": 0}}}, "takes mean, sd"),
        ({"mean": "var", "lags": 9}, "31 days are too few"),
        ({"mean": "var", "lags": 40}, "use up all 40 days"),
        ({"spilovers": "none"}, 'Did you mean "spillovers"'),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        spillover.make_model("eccc", family().table.rows(slice(40)), **ARCH | options)


def test_pins_that_leave_no_admissible_point_are_explained():
    with pytest.raises(InputError, match="starting points is admissible; at the last one"):
        spillover.optimize(eccc(fix={"A": 0.5, "B": 0.9}))


def test_only_a_default_cap_that_binds_draws_a_warning():
    rng, cap = np.random.default_rng(1), family().box.upper[0]
    draws = to_theta(family(), SPILLING) + abs(rng.normal(0, 0.01, (2000, 11)))  # A[small->large] piles up at 0
    assert binding_soft_bounds(family(), draws) == []
    draws[:, 0] = cap - abs(rng.normal(0, 0.1, 2000))
    (warning,) = binding_soft_bounds(family(), draws)
    assert "mu[large]" in warning and "upper" in warning


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("mean", ["constant", "var"])
def test_the_recorded_table_comes_back_whole(mean, dated):
    table = simulated(days=30, dated=dated)
    table.values[5, 1] = np.nan
    table = replace(table, regressors=np.arange(30.0)[:, None], regressor_names=("x",), overlap=np.eye(2))
    back = restore_table(*record_table(eccc(table, mean=mean, regressors=["x"])))
    np.testing.assert_equal(vars(back), vars(table))


def test_likelihoods_of_other_returns_are_told_apart():
    table = simulated(days=30, dated=True)
    swapped = replace(table, values=table.values[:, ::-1], names=table.names[::-1])
    assert different_days(eccc(table), eccc(swapped)) is None
    assert different_days(eccc(table.rows(slice(1, None))), eccc(table, mean="var")) is None
    assert "only condition" in different_days(eccc(table), eccc(table, mean="var"))
    assert "dates" in different_days(eccc(table), eccc(replace(table, dates=table.dates + 1)))
    assert "units" in different_days(eccc(table), eccc(replace(table, values=table.values / 100)))


def test_the_package_loads_its_names_only_when_asked():
    code = "import sys, spillover; assert not {'pandas', 'xarray', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert all(callable(getattr(spillover, name)) for name in spillover.__all__)
