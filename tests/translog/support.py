"""Logs, servers and processes for the tests. Every server is on this machine's loopback address."""

import http.client
import multiprocessing
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import uvicorn

from translog import (
    DurableLog,
    KeyType,
    LogReader,
    MerkleLog,
    Note,
    SignerKey,
    WitnessAddress,
    fsck,
)

ORIGIN = "example.com/log"
SIGNER = SignerKey(ORIGIN, bytes(range(32)))
KEY = SIGNER.verifier
SEED = int(os.environ.get("LOG_SEED", 1))
ROUNDS = int(os.environ.get("LOG_ROUNDS", 20))


def numbered(stop, start=0):
    return [b"entry %d" % number for number in range(start, stop)]


def make_log(path, entries=(), **options):
    log = DurableLog.create(path, ORIGIN, key=SIGNER, **options)
    log.extend(entries)
    return log


def contents(location):
    with LogReader(location, KEY) as reader:
        return list(reader.latest().entries())


def assert_history(location, acknowledged, heads):
    """The log is sound, has each acknowledged entry at its index, and extends every head."""
    assert fsck(location, KEY).damage == ()
    entries = contents(location)
    assert [entries[index] for index, _ in acknowledged] == [entry for _, entry in acknowledged]
    tree = MerkleLog(entries)
    assert [tree.head(head.size) for head in heads] == list(heads)
    return entries


def flip(path, at=-1):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def tree_files(folder):
    return {str(f.relative_to(folder)): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def forked(work):
    """Runs `work` in a forked child, which must neither fail nor hang."""
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def request(url, method="GET", path="/", body=None, headers=None):
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read(), response.headers
    finally:
        connection.close()


@contextmanager
def running(app, **options):
    listener = socket.create_server(("127.0.0.1", 0))
    server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, lifespan="on", ws="none", **options)
    )
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
    finally:
        server.should_exit = True
        thread.join()


@contextmanager
def server_process(*arguments, **options):
    command = [sys.executable, "-m", "translog", *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.kill()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.answer(self)

    do_POST = do_PUT = do_DELETE = do_GET

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def reply_from(self, folder):
        file = folder / self.path.lstrip("/")
        self.reply(*((200, file.read_bytes()) if file.is_file() else (404,)))

    def log_message(self, *_):
        pass


class MockServer(ThreadingHTTPServer):
    request_queue_size = 64


@contextmanager
def mock_server(answer, tls=None):
    with MockServer(("127.0.0.1", 0), Handler) as server:
        server.answer = answer
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def stand_in_witness(name, before=lambda: None):
    """A witness that cosigns whatever it is sent, after calling `before`."""
    key = SignerKey.generate(name, KeyType.COSIGNATURE)

    def answer(request):
        before()
        text = Note.parse(request.body.partition(b"\n\n")[2]).text
        request.reply(200, str(key.sign(text)).encode())

    with mock_server(answer) as url:
        yield WitnessAddress(key.verifier, url)


@contextmanager
def dead_address():
    """A URL that refuses connections. The port stays ours, so nobody else can answer there."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"
