from importlib.util import find_spec
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
NOTEBOOKS = sorted(path.name for path in EXAMPLES.glob("*.ipynb"))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_without_outputs(name):
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_draws(name, request, monkeypatch, tmp_path):
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    source = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    if "clawpack" in source and not find_spec("clawpack"):
        pytest.skip("needs PyClaw, from the extra benchmark")
    if "FLUXLEARN_DATA" in source:
        monkeypatch.setenv("FLUXLEARN_DATA", str(request.getfixturevalue("shared_data").resolve()))
    monkeypatch.setenv("FLUXLEARN_SMALL", "1")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    # The kernel then picks its own backend, which puts figures into the outputs.
    monkeypatch.delenv("MPLBACKEND", raising=False)

    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": EXAMPLES}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert "image/png" in kinds
    assert ("text/latex" in kinds) == ("formula_" in source or "to_sympy" in source)
