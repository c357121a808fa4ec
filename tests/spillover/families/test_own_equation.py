"""The manual's variance equation, as a package of its own, through the commands."""

import json
import os
import re
import textwrap
import tomllib

import numpy as np
import pytest
import tomli_w

import spillover
from demcmc.errors import InputError
from spillover.correlation.cholesky import CholeskyCorrelation
from tests.spillover.families.test_manual import blocks
from tests.support import ROOT, demcmc

TRUTH = {
    "mu": [0.05, 0.0],
    "omega": [0.05, 0.1],
    "A": [[0.08, 0.02], [0.1, 0.06]],
    "c": [0.6, -0.3],
    "beta": [0.8, 0.7],
    "R": [[1.0, 0.4], [0.4, 1.0]],
    "nu": 8.0,
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With what `pip install` would make of the page."""
    (code,), (project,) = (blocks("how-to/own-equation.md", language) for language in ("python", "toml"))
    assert len(code.splitlines()) < 100
    (tmp_path / "ngarch.py").write_text(code, encoding="utf-8")
    (metadata := tmp_path / "ngarch-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: ngarch\nVersion: 1\n")
    ((group, points),) = tomllib.loads(project)["project"]["entry-points"].items()
    (metadata / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])))
    return tmp_path


def test_it_runs_through_every_command_and_recovers_its_truth(folder):
    def output(*arguments, **keys):
        done = demcmc(*arguments, cwd=folder, **keys)
        assert done.returncode == 0, done.stderr
        return done.stdout

    job = {"data": {"path": "data.csv"}, "model": {"name": "ngarch", "errors": "t"}, "output": {"path": "fit.nc"}}
    (folder / "job.toml").write_text(tomli_w.dumps(job | {"sampler": {"chains": 16, "ess": 1000}}))
    (folder / "truth.toml").write_text(tomli_w.dumps(TRUTH))
    (folder / "data.csv").write_text(output("simulate", "job.toml", "--params", "truth.toml", "--days", 4000))
    output("run", "job.toml", ranks=2)
    fit = spillover.open_fit(folder / "fit.nc")
    truth, draws = fit.family.layout.pack(TRUTH), fit.sample()
    assert (abs(draws.mean(axis=0) - truth) < 3.5 * draws.std(axis=0)).all()
    assert np.quantile(fit.family.layout.unpack(draws)["c"][:, 0], 0.01) > 0

    best = json.loads(output("optimize", "job.toml", "--json"))
    assert best["converged"] and best["loglik"] >= max(map(fit.family.loglik, draws))
    assert json.loads(output("forecast", "fit.nc", "--horizon", 3, "--json"))
    output("report", "fit.nc", "--out", "page.html")
    assert "ngarch" in (folder / "page.html").read_text(encoding="utf-8")


def test_its_filter_and_forecasts_follow_its_own_equation(folder):
    rng = np.random.default_rng(1)
    y, x = np.where(rng.random((80, 2)) < [0, 0.2], np.nan, rng.standard_normal((80, 2))), rng.random((80, 1))
    table = spillover.Table(y, ("a", "b"), regressors=x, regressor_names=("x",))
    family = spillover.make_family("ngarch", table, correlation="dcc", regressors=["x"])
    p = {name: np.array(TRUTH[name]) for name in ("mu", "omega", "A", "c", "beta")} | {
        "D": np.array([[0.1], [0.2]])
    }
    theta = family.layout.pack(p | {"a": 0.05, "b": 0.9})
    paths = family.forecast(theta, 3, 1, rng)

    h, expected = np.nanmean((y - p["mu"]) ** 2, axis=0), []
    for before, regressors in zip(
        [[np.nan] * 2, *y, *paths.returns[0, :2]], [*x, *[x.mean(axis=0)] * 3], strict=True
    ):
        news = np.where(np.isnan(before), (1 + p["c"] ** 2) * h, (before - p["mu"] - p["c"] * np.sqrt(h)) ** 2)
        expected.append(h := p["omega"] + p["A"] @ news + p["beta"] * h + p["D"] @ regressors)
    found = np.concatenate([family.filter(theta).covariances, paths.covariances[0]])
    np.testing.assert_allclose(np.einsum("tii->ti", found), expected, rtol=1e-12)
    with pytest.raises(InputError, match="needs a positive long-run variance"):
        spillover.loglik(family, family.layout.unpack(theta) | {"beta": [0.95, 0.7]})


def test_a_parameter_with_the_name_of_a_term_of_the_mean_stays_out_of_the_mean(folder):
    text, found = (folder / "ngarch.py").read_text(encoding="utf-8"), []
    table = spillover.Table(np.random.default_rng(1).standard_normal((80, 2)), ("a", "b"))
    for name in ("A", "Gamma"):
        exec(text.replace("p.A", f"p.{name}").replace('"A"', f'"{name}"'), scope := {})
        family = scope["Ngarch"](scope["Ngarch"].parse_options({"mean": "ar"}), table)
        found.append(family.loglik(family.start(np.random.default_rng(2))))
    assert found[0] == found[1] > -np.inf


def test_the_manuals_other_correlation_orthogonalises_the_shocks(folder):
    page = (ROOT / "docs/how-to/own-equation.md").read_text(encoding="utf-8")
    subclass = textwrap.dedent(re.search(r"    class Orthogonal.*?errors\]\n", page, re.DOTALL)[0])
    scope = {"CholeskyCorrelation": CholeskyCorrelation}
    exec((folder / "ngarch.py").read_text(encoding="utf-8") + subclass, scope)
    y, kind = np.random.default_rng(1).standard_normal((80, 2)), scope["OrthogonalNgarch"]
    family = kind(kind.parse_options({"mean": "zero"}), spillover.Table(y, ("a", "b")))
    p = family.layout.unpack(theta := family.start(np.random.default_rng(2)))
    roots = np.linalg.cholesky(family.filter(theta).covariances)
    sd, z = np.einsum("tii->ti", roots), np.linalg.solve(roots, y[..., None])[..., 0]
    expected = p["omega"] + (sd * (z - p["c"])) ** 2 @ p["A"].T + p["beta"] * sd**2
    np.testing.assert_allclose(sd[1:] ** 2, expected[:-1], rtol=1e-10)
