import os

import pytest

from replication import files, sources
from replication.errors import SourceUnavailable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores


def pytest_collection_modifyitems(items):
    needing = [item for item in items if item.path.suffix == ".ipynb" or item.get_closest_marker("data")]
    if not needing or sources.required():
        return
    try:
        sources.fetch_all()
    except SourceUnavailable as error:
        reason = f"needs the pinned sources. {str(error).splitlines()[0]} See docs/building.md."
        for item in needing:
            item.add_marker(pytest.mark.skip(reason=reason))


@pytest.fixture
def examples():
    return files.DATA / "examples"


@pytest.fixture
def cli(capsys):
    """Run the command in this process: its exit status, standard output and standard error."""
    from replication.cli import main

    def run(*args):
        try:
            status = main([str(arg) for arg in args])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
