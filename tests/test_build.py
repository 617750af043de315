"""`build` and `refresh`, on a copy of the project with one tiny chapter and one tiny source."""

import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from replication import ReplicationError, files

CHAPTER = """---
jupytext: {text_representation: {format_name: myst}}
---
# Tiny

The answer is {glue:text}`answer`.

{download}`Take it <executed/tiny.ipynb>`

```{code-cell} ipython3
from replication import glue, sources
sources.pinned()
glue.emit("answer", str(6 * 7))
```
"""


class Project:
    def __init__(self, root):
        self.root = root

    def start(self, *arguments, module="replication", **environment):
        ours = ("CI", "REPLICATION", "GITHUB_")
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(ours)}
        path = os.pathsep.join([str(self.root), os.environ["PYTHONPATH"]])
        env = inherited | {"PYTHONPATH": path, "no_proxy": "127.0.0.1"} | environment
        # A shell's background job, as the tests may be, would pass on an ignored SIGINT.
        program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        program += f"from {module}.cli{'.main' * (module != 'replication')} import main; exit(main())"
        command = [sys.executable, "-c", program]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([*command, *arguments], cwd=self.root, env=env, encoding="utf-8", **pipes)

    def run(self, *arguments, **options):
        with self.start(*arguments, **options) as process:
            out, err = process.communicate()
        return subprocess.CompletedProcess(arguments, process.returncode, out, err)

    def edit(self, name, old, new):
        path = self.root / name
        path.write_text(path.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")

    @property
    def page(self):
        return (self.root / "_build/html/book/tiny.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def original(tmp_path_factory, quick_start):
    root = tmp_path_factory.mktemp("original")
    shutil.copytree(files.PACKAGE, root / "replication")
    shutil.copytree(files.BOOK / "_static", root / "book/_static")
    for name in ("_config.yml", "book/references.bib"):
        shutil.copyfile(files.PROJECT / name, root / name)
    (root / "_toc.yml").write_text("format: jb-book\nroot: book/tiny\n")
    (root / "book/tiny.md").write_text(CHAPTER)
    (root / "data/raw").mkdir(parents=True)
    (root / "data/raw/tiny.csv").write_text("1")
    with socket.socket() as closed:  # bound but not listening, so that a download is refused
        closed.bind(("127.0.0.1", 0))
        (root / "data/sources.toml").write_text(
            f'[[source]]\nname = "tiny.csv"\nurl = "http://127.0.0.1:{closed.getsockname()[1]}/tiny.csv"\n'
            f'sha256 = "{hashlib.sha256(b"1").hexdigest()}"\nholds = "One"\ncredit = ""\nterms = ""\n'
        )
        done = Project(root).run("refresh")
        assert done.returncode == 0, done.stderr
        yield root


@pytest.fixture
def project(original, tmp_path):
    return Project(shutil.copytree(original, tmp_path / "project"))


def test_prose_and_unused_modules_need_no_run_and_code_does_and_the_store_is_untouched(project):
    stored = (project.root / "book/executed/tiny.ipynb").read_bytes()
    project.edit("book/tiny.md", "The answer", "Our answer")
    project.edit("replication/cli.py", "Interrupted", "Stopped")
    assert "Running 0 of 1" in project.run("build").stderr
    assert "Our answer is 42." in project.page and "stored notebooks" not in project.page
    project.edit("book/tiny.md", "6 * 7", "6 * 8")
    assert "Running 1 of 1" in project.run("build").stderr
    assert "Our answer is 48." in project.page
    assert (project.root / "book/executed/tiny.ipynb").read_bytes() == stored


def test_without_data_it_falls_back_and_says_so_except_in_ci(project):
    shutil.rmtree(project.root / "data/raw")
    failed = project.run("build", CI="true")
    assert failed.returncode == 1 and "Cannot get tiny.csv" in failed.stderr
    done = project.run("build")
    assert done.returncode == 0 and "stored notebooks" in done.stderr
    assert "The answer is 42." in project.page and "data could not be fetched" in project.page


# Both commands take their notebooks from `chapters.stored`, and the second need not start Sphinx.
@pytest.mark.parametrize(
    ("command", "name", "old", "new", "part"),
    [
        ("build --stored", "book/tiny.md", "6 * 7", "6 * 8", "code"),
        ("notebooks", "book/executed/tiny.ipynb", "6 * 7", "6 * 8", "code"),
        ("notebooks", "replication/glue.py", "repr(text)", "repr(text * 2)", "package"),
        ("notebooks", "data/sources.toml", "One", "Two", "data"),
    ],
)
def test_stale_output_is_never_shown(project, command, name, old, new, part):
    project.edit(name, old, new)
    done = project.run(*command.split())
    assert done.returncode == 1 and f"the {part} changed" in done.stderr


def test_refresh_mends_it_and_notebooks_keeps_a_readers_edits(project):
    project.edit("book/tiny.md", "6 * 7", "6 * 8")
    assert "Refreshed 1" in project.run("refresh").stdout
    assert "Copied 1" in project.run("notebooks").stdout
    project.edit("notebooks/tiny.ipynb", "The answer is 48.", "Mine")
    assert "Copied 0" in project.run("notebooks").stdout
    assert "Mine" in (project.root / "notebooks/tiny.ipynb").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("The answer", "[A link](nowhere)", "nowhere"),
        ("`answer`", "`question`", "no cell"),
        ("6 * 7", "1 / 0", "ZeroDivisionError"),
        ("6 * 7", "__import__('os')._exit(1)", "kernel died"),
        ("glue.emit", "import warnings; warnings.warn('careful'); glue.emit", "careful"),
    ],
)
def test_a_warning_or_an_error_fails_the_build_and_keeps_the_last_site(project, old, new, cause):
    site = project.root / "site"
    site.mkdir()
    (site / ".replication-site").touch()
    project.edit("book/tiny.md", old, new)
    done = project.run("build", "--out", "site")
    assert done.returncode == 1 and cause in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in site.iterdir()] == [".replication-site"]


