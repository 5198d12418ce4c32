"""The HTTP client against servers that are slow, flaky or hostile."""

import gzip
import ssl
import threading
import time
import tracemalloc
from collections import Counter
from datetime import datetime
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.translog.support import (
    KEY,
    contents,
    dead_address,
    make_log,
    mock_server,
    numbered,
    request,
    running,
)
from translog import (
    Follower,
    ForkError,
    InputError,
    LogApp,
    LogReader,
    MerkleLog,
    ProofError,
    StorageError,
    open_writer,
)
from translog.read import history
from translog.system import web

ENTRIES = numbered(1100)


@pytest.fixture
def public(tmp_path):
    make_log(tmp_path, ENTRIES)
    return tmp_path / "public"


def test_a_proof_fetches_only_its_tiles_and_keeps_its_connections(public):
    seen = []

    def answer(request):
        seen.append((request.path, request.client_address))
        request.reply_from(public)

    with mock_server(answer) as url, LogReader(url + "/", KEY) as reader:
        assert reader.latest().prove_presence(300) == MerkleLog(ENTRIES).prove_presence(300)
    paths, connections = zip(*seen, strict=True)
    assert sorted(paths) == ["/checkpoint", "/tile/0/001", "/tile/0/004.p/76", "/tile/1/000.p/4"]
    assert len(set(connections)) < 4


def test_bundles_are_fetched_in_parallel_and_may_be_gzipped(public):
    together = threading.Barrier(5, timeout=10)

    def answer(request):
        if "entries" in request.path:
            together.wait()
        data = (public / request.path[1:]).read_bytes()
        request.reply(200, gzip.compress(data), Content_Encoding="gzip")

    with mock_server(answer) as url:
        assert contents(url) == ENTRIES


@pytest.mark.parametrize("status", [403, 404])
def test_the_full_tile_replaces_a_partial_one(tmp_path, status):
    log = make_log(tmp_path, ENTRIES[:10])
    old = log.latest().checkpoint.note
    log.extend(ENTRIES[10:])

    def answer(request):
        request.reply(status) if ".p/" in request.path else request.reply_from(tmp_path / "public")

    with mock_server(answer) as url, LogReader(url, KEY) as reader:
        assert list(reader.at(old).entries()) == ENTRIES[:10]


def test_failures_are_retried_with_growing_pauses(public, monkeypatch):
    tries, pauses = Counter(), []
    monkeypatch.setattr(web.time, "sleep", pauses.append)

    def answer(request):
        tries[request.path] += 1
        if tries[request.path] == 1:
            request.reply(500)
        elif tries[request.path] == 2:
            request.close_connection = True
        elif tries[request.path] == 3:
            request.reply(200, b"half", Content_Length=8, Connection="close")
        elif tries[request.path] == 4:
            request.reply(429, Retry_After=2)
        else:
            request.reply_from(public)

    with mock_server(answer) as url, LogReader(url, KEY) as reader:
        assert reader.latest().size == 1100
    assert len(pauses) == 4 and pauses == sorted(pauses) and pauses[-1] >= 2


def test_redirects(public):
    def answer(request):
        folder, _, rest = request.path[1:].partition("/")
        targets = {"moved": f"/{rest}", "loop": request.path, "file": "file:///dev/null"}
        if folder in targets:
            request.reply(302, Location=targets[folder])
        else:
            request.reply_from(public)

    with mock_server(answer) as url:
        assert contents(url + "/moved") == ENTRIES
        for folder, cause in [("loop", "more than 5 times"), ("file", "not a web URL")]:
            with pytest.raises(StorageError, match=cause):
                contents(f"{url}/{folder}")


