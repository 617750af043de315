"""The Sphinx extension that runs the chapters, and hands them to Jupyter Book with their outputs and quoted numbers.

Jupyter Book's own cache does not see changes to the package or the data, so its execution is turned off.
"""

import logging
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbformat import NotebookNode
from sphinx.application import Sphinx

from replication import files, sources
from replication.errors import ReplicationError, SourceUnavailable
from replication.site import BANNER, MARKER, STORED, chapters, prose, referee

log = logging.getLogger(__name__)


@dataclass
class _Book:
    pages: dict[str, NotebookNode]
    downloads: dict[str, bytes]
    notebooks: dict[str, NotebookNode]


def repository() -> str | None:
    """The book's address, which only a GitHub workflow knows."""
    server, name = (os.environ.get(f"GITHUB_{part}") for part in ("SERVER_URL", "REPOSITORY"))
    return f"{server}/{name}" if server and name else None


def _notebooks() -> tuple[dict[str, NotebookNode], str]:
    """The chapters with outputs, and a banner if those are the stored ones."""
    banner = BANNER.format("as requested") if os.environ.get(STORED, "") not in ("", "0") else ""
    if not banner:
        try:
            sources.fetch_all()
        except SourceUnavailable as error:
            if sources.required():
                raise
            log.warning("%s", error)
            banner = BANNER.format("as the data could not be fetched")
    if banner:
        log.warning(banner)
    return (chapters.stored() if banner else chapters.executed()), banner


def _prepared(config: Any) -> _Book:
    notebooks, banner = _notebooks()
    config.html_theme_options["announcement"] = banner
    if address := repository():
        config.html_theme_options |= {
            "repository_url": address,
            "repository_branch": "main",
            "use_source_button": True,
            "use_issues_button": True,
            "launch_buttons": {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"},
        }
    downloads = {}
    for name, notebook in notebooks.items():
        downloads[f"executed/{name}.ipynb"] = chapters.as_bytes(prose.for_jupyter(notebook, address))
        for output in (output for cell in chapters.code_cells(notebook) for output in cell.outputs):
            if table := output.get("data", {}).get("text/csv"):
                downloads[f"{name}.csv"] = table.encode("utf-8-sig")
    log.info("Rendering the site")
    pages = {name: prose.for_site(notebook, set(downloads)) for name, notebook in notebooks.items()}
    return _Book(pages, downloads, notebooks)


def setup(app: Sphinx) -> dict[str, Any]:
    book = _Book({}, {}, {})

    def prepare(app: Sphinx, config: Any) -> None:
        """Before Sphinx writes anything, so that a chapter's failure leaves the last site as it was."""
        files.BOOK = Path(app.srcdir) / "book"  # a clone's chapters, even if the package is installed elsewhere
        progress = logging.getLogger("replication")
        progress.setLevel(logging.INFO)
        progress.addHandler(logging.StreamHandler())
        try:
            vars(book).update(vars(_prepared(config)))
        except (ReplicationError, OSError) as error:
            raise SystemExit(f"error: {error}") from None  # Jupyter Book would print any exception's traceback
        except KeyboardInterrupt:
            raise SystemExit(130) from None

    def read(app: Sphinx, name: str, source: list[str]) -> None:
        """Every page becomes a notebook, as `_config.yml` has each .md file read as one."""
        if referee.PLACE in source[0]:
            source[0] = source[0].replace(
                referee.PLACE, referee.sections(book.notebooks, book.downloads["scorecard.csv"])
            )
        page = book.pages.get(Path(name).name) or jupytext.reads(source[0], "myst")
        source[0] = nbformat.writes(page)

    def finish(app: Sphinx, failure: Exception | None) -> None:
        site = Path(app.outdir)
        if app.builder.format == "html":
            for name in (MARKER, ".nojekyll"):
                (site / name).touch()
            for folder in ("_sources", "book/executed"):
                shutil.rmtree(site / folder, ignore_errors=True)
            for name, content in book.downloads.items():
                (path := site / "book" / name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)

    app.connect("config-inited", prepare, priority=100)
    app.connect("env-get-outdated", lambda app, env, *changes: env.found_docs)  # outputs change where sources do not
    app.connect("source-read", read)
    app.connect("build-finished", finish)
    return {"parallel_read_safe": True}
