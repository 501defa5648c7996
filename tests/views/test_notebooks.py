from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.manual

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", [path.name for path in sorted(DOCS.glob("*.ipynb"))])
def test_notebook_runs_and_draws_without_warnings(name, tmp_path):
    notebook = nbformat.read(DOCS / name, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("application/vnd.holoviews_exec.v0+json" in o.get("data", {}) for o in outputs)