def write_certificate(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    years = datetime(2020, 1, 1), datetime(2120, 1, 1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *years)
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(certificate.public_bytes(pem) + secret)
    return path


def test_https_is_verified_and_never_downgraded(public, tmp_path, monkeypatch):
    certificate, tls = write_certificate(tmp_path / "pem"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate)

    def answer(request):
        if request.path.startswith("/moved"):
            request.reply(302, Location=url.replace("https", "http"))
        else:
            request.reply_from(public)

    with mock_server(answer, tls) as url:
        with pytest.raises(StorageError, match="cannot trust 127.0.0.1"):
            contents(url)
        monkeypatch.setattr(web, "_tls", lambda: ssl.create_default_context(cafile=certificate))
        assert contents(url) == ENTRIES
        with pytest.raises(StorageError, match="from https to http"):
            contents(url + "/moved")


def endless(start, piece, pause=0):
    def answer(request):
        request.wfile.write(start)
        while True:
            request.wfile.write(piece)
            if pause:
                time.sleep(pause)

    return answer


OK = b"HTTP/1.1 200 OK\r\n"
BOMB = gzip.compress(bytes(30 << 20), 1)
HOSTILE = {
    "oversized": (lambda r: r.reply(200, Content_Length=10**12), "sent more than"),
    "endless": (endless(OK + b"\r\n", b"x" * 65536), "sent more than"),
    "chunks": (
        endless(OK + b"Transfer-Encoding: chunked\r\n\r\n", b"400\r\n%1024d\r\n" % 0),
        "sent more than",
    ),
    "empty gzip": (
        endless(OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(b""), bytes(65536)),
        "sent more than",
    ),
    "bomb": (lambda r: r.reply(200, BOMB, Content_Encoding="gzip"), "sent more than"),
    "many bombs": (
        lambda r: r.reply(200, gzip.compress(bytes(9999)) * 999, Content_Encoding="gzip"),
        "sent more than",
    ),
    "bad gzip": (lambda r: r.reply(200, b"plain text", Content_Encoding="gzip"), "damaged gzip"),
    "brotli": (lambda r: r.reply(200, b"x", Content_Encoding="br"), "encoding 'br'"),
    "not http": (endless(b"\x1b[2J\r\n", b"x" * 1000), "no whole answer"),
    "escapes": (lambda r: r.reply(400, b"\x1b[2Jno\nway"), r"400 Bad Request: \\x1b\[2Jno\\nway"),
    "no log": (lambda r: r.reply(404), "no log at"),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_hostile_replies_cost_little_memory(name):
    answer, cause = HOSTILE[name]
    tracemalloc.start()
    try:
        with mock_server(answer) as url, pytest.raises(StorageError, match=cause) as caught:
            contents(url)
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()
    assert str(caught.value).isprintable()


@pytest.mark.parametrize("start", [OK + b"X: ", OK + b"\r\n"])
def test_a_dripping_reply_times_out(monkeypatch, start):
    monkeypatch.setattr(web, "TIMEOUT", 0.2)
    with mock_server(endless(start, b"x", 0.02)) as url:
        with pytest.raises(StorageError, match="timed out"):
            contents(url)


def test_a_web_page_in_place_of_a_checkpoint():
    with mock_server(lambda request: request.reply(200, b"<html>\n")) as url:
        with pytest.raises(ProofError, match="/checkpoint: .* not a signed note"):
            contents(url)


def test_bad_addresses():
    with dead_address() as url, pytest.raises(StorageError, match="cannot reach .* refused"):
        contents(url)
    bad = ["ftp://127.0.0.1/", "http://", "http://[", "http://127.0.0.1:x", "http://127.0.0.1/?q"]
    for url in [*bad, "http://me:secret@127.0.0.1/", "http://a..b/", "http://a b/"]:
        with pytest.raises(InputError) as caught:
            LogReader(url, KEY)
        assert "secret" not in str(caught.value)


def test_a_proxy_from_the_environment(public, monkeypatch):
    def answer(request):
        assert request.headers["Proxy-Authorization"] == "Basic bWU6cHc="
        request.path = request.path.removeprefix("http://127.0.0.2")
        request.reply_from(public)

    with mock_server(answer) as proxy:
        monkeypatch.setenv("http_proxy", proxy.replace("//", "//me:pw@"))
        assert contents("http://127.0.0.2") == ENTRIES


@pytest.mark.parametrize(
    ("statuses", "cause"),
    [
        ([503, 503, 200], None),
        ([503], "503"),
        ([429], "429"),
        ([500], "500"),
        ([307], "307"),
        ([0], "no whole"),
    ],
)
def test_an_entry_is_sent_again_only_when_it_cannot_have_been_added(statuses, cause):
    sent = []

    def answer(request):
        sent.append(request.body)
        request.close_connection = True
        if status := statuses[len(sent) - 1]:
            body = b"the log's queue is full\n" if len(sent) < len(statuses) else b"7\n"
            request.reply(status, body, Location="/elsewhere", Connection="close")

    with mock_server(answer) as url, open_writer(url) as log:
        if cause:
            with pytest.raises(StorageError, match=cause):
                log.append(b"entry")
        else:
            assert log.append(b"entry") == 7
    assert sent == [b"entry"] * len(statuses)


def test_a_steady_flow_does_not_keep_a_post_waiting(monkeypatch):
    # At this rate, one byte would earn a download all the time it needs.
    monkeypatch.setattr(web, "_SLOWEST_RATE", 0.001)
    monkeypatch.setattr(web, "TIMEOUT", 0.2)
    with mock_server(endless(OK + b"\r\n", b"1" * 100, 0.05)) as url, open_writer(url) as log:
        with pytest.raises(StorageError, match="timed out"):
            log.append(b"entry")


def test_a_token_goes_to_no_other_server():
    reached = []
    with mock_server(lambda request: reached.append(request.reply(200, b"0\n"))) as other:
        with mock_server(lambda request: request.reply(307, Location=f"{other}/add")) as url:
            with open_writer(url, token="s3cret") as log, pytest.raises(StorageError, match="307"):
                log.append(b"entry")
    assert reached == []


def test_a_redirect_puts_no_escapes_in_a_message():
    def answer(request):
        moved = request.path == "/checkpoint"
        request.reply(302, Location="/a\x1b[2J?\x9b#\x07") if moved else request.reply(400)

    with mock_server(answer) as url, pytest.raises(StorageError, match="a%1B.* 400") as caught:
        contents(url)
    assert str(caught.value).isprintable()


def test_every_member_of_a_gzipped_reply_is_read(public):
    def answer(request):
        data = (public / request.path[1:]).read_bytes()
        members = [gzip.compress(part) for part in (data[:9], b"", data[9:])]
        request.reply(200, b"".join(members), Content_Encoding="gzip")

    with mock_server(answer) as url:
        assert contents(url) == ENTRIES


def test_a_proxys_own_503_does_not_log_an_entry_twice(tmp_path):
    def proxy(incoming):
        request(url, "POST", incoming.path, incoming.body)
        incoming.reply(503, b"upstream connect error", Retry_After=1)

    with running(LogApp(make_log(tmp_path))) as url, mock_server(proxy) as front:
        with open_writer(front) as log, pytest.raises(StorageError, match="503"):
            log.append(b"once")
    assert contents(tmp_path) == [b"once"]


@pytest.mark.parametrize(("stale_polls", "forked"), [(2, False), (99, False), (1, True)])
def test_a_stale_cache_is_no_rollback_unless_it_lasts(tmp_path, monkeypatch, stale_polls, forked):
    monkeypatch.setattr(history, "_STALE_PAUSES", (0, 0, 0))
    log, stale = make_log(tmp_path / "log", [b"a"]), []
    earlier = (make_log(tmp_path / "fork", [b"x"]) if forked else log).latest().checkpoint.note
    log.append(b"b")

    def answer(request):
        if request.path == "/checkpoint" and stale:
            assert request.headers["Cache-Control"] == "no-cache"
            request.reply(200, stale.pop())
        else:
            request.reply_from(tmp_path / "log/public")

    with mock_server(answer) as url, LogReader(url, KEY) as reader:
        tail = Follower(reader, tmp_path / "state.json")
        assert len(list(tail.poll())) == 1
        stale += [earlier] * stale_polls
        if stale_polls == 2:
            assert list(tail.poll()) == [] == list(tmp_path.glob("*evidence*"))
        else:
            with pytest.raises(ForkError, match="Both checkpoints are saved"):
                list(tail.poll())


@pytest.mark.parametrize("status", [403, 404, 410])
def test_a_search_goes_on_past_a_pruned_start(public, status):
    def answer(request):
        pruned = request.path.endswith(("/000", "/001"))
        request.reply(status) if pruned else request.reply_from(public)

    with mock_server(answer) as url, LogReader(url, KEY) as reader:
        assert [reader.latest().find(ENTRIES[at]) for at in (512, 1099)] == [512, 1099]
        with pytest.raises(StorageError, match="from entry 512 on.* could not be searched"):
            reader.latest().find(ENTRIES[511])
