"""The manual's examples, run page by page as a new user would run them, in one folder."""

import os
import re
import subprocess
import tomllib

import pytest

from tests.support import BIN, ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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


# Pages that build on each other stand together. Those that compile a further model wait for `make test-manual`.
QUICK = ["how-to/install", "how-to/first-fit", "how-to/read-data", "how-to/own-model", "how-to/own-equation"]
QUICK += ["how-to/arviz", "how-to/cluster", "how-to/maximum-likelihood", "how-to/studies"]
QUICK += ["reference/analysis", "reference/zones", "reference/connectedness"]
SLOW = ["../README", "examples/zones", "examples/cluster-study", "how-to/first-fit how-to/publish"]
SLOW += ["how-to/choose-a-model", "how-to/find-links", "how-to/forecast", "how-to/compare-models"]
SLOW += ["how-to/connectedness", "how-to/tvp-var"]
# The name under which a page tells its reader to save its job.
JOBS = {"first-fit.md": "mine.toml", "cluster-study.md": "rolling.toml"}


def pages(names):
    return [(ROOT / "docs" / f"{name}.md").resolve() for name in names.split()]


@pytest.mark.filterwarnings("error::demcmc.ConvergenceWarning")
@pytest.mark.parametrize("names", [*QUICK, *(pytest.param(names, marks=pytest.mark.study) for names in SLOW)])
def test_the_examples_run(names, folder, monkeypatch):
    monkeypatch.chdir(folder)
    scope, ran = {}, 0
    for page in pages(names):
        for language, code in blocks(page):
            if language == "toml" and page.name in JOBS:
                (folder / JOBS[page.name]).write_text(code, encoding="utf-8")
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
    with_python = {page for page in PAGES if "python" in dict(blocks(page))}
    assert with_python <= set(pages(" ".join(QUICK + SLOW)))


def test_the_source_names_only_pages_that_exist():
    files = [ROOT / "Makefile", *ROOT.glob("jobs/*.toml"), *ROOT.glob("slurm/*.*")]
    files += [file for name in ("demcmc", "models", "benchmarks") for file in (ROOT / name).rglob("*.py")]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text(encoding="utf-8"))}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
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
