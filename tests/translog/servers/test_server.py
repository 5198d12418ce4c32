"""translog serve."""

import errno
import gzip
import os
import re
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.translog.support import (
    contents,
    make_log,
    mock_server,
    numbered,
    request,
    running,
    server_process,
    wait_for,
)
from translog import LogApp, StorageError, open_writer
from translog.servers import asgi
from translog.servers import upkeep as server
from translog.servers.protocol import Direct
from translog.system import bulk


@pytest.fixture
def log(tmp_path):
    return make_log(tmp_path, numbered(300))


def test_the_read_api(log, tmp_path):
    with running(LogApp(log)) as url:
        assert contents(url) == numbered(300)
        status, body, headers = request(url, path="/checkpoint")
        assert (status, body) == (200, (tmp_path / "public/checkpoint").read_bytes())
        assert headers["Content-Type"] == "text/plain; charset=utf-8"
        assert headers["Cache-Control"] == "no-cache"
        status, body, headers = request(url, "HEAD", "/tile/0/000")
        assert (status, body, headers["Content-Length"]) == (200, b"", "8192")
        assert headers["Content-Type"] == "application/octet-stream"
        assert "immutable" in headers["Cache-Control"]
        bundle = (tmp_path / "public/tile/entries/000").read_bytes()
        for accepted, decode in [("br, gzip", gzip.decompress), ("gzip;q=0", bytes), ("", bytes)]:
            _, body, headers = request(
                url, "GET", "/tile/entries/000", None, {"Accept-Encoding": accepted}
            )
            assert decode(body) == bundle and headers["Vary"] == "Accept-Encoding"
        # A cached 404 would hide a tile once it exists.
        status, _, headers = request(url, path="/tile/0/001")
        assert (status, headers["Cache-Control"]) == (404, "no-store")
        assert request(url, "PUT", "/checkpoint", b"x")[0] == request(url, path="/add")[0] == 405


def test_only_the_public_tree_is_served(log, tmp_path):
    (tmp_path / "public/notes").write_text("not part of the tree")
    (tmp_path / "public/tile/0/005").symlink_to(tmp_path / "private/key")
    paths = [
        "/",
        "/notes",
        "/journal",
        "/tile/0",
        "/tile/0/005",
        "/checkpoint%0a",
        "/checkpoint%00",
    ]
    paths += ["/../private/key", "/tile/../../private/key", "/%2e%2e/private/key", "/private/key"]
    with running(LogApp(log)) as url:
        for path in [*paths, f"/{tmp_path}/private/key"]:
            assert request(url, path=path)[:2] == (404, b"not found\n")


def test_adding(log, tmp_path):
    with running(LogApp(log)) as url:
        assert request(url, "POST", "/add", b"x" * 65535)[:2] == (200, b"300\n")
        assert request(url, "POST", "/add", iter([b"in ", b"chunks"]))[1] == b"301\n"
        assert request(url, "POST", "/add", b"")[1] == b"302\n"
        status, body, _ = request(url, "POST", "/add", None, {"Content-Length": str(10**12)})
        assert (status, body) == (413, b"an entry has at most 65,535 bytes\n")
        chunk = b"10000\r\n" + bytes(65536)
        assert request(url, "POST", "/add", chunk, {"Transfer-Encoding": "chunked"})[0] == 413
        assert request(url, "POST", "/add", b"x", {"Content-Encoding": "gzip"})[0] == 415
        assert request(url, "POST", "/add", b"x", {"Origin": "https://example.org"})[0] == 403
        metrics = request(url, path="/metrics")[1].decode().splitlines()
    assert contents(tmp_path)[300:] == [b"x" * 65535, b"in chunks", b""]
    assert {"translog_size 303", 'translog_add_requests_total{code="413"} 2'} < set(metrics)


def test_an_unfinished_request_adds_nothing(log, tmp_path, monkeypatch):
    monkeypatch.setattr(asgi, "BODY_TIMEOUT", 0.05)
    with running(LogApp(log)) as url:
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as client:
            client.sendall(b"POST /add HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nhalf")
        assert request(url, "POST", "/add", b"half", {"Content-Length": "9"})[0] == 408
    assert len(contents(tmp_path)) == 300


