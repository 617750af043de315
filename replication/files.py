"""Where the project's files are, and how to write one safely."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from replication.errors import ReplicationError

PACKAGE = Path(__file__).resolve().parent
INSTALLED = (PACKAGE / "_project").is_dir()
PROJECT = PACKAGE / "_project" if INSTALLED else PACKAGE.parent
DATA = PROJECT / "data"
BOOK = PROJECT / "book"


def cache_folder(kind: str) -> Path:
    """The folder for downloads ("raw"), or for anything that can be computed again."""
    if chosen := os.environ.get("REPLICATION_CACHE"):
        return Path(chosen).expanduser().resolve() / kind
    if INSTALLED:
        return platformdirs.user_cache_path("covid-korea-replication", appauthor=False) / kind
    return DATA / "raw" if kind == "raw" else PROJECT / ".cache" / kind


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `target` only if the block succeeds."""
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise ReplicationError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        if scratch.exists():
            scratch.unlink()
