"""Traced code against NumPy, SciPy and differences."""

import gc
import math
import pickle

import numpy as np
import pytest
from scipy import special

from demcmc.jit import bare_kernel
from demcmc.trace import functions as f
from demcmc.trace import routine
from demcmc.trace.adjoint import gradient
from demcmc.trace.days import across, advance, last, shift, state, total
from demcmc.trace.external import External
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph
from demcmc.trace.linalg import cholesky, invert, matrix_power, product, solve, vech

POSITIVE, WIDE, UNIT = np.geomspace(1e-200, 1e200, 64), np.linspace(-600, 600, 64), np.linspace(-0.99, 0.99, 64)
ELEMENTARY = {
    "log": (f.log, np.log, lambda x: 1 / x, np.append(POSITIVE, 1 + UNIT / 100)),
    "log1p": (f.log1p, np.log1p, lambda x: 1 / (1 + x), np.append(POSITIVE, UNIT)),
    "exp": (f.exp, np.exp, np.exp, np.append(WIDE, UNIT)),
    "expm1": (f.expm1, np.expm1, np.exp, np.concatenate([UNIT * 1e-12, UNIT, UNIT * 5])),
    "sqrt": (f.sqrt, np.sqrt, lambda x: 0.5 / np.sqrt(x), POSITIVE),
    "lgamma": (f.lgamma, special.gammaln, special.digamma, np.geomspace(0.05, 500, 64)),
    "cdf": (f.normal_cdf, special.ndtr, lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi), WIDE / 120),
    "sin": (f.sin, np.sin, np.cos, UNIT),
    "cos": (f.cos, np.cos, lambda x: -np.sin(x), UNIT),
    "sinh": (f.sinh, np.sinh, np.cosh, UNIT * 3),
    "tanh": (f.tanh, np.tanh, lambda x: np.cosh(x) ** -2, UNIT * 3),
    "asin": (f.asin, np.arcsin, lambda x: (1 - x * x) ** -0.5, UNIT),
    "asinh": (f.asinh, np.arcsinh, lambda x: (1 + x * x) ** -0.5, WIDE),
    "atanh": (f.atanh, np.arctanh, lambda x: 1 / (1 - x * x), UNIT),
    "atan2": (
        lambda x: f.atan2(x, 1 - x),
        lambda x: np.arctan2(x, 1 - x),
        lambda x: 1 / (x * x + (1 - x) ** 2),
        UNIT,
    ),
    "power": (lambda x: x**1.7, lambda x: x**1.7, lambda x: 1.7 * x**0.7, UNIT + 1),
}


@pytest.mark.parametrize("name", ELEMENTARY)
def test_elementary_functions_and_their_derivatives(name):
    traced, exact, derivative, points = ELEMENTARY[name]
    graph = Graph()
    x = graph.inputs(1)
    y = traced(x[0])
    found = Function(assemble(graph, [y, *gradient(y, x)], width=8)).rows(points[:, None])
    np.testing.assert_allclose(found[:, 0], exact(points), rtol=2e-12)
    np.testing.assert_allclose(found[:, 1], derivative(points), rtol=1e-9)


def test_the_exponential_errs_as_little_as_its_argument_is_rounded():
    graph, x = Graph(), np.random.default_rng(2).uniform(-700, 700, 5000)
    found = Function(assemble(graph, 3 / f.sqrt(f.exp(graph.inputs(1))), width=8)).rows(x[:, None])[:, 0]
    assert (np.abs(found / (3 * np.exp(-x / 2)) - 1) < 1e-14 + 2e-16 * np.abs(x)).all()


@pytest.mark.parametrize("width", [1, 4, 8, 16])
def test_code_that_was_written_for_avx512_runs_on_any_cpu(width, monkeypatch):
    monkeypatch.setattr("demcmc.trace.block.has_avx512", lambda: True)
    graph, x = Graph(), np.random.default_rng(0).lognormal(0, 9, (40, 2))
    program = assemble(graph, [], 1 / f.sqrt(graph.daily_inputs(2)), width=width)
    assert "avx512" in program.assembly
    np.testing.assert_allclose(Function(program).cases(np.zeros(0), x), x**-0.5, rtol=1e-15)


def test_the_edges_of_the_range():
    graph = Graph()
    (x,) = graph.inputs(1)
    found = Function(assemble(graph, [f.exp(x), f.log(x)], width=4)).rows(np.array([[-1e4, 0, np.nan, 1e4]]).T)
    assert found[0, 0] == 0 and found[1, 0] == 1 and not np.isfinite(found[2:, 0]).any()
    assert np.isnan(found[:3, 1]).all()


