"""What `eccc` and `egarch` must both do, under every option."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from demcmc.errors import InputError
from spillover.data.table import Table
from tests.spillover.families.correlation_twin import admissible_start, build, random_table, twin
from tests.support import some

TARGET = [[1.0, 0.6], [0.6, 1.0]]
SHARED = [
    (1, 0, {}),
    (1, 0, {"order": [0, 2], "mean": "zero"}),
    (2, 0, {}),
    (2, 0, {"mean": "var", "errors": "t", "presample": "first", "regressors": ["r"]}),
    (2, 0, {"correlation": "dcc", "target": TARGET, "constraint": "in-sample"}),
    (2, 0.2, {"correlation": "dcc", "errors": "t", "presample": "first"}),
    (2, 0.2, {"order": [2, 3], "regressors": ["r", "s"], "presample": "first"}),
    (2, 0, {"mean": "var", "errors": "t", "presample": "first", "correlation": "dcc"}),
    (3, 0, {"mean": "zero", "errors": "t"}),
    (3, 0, {"correlation": "dcc"}),
    (3, 0.2, {"errors": "t"}),
    (3, 0, {"order": [2, 1]}),
    (4, 0, {}),
    (5, 0.2, {"correlation": "dcc", "order": [1, 2]}),
]
OWN = {
    "eccc": [{}, {"asymmetric": True}, {"spillovers": "none", "asymmetric": True}, {"spillovers": "arch"}],
    "egarch": [{}, {"form": "weber"}, {"form": "koutmos-booth"}, {"form": "full"}],
}
CASES = [
    pytest.param((name, n, blank, shared | own), marks=case.marks)
    for case in some([(name, own) for name in OWN for own in OWN[name]], SHARED, every=7)
    for (name, own), (n, blank, shared) in [case.values]
]
CASES += [("eccc", 2, 0, {"constraint": "nonnegative", "asymmetric": True, "order": [2, 2], "regressors": ["r"]})]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: "-".join(map(str, [*case[:3], *case[3].values()])))
def family(request):
    name, n, blank, options = request.param
    return build(name, random_table(n, 110 + n, blank, options.get("regressors", ())), **options)


def test_likelihood_equals_its_twin(family):
    theta = admissible_start(family, np.random.default_rng(1))
    terms, covariances = twin(family, theta)
    assert family.loglik(theta) == pytest.approx(terms.sum(), abs=1e-7)
    np.testing.assert_allclose(family.pointwise(theta), terms, rtol=0, atol=1e-8)
    np.testing.assert_allclose(family.filter(theta).covariances, covariances, rtol=1e-8)


def test_density_forgets_earlier_calls(family):
    rng, density = np.random.default_rng(2), family.kernels().log_density
    x = admissible_start(family, rng)
    expected = density(x, *pickle.loads(pickle.dumps((family.space, family.data))))
    for wild in (np.full_like(x, np.nan), 1e200 * x, -x):
        assert not density(wild, family.space, family.data) >= expected
        assert density(x, family.space, family.data) == expected


def test_batches_equal_single_calls_whatever_the_other_rows(family):
    rng, kernels, args = np.random.default_rng(2), family.kernels(), (family.space, family.data)
    xs, first, second = np.array([family.start(rng) for _ in range(8)]), np.empty(8), np.empty(8)
    xs[3, family.variance.indices.omega] = -1e4
    kernels.batch_density(xs, first, *args)
    np.testing.assert_allclose(first, [kernels.log_density(x, *args) for x in xs], rtol=1e-11)
    assert first[3] == -np.inf
    kernels.batch_density(np.vstack([np.full_like(xs[:4], np.nan), xs[3::-1]]), second, *args)
    np.testing.assert_array_equal(second[4:], first[3::-1])
    for i in range(8):
        kernels.batch_density(xs[i : i + 1], second[:1], *args)
        assert second[0] == first[i]


@pytest.mark.parametrize("pinned", [False, True])
def test_coordinates_invert_and_carry_their_jacobian(family, pinned):
    rng = np.random.default_rng(3)
    theta = admissible_start(family, rng)
    if pinned:
        fix = {label: value for label, value in zip(family.layout.labels, theta, strict=True) if rng.random() < 0.3}
        family = type(family)(family.options.model_copy(update={"fix": fix}), family.table)
    x, args, coordinates = theta[family.space.free], (family.space, family.data), family.kernels().coordinates

    def natural(u):
        out = np.empty_like(u)
        return out, coordinates.to_natural(u, out, *args)

    u = np.empty_like(x)
    coordinates.from_natural(x, u, *args)
    back, log_jacobian = natural(u)
    np.testing.assert_allclose(back, x, rtol=1e-8, atol=1e-12)
    slopes = [(natural(u + step)[0] - natural(u - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(u))]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)


def test_support_agrees_with_the_reasons_and_has_coordinates(family):
    rng, kernels, args = np.random.default_rng(4), family.kernels(), (family.space, family.data)
    admitted = 0
    for _ in range(40):
        near, far = family.start(rng), family.start(rng)
        x = near + rng.normal(0, 0.3, len(near)) * rng.choice([0.1, 1, 3]) * (far - near)
        if not family.variance.in_sample and ((family.box.lower < x) & (x < family.box.upper)).all():
            inside = kernels.support(x, *args)
            assert inside == (family.violation(x) is None)
            u = np.empty_like(x)
            kernels.coordinates.from_natural(x, u, *args)
            assert np.isfinite(u).all() or not inside
            admitted += inside
    assert admitted or family.variance.in_sample


def test_forecasts_follow_the_filter(family):
    """Appending a simulated path to the table gives the path's own H_t, once the start is forgotten."""
    if family.options.regressors or (family.variance.correlation.is_dynamic and family.options.target is None):
        family = build(family.name, replace(family.table, regressor_names=()), **_without_sample_moments(family))
    long = np.tile(family.table.values, (12, 1))
    family = family.with_table(Table(long, family.series))
    rng = np.random.default_rng(5)
    theta = admissible_start(family, rng)
    paths = family.forecast(theta, 4, 2, rng)
    longer = family.with_table(Table(np.vstack([long, paths.returns[1]]), family.series))
    np.testing.assert_allclose(paths.covariances[1], longer.filter(theta).covariances[-4:], rtol=1e-7)


