"""Turn executed chapters into the website, in a scratch folder, so that a failure changes nothing."""

import logging
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from nbformat import NotebookNode

from replication import files
from replication.errors import ReplicationError
from replication.site import chapters, prose

MARKER = ".replication-site"
log = logging.getLogger(__name__)


def check_destination(out: Path) -> None:
    """A build replaces its folder whole, so it must not hold anything of the user's."""
    if out.exists() and not (out.is_dir() and ((out / MARKER).exists() or not any(out.iterdir()))):
        raise ReplicationError(f"{out} is neither empty nor an earlier build. Choose another --out.")


def _stage(notebooks: dict[str, NotebookNode], stage: Path, banner: str) -> None:
    book = stage / "book"
    shutil.copytree(
        files.BOOK,
        book,
        ignore=shutil.ignore_patterns("executed", ".*", "*.ipynb"),
        copy_function=shutil.copyfile,
    )
    for folder in (book, *(path for path in book.rglob("*") if path.is_dir())):
        folder.chmod(0o755)  # the install that they were copied from may be read-only
    shutil.copyfile(files.PROJECT / "_toc.yml", stage / "_toc.yml")
    config = yaml.safe_load((files.PROJECT / "_config.yml").read_text(encoding="utf-8"))
    config["sphinx"]["config"]["html_theme_options"]["announcement"] = banner
    (stage / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    for name, notebook in notebooks.items():
        (book / f"{name}.md").unlink()
        chapters.save(prose.for_site(notebook), book / f"{name}.ipynb")
        chapters.save(prose.for_jupyter(notebook), book / "executed" / f"{name}.ipynb")
        for output in (output for cell in chapters.code_cells(notebook) for output in cell.outputs):
            if table := output.get("data", {}).get("text/csv"):
                (book / f"{name}.csv").write_text(table, encoding="utf-8-sig")


def render(notebooks: dict[str, NotebookNode], out: Path, banner: str = "") -> None:
    """Build with warnings as errors, and only then put the site in place of `out`."""
    log.info("Rendering the site")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".build-") as scratch:
        stage = Path(scratch) / "stage"
        _stage(notebooks, stage, banner)
        command = [sys.executable, "-X", "utf8", "-c", "from jupyter_book.cli.main import main; main()"]
        done = subprocess.run(
            [*command, "build", str(stage), "--warningiserror", "--keep-going", "--quiet"],
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
        if done.returncode:
            problems = done.stderr.partition("Traceback")[0].strip() or done.stderr.strip()
            problems = re.sub(r"\x1b\[[\d;]*m", "", problems)
            raise ReplicationError(f"The site did not build:\n{problems.replace(str(stage), '.')}")
        site = stage / "_build" / "html"
        shutil.rmtree(site / "_sources", ignore_errors=True)
        for name in (MARKER, ".nojekyll"):
            (site / name).touch()
        if out.exists():
            out.rename(Path(scratch) / "previous")
        site.rename(out)