def garch(graph, x, y, is_open):
    """Series in a ring, with a backcast that needs a pass of its own."""
    n, e = len(y), (y - x[0]) * is_open
    h = state(graph, total(graph, e * e) / graph.days)
    advance(h, x[1] + x[2] * np.roll(f.where(is_open, e * e, h), 1) + x[3 : 3 + n] * h)
    day = sum(f.log(f.where(is_open, h, 1.0)) + (e / f.sqrt(h)) ** 2)
    return total(graph, day) + sum(last(h)), day


def garch_twin(x, y, is_open):
    e = (y - x[0]) * is_open
    h, days = (e * e).mean(axis=0), []
    for shock, seen in zip(e, is_open, strict=True):
        days.append(np.sum(np.log(h) * seen + shock**2 / h))
        h = x[1] + x[2] * np.roll(np.where(seen, shock**2, h), 1) + x[3:] * h
    return sum(days) + h.sum(), days


def differences(function, x, step=1e-6):
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))])


@pytest.mark.parametrize(("n", "days"), [(1, 40), (3, 41), (45, 30), (45, 31)])  # 45 states do not fit in registers
@pytest.mark.parametrize("blank", [0, 0.02])
def test_a_recursion_and_its_adjoint(n, days, blank):
    rng, graph = np.random.default_rng(n), Graph(days)
    y, is_open = rng.standard_normal((days, n)), rng.random((days, n)) > blank
    x = graph.inputs(3 + n)
    masks = np.array([graph.column(column, ordinary=1.0) for column in is_open.T]) if blank else np.ones(n)
    value, day = garch(graph, x, np.array([graph.column(column) for column in y.T]), masks)
    outputs, points = [value, *gradient(value, x)], rng.uniform(0.1, 0.4, (8, 3 + n))
    functions = [Function(assemble(graph, outputs, [day], width=width)) for width in (1, 4, 8)]
    found = [function.rows(points) for function in functions]
    assert (found[0] == found[1]).all() and (found[0] == found[2]).all()
    expected, terms = garch_twin(points[7], y, is_open)
    assert found[2][7, 0] == pytest.approx(expected, rel=1e-13)
    np.testing.assert_allclose(functions[2].daily(points)[:, 0, 7], terms, rtol=1e-11)
    slopes = differences(lambda x: garch_twin(x, y, is_open)[0], points[7])
    np.testing.assert_allclose(found[2][7, 1:], slopes, rtol=1e-6, atol=1e-6)
    points[0, 1] = -50
    assert np.isnan(functions[2].rows(points)[:, 0]).tolist() == [True] + [False] * 7


@pytest.mark.parametrize("length", [1, 7, 4321])
@pytest.mark.parametrize("scale", [1e-290, 1e-6, 1, 1e290])
def test_a_sum_of_logarithms_holds_in_any_units(length, scale):
    graph, values = Graph(length), np.random.default_rng(1).lognormal(0, 2, length)
    function = Function(assemble(graph, [total(graph, f.log(graph.inputs(1)[0] * graph.column(values)))], width=1))
    assert function([scale])[0] == pytest.approx(math.fsum(np.log(scale * values)), rel=1e-13, abs=1e-11)
    assert np.isnan([function([bad]) for bad in (0.0, -0.0, -1.0, np.inf, -np.inf, np.nan)]).all()


def test_two_negative_factors_do_not_make_a_logarithm():
    graph = Graph(2)
    (x,), y = graph.inputs(1), graph.column(np.array([2.0, 3.0]))
    function = Function(assemble(graph, [total(graph, f.log(x * y) + f.log(x + y))], width=1))
    assert function([1.0])[0] == pytest.approx(np.log(72)) and np.isnan(function([-9.0])[0])


def cumulate(numbers, columns, results):
    results[0] = numbers[0] * np.cumsum(columns[0])


def cumulate_back(numbers, columns, results):
    results[0] = np.cumsum(columns[0][::-1])[::-1]


