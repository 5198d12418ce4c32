"""The serial client and the server, on ptys and loopback ports that the tests open."""

import errno
import itertools
import os
import resource
import socket
import threading
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

import trustee
from tests.trustee.support import SECRET, line
from trustee import Code, Condition, DeviceError, Options, RefusedError
from trustee.conformance import conform
from trustee.formats import wire
from trustee.formats.framing import frame
from trustee.link import serving
from trustee.link.serving import Server

QUICK = Options(timeout=0.3)
PATIENT = Options(timeout=60)


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr("trustee.link.port._FIRST_WAIT", 0.02)
    monkeypatch.setattr("trustee.link.port._SLOWEST", 10**6)


def test_noise_echoes_old_replies_and_reboots_are_ridden_out(world, hasty):
    device = world.devices[0]
    faults = iter(
        [
            lambda tag, message, reply: b"",
            lambda tag, message, reply: frame(tag, reply)[:30] + b"booting...\r\n",
            lambda tag, message, reply: frame(tag, reply).replace(b"example", b"exbmple"),
            lambda tag, message, reply: frame(b"old!", wire.refusal(1)) + frame(tag, message),
        ]
    )

    def respond(tag, message):
        fault = next(faults, lambda tag, message, reply: b"\xffnoise" + frame(tag, reply))
        return fault(tag, message, device.exchange(message))

    with line(respond) as port, trustee.open_device(port, PATIENT) as client:
        assert client.status() == device.status()
    assert next(faults, None) is None


def test_every_operation_is_safe_when_its_first_reply_is_lost(world, hasty):
    device = trustee.open_device(f"sim:{world.folder}/far")
    seen = set()

    def respond(tag, message):
        reply = frame(tag, device.exchange(message))
        # Each copy of a challenge has a new tag, so none would ever get through.
        if tag in seen or message[1] == wire.Type.CHALLENGE:
            return reply
        seen.add(tag)
        return b""

    with line(respond) as port:
        with trustee.open_device(port, PATIENT) as client:
            card = trustee.init(client, world.log.key, owner=world.owner.public)
        remote = {"trustees": [card], "connect": None, "options": PATIENT}
        assert world.open(world.seal(**remote)[0], **remote) == SECRET
        with trustee.open_device(port, PATIENT) as client:
            with pytest.raises(RefusedError, match="owner's signature"):
                client.reset(world.reader)
            with pytest.raises(trustee.InputError, match="--owner"):
                client.reset()
            client.pin(world.reader.public.sign_key, world.owner)
            assert device.status().log_key == world.reader.public.sign_key
            client.reset(world.owner)
    assert device.status().condition == Condition.BLANK


def test_a_late_answer_to_a_repeated_challenge_is_not_used(world, hasty):
    held = []

    def respond(tag, message):
        reply = frame(tag, world.devices[0].exchange(message))
        if message[1] != wire.Type.CHALLENGE:
            return reply
        held.append(reply)
        return b"".join(held) if len(held) > 1 else b""

    with line(respond) as port, trustee.open_device(port, PATIENT) as client:
        client.reset(world.owner)
    assert world.devices[0].status().condition == Condition.BLANK


def test_the_model_holds_over_a_line(tmp_path):
    device = trustee.open_device(f"sim:{tmp_path}")
    with line(lambda tag, message: frame(tag, device.exchange(message))) as port:
        with trustee.open_device(port, PATIENT) as client:
            report = conform(client)
    assert len(report.decisions) > 100
    assert len(report.unchecked) == 2


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (b"", "may not be a trustee: check the port"),
        (b"$GPGGA,123519\r\n", "answers, but not as a trustee"),
        (b"\0translog-boot blank\r\nC", "no firmware: run `trustee flash`"),
        (b"\0translog-boot damaged\r\n", "is damaged"),
    ],
)
def test_a_device_that_is_not_a_trustee(answer, advice):
    # The far end's thread may be slow to answer on a loaded machine.
    options = Options(timeout=2) if answer else QUICK
    with line(lambda *_: answer) as port, trustee.open_device(port, options) as client:
        with pytest.raises(DeviceError, match=advice):
            client.status()


