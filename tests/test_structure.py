"""The imports run one way, between modules and between folders. Those inside functions count too."""

import ast
import graphlib

import pytest

import spillover
from tests.support import ROOT

FILES = {
    ".".join(path.relative_to(root).with_suffix("").parts): path
    for root, package in ((ROOT, "demcmc"), (ROOT / "models", "spillover"))
    for path in (root / package).rglob("*.py")
}


def imports(module):
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


@pytest.mark.parametrize("depth", [2, 9], ids=["folders", "modules"])
def test_there_is_no_import_circle(depth):
    def unit(module):
        return ".".join(module.split(".")[:depth])

    graph = {}
    for module in FILES:
        graph.setdefault(unit(module), set()).update(
            {unit(name) for name in imports(module) if name in FILES} - {unit(module)}
        )
    assert "demcmc.trace" in graph or "demcmc.trace.graph" in graph
    graphlib.TopologicalSorter(graph).prepare()


def test_no_folder_hides_a_public_name():
    assert not {module.split(".")[1] for module in FILES if module.startswith("spillover.")} & set(
        spillover.__all__
    )


def test_the_engine_knows_nothing_of_the_models():
    assert not [
        module
        for module in FILES
        if module.startswith("demcmc") and any(name.startswith("spillover") for name in imports(module))
    ]