def test_lanes_of_days_with_an_external_function():
    y, graph = np.random.default_rng(0).standard_normal((5, 4)), Graph(5, varying_inputs=False)

    def pull_back(numbers, columns, results, slopes):
        (later,) = External(cumulate_back, 1)(graph, [], slopes)
        return later * columns[0], later * numbers[0]

    def twin(x):
        sums = ((x[0] * np.cumsum(np.exp(x[1] * y)).reshape(5, 4)) ** 2 + x[0]).sum(axis=0)
        return sums[1:] @ sums[:-1]

    x = graph.inputs(2)
    (running,) = External(cumulate, 1, (), pull_back)(graph, [x[0]], [f.exp(x[1] * graph.column(y))])
    sums = total(graph, running**2 + x[0])
    value, point = across(sums * shift(sums)), np.array([0.3, 0.5])
    found = Function(assemble(graph, [value, *gradient(value, x)], width=4))(point)
    np.testing.assert_allclose(found, [twin(point), *differences(twin, point)], rtol=1e-8)


def test_an_external_function_may_raise():
    def refuse(numbers, columns, results):
        raise KeyError("refused")

    graph = Graph(2, varying_inputs=False)
    result = External(refuse, 1)(graph, graph.inputs(1), [])[0]
    with pytest.raises(KeyError, match="refused"):
        Function(assemble(graph, [across(total(graph, result))], width=4))([1.0])


def test_matrices():
    graph, matrix = Graph(varying_inputs=False), np.cov(np.random.default_rng(0).standard_normal((4, 9)))
    x = graph.inputs(16).reshape(4, 4)
    solution, pivots = solve(x, np.arange(4.0))
    found = Function(assemble(graph, [*solution, np.prod(pivots), *vech(cholesky(x))], width=1))(matrix.ravel())
    expected = [*np.linalg.solve(matrix, np.arange(4)), np.linalg.det(matrix), *vech(np.linalg.cholesky(matrix))]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("n", [3, 9])  # written out, and in loops
def test_products_and_inverses_with_their_adjoints(n):
    graph, (point, weights) = Graph(varying_inputs=False), np.random.default_rng(n).standard_normal((2, n, n))
    x = graph.inputs(n * n).reshape(n, n)
    inverse, log_determinant = invert(x + 3 * np.eye(n))
    value = (product(inverse, x.T) * weights).sum() + log_determinant + matrix_power(graph, x / n, 5)[0, 1]

    def twin(flat):
        shifted = flat.reshape(n, n) + 3 * np.eye(n)
        power = np.linalg.matrix_power(flat.reshape(n, n) / n, 5)[0, 1]
        return (
            power + (np.linalg.solve(shifted, flat.reshape(n, n).T) * weights).sum() + np.linalg.slogdet(shifted)[1]
        )

    found = Function(assemble(graph, [value, *gradient(value, x.ravel())], width=1))(point.ravel())
    np.testing.assert_allclose(found, [twin(point), *differences(twin, point.ravel())], rtol=1e-5, atol=1e-7)


def test_a_power_is_zero_at_zero_and_has_no_value_below():
    graph = Graph()
    x, exponent = graph.inputs(2)
    found = Function(assemble(graph, [x**exponent], width=4)).rows(np.array([[4, 1.5], [0, 1.5], [-4, 1.5]]))
    np.testing.assert_allclose(found[:, 0], [8, 0, np.nan])


def test_numpys_own_functions_work_on_traced_arrays():
    graph, point = Graph(varying_inputs=False), np.array([0.5, 2.0])
    x = graph.inputs(2)
    found = Function(assemble(graph, np.sqrt(x) + np.exp(x) * np.log(x), width=1))(point)
    np.testing.assert_allclose(found, np.sqrt(point) + np.exp(point) * np.log(point))


def test_a_python_branch_on_a_traced_value_is_refused():
    (x,) = Graph().inputs(1)
    with pytest.raises(TypeError, match="where"):
        max(x, 0.0)


@bare_kernel
def first_output(which, x):
    return routine.evaluate(which, x, x[:0])


def test_a_routine_owns_its_function_and_survives_a_pickle():
    graph = Graph(varying_inputs=False)
    gc.collect()
    before = len(routine.owners)
    original = Function(assemble(graph, [3.25 * graph.inputs(1)[0]], width=1)).routine()
    copy = pickle.loads(pickle.dumps(original))
    del original
    gc.collect()
    assert first_output(copy, np.array([2.0])) == 6.5 and len(routine.owners) == before + 1


def test_other_data_give_the_same_code():
    def assembly(seed):
        rng, graph = np.random.default_rng(seed), Graph(10 + seed)
        y = np.array([graph.column(rng.standard_normal(graph.days))])
        return assemble(graph, [rng.random() * garch(graph, graph.inputs(4), y, np.ones(1))[0]], width=4).assembly

    assert assembly(1) == assembly(2)
