import json

import nbformat
import pytest
from manual import EXAMPLES
from models import reference
from nbclient import NotebookClient

REPORT = """
import json
found = {"energy": levels["energy"].values, **errors}
print(json.dumps({name: values.tolist() for name, values in found.items()}))
"""


def test_the_notebook_draws_its_figure_and_reaches_the_converged_levels(tmp_path):
    notebook = nbformat.read(EXAMPLES / "h2s.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(REPORT))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    found = json.loads(outputs[-1]["text"])
    assert found["energy"] == pytest.approx(reference("h2s_converged")[:6, 1], abs=0.01)
    assert 0 < sum(found["flow"]) < sum(found["linear map"]) / 3
