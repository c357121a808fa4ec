import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest

import spillover
from demcmc.errors import InputError
from spillover import Fit
from spillover.analysis.catalogue import ANALYSES
from spillover.analysis.declaration import NotDefined, objection
from spillover.cli.export import as_mapping, long_table
from tests.spillover.analysis.cases import case, fit_at, frugal

LACKS = {
    "dcc": {"heat-wave", "covariance-responses", "asymmetry", "koutmos-booth-test"},
    "egarch": {"heat-wave", "covariance-responses"},
    "factor": {"heat-wave", "prior-sensitivity", "asymmetry", "koutmos-booth-test"},
    "adc": {"heat-wave", "koutmos-booth-test", "arch-weights"},
    "overlapping zones": {"covariance-responses", "asymmetry", "koutmos-booth-test"},
}


def run_all(fit):
    """The names of those that are not defined. The others must export."""
    lacking = set()
    for name, analysis in ANALYSES.items():
        assert getattr(spillover, name) is analysis
        if objection(analysis, fit.family):
            lacking.add(name.replace("_", "-"))
            with pytest.raises(NotDefined, match=f"not defined for this {fit.family.name} model: "):
                analysis(fit)
            continue
        if name == "evidence":
            with pytest.raises(InputError, match="too few distinct draws"):
                analysis(fit, draws=24)
            continue
        answer = analysis(fit, **frugal(analysis))
        assert any(np.isfinite(values).any() for values in answer.data_vars.values()), name
        assert set(answer.dims) <= set(answer.coords), name
        assert {row[0] for row in long_table(answer)[1]} == set(answer.data_vars) <= set(as_mapping(answer))
    return lacking


@pytest.mark.parametrize("key", LACKS)
def test_each_analysis_serves_a_model_or_says_why_not(key):
    fit = case(key, days=300)
    thetas = fit.family.theta(np.outer([0.99, 1], fit.centre[fit.family.space.free]))
    assert run_all(Fit.at(fit.family, thetas)) == LACKS[key] | {"connectedness", "links", "mean-responses"}


def test_one_declaration_gives_every_door():
    methods = {name for name in ANALYSES if callable(getattr(spillover.FitResult, name))}
    assert {"forecast", "hedging", "evidence", "links"} < methods == ANALYSES.keys() <= set(spillover.__all__)
    assert next(iter(inspect.signature(spillover.forecast).parameters)) == "result"
    assert pickle.loads(pickle.dumps(spillover.forecast)) is spillover.forecast


def test_importing_the_package_loads_no_library():
    code = "import sys, spillover; dir(spillover); print({'numpy', 'pandas', 'xarray', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_one_series_has_all_that_needs_no_second():
    lacking = run_all(fit_at("eccc", {"omega": [0.1], "A": [[0.1]], "B": [[0.8]]}, series=1, days=300))
    assert "spillover-table" in lacking
    assert not lacking & {"half-lives", "news-impact", "moment-tests", "admissible-region"}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("impulse_responses", {"horizon": 0}, "horizon must be"),
        ("half_lives", {"sign": "up"}, "sign is"),
        ("spillover_table", {"level": 90}, "between 0 and 1"),
        ("news_impact", {"series": ["a", "z"]}, 'no series "z"'),
        ("moment_tests", {"series": ["a", "a"]}, "two different"),
        ("admissible_region", {"parameters": ["A[a->b]", "A[a-b]"]}, "no free entry"),
        ("admissible_region", {"limits": [1, 0, 0, 1]}, "four numbers"),
        ("covariance_responses", {"day": "2020-01-01"}, "not among the days"),
        ("covariance_responses", {"day": 3, "shock": 1.0}, "not both"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        getattr(spillover, name)(case("bekk", days=50), **options)
