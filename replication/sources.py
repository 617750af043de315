"""Find each pinned source in the cache, a mirror or on the network, and verify it."""

import hashlib
import logging
import os
import re
import time
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path

from filelock import FileLock

from replication import files
from replication.errors import SourceUnavailable

TIMEOUT_SECONDS = 10.0
ATTEMPTS, BACKOFF_SECONDS, MAX_WAIT_SECONDS = 4, 1.0, 90.0
_PASSING = (408, 429, 500, 502, 503, 504)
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
    (locks := files.cache_folder("locks")).mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(locks / f"{source.name}.lock"):  # a second process waits, and then finds the file
            if not source.matches(source.cached):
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
    waited = 0.0
    for attempt in range(ATTEMPTS):
        wait = BACKOFF_SECONDS * 2**attempt
        try:
            response = requests.get(source.url, timeout=timeout)
        except requests.RequestException as error:
            reason, passing = _cause(error, timeout)
            if not passing:  # so that having no network costs one attempt
                raise SourceUnavailable(reason) from error
        else:
            if response.ok:
                return response.content
            reason, asked = f"the server answered {response.status_code}", _retry_after(response.headers)
            if response.status_code not in _PASSING and asked is None:
                break
            wait = wait if asked is None else asked
        if waited + wait > MAX_WAIT_SECONDS:
            raise SourceUnavailable(f"{reason}, and asks for a wait of {wait:.0f} s")
        if attempt < ATTEMPTS - 1:
            log.info("  %s; trying again in %.0f s", reason, wait)
            time.sleep(wait)
            waited += wait
    raise SourceUnavailable(reason)


def _retry_after(headers: Mapping[str, str]) -> float | None:
    """The seconds that the server asks for, as a number or as a date."""
    asked = headers.get("Retry-After", "").strip()
    try:
        return float(asked) if asked.isdigit() else max(parsedate_to_datetime(asked).timestamp() - time.time(), 0)
    except ValueError:
        return None


def _cause(error: Exception, timeout: float) -> tuple[str, bool]:
    """What went wrong, and whether it may pass. A proxy's address is not repeated, as it can hold a password."""
    from requests import exceptions

    text = str(error)
    if isinstance(error, exceptions.ProxyError | exceptions.InvalidProxyURL):
        status = re.search(r"Tunnel connection failed: (\d+)", text)
        return f"the proxy {f'answered {status[1]}' if status else 'could not be reached'} (check HTTPS_PROXY)", False
    if isinstance(error, exceptions.SSLError):
        detail = re.search(r"\[SSL[^]]*\] ([^(]*)", text)
        return f"TLS failed{f': {detail[1].strip()}' if detail else ''} (REQUESTS_CA_BUNDLE names other roots)", False
    if isinstance(error, exceptions.Timeout) or "timed out" in text:
        return f"nothing came for {timeout:g} s", False
    if isinstance(error, exceptions.ChunkedEncodingError) or "Connection aborted" in text:
        return "the connection was cut", True
    return "the host's name was not found" if "NameResolutionError" in text else "the connection failed", False
