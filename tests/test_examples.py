"""The scripts and notebooks in examples/."""

import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "allocate.py": "round-robin  sum-rate",
    "distributed_against_centre.py": "central-mpa   BER",
    "decode_nb_iot.py": b"thirty-two bytes from a device..".hex(),
}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_a_script(script, tmp_path):
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert (done.returncode, done.stderr) == (0, "")
    assert PRINTS[script.name] in done.stdout


class WatchingClient(NotebookClient):
    """It keeps what a cell showed while it ran."""

    def process_message(self, message, *arguments):
        if message["msg_type"] == "update_display_data":
            self.updates.append(message["content"]["data"]["text/html"])
        return super().process_message(message, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper_system", "size_a_network"])
def test_a_notebook_with_its_first_cell_run_twice(name, tmp_path):
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", 4)
    notebook.cells.insert(2, nbformat.v4.new_code_cell(notebook.cells[1].source))
    client = WatchingClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}})
    client.updates = []
    client.execute()
    for cell in notebook.cells[1:3]:
        shown = cell.outputs[-1].data["text/html"]
        assert "<table>" in shown
        assert "data:image/png" in shown
    assert any("<progress" in text for text in client.updates)
    assert client.updates[-1] == ""
