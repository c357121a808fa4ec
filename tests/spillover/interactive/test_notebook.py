import pytest

from tests.support import ROOT


@pytest.mark.system
def test_the_example_notebook_runs_in_a_kernel(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "docs" / "examples" / "notebook.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 5
    assert any("Converged" in data.get("text/html", "") for data in shown)
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]
    assert (tmp_path / "rates.toml").exists()