def test_a_token_guards_writes_and_not_reads(log):
    with running(LogApp(log, token="s3cret")) as url:
        for token in (None, "s3cre", "s3cret2"):
            with open_writer(url, token=token) as writer, pytest.raises(StorageError, match="401"):
                writer.append(b"x")
        with open_writer(url, token="s3cret") as writer:
            assert writer.extend([b"a", b"b"]) == [300, 301]
        assert contents(url)[300:] == [b"a", b"b"]


def test_waiting_entries_share_a_commit_and_the_queue_is_bounded(log, monkeypatch):
    gate, batches, extend = threading.Event(), [], log.extend

    def slow(entries):
        batches.append(len(entries))
        gate.wait(60)
        return extend(entries)

    monkeypatch.setattr(log, "extend", slow)
    with running(LogApp(log, queue=5)) as url, ThreadPoolExecutor(6) as pool:
        try:
            answers = [pool.submit(request, url, "POST", "/add", b"0")]
            wait_for(lambda: batches)
            answers += [pool.submit(request, url, "POST", "/add", b"%d" % n) for n in range(1, 6)]
            wait_for(lambda: b"translog_queue_entries 5" in request(url, path="/metrics")[1])
            status, _, headers = request(url, "POST", "/add", b"one too many")
            assert (status, headers["Retry-After"]) == (503, "1")
            assert not any(answer.done() for answer in answers)
        finally:
            gate.set()
        indexes = [int(answer.result()[1]) for answer in answers]
    assert batches == [1, 5]
    assert [log.latest().entry(index) for index in indexes] == [b"%d" % n for n in range(6)]


def test_a_full_disk_shows_in_health_and_then_clears(log, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(server, "RETRY_EVERY", 0.01)
    with running(LogApp(log)) as url:
        assert request(url, path="/healthz")[:2] == (200, b"ok\n")
        with monkeypatch.context() as patch:
            patch.setattr(bulk, "_write", full)
            status, body, _ = request(url, "POST", "/add", b"x")
            assert status == 507 and b"disk is full" in body and bytes(tmp_path) not in body
            assert request(url, path="/healthz")[0] == 503
            assert contents(url) == numbered(300)
        wait_for(lambda: request(url, path="/healthz")[0] == 200)
        assert request(url, "POST", "/add", b"x")[1] == b"300\n"


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_the_command_finishes_its_work_before_it_exits(log, tmp_path, stop):
    (tmp_path / "token").write_text("s3cret\r\n", encoding="utf-16")
    arguments = ("serve", tmp_path, "--deduplicate", "--token-file", tmp_path / "token")
    with server_process(*arguments, stderr=subprocess.PIPE) as (process, url):
        assert url.startswith("http://127.0.0.1:")
        with open_writer(url, token="s3cret") as writer, ThreadPoolExecutor(1) as pool:
            assert writer.append(b"entry 7") == 7
            with log._store.exclusive():
                held = pool.submit(writer.append, b"held")
                wait_for(
                    lambda: b"translog_committing_entries 1" in request(url, path="/metrics")[1]
                )
                process.send_signal(stop)
            assert held.result() == 300
        assert (process.wait(60), process.stderr.read()) == (0, "")


def test_endless_headers_are_cut_off(log, tmp_path):
    with server_process("serve", tmp_path) as (_, url):
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as client:
            client.sendall(b"POST /add HTTP/1.1\r\nX: ")
            with pytest.raises(ConnectionError):
                for _ in range(64):
                    client.sendall(b"x" * (1 << 20))
        assert request(url, "POST", "/add", b"x")[1] == b"300\n"


@pytest.mark.parametrize("tail", [b"", b"\r\n"], ids=["headers", "body"])
def test_a_request_that_stalls_is_cut_off(log, monkeypatch, tail):
    monkeypatch.setattr(asgi, "BODY_TIMEOUT", 0.05)
    with running(LogApp(log), http=Direct) as url:
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), 60) as client:
            client.sendall(b"POST /add HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n" + tail)
            assert client.recv(1) == b""
    assert log.latest().size == 300


