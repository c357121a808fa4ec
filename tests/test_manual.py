"""The manual's examples, run page by page as a new user would run them, in one folder."""

import os
import re
import subprocess
import tomllib

import pytest

from tests.support import BIN, ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def shell(line, folder):
    environment = os.environ | ENVIRONMENT | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        line, shell=True, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the examples that the pages take for granted."""
    folder = tmp_path_factory.mktemp("manual")
    shell("demcmc example ecb && demcmc example bond && demcmc run bond.toml", folder)
    return folder


# Pages that build on each other stand together.
READINGS = ["README.md", "first-fit.md", "data.md", "own-model.md", "results.md", "analysis.md", "zones.md"]
READINGS += ["cluster.md", "own-equation.md", "models.md forecasts.md"]
READINGS += ["studies.md", "connectedness.md", "out-of-sample.md"]


@pytest.mark.filterwarnings("error::demcmc.ConvergenceWarning")
@pytest.mark.parametrize("names", READINGS)
def test_the_examples_run(names, folder, monkeypatch):
    monkeypatch.chdir(folder)
    scope, ran = {}, 0
    for language, code in (
        block for name in names.split() for page in PAGES if page.name == name for block in blocks(page)
    ):
        if language == "toml" and names == "first-fit.md":
            (folder / "mine.toml").write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, scope)
            ran += 1
        elif language == "sh":
            # Installing and submitting are tried by .ci/run.
            for line in re.findall(r"^(?:demcmc|mpiexec|mpirun) .*", code, re.MULTILINE):
                if "submit" not in line or "--dry-run" in line:
                    shell(line, folder)
                    ran += 1
    assert ran


def test_no_page_with_python_is_left_out():
    with_python = {page.name for page in PAGES if "python" in dict(blocks(page))}
    assert with_python <= set(" ".join(READINGS).split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_is_valid(page):
    for language, code in blocks(page):
        assert language != "toml" or tomllib.loads(code)
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
