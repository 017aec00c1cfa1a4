import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_tutorial_runs_on_public_names_and_plots(tmp_path, path):
    notebook = nbformat.read(path, 4)
    assert not re.search(r"from cfml\.|\._[a-z]", "".join(cell.source for cell in notebook.cells))
    if "network" in path.stem:
        check = "assert share['mine'] > 0.95 > share['epa'] and share['shipped'] > 0.99 and 'theirs' in share"
        notebook.cells.append(nbformat.v4.new_code_cell(check))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