def test_a_stalled_request_does_not_spoil_the_shutdown(log, monkeypatch, caplog):
    monkeypatch.setattr(asgi, "BODY_TIMEOUT", 600)
    monkeypatch.setattr(asgi, "GRACE", 0.1)
    options = {"http": Direct, "timeout_graceful_shutdown": 30}
    with socket.socket() as client, running(LogApp(log), **options) as url:
        client.connect(("127.0.0.1", int(url.rpartition(":")[2])))
        client.sendall(b"POST /add HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n")
        assert client.recv(100).startswith(b"HTTP/1.1 100")
    assert [record for record in caplog.records if record.levelname == "ERROR"] == []


@pytest.mark.parametrize("parser", ["httptools", "h11"])
@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (b"entry", {}),
        (b"5\r\nentry\r\n0\r\n\r\n", {"Transfer-Encoding": "chunked"}),
        (b"entry", {"Content-Length": "0" * 5000 + "5"}),
    ],
    ids=["plain", "chunked", "padded length"],
)
def test_an_offer_of_http_2_never_loses_an_acknowledged_entry(log, tmp_path, parser, body, headers):
    headers = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", **headers}
    with running(LogApp(log), http=parser) as url:
        status = request(url, "POST", "/add", body, headers)[0]
    assert (status, contents(tmp_path)[300:]) in [(200, [b"entry"]), (400, [])]


@pytest.mark.parametrize("chunked", [False, True])
def test_serve_ignores_an_offer_of_http_2(log, tmp_path, chunked):
    framing = b"Transfer-Encoding: chunked" if chunked else b"Content-Length: 2"
    head = b"POST /add HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n%s\r\n\r\n" % framing
    body = b"2\r\nhi\r\n0\r\n\r\n" if chunked else b"hi"
    with running(LogApp(log), http=Direct) as url:
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), 60) as client:
            client.sendall(head + body + head)
            assert read_until(client, b"\r\n300\n").startswith(b"HTTP/1.1 200")
            client.sendall(body)
            assert read_until(client, b"\r\n301\n").startswith(b"HTTP/1.1 200")
    assert contents(tmp_path)[300:] == [b"hi", b"hi"]


def read_until(client, end):
    received = b""
    while not received.endswith(end) and (more := client.recv(4096)):
        received += more
    return received


def test_etags_and_cors(log):
    with running(LogApp(log)) as url:
        tags = set()
        for path, accepted in [
            ("/checkpoint", ""),
            *[("/tile/entries/000", a) for a in ("", "gzip")],
        ]:
            headers = request(url, "GET", path, None, {"Accept-Encoding": accepted})[2]
            assert headers["Access-Control-Allow-Origin"] == "*"
            asked = {"Accept-Encoding": accepted, "If-None-Match": f'"x", W/{headers["ETag"]}'}
            status, body, again = request(url, "GET", path, None, asked)
            assert (status, body, again["Cache-Control"]) == (304, b"", headers["Cache-Control"])
            tags.add(headers["ETag"])
        log.append(b"x")
        held = {"If-None-Match": ", ".join(tags)}
        assert len(tags) == 3 and request(url, "GET", "/checkpoint", None, held)[0] == 200
        assert request(url, "OPTIONS", "/checkpoint")[0] == 204
        assert "Access-Control-Allow-Origin" in request(url, path="/tile/0/009")[2]
        for method, path in ("OPTIONS", "/add"), ("POST", "/add"), ("GET", "/metrics"):
            assert "Access-Control-Allow-Origin" not in request(url, method, path)[2]
    with running(LogApp(log, cors=False)) as url:
        assert "Access-Control-Allow-Origin" not in request(url, path="/checkpoint")[2]


