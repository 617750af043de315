"""Where the project's files are, and how to write one safely."""

import hashlib
import os
import uuid
from collections.abc import Iterable, Iterator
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


def text_digest(paths: Iterable[Path], root: Path) -> str:
    """One hash of text files' names and contents, the same on every platform."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in paths):
        digest.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:16]


def package_digest() -> str:
    """Changes whenever the package's source does."""
    bundled = PACKAGE / "_project"  # only an install has it, and it must agree with the checkout it came from
    return text_digest((path for path in PACKAGE.rglob("*.py") if bundled not in path.parents), PACKAGE)


def data_digest() -> str:
    """Changes whenever a pin, a published value, another fact or an example does."""
    patterns = ("*.toml", "*.csv", "published/*.csv", "examples/*.csv")
    return text_digest((path for pattern in patterns for path in DATA.glob(pattern)), DATA)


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