def test_ports_that_cannot_be_opened(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("kept")
    (tmp_path / "board").mkdir()
    (tmp_path / "board/flash.bin").touch()
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for address, advice in [
            (f"{tmp_path}/ttyUSB9", "there is no port .* `trustee ports`"),
            (f"{tmp_path}/file", "not a serial port"),
            (f"{tmp_path}", "write sim:"),
            (f"{tmp_path}/board", "the port that `trustee emulate` prints"),
            (f"socket://127.0.0.1:{unused.getsockname()[1]}", "start `trustee serve`"),
            ("socket://127.0.0.1", "socket://HOST:PORT"),
            ("nonsense://x", "not a serial port or a pyserial URL"),
            ("", "a device is"),
        ]:
            with pytest.raises(trustee.TrusteeError, match=advice):
                trustee.open_device(address, QUICK)
    assert (tmp_path / "file").read_text() == "kept"

    def denied(path, *_):
        raise PermissionError(errno.EACCES, "Permission denied", path)

    with monkeypatch.context() as patch, pytest.raises(DeviceError, match="no permission.*dialout"):
        patch.setattr(os, "open", denied)
        trustee.open_device(f"{tmp_path}/file")


def test_a_busy_port_is_waited_for(world):
    with Server(world.devices[0], pty=True) as server:
        first = trustee.open_device(server.address)
        with pytest.raises(DeviceError, match="is busy: close the program"):
            trustee.open_device(server.address, QUICK)
        threading.Timer(0.2, first.close).start()
        with trustee.open_device(server.address, PATIENT) as second:
            assert second.card() == world.cards[0]


def test_a_card_gets_the_absolute_name_of_a_link(world, monkeypatch):
    monkeypatch.chdir(world.folder)
    with Server(world.devices[0], pty=True) as server:
        os.symlink(server.address, "port")
        with trustee.open_device("port", PATIENT) as client:
            assert client.card().address == os.path.join(os.getcwd(), "port")


def test_a_card_cannot_make_pyserial_write_a_file(world):
    _, receipt = world.seal()
    card = replace(world.cards[0], address=f"spy://loop://?file={world.folder}/victim")
    assert "spy://" in world.audit(receipt, trustees=[card], connect=None).trustees[0].doubts[0]
    assert not (world.folder / "victim").exists()


def endpoint(server):
    return "127.0.0.1", int(server.address.rpartition(":")[2])


@pytest.mark.parametrize("pty", [False, True])
def test_a_process_with_many_open_files_is_served(world, pty):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        while stack.enter_context(open(os.devnull)).fileno() < 1100:
            pass
        server = stack.enter_context(Server(world.devices[0], pty=pty))
        with trustee.open_device(server.address, PATIENT) as client:
            assert client.card() == world.cards[0]


def test_a_reply_is_read_in_blocks(world, monkeypatch):
    sizes, receive = [], socket.socket.recv
    world.tamper["t0"] = lambda *_: wire.message(
        0x84, (4000).to_bytes(8) + b"\x0f\xa0" + b"x" * 4000
    )
    monkeypatch.setattr(socket.socket, "recv", lambda s, n: sizes.append(n) or receive(s, n))
    with Server(world.connect(world.cards[0])) as server:
        with trustee.open_device(server.address, PATIENT) as client:
            assert client.history(0, 4000) == b"x" * 4000
    assert 0 < len(sizes) < 20


def test_silent_slow_and_deaf_clients_block_nobody(world, monkeypatch):
    monkeypatch.setattr(serving, "MAX_CLIENTS", 8)
    request = frame(b"tag!", wire.message(wire.Type.STATUS))
    with Server(world.devices[0]) as server, ExitStack() as stack:
        assert server.address.startswith("socket://127.0.0.1:")
        others = [
            stack.enter_context(socket.create_connection(endpoint(server))) for _ in range(12)
        ]
        others[-1].sendall(request[:5])
        others[-2].sendall(request * 3000)
        others[-3].sendall(b"x" * 100_000)
        with trustee.open_device(server.address, PATIENT) as client:
            assert client.card() == world.cards[0]


def test_a_client_outlives_a_restart_of_the_server(world):
    with Server(world.devices[0]) as server:
        client = trustee.open_device(server.address, PATIENT)
        before = client.status()
    with client, Server(world.devices[0], port=endpoint(server)[1]):
        assert client.status() == before
        with pytest.raises(DeviceError, match="cannot listen"):
            Server(world.devices[0], port=endpoint(server)[1])


def test_the_server_passes_on_nothing_that_an_owner_does(world):
    passed = []
    world.tamper["t0"] = lambda message, reply: passed.append(message[1]) or reply
    device = world.connect(world.cards[0])
    codes = {serving.answer(device, wire.message(type_))[2] for type_ in (0, *range(6, 128))}
    assert (codes, passed) == ({Code.FORBIDDEN}, [])


def test_pages_that_drip_are_given_up_on(world, monkeypatch):
    clock = itertools.count(step=5)
    monkeypatch.setattr("trustee.link.device.time", SimpleNamespace(monotonic=lambda: next(clock)))
    world.tamper["t0"] = lambda *_: wire.message(0x84, (2**30).to_bytes(8) + b"\0\1x")
    with pytest.raises(DeviceError, match="too slowly"):
        world.connect(world.cards[0]).history(0, 2**30)


def test_an_owner_does_not_sign_for_a_device_that_was_swapped_in(world):
    client = world.connect(world.cards[0])
    client.expect(world.cards[0].hash)
    client.device = world.devices[1]
    with pytest.raises(trustee.TrusteeError, match="not the trustee that was meant"):
        client.reset(world.owner)
    assert world.devices[1].status().condition == Condition.READY