def test_many_entries_cost_one_request_and_one_commit(log):
    entries = [b"%200d" % number for number in range(10_000)]
    with running(LogApp(log), http=Direct) as url, open_writer(url) as writer:
        assert writer.extend(iter(entries)) == list(range(300, 10_300))
        assert b"commit_seconds_count 1\n" in request(url, path="/metrics")[1]
        for body in (b"", b"\0", b"\0\1a\0\2b", bytes(2 * 65537)):
            assert request(url, "POST", "/add-batch", body)[0] == 400
    assert list(log)[300:] == entries


@pytest.mark.parametrize("between", ["an earlier release", "a proxy with a small limit"])
def test_a_batch_is_split_where_it_must_be(log, between):
    def answer(incoming):
        if between == "an earlier release" and incoming.path == "/add-batch":
            incoming.reply(404)
        elif len(incoming.body) > 30:
            incoming.reply(413)
        else:
            incoming.reply(*request(url, incoming.command, incoming.path, incoming.body)[:2])

    with running(LogApp(log)) as url, mock_server(answer) as front, open_writer(front) as writer:
        assert writer.extend(numbered(9)) == list(range(300, 309))
    assert list(log)[300:] == numbered(9)


def test_a_server_starts_on_a_full_disk(log, tmp_path):
    resource = pytest.importorskip("resource")
    limit, unlimited = resource.RLIMIT_FSIZE, resource.RLIM_INFINITY
    options = {"preexec_fn": lambda: resource.setrlimit(limit, (0, unlimited))}
    with server_process("serve", tmp_path, stderr=subprocess.DEVNULL, **options) as (process, url):
        assert contents(url) == numbered(300)
        assert request(url, "POST", "/add", b"x")[0] == 507
        if hasattr(resource, "prlimit"):
            resource.prlimit(process.pid, limit, (unlimited, unlimited))
            assert request(url, "POST", "/add", b"y")[:2] == (200, b"300\n")


@pytest.fixture
def serving(log):
    with running(LogApp(log, token="s3cret"), http=Direct, proxy_headers=False) as url:
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), 60) as client:
            yield client


def post(body, *lines, token=b"s3cret"):
    head = [b"POST /add HTTP/1.1", b"Authorization: Bearer " + token, *lines]
    return b"\r\n".join([*head, b"Content-Length: %d" % len(body), b"", body])


def test_the_short_cut_keeps_requests_in_order_however_they_arrive(log, serving, monkeypatch):
    taken = []
    monkeypatch.setattr(
        Direct, "answer", lambda *call, real=Direct.answer: taken.append(real(*call))
    )
    lookalike = post(b"inside")
    stream = (
        post(b"a") + post(lookalike) + post(b"") + b"GET /healthz HTTP/1.1\r\n\r\n" + post(b"b")
    )
    cut = len(post(b"a")) + 100
    serving.sendall(stream[:cut])
    received = read_until(serving, b"\r\n300\n")
    serving.sendall(stream[cut:])
    received += read_until(serving, b"\r\n303\n")
    assert re.findall(rb"\r\n\r\n(.*)\n", received) == [b"300", b"301", b"302", b"ok", b"303"]
    assert list(log)[300:] == [b"a", lookalike, b"", b"b"] and len(taken) == 3


@pytest.mark.parametrize(
    ("bad", "status"),
    [
        (post(b"x", token=b"wrong"), 401),
        (post(b"x", b"Content-Encoding: gzip"), 415),
        (post(b"x", b"Content-Length: 0"), 400),
        (post(b"x", b"Transfer-Encoding: chunked"), 400),
        (post(b"x", b"Transfer-Encoding : chunked"), 400),
        (post(bytes(65536)), 413),
    ],
    ids=range(6),
)
def test_the_short_cut_takes_nothing_that_would_be_refused(log, serving, bad, status):
    serving.sendall(post(b"good"))
    assert read_until(serving, b"\r\n300\n").startswith(b"HTTP/1.1 200 OK\r\n")
    serving.sendall(bad)
    assert serving.recv(12) == b"HTTP/1.1 %d" % status and len(log) == 301
