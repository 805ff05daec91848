import json
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

NOTEBOOK = Path(__file__).parent.parent / "docs" / "tutorial.ipynb"

# IPython runs the cells and formats their values, as a kernel would, with no server.
RUNNER = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
shell, shown = InteractiveShell.instance(), []
shell.display_formatter.active_types = shell.display_formatter.format_types
for source in json.load(sys.stdin):
    done = shell.run_cell(source)
    done.raise_error()
    shown.append(shell.display_formatter.format(done.result)[0])
print(json.dumps(shown))
"""


@pytest.mark.xdist_group("docs")
def test_the_tutorial_notebook_runs_and_shows_its_values(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    cells = json.dumps([cell.source for cell in notebook.cells if cell.cell_type == "code"])
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    done = subprocess.run(
        [sys.executable, "-c", RUNNER], input=cells, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    shown = json.loads(done.stdout.splitlines()[-1])
    assert sum("image/svg+xml" in formats for formats in shown) == 2
    text = "\n".join(formats["text/plain"] for formats in shown)
    assert "f64[" not in text and all(word in text for word in ("stabilisable", "Passed.", "tightest"))
    assert "QuTiP finds 0.547 quanta, and qjax 0.547." in done.stdout
    assert "compiling" in done.stderr and "certifying" in done.stderr