def _without_sample_moments(family):
    target = (0.5 + 0.5 * np.eye(len(family.series))).tolist() if family.variance.correlation.is_dynamic else None
    return family.options.model_dump() | {"regressors": [], "target": target}


def test_units_change_nothing_else(family):
    """The same coordinates give the same posterior density, up to a constant, in percent and in decimals."""
    small = family.with_table(replace(family.table, values=family.table.values / 100))
    rng, gaps = np.random.default_rng(6), []
    for _ in range(3):
        x = admissible_start(family, rng)
        u, densities = np.empty_like(x), []
        family.kernels().coordinates.from_natural(x, u, family.space, family.data)
        for model in (family, small):
            kernels, args = model.kernels(), (model.space, model.data)
            log_jacobian = kernels.coordinates.to_natural(u, x, *args)
            assert kernels.support(x, *args) and ((model.box.lower < x) & (x < model.box.upper)).all()
            densities.append(kernels.log_density(x, *args) + log_jacobian)
        gaps.append(densities[1] - densities[0])
    assert np.ptp(gaps) < 1e-7


def test_a_model_without_data_simulates_and_checks(family):
    empty = family.with_table(Table.empty(family.series))
    rng = np.random.default_rng(7)
    theta = next(theta for theta in (empty.start(rng) for _ in range(50)) if empty.violation(theta) is None)
    assert np.isfinite(empty.simulate(theta, 20, rng)).all()
    verdicts = empty.check(theta)
    assert all(verdicts[key].holds for key in ("stationary", "positive", "identified"))


@pytest.mark.parametrize("name", list(OWN))
@pytest.mark.parametrize("blank", [0, 0.2])
def test_dcc_nests_constant_correlations(name, blank):
    table = random_table(3, blank=blank)
    dynamic, constant = build(name, table, correlation="dcc"), build(name, table)
    values = dynamic.layout.unpack(admissible_start(dynamic, np.random.default_rng(8))) | {"a": 0.0}
    theta = dynamic.layout.pack(values)
    rest = {key: value for key, value in values.items() if key not in "ab"}
    nested = constant.layout.pack(rest | {"R": dynamic.variance.correlation.long_run(theta)})
    assert dynamic.loglik(theta) == pytest.approx(constant.loglik(nested), abs=1e-9)


@pytest.mark.parametrize("name", list(OWN))
def test_simulated_shocks_have_the_models_correlations_and_regressors(name):
    days = 40_000
    table = random_table(2, days, regressors=["r"])
    family = build(name, table, correlation="dcc", target=TARGET, regressors=["r"], mean="zero")
    values = {
        "omega": [0.05, 0.1],
        "A": np.eye(2) * 0.05,
        "B": np.eye(2) * 0.3,
        "D": [[2], [1]],
        "a": 0.1,
        "b": 0.8,
    }
    theta = family.layout.pack(values | ({"Theta": np.eye(2) * -0.1} if name == "egarch" else {}))
    returns = family.simulate(theta, days, np.random.default_rng(9))
    residuals, covariances = family.with_table(replace(table, values=returns)).filter(theta)
    shocks = np.linalg.solve(np.linalg.cholesky(covariances), residuals[..., None])[..., 0]
    np.testing.assert_allclose(shocks.T @ shocks / days, np.eye(2), atol=4 * np.sqrt(2 / days))
    assert abs(np.corrcoef(shocks[:, 0] ** 2, table.regressors[:, 0])[0, 1]) < 4 / np.sqrt(days)


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (1, {"correlation": "dcc"}, "two series or more"),
        (2, {"order": [1, 0]}, "at least 1"),
        (2, {"target": TARGET}, 'needs correlation = "dcc"'),
        (2, {"correlation": "dcc", "target": [[1, 2], [2, 1]]}, "positive definite matrix of 2 rows"),
        (2, {"correlation": "dcc", "target": [[1, 0], [1]]}, "positive definite matrix of 2 rows"),
        (2, {"regressors": ["r"]}, "the table holds"),
    ],
)
def test_bad_options_are_explained(n, options, message):
    with pytest.raises(InputError, match=message):
        _ = build("eccc", random_table(n), **options).data
