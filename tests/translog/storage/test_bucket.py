"""A log in a real object store, SeaweedFS, started here on the loopback address."""

import gzip
import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

from tests.translog.racer import race
from tests.translog.support import (
    KEY,
    ROUNDS,
    SEED,
    assert_history,
    contents,
    forked,
    make_log,
    mock_server,
    numbered,
    request,
    running,
)
from translog import (
    DurableLog,
    ForkError,
    InputError,
    LogApp,
    LogReader,
    Settings,
    StorageError,
    fsck,
    open_writer,
)
from translog.storage.bucket import BucketStore, client_config

PREFIXES = count()


def use_endpoint(patch, endpoint):
    patch.setenv("AWS_ENDPOINT_URL", endpoint)
    patch.setenv("AWS_ACCESS_KEY_ID", "writer")
    patch.setenv("AWS_SECRET_ACCESS_KEY", "only-for-tests")
    patch.setenv("AWS_REGION", "us-east-1")


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    weed = shutil.which("weed", path=Path(sys.prefix, "conda/seaweedfs/bin"))
    if weed is None:
        pytest.skip(
            "needs SeaweedFS from conda-forge: install micromamba or conda, and run make test"
        )
    folder = tmp_path_factory.mktemp("s3")
    keys = [{"accessKey": "writer", "secretKey": "only-for-tests"}]
    identities = [
        {"name": "writer", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]},
        {"name": "anonymous", "actions": ["Read"]},
    ]
    (folder / "s3.json").write_text(json.dumps({"identities": identities}))
    parts = ("s3", "master", "volume", "filer")
    flags = [f"-{part}.port{kind}" for part in parts for kind in ("", ".grpc")]
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in flags]
        ports = [held.getsockname()[1] for held in sockets]
    command = [weed, "server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
    command += ["-dir=.", "-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"]
    command += ["-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"]
    command += ["-master.volumeSizeLimitMB=64", "-volume.max=30", "-volume.minFreeSpace=0"]
    command += [f"{flag}={port}" for flag, port in zip(flags, ports, strict=True)]
    url = f"http://127.0.0.1:{ports[0]}"
    with open(folder / "output", "wb") as output:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output, env={})
    try:
        deadline = time.monotonic() + 180
        with pytest.MonkeyPatch.context() as patch:
            use_endpoint(patch, url)
            while True:
                try:
                    BucketStore("s3://logs").repair("ready", b"ready")
                    break
                except StorageError:
                    alive = process.poll() is None and time.monotonic() < deadline
                    assert alive, (folder / "output").read_text()[-2000:]
                    time.sleep(0.2)
        yield url
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def bucket(endpoint, monkeypatch, isolated):
    use_endpoint(monkeypatch, endpoint)
    return f"s3://logs/log-{next(PREFIXES)}"


def test_readers_go_straight_to_the_bucket(bucket, endpoint, tmp_path, cli, monkeypatch):
    log = make_log(tmp_path / "log", numbered(10), settings=Settings(storage=bucket))
    old = log.latest().checkpoint.note
    with running(LogApp(log)) as url, open_writer(url) as writer:
        assert writer.append(b"entry 10") == 10 and contents(url) == numbered(11)
        assert request(url, path="/journal")[0] == 404
    log.extend(numbered(600, 11))
    assert BucketStore(bucket).names("tile/entries/000.p") == []
    assert cli("fsck", tmp_path / "log").startswith("ok: 600 entries")
    assert "already holds a log" in cli(
        "init", tmp_path / "again", "--origin", "x", "--storage", bucket, status=2
    )
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    prefix = bucket.removeprefix("s3:/")
    for location in (bucket, endpoint + prefix):
        assert contents(location) == numbered(600)
        assert list(LogReader(location, KEY).at(old).entries()) == numbered(10)
    assert "immutable" in request(endpoint, path=f"{prefix}/tile/0/000")[2]["Cache-Control"]
    assert request(endpoint, path=f"{prefix}/checkpoint")[2]["Cache-Control"] == "no-cache"
    assert "403" in cli("recover", tmp_path / "log", status=2)


def test_two_writers_racing_on_one_bucket(bucket, tmp_path):
    make_log(tmp_path / "main", settings=Settings(storage=bucket))
    shutil.copytree(tmp_path / "main", tmp_path / "standby")
    acknowledged, heads = race([tmp_path / "main", tmp_path / "standby"], ROUNDS, SEED)
    entries = assert_history(bucket, acknowledged, heads)
    assert len(entries) == len(acknowledged)
    print(f"\n{len(entries)} entries, {len(heads) - 2 * ROUNDS} checkpoints signed for a rival")


@pytest.mark.parametrize("wakes", [False, True])
@pytest.mark.parametrize("rival", [2, 300])
def test_a_standby_takes_over_at_every_step(bucket, tmp_path, wakes, rival):
    """The first writer stops before one of its steps, and then either dies or carries on."""

    def interrupted(point):
        storage, path = f"{bucket}/{point}", tmp_path / str(point)
        make_log(path, numbered(3), settings=Settings(storage=storage))
        first, steps, acknowledged, heads = DurableLog(path), count(), [], []

        def pausing(call):
            def step(*arguments):
                if next(steps) == point:
                    batch = [b"standby %d" % n for n in range(rival)]
                    acknowledged.extend(zip(DurableLog(path).extend(batch), batch, strict=True))
                    heads.append(LogReader(storage, KEY).latest().head())
                    if not wakes:
                        raise SystemExit
                return call(*arguments)

            return step

        first._store.parallel = 1
        for name in ("load", "swap", "create", "names"):
            setattr(first._store, name, pausing(getattr(first._store, name)))
        try:
            acknowledged.append((first.append(b"first"), b"first"))
        except SystemExit:
            pass
        entries = assert_history(storage, acknowledged, heads)
        assert len(set(entries)) == len(entries)
        return bool(heads)

    assert next(point for point in count() if not interrupted(point)) > 6


