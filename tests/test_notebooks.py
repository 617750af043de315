"""The stored notebooks: fresh, readable, and a real check on the results."""

import re
import subprocess
import sys

import nbformat
import pytest

from replication import files
from replication.site import chapters

CHAPTERS = chapters.read_all()


@pytest.mark.parametrize("name", CHAPTERS)
def test_the_stored_notebook_is_fresh(name):
    assert chapters.staleness(CHAPTERS[name], chapters.stored_path(name)) == "", "run `make refresh`"


@pytest.mark.parametrize("name", CHAPTERS)
def test_it_is_checked_by_nbval_and_reads_as_plain_markdown(name):
    notebook = nbformat.read(chapters.stored_path(name), 4)
    nbformat.validate(notebook)
    assert any("nbval-check-output" in cell.metadata.get("tags", []) and cell.outputs for cell in notebook.cells)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert not re.search(r"\{[\w:]+\}`|```\{", prose)
    assert str(files.PROJECT) not in nbformat.writes(notebook)


@pytest.mark.data
@pytest.mark.parametrize(("gamma", "status"), [("0.51", 0), ("0.50", 1)])
def test_nbval_fails_on_a_changed_result(tmp_path, gamma, status):
    notebook = nbformat.read(chapters.stored_path("kim2020"), 4)
    last = next(k for k, cell in enumerate(notebook.cells) if 'print(f"Break on' in cell.source)
    notebook.cells = [
        notebook.cells[k] for k, cell in enumerate(notebook.cells) if k == last or "show.setup" in cell.source
    ]
    notebook.cells[0].source = notebook.cells[0].source.replace("gamma = 0.51", f"gamma = {gamma}")
    nbformat.write(notebook, tmp_path / "kim2020.ipynb")
    command = [sys.executable, "-m", "pytest", "-c", files.PROJECT / "pyproject.toml", "-n0", "-p", "no:cacheprovider"]
    done = subprocess.run(
        [*command, tmp_path / "kim2020.ipynb"], capture_output=True, encoding="utf-8", errors="replace"
    )
    assert done.returncode == status, done.stdout
    assert ("Cell outputs differ" in done.stdout) == bool(status)
