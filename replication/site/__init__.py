"""Execute, store and render the book."""

import logging
from importlib.util import find_spec
from pathlib import Path

from replication import files, sources
from replication.errors import ReplicationError, SourceUnavailable

if not all(map(find_spec, ("jupyter_book", "jupytext", "sphinx-mathjax-offline"))):
    raise ReplicationError("The book needs the package's 'book' extra: in a clone, pip install \".[book]\"")

from replication.site import chapters, prose, render

BANNER = "This site was rendered from the stored notebooks, {}. Nothing was recomputed."
log = logging.getLogger(__name__)


def build(out: Path, stored: bool = False) -> Path:
    """Build the website in `out`, from the stored notebooks if asked to or if the data cannot be had."""
    out = out.resolve()
    render.check_destination(out)
    banner = BANNER.format("as requested") if stored else ""
    if not stored:
        try:
            sources.fetch_all()
        except SourceUnavailable as error:
            if sources.required():
                raise
            log.warning("%s", error)
            banner = BANNER.format("as the data could not be fetched")
    if banner:
        log.warning(banner)
    render.render(chapters.stored() if banner else chapters.executed(), out, banner)
    return out


def refresh() -> int:
    """Rewrite the stored notebooks from a current run, and say how many changed."""
    if files.INSTALLED:
        raise ReplicationError("Stored notebooks are refreshed in a checkout, not in an installed package.")
    sources.fetch_all()
    notebooks = chapters.executed()
    for orphan in set(chapters.STORE.glob("*.ipynb")) - {chapters.stored_path(name) for name in notebooks}:
        orphan.unlink()
    return sum(chapters.save(prose.for_jupyter(nb), chapters.stored_path(name)) for name, nb in notebooks.items())


def export(folder: Path) -> int:
    """Copy the chapters out as notebooks, never over a reader's own, and say how many were copied."""
    missing = {name: nb for name, nb in chapters.stored().items() if not (folder / f"{name}.ipynb").exists()}
    return sum(chapters.save(prose.for_jupyter(nb), folder / f"{name}.ipynb") for name, nb in missing.items())
