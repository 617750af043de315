"""Find each pinned source in the cache, a mirror or on the network, and verify it."""

import hashlib
import logging
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path

from replication import files
from replication.errors import SourceUnavailable

TIMEOUT_SECONDS = 10.0
UNUSABLE = ("wrong hash", "missing")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """An outside file: where it comes from, what it must hash to, and whom to credit."""

    name: str
    url: str
    sha256: str
    holds: str
    credit: str
    terms: str

    @property
    def cached(self) -> Path:
        return files.cache_folder("raw") / self.name

    def matches(self, path: Path) -> bool:
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


def pinned() -> dict[str, Source]:
    """The entries of data/sources.toml, by file name."""
    entries = tomllib.loads((files.DATA / "sources.toml").read_text(encoding="utf-8"))["source"]
    return {entry["name"]: Source(**entry) for entry in entries}


def required() -> bool:
    """Whether a missing source is a failure, and no reason to fall back or skip."""
    return os.environ.get("CI", "").lower() in ("true", "1")


def _local_copies(source: Source) -> list[Path]:
    mirror = os.environ.get("REPLICATION_DATA_MIRROR")
    if mirror is None and not files.INSTALLED:
        mirror = str(files.PROJECT.parent / "shared" / "data")
    candidates = [source.cached] + ([Path(mirror).expanduser() / source.name] if mirror else [])
    return [path for path in candidates if path.is_file()]


def status(source: Source) -> str:
    """'cached', 'in mirror', 'wrong hash' or 'missing', for the first copy found. Downloads nothing."""
    for path in _local_copies(source):
        if not source.matches(path):
            return "wrong hash"
        return "cached" if path == source.cached else "in mirror"
    return "missing"


def fetch(source: Source, timeout: float = TIMEOUT_SECONDS) -> Path:
    """The path of a verified copy in the cache."""
    problems = []
    for path in _local_copies(source):
        if not source.matches(path):
            problems.append(f"the copy at {path} has the wrong SHA-256")
            continue
        if path != source.cached:
            _store(source, path.read_bytes())
        return source.cached
    try:
        _store(source, _download(source, timeout))
    except SourceUnavailable as error:
        raise SourceUnavailable(
            f"Cannot get {source.name}: {'; '.join([*problems, str(error)])}.\n"
            f"Download {source.url} by hand and save it as {source.cached}"
        ) from error
    return source.cached


def fetch_all() -> None:
    """Fetch every source. Stops at the first failure, so that no network costs one timeout at most."""
    for source in pinned().values():
        fetch(source)


def _store(source: Source, content: bytes) -> None:
    source.cached.parent.mkdir(parents=True, exist_ok=True)
    with files.replacing(source.cached) as scratch:
        scratch.write_bytes(content)
        if not source.matches(scratch):
            raise SourceUnavailable("what arrived has the wrong SHA-256")


def _download(source: Source, timeout: float) -> bytes:
    if os.environ.get("REPLICATION_OFFLINE", "") not in ("", "0"):
        raise SourceUnavailable("downloads are turned off by REPLICATION_OFFLINE")
    import requests

    log.info("Downloading %s", source.name)
    try:
        response = requests.get(source.url, timeout=timeout)
    except requests.RequestException as error:
        stalled = isinstance(error, requests.Timeout) or "timed out" in str(error)
        reason = f"nothing came for {timeout:g} s" if stalled else "the connection failed or was cut"
        raise SourceUnavailable(reason) from error
    if not response.ok:
        raise SourceUnavailable(f"the server answered {response.status_code}")
    return response.content