def test_a_published_tile_is_never_overwritten(bucket, tmp_path):
    make_log(tmp_path, numbered(256), settings=Settings(storage=bucket))
    store = BucketStore(bucket)
    with pytest.raises(ForkError, match="tile/0/000 already exists"):
        store.create({"tile/0/000": bytes(8192)})
    assert fsck(bucket, KEY).damage == ()
    store.repair("tile/0/000", bytes(8192))
    assert [damage.path for damage in fsck(tmp_path, KEY, repair=True).damage] == ["tile/0/000"]
    assert fsck(bucket, KEY).damage == ()
    with pytest.raises(StorageError, match="larger than"):
        store.read("tile/0/000", 100)


def test_a_write_whose_reply_was_lost_is_not_repeated(bucket, tmp_path, monkeypatch):
    log, put = make_log(tmp_path, settings=Settings(storage=bucket)), BucketStore._put
    monkeypatch.setattr(
        BucketStore, "_put", lambda *arguments: [put(*arguments), put(*arguments)][1]
    )
    assert log.extend([b"a", b"b"]) == range(2) and contents(bucket) == [b"a", b"b"]


def test_a_store_that_ignores_conditions_is_refused(tmp_path, monkeypatch):
    def answer(request):
        deleted = b"<DeleteResult><Deleted><Key>x</Key></Deleted></DeleteResult>"
        status = 404 if request.command == "GET" else 200
        request.reply(status, deleted if request.command == "POST" else b"", ETag='"1"')

    with mock_server(answer) as url, pytest.raises(StorageError, match="ignores conditional"):
        use_endpoint(monkeypatch, url)
        make_log(tmp_path / "log", settings=Settings(storage="s3://logs/x"))
    assert not (tmp_path / "log").exists()


def test_without_credentials_none_are_looked_for():
    assert client_config({})["skip_signature"] is True
    assert "skip_signature" not in client_config({"AWS_ACCESS_KEY_ID": "key"})


@pytest.mark.parametrize("url", ["s3://", "s3://b/../x", "s3://b/a//c", "s3://b/a?c", "s3://a b"])
def test_bad_bucket_urls(url):
    with pytest.raises(InputError, match="s3://BUCKET/PREFIX"):
        LogReader(url, KEY)


def test_a_log_that_moved_to_a_bucket_is_read_there(bucket, tmp_path):
    make_log(tmp_path / "old", numbered(3))
    make_log(tmp_path / "log", numbered(5), settings=Settings(storage=bucket))
    shutil.copytree(tmp_path / "old/public", tmp_path / "log/public")
    assert contents(tmp_path / "log") == numbered(5)


@pytest.mark.parametrize(
    ("body", "headers", "cause"),
    [
        (gzip.compress(bytes(1000)), {"Content_Encoding": "gzip"}, None),
        (gzip.compress(bytes(1 << 20)), {"Content_Encoding": "gzip"}, "larger than"),
        (gzip.compress(bytes(1000))[:-4], {"Content_Encoding": "gzip"}, "damaged gzip"),
        (
            b"400\r\n%1024d\r\n" % 0 * 8 + b"0\r\n\r\n",
            {"Content_Length": 5, "Transfer_Encoding": "chunked"},
            "larger than",
        ),
    ],
    ids=["gzip", "bomb", "cut short", "longer than declared"],
)
def test_objects_may_be_gzipped_and_are_bounded(monkeypatch, body, headers, cause):
    with mock_server(lambda request: request.reply(200, body, **headers)) as url:
        use_endpoint(monkeypatch, url)
        store = BucketStore("s3://logs/x")
        if cause is None:
            assert store.read("tile/entries/000", 1000) == bytes(1000)
        else:
            with pytest.raises(StorageError, match=cause):
                store.read("tile/entries/000", 1000)


def test_a_write_that_meets_a_rivals_is_tried_again_after_a_pause(monkeypatch):
    pauses = []
    monkeypatch.setattr("translog.storage.bucket.time.sleep", pauses.append)

    def answer(request):
        if request.command == "GET":
            request.reply(404)
        elif sum(pauses) < 0.5:
            request.reply(409, b"<Error><Code>ConditionalRequestConflict</Code></Error>")
        else:
            request.reply(200, ETag='"1"')

    with mock_server(answer) as url:
        use_endpoint(monkeypatch, url)
        BucketStore("s3://logs").create({"tile/0/000.p/1": bytes(32)})
    assert sum(pauses) >= 0.5


def test_an_unfinished_init_in_a_bucket_is_finished_by_the_next(bucket, tmp_path):
    settings = Settings(storage=bucket)
    key = DurableLog.create(tmp_path, "o", settings=settings).key
    (tmp_path / "private/log.toml").rename(tmp_path / "private/log.toml.new")
    with pytest.raises(InputError, match="already holds a log"):
        DurableLog.create(tmp_path, "other", settings=settings)
    assert DurableLog.create(tmp_path, "o", settings=settings).key == key


def test_a_forked_child_is_refused_at_once_where_it_would_hang(monkeypatch):
    def child():
        for attempt in (lambda: store.read("checkpoint", 9), lambda: BucketStore("s3://logs")):
            with pytest.raises(StorageError, match="forked"):
                attempt()

    with mock_server(lambda request: request.reply(404)) as url:
        use_endpoint(monkeypatch, url)
        store = BucketStore("s3://logs")
        assert store.read("checkpoint", 9) is None
        forked(child)