def test_it_will_not_replace_a_users_folder(project):
    done = project.run("build", "--out", "book")
    assert done.returncode == 1 and "neither empty nor an earlier build" in done.stderr


def test_the_stock_command_gives_the_same_site_and_never_a_stale_one(project):
    def stock(**environment):
        done = project.run("build", ".", "-W", module="jupyter_book", **environment)
        assert done.returncode == 0, done.stderr
        return project.page

    first = stock()
    assert "The answer is 42." in first and "github.com" not in first and "mybinder" not in first
    assert project.run("build").returncode == 0 and project.page == first
    project.edit("replication/glue.py", "repr(text)", "repr(text * 2)")
    page = stock(GITHUB_SERVER_URL="https://github.com", GITHUB_REPOSITORY="owner/name")
    assert "The answer is 4242." in page
    for link in (
        "github.com/owner/name/blob/main/book/tiny.md",
        "owner/name/issues/new",
        "mybinder.org/v2/gh/owner/name",
    ):
        assert link in page
    download = (project.root / "_build/html/book/executed/tiny.ipynb").read_text(encoding="utf-8")
    assert "4242" in download and "pip install git+https://github.com/owner/name" in download


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("command", ["build", "refresh"])
def test_an_interrupt_does_not_wait_for_a_chapter(project, command):
    project.edit("book/tiny.md", "6 * 7", "__import__('time').sleep(3600)")
    with project.start(command) as process:
        next(line for line in process.stderr if "tiny started" in line)
        process.send_signal(signal.SIGINT)
        try:
            rest = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in rest


def test_a_failed_swap_keeps_the_last_site(tmp_path, monkeypatch):
    for name in ("new", "site"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "page").write_text(name)

    def rename(self, target, real=Path.rename):
        if self.name == "new":
            raise PermissionError(13, "In use")
        return real(self, target)

    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(ReplicationError, match="In use"):
        files.replace_folder(tmp_path / "new", tmp_path / "site")
    assert (tmp_path / "site/page").read_text() == "site"


def test_writing_to_a_link_replaces_its_target(tmp_path):
    (link := tmp_path / "link.csv").symlink_to(target := tmp_path / "target.csv")
    with files.replacing(link) as scratch:
        scratch.write_text("new")
    assert link.is_symlink() and target.read_text() == "new"
