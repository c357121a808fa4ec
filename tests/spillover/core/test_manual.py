import re
import shutil
import tomllib
from importlib import resources

import pytest

import spillover
from tests.spillover.core.cases import ARCH, SPILLING, family
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_settings_and_the_parameter_file_shown_are_valid():
    job, params = map(tomllib.loads, blocks("models.md", "toml"))
    assert spillover.make_model(data=family().table, **job["model"]).bounds[1][-1] == 100
    assert spillover.loglik(spillover.make_family("eccc", family().table, **ARCH), params) == spillover.loglik(
        family(), SPILLING
    )


@pytest.mark.study
def test_the_python_shown_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(resources.files("spillover.examples") / "ecb.csv", tmp_path)
    names = {}
    for code in blocks("models.md", "python") + blocks("forecasts.md", "python"):
        exec(code, names)
    assert names["best"].converged and (names["risk"]["value_at_risk"] > 0).all()
