import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs" / "tutorial.ipynb"


def test_the_notebook_goes_from_a_file_to_a_served_model(tmp_path):
    notebook = nbformat.read(NOTEBOOK, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    model, evaluation = (output.data["text/html"] for output in outputs if "text/html" in output.get("data", {}))
    assert "--axes" in printed
    assert (model.count("<img"), evaluation.count("<img")) == (2, 1)
    assert "the same labels as offline: True" in printed
    live = re.search(r"live fidelity: (0\.\d+)", printed)[1]
    assert f"fidelity {live}" in evaluation
    assert float(live) > 0.97
    assert list(tmp_path.iterdir()) == []
