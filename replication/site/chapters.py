"""The chapters as notebooks with outputs: run now, kept from an earlier run, or stored in the repository.

Outputs are filed under a fingerprint of all that they depend on: the chapter's code, and the modules and
data that it uses. Prose is always read afresh, so editing it needs no run.
"""

import hashlib
import logging
import os
import time
from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

from replication import files, fingerprints
from replication.errors import ReplicationError
from replication.models._support import in_threads
from replication.papers import PAPERS

STORE = files.BOOK / "executed"
SLOWEST = "kim2021"
log = logging.getLogger(__name__)


def read_all() -> dict[str, NotebookNode]:
    """Each chapter that has code, without outputs."""
    notebooks = {}
    for path in sorted(files.BOOK.glob("*.md")):
        if "```{code-cell}" in (text := path.read_text(encoding="utf-8")):
            notebook = notebooks[path.stem] = jupytext.reads(text, "myst")
            notebook.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
            notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
            try:
                compile(script(notebook), path.name, "exec")
            except SyntaxError as error:
                raise ReplicationError(f"Chapter {path.stem} is not valid Python: {error.msg}: {error.text}") from error
    return notebooks


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def script(notebook: NotebookNode) -> str:
    """The chapter's code as plain Python."""
    from IPython.core.inputtransformer2 import TransformerManager

    return "\n".join(TransformerManager().transform_cell(cell.source) for cell in code_cells(notebook))


def _code_digest(notebook: NotebookNode) -> str:
    code = "\0".join(f"{cell.source}\0{cell.metadata.get('tags', [])}" for cell in code_cells(notebook))
    return hashlib.sha256(code.encode()).hexdigest()[:16]


def fingerprint(notebook: NotebookNode) -> dict[str, str]:
    return {"code": _code_digest(notebook), **fingerprints.of_script(script(notebook))}


def stored_path(name: str) -> Path:
    return STORE / f"{name}.ipynb"


def staleness(notebook: NotebookNode, path: Path) -> str:
    """Why the outputs at `path` are not this notebook's; empty if they are."""
    try:
        kept = nbformat.read(path, 4)
    except (OSError, ValueError):
        return "it is missing or unreadable"
    now, then = fingerprint(notebook), kept.metadata.get("fingerprint", {})
    changed = [part for part in now if now[part] != then.get(part)]
    if "code" not in changed and _code_digest(kept) != now["code"]:
        changed.append("code")
    return f"the {' and the '.join(changed)} changed" if changed else ""


def _with_outputs(notebook: NotebookNode, path: Path) -> NotebookNode:
    kept = nbformat.read(path, 4)
    for cell, done in zip(code_cells(notebook), code_cells(kept), strict=True):
        cell.outputs, cell.execution_count = done.outputs, done.execution_count
    notebook.metadata["fingerprint"] = kept.metadata.fingerprint
    return notebook


def save(notebook: NotebookNode, path: Path) -> bool:
    """Write a notebook, the same bytes for the same content, and say whether the file changed."""
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    content = (nbformat.writes(notebook) + "\n").encode()
    if path.exists() and path.read_bytes() == content:
        return False
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.replacing(path) as scratch:
        scratch.write_bytes(content)
    return True


def stored() -> dict[str, NotebookNode]:
    """The chapters with their stored outputs, which must be current."""
    notebooks = read_all()
    for name, notebook in notebooks.items():
        if reason := staleness(notebook, stored_path(name)):
            raise ReplicationError(
                f"The stored notebook {name} is stale: {reason}.\nRun 'replication refresh', which needs the data."
            )
    return {name: _with_outputs(notebook, stored_path(name)) for name, notebook in notebooks.items()}


def executed() -> dict[str, NotebookNode]:
    """The chapters with outputs computed on this machine, side by side, and only where something changed."""
    notebooks = read_all()
    paths = {name: files.cache_folder("notebooks") / f"{name}.ipynb" for name in notebooks}
    due = [name for name in notebooks if staleness(notebooks[name], paths[name])]
    # The slowest chapter goes first, and the pages across papers, which reuse the papers' results, last.
    due.sort(key=lambda name: (name != SLOWEST, name not in PAPERS))
    log.info("Running %d of %d chapters", len(due), len(notebooks))

    def run(name: str) -> None:
        started = time.monotonic()
        log.info("  %s started", name)
        save(execute(name, notebooks[name]), paths[name])
        log.info("  %s done in %.0f s", name, time.monotonic() - started)

    in_threads(run, due)
    return {name: _with_outputs(notebook, paths[name]) for name, notebook in notebooks.items()}


def execute(name: str, notebook: NotebookNode) -> NotebookNode:
    """Run a chapter in this Python. An error or a warning in any cell fails it."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient
    from nbclient.exceptions import CellExecutionError

    # With no folders to search, "python3" is this interpreter, whatever kernels the user has installed.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, record_timing=False, coalesce_streams=True)
    client.extra_arguments = ["--log-level=ERROR"]
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    notebook.metadata["fingerprint"] = fingerprint(notebook)
    language = notebook.metadata["language_info"]
    try:
        client.execute(cleanup_kc=True, env=environment | {"OPENBLAS_NUM_THREADS": "1"})
    except CellExecutionError as error:
        raise ReplicationError(f"Chapter {name} failed: {error.ename}: {error.evalue}") from error
    notebook.metadata["language_info"] = language  # the kernel's names this machine's Python
    for output in (output for cell in code_cells(notebook) for output in cell.outputs):
        if output.get("name") == "stderr":
            raise ReplicationError(f"Chapter {name} gave a warning: {output.text.strip()}")
    return notebook
