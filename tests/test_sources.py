import hashlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from replication import sources
from replication.errors import SourceUnavailable

CONTENT = b"date,cases\n2020-01-01,1\n" * 100


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.path.startswith("/busy") and (self.server.requests < 3 or "always" in self.path):
            self.send_response(429)
            self.send_header("Retry-After", "3600" if "long" in self.path else "7")
            return self.end_headers()
        if self.path == "/missing":
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/good": CONTENT, "/busy": CONTENT, "/altered": CONTENT.upper()}.get(self.path, CONTENT[:50]))
        if self.path == "/stall":
            self.server.done.wait(10)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("REPLICATION_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("REPLICATION_DATA_MIRROR", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("REPLICATION_OFFLINE", raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.done, running.waits = 0, threading.Event(), []
        monkeypatch.setattr(sources, "time", SimpleNamespace(sleep=running.waits.append, time=time.time))
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.done.set()
        running.shutdown()


def source_at(server, path):
    url = f"http://127.0.0.1:{server.server_port}/{path}"
    return sources.Source("counts.csv", url, hashlib.sha256(CONTENT).hexdigest(), "", "", "")


def test_downloads_once(server):
    source = source_at(server, "good")
    assert sources.status(source) == "missing"
    assert sources.fetch(source).read_bytes() == CONTENT == sources.fetch(source).read_bytes()
    assert (server.requests, sources.status(source)) == (1, "cached")


@pytest.mark.parametrize(
    ("path", "cause"), [("missing", "404"), ("cut", "was cut"), ("altered", "wrong SHA-256"), ("stall", "nothing came")]
)
def test_a_failure_says_what_to_do_and_leaves_nothing(server, path, cause):
    source = source_at(server, path)
    with pytest.raises(SourceUnavailable) as failure:
        sources.fetch(source, timeout=1)
    assert all(part in str(failure.value) for part in (cause, source.name, source.url, str(source.cached)))
    assert not list(source.cached.parent.glob("*"))


def test_the_mirror_comes_before_the_network_and_mends_the_cache(server, tmp_path):
    source = source_at(server, "good")
    (tmp_path / source.name).write_bytes(CONTENT)
    assert sources.status(source) == "in mirror"
    sources.fetch(source).write_bytes(b"altered")
    assert sources.status(source) == "wrong hash"
    assert sources.fetch(source).read_bytes() == CONTENT
    assert server.requests == 0


def test_an_altered_mirror_is_not_used(server, tmp_path, monkeypatch):
    monkeypatch.setenv("REPLICATION_OFFLINE", "1")
    (tmp_path / "counts.csv").write_bytes(b"altered")
    with pytest.raises(SourceUnavailable, match=r"wrong SHA-256.*turned off"):
        sources.fetch(source_at(server, "good"))
    assert server.requests == 0


def test_data_command(server, monkeypatch, cli):
    source = source_at(server, "good")
    monkeypatch.setattr(sources, "pinned", lambda: {source.name: source})
    assert source.url in cli("data", "list")[1]
    assert [cli("data", action)[0] for action in ("verify", "fetch", "verify")] == [1, 0, 0]


def test_it_waits_as_long_as_a_busy_server_asks(server):
    assert sources.fetch(source_at(server, "busy")).read_bytes() == CONTENT
    assert server.waits == [7, 7]


@pytest.mark.parametrize(
    ("path", "requests", "cause"),
    [("busy-always", 4, "429"), ("busy-long", 1, "3600 s"), ("cut", 4, "cut"), ("missing", 1, "404")],
)
def test_retries_are_bounded(server, path, requests, cause):
    with pytest.raises(SourceUnavailable, match=cause):
        sources.fetch(source_at(server, path))
    assert (server.requests, len(server.waits)) == (requests, requests - 1)


def test_a_wait_may_be_given_as_a_date():
    assert sources._retry_after({"Retry-After": "Wed, 21 Oct 2015 07:28:00 GMT"}) == 0
    assert sources._retry_after({"Retry-After": "soon"}) is None


def test_two_at_once_download_once(server):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sources.fetch, [source_at(server, "good")] * 4))
    assert server.requests == 1


def test_a_proxy_or_tls_failure_is_named_and_not_retried(server, monkeypatch):
    source = source_at(server, "good")
    with pytest.raises(SourceUnavailable, match="TLS failed"):
        sources.fetch(replace(source, url=source.url.replace("http:", "https:")))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.setenv(name, "")
        monkeypatch.setenv("http_proxy", f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(SourceUnavailable, match="proxy could not be reached") as failure:
            sources.fetch(source)
    assert "secret" not in str(failure.value) and server.waits == []
