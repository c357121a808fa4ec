import numpy as np
import pytest

from demcmc.errors import InputError
from demcmc.trace.graph import array
from spillover.data.table import Table
from spillover.means.constraint import mean_support
from spillover.means.model import MeanModel, MeanOptions
from spillover.parameters.layout import Layout
from spillover.parameters.priors import resolve
from spillover.parameters.stability import is_stable
from spillover.parameters.transforms import Transform

MEANS = [
    {"mean": "constant"},
    {"mean": "ar", "lags": 2},
    {"mean": "var", "lags": 3, "threshold": True},
    {"mean": "varma"},
    {"mean": "varma", "lags": 1, "ma_lags": 3, "threshold": True},
    {"mean": "varma", "lags": 0},
]


def build(options, closed=False, days=60):
    rng = np.random.default_rng(1)
    values = 0.3 + rng.standard_normal((days, 3)) * [1, 0.01, 20]
    if closed:
        values[[0, 7, 8, 30], [0, 1, 1, 2]] = np.nan
    model = MeanModel(MeanOptions(**options), Table(values, ("a", "b", "c")))
    layout = Layout(model.fields())
    return model, layout, layout.pack(model.start(rng)), values


def slow_residuals(p, values, lags):
    y = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    e = np.zeros_like(y)
    for t in range(lags, len(y)):
        expected = p["mu"].copy()
        for lag in range(1, t + 1):
            for name, past in (("Phi", y), ("Gamma", np.minimum(y, 0)), ("MA", e)):
                expected += p.get(f"{name}{lag}", np.zeros((len(expected),) * 2)) @ past[t - lag]
        y[t] = np.where(np.isnan(values[t]), expected, values[t])
        e[t] = y[t] - expected
    return np.where(np.isnan(values), np.nan, e)[lags:]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("options", MEANS)
def test_residuals_equal_the_slow_twin(options, closed):
    model, layout, theta, values = build(options, closed)
    model.residuals(theta * 0.5)  # an earlier call must leave no trace
    expected = slow_residuals(layout.unpack(theta), values, model.conditioning_days)
    np.testing.assert_allclose(model.residuals(theta), expected, atol=1e-12)


@pytest.mark.parametrize("options", MEANS)
def test_adding_the_mean_undoes_the_residuals(options):
    model, _, theta, values = build(options)
    later = model.residuals(theta)[-10:]
    earlier = MeanModel(model.options, model.table.rows(slice(-10)))
    returns = earlier.returns_from(theta, np.array([later, later]), from_end=True)
    np.testing.assert_allclose(returns, [values[-10:]] * 2, atol=1e-10)


def test_the_transform_inverts_and_knows_its_jacobian():
    model, layout, theta, _ = build(MEANS[4])
    space, box = resolve(layout, {}, {})
    model.transform(inverse := Transform(space, box, array(theta), forward=False))
    origin = inverse.u.astype(float)

    def natural(u):
        model.transform(transform := Transform(space, box, array(u), forward=True))
        return transform.log_jacobian, transform.theta.astype(float)

    log_jacobian, back = natural(origin)
    np.testing.assert_allclose(back, theta, rtol=1e-9)
    slopes = np.array([natural(origin + step)[1] - back for step in np.eye(len(theta))])
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)


def test_the_support_is_where_the_roots_are_stable():
    model, layout, _, _ = build({"mean": "varma", "lags": 2})
    mean, rng, verdicts = model.constraint, np.random.default_rng(2), []
    units = np.outer(model.sd, 1 / model.sd)
    for _ in range(300):
        p = {name: rng.normal(0, 0.35, (3, 3)) * units for name in ("Phi1", "Phi2", "MA1")}
        companion = np.block([[p["Phi1"], p["Phi2"]], [np.eye(3), np.zeros((3, 3))]])
        verdicts.append(max(abs(np.linalg.eigvals(m)).max() for m in (companion, p["MA1"])) < 1)
        assert mean_support(layout.pack({"mu": np.zeros(3), **p}), mean) == verdicts[-1]
    assert 50 < sum(verdicts) < 250


@pytest.mark.parametrize("radius", [0.3, 1 - 1e-8, 1 + 1e-8, 3])
def test_stability_is_decided_close_to_the_unit_circle(radius):
    for matrix in np.random.default_rng(3).standard_normal((20, 5, 5)):
        work = np.array([matrix * radius / abs(np.linalg.eigvals(matrix)).max()] * 2)
        assert is_stable(work) == (radius < 1)


def test_blocks_cover_each_entry_once():
    model, layout, _, _ = build(MEANS[4])
    assert sorted(name for block in model.blocks() for name in block) == sorted(layout.labels)


@pytest.mark.parametrize("options", [{"lags": 2}, {"mean": "var", "ma_lags": 1}, {"threshold": True}])
def test_an_option_without_effect_is_refused(options):
    with pytest.raises(InputError, match="needs mean"):
        MeanOptions.parse(options, "model")
