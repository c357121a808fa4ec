import numpy as np
import pytest

from demcmc.errors import InputError
from spillover.data.load import read_table
from spillover.data.table import Table
from tests.spillover.families.covariance import twin
from tests.spillover.families.covariance.twin import VARIANTS, admissible, build, random_table
from tests.support import real_data, some


def assert_equals_twin(name, table, rng, **options):
    family = build(name, table, **options)
    theta = admissible(family, rng)
    p = family.layout.unpack(theta)
    e = table.values - p.get("mu", 0)
    if "Phi1" in p:
        e = e[1:] - table.values[:-1] @ p["Phi1"].T
    settings = {key: options[key] for key in ("presample", "memory") if key in options}
    path = twin.covariances(name, p, e, table.regressors[-len(e) :], **settings)
    terms = twin.log_densities(e, path, p.get("nu"))
    np.testing.assert_allclose(family.filter(theta).covariances, path, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(family.filter(theta).residuals, e, atol=1e-12)
    np.testing.assert_allclose(family.pointwise(theta), terms, atol=1e-9)
    assert family.loglik(theta) == pytest.approx(terms.sum(), abs=1e-8)
    density = family.kernels().log_density(theta[family.space.free], family.space, family.data)
    assert density == family.loglik(theta)


@pytest.mark.parametrize(("variant", "n"), some(VARIANTS, [1, 2, 3, 5], every=4))
def test_equals_its_twin(variant, n):
    name, options = variant
    rng = np.random.default_rng(n)
    assert_equals_twin(name, random_table(n, 70, rng), rng, **options)
    table = random_table(n, 70, rng, regressors=2)
    assert_equals_twin(name, table, rng, presample="first", errors="t", mean="var", **options)


@pytest.mark.parametrize(("variant", "size"), some(VARIANTS, [(2, "normal"), (3, "t"), (4, "normal")], every=3))
def test_equals_its_twin_with_closed_markets(variant, size):
    (name, options), (n, errors) = variant, size
    rng = np.random.default_rng(n)
    table = random_table(n, 30, rng, blank=0.2, regressors=1)
    table.values[[0, -1], 0], table.values[[0, -1], 1] = np.nan, 0.3
    assert_equals_twin(name, table, rng, errors=errors, **options)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_nestings_hold_to_rounding(n):
    rng = np.random.default_rng(n)
    table = random_table(n, 300, rng)

    def loglik(name, values, **options):
        family = build(name, table, **options)
        return family.loglik(family.layout.pack(values))

    def drawn(name, **options):
        family = build(name, table, **options)
        theta = admissible(family, rng)
        return family.layout.unpack(theta), pytest.approx(family.loglik(theta), rel=1e-13)

    p, gdc = drawn("gdc")
    assert loglik("adc", p | {"F": np.zeros((n, n))}) == gdc

    for name, asymmetric in (("gdc", False), ("adc", True)):
        p, bekk = drawn("bekk", asymmetric=asymmetric)
        root = p.pop("C")
        assert loglik(name, p | {"Omega": root @ root.T, "R": np.eye(n), "Psi": 1 - np.eye(n)}) == bekk

    p, factor = drawn("factor")
    rank_one = np.outer(p["w"], p["lambda"])
    terms = {"A": np.sqrt(p["alpha"]) * rank_one, "B": np.sqrt(p["beta"]) * rank_one}
    assert loglik("bekk", {"mu": p["mu"], "C": np.linalg.cholesky(p["Omega"]), **terms}) == factor

    p, diagonal = drawn("bekk", form="diagonal")
    terms = {name: np.outer(np.diag(p[name]), np.diag(p[name])) for name in "AB"}
    assert loglik("vech", {"mu": p["mu"], "Omega": p["C"] @ p["C"].T, **terms}) == diagonal

    p, scalar = drawn("bekk", form="scalar")
    assert loglik("bekk", p) == scalar


@pytest.mark.parametrize("n", [2, 3, 4])
def test_gdc_nests_constant_correlations(n):
    from spillover.families.eccc.family import Eccc

    rng = np.random.default_rng(n)
    table = random_table(n, 300, rng)
    gdc, ccc = build("gdc", table), Eccc(Eccc.options_type.parse({"spillovers": "none"}, "model"), table)
    p = gdc.layout.unpack(admissible(gdc, rng))
    p |= {"A": p["A"] * np.eye(n), "B": p["B"] * np.eye(n), "Psi": np.zeros((n, n))}
    q = {"mu": p["mu"], "omega": np.diag(p["Omega"]), "A": p["A"] ** 2, "B": p["B"] ** 2, "R": p["R"]}
    assert gdc.loglik(gdc.layout.pack(p)) == pytest.approx(ccc.loglik(ccc.layout.pack(q)), rel=1e-13)


@pytest.mark.parametrize(("n", "blank"), [(2, 0.0), (3, 0.0), (4, 0.0), (2, 0.2)])
@pytest.mark.parametrize("omega", ["negative", "indefinite"])
def test_a_covariance_that_is_not_positive_gives_minus_infinity(n, blank, omega):
    family = build(
        "vech", random_table(n, 50, np.random.default_rng(0), blank), constraint="in-sample", mean="zero"
    )
    intercept = -np.eye(n) if omega == "negative" else 2 - np.eye(n)
    theta = family.layout.pack({"Omega": intercept, "A": np.zeros((n, n)), "B": np.zeros((n, n))})
    assert family.loglik(theta) == -np.inf
    assert np.all(family.pointwise(theta) == -np.inf)


def test_scalar_form_takes_a_number_or_a_multiple_of_the_identity():
    layout = build("bekk", Table.empty(["a", "b"]), form="scalar", mean="zero").layout
    values = {"C": np.eye(2), "A": 0.3, "B": [[0.9, 0], [0, 0.9]]}
    np.testing.assert_array_equal(layout.pack(values), [1, 0, 1, 0.3, 0.9])
    with pytest.raises(InputError, match="times the identity"):
        layout.pack(values | {"B": [[0.9, 0], [0, 0.8]]})


def bekks_family(file, form="full"):
    values = np.genfromtxt(real_data(f"returns/{file}.csv"), delimiter=",", skip_header=1)
    values = values[:, np.isfinite(values[0])]
    return build("bekk", Table(values, twin.names(values.shape[1])), mean="zero", presample="first", form=form)


def test_likelihood_of_the_r_package_bekks():
    family = bekks_family("StocksBonds")
    values = {
        "C": [[0.026486941, 0], [-0.054371863, 0.118496142]],
        "A": [[0.199628848, -0.008865618], [-0.007720701, 0.298887218]],
        "B": [[0.976954018, 0.019283272], [0.003170047, 0.941393723]],
    }
    assert family.loglik(family.layout.pack(values)) == pytest.approx(-7425.6375, abs=1e-4)


@pytest.mark.parametrize(("variant", "n"), some(VARIANTS, [1, 2, 3, 5], every=4))
def test_a_batch_equals_its_rows_whatever_their_company(variant, n):
    name, options = variant
    rng = np.random.default_rng(n)
    table = random_table(n, 1500, rng)
    extras = {
        "errors": "t",
        "mean": "var",
        "presample": "first",
        "priors": {"nu": {"dist": "gamma", "shape": 2, "rate": 1}},
    }
    for family in (
        build(name, table, **options),
        build(name, Table(table.values * 1e-9, table.names), **options, **extras),
    ):
        kernels, args = family.kernels(), (family.space, family.data)
        xs, out, again = (
            np.array([admissible(family, rng)[family.space.free] for _ in range(8)]),
            np.zeros(8),
            np.zeros(8),
        )
        xs[5] *= 30
        kernels.batch_density(xs, out, *args)
        np.testing.assert_allclose(out, [kernels.log_density(x, *args) for x in xs], rtol=1e-12)
        kernels.batch_density(xs[[7, 0, 3]], again, *args)
        np.testing.assert_array_equal(again[:3], out[[7, 0, 3]])


def test_closed_and_drop_agree_exactly_where_nothing_is_blank():
    rng = np.random.default_rng(0)
    values = random_table(3, 100, rng).values
    closed, dropped = (build("adc", read_table(values, missing=missing)) for missing in ("closed", "drop"))
    theta = admissible(closed, rng)
    assert closed.loglik(theta) == dropped.loglik(theta)
