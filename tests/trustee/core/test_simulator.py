"""The simulator's storage: kills, power cuts, damage, and other processes."""

import itertools
import os
import shutil
import signal
import stat
import subprocess
import sys
from dataclasses import replace

import pytest

import trustee
from translog import DurableLog
from trustee import Code, Condition, RefusedError
from trustee.formats import wire

# Runs one message, and is killed just before its Nth system call that can change the disk.
KILLED = """
import os, signal, sys, trustee
device, left = trustee.open_device(sys.argv[1]), int(sys.argv[2])
def deadly(name):
    call = getattr(os, name)
    def wrapper(*args, **more):
        global left
        if (left := left - 1) < 0:
            if name == "write":
                call(args[0], args[1][:100])
            os.kill(os.getpid(), signal.SIGKILL)
        return call(*args, **more)
    setattr(os, name, wrapper)
for name in "mkdir open unlink write fsync replace close".split():
    deadly(name)
sys.stdout.buffer.write(device.exchange(sys.stdin.buffer.read()))
"""


def kills(address, message, restore):
    """Yield what came out of a run killed at each point, and last of a whole run."""
    for point in itertools.count():
        restore()
        command = [sys.executable, "-c", KILLED, address, str(point)]
        run = subprocess.run(command, input=message, capture_output=True)
        assert run.returncode in (0, -signal.SIGKILL), run.stderr
        yield run.stdout
        if run.returncode == 0:
            return


def restorer(folder):
    copy = shutil.copytree(folder, f"{folder}.copy")
    return lambda: (shutil.rmtree(folder), shutil.copytree(copy, folder))


def test_a_kill_at_every_write_point_releases_nothing_and_loses_nothing(world):
    sealed, receipt = world.seal(trustees=world.cards[:1])
    world.open(sealed)
    device, message = world.devices[0], wire.message(3, world.ask(sealed).encode())
    outcomes = []
    for reply in kills(device.address, message, restorer(world.folder / "sim0")):
        outcomes.append((device.status().size, reply[:2] == b"\1\x83"))
        assert world.open(sealed) == b"the secret"
    assert sorted(set(outcomes)) == [(1, False), (2, False), (2, True)]
    assert outcomes == sorted(outcomes)
    assert len(outcomes) >= 9


def test_a_kill_at_every_point_of_provisioning_leaves_it_blank_or_whole(world):
    folder = world.folder / "new"
    device = trustee.open_device(f"sim:{folder}")
    message = wire.message(0x10, b"\1o" + world.log.key.public + bytes(32))
    seen = []
    for reply in kills(device.address, message, lambda: shutil.rmtree(folder, ignore_errors=True)):
        seen.append(device.status().condition)
        assert seen[-1] == Condition.READY or not reply
        card = device.card() if seen[-1] == Condition.READY else trustee.init(device, world.log.key)
        assert trustee.check_card(card, device) == []
    assert set(seen) == {Condition.BLANK, Condition.READY}


class Disk:
    """Tracks which state a power cut would leave: only synced data under a synced name."""

    def __init__(self, monkeypatch, path):
        self.path, self.synced, self.durable = path, {}, path.read_bytes()
        self.fail_at, self.calls, self._fsync = None, 0, os.fsync
        monkeypatch.setattr(os, "fsync", self.fsync)

    def fsync(self, handle):
        self.calls += 1
        if self.calls == self.fail_at:
            raise OSError(5, "Input/output error")
        self._fsync(handle)
        if stat.S_ISDIR(os.fstat(handle).st_mode):
            self.durable = self.synced.get(self.path.stat().st_ino, b"")
        else:
            self.synced[os.fstat(handle).st_ino] = self.path.with_suffix(".state.new").read_bytes()

    def cut(self):
        self.path.write_bytes(self.durable)


@pytest.mark.parametrize("fail_at", [None, 1, 2])
def test_a_power_cut_after_a_release_keeps_the_root(world, monkeypatch, fail_at):
    """Also when an earlier attempt renamed the file and never synced it."""
    sealed, _ = world.seal()
    device, asked = world.devices[0], world.ask(sealed)
    disk = Disk(monkeypatch, world.folder / "sim0/trustee.state")
    disk.fail_at = fail_at
    if fail_at:
        with pytest.raises(RefusedError, match="could not store.*Input/output"):
            device.decrypt(asked)
    assert len(device.decrypt(replace(asked, old_size=device.status().size))) == 112
    disk.cut()
    assert device.status().size == 1


def test_a_damaged_state_refuses_everything_but_a_local_reset(world):
    sealed, receipt = world.seal(trustees=world.cards[:1])
    device, asked = world.devices[0], world.ask(sealed)
    path = world.folder / "sim0/trustee.state"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    good = path.read_bytes()
    for at in range(len(good)):
        for data in (good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]):
            path.write_bytes(data)
            assert device.status().condition == Condition.DAMAGED
    for action in (lambda: device.decrypt(asked), lambda: trustee.init(device, world.log.key)):
        with pytest.raises(RefusedError) as refused:
            action()
        assert refused.value.code == Code.DAMAGED
    assert world.audit(receipt).trustees[0].doubts
    (path.parent / "notes.txt").write_text("mine")
    device.reset()
    assert [p.name for p in path.parent.iterdir()] == ["notes.txt"]


def test_two_forks_racing_in_two_processes_have_one_winner(world):
    sealed, receipt = world.seal(trustees=world.cards[:1])
    fork = world.fork()
    messages = [world.ask(sealed, purpose="one")]
    world.log = DurableLog(fork)
    messages.append(world.ask(sealed, purpose="two"))
    # Each dawdles between reading its root and storing the next, where a race would happen.
    program = """
import os, sys, time, trustee
real = os.unlink
os.unlink = lambda path: (time.sleep(0.3), real(path))
device = trustee.open_device(sys.argv[1])
print(flush=True)
print(device.exchange(sys.stdin.buffer.read())[1])
"""
    command = [sys.executable, "-c", program, world.devices[0].address]
    racers = [subprocess.Popen(command, stdin=-1, stdout=-1) for _ in messages]
    for racer in racers:
        racer.stdout.readline()
    for racer, message in zip(racers, messages, strict=True):
        racer.stdin.write(wire.message(3, message.encode()))
        racer.stdin.close()
    answers = []
    for racer in racers:
        with racer:
            answers.append(int(racer.stdout.read()))
    assert sorted(answers) == [0x83, 0xFF]


def test_messages_that_no_frame_can_carry_are_malformed(world):
    for message in (b"", b"\1", b"\1\1" + bytes(wire.MAX_MESSAGE)):
        assert world.devices[0].exchange(message)[:3] == bytes([1, 0xFF, Code.MALFORMED])


def test_without_an_owner_key_no_signature_resets_it(world):
    device = trustee.open_device(f"sim:{world.folder}/ownerless")
    assert not (world.folder / "ownerless").exists()
    trustee.init(device, world.log.key)
    device.exchange(wire.message(wire.Type.CHALLENGE))
    assert device.exchange(wire.message(wire.Type.RESET, bytes(64)))[2] == Code.NOT_OWNER
