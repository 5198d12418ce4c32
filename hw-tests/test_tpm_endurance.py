"""Random kills of the host and of the TPM, long runs, and hosts that race."""

import os
import random
import shutil
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import trustee
from tests.trustee.support import SECRET
from tests.trustee.tpm.machine import PATIENT, machine_fixture  # noqa: F401
from translog import DurableLog
from trustee import Verdict
from trustee.tpm.evidence import checks

KILLS = int(os.environ.get("TPM_KILLS", 100))
SEED = int(os.environ.get("TPM_SEED", 1))
WATCHED = (
    "tpm/host/recorder.py",
    "tpm/host/folder.py",
    "tpm/host/backend.py",
    "tpm/chip/commands.py",
    "trustee/core/machine.py",
)


def repeated(asked):
    return replace(asked, old_size=asked.size, extension=())


def run_host(machine, asked, *, line=None, delay=None, victim="host"):
    """Decrypts and attests in a new process. The victim is killed at a line, or after a delay.

    Returns what the host said: a dot for each line, S if the TPM gave it the share, R if it
    released that share.
    """
    source, sink = os.pipe()
    if (pid := os.fork()) == 0:
        try:
            _host(
                machine, asked, sink, line, os.getpid() if victim == "host" else machine.swtpm.pid
            )
        finally:
            os._exit(0)
    os.close(sink)
    with open(source, "rb", buffering=0) as pipe:
        assert pipe.read(1) == b"!"
        started = time.monotonic()
        if delay is not None:
            time.sleep(delay)
            os.kill(pid if victim == "host" else machine.swtpm.pid, signal.SIGKILL)
        said = pipe.readall()
    os.waitpid(pid, 0)
    return said, time.monotonic() - started


def _host(machine, asked, sink, line, target):
    device = trustee.open_device(machine.swtpm.device, PATIENT)
    device.status()
    decrypt, lines = device.backend.chip.decrypt, iter(range(10**9))

    def spy(*arguments):
        share = decrypt(*arguments)
        os.write(sink, b"S")
        return share

    def trace(frame, event, _):
        if not frame.f_code.co_filename.endswith(WATCHED):
            return None
        if event == "line":
            os.write(sink, b".")
            if next(lines) == line:
                os.kill(target, signal.SIGKILL)
        return trace

    device.backend.chip.decrypt = spy
    os.write(sink, b"!")
    threading.settrace(trace)
    device.decrypt(asked)
    os.write(sink, b"R")
    device.attest(bytes(32))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_kills_never_lock_the_tpm_out_or_hide_a_share(machine):
    rng, world, tally = random.Random(SEED), machine.world(), Counter()
    world.options, card = trustee.Options(), world.cards[0]
    before = machine.holdings()
    run_host(machine, world.ask(world.seal()[0]))
    said, seconds = run_host(machine, world.ask(world.seal()[0]))
    assert said.replace(b".", b"") == b"SR"
    # Few lines lie between the TPM's answer and the release, so each stage gets an equal share.
    ends = [0, *(said[: said.index(mark)].count(b".") for mark in b"SR"), said.count(b".")]

    for number in range(KILLS):
        sealed, receipt = world.seal()
        # The subject is shown a log in which this request was never made.
        with DurableLog(cover := world.fork("cover")) as log:
            log.append(b"cover")
        victim = ("host", "swtpm")[number % 2]
        line, delay = rng.randrange(*ends[number % 3 :][:2]), rng.uniform(0, seconds)
        point = {"line": line} if number % 4 < 2 else {"delay": delay}
        outcome, _ = run_host(machine, world.ask(sealed), victim=victim, **point)
        if victim == "swtpm":
            machine.power_cycle()

        nonce = os.urandom(32)
        shown = machine.device.attest(nonce).evidence
        found = checks.examine(
            card, receipt.anchors[0], nonce, shown, machine.device, world.options
        )
        if b"S" in outcome:
            assert [use.record_id for use in found.uses] == [receipt.record_id], (SEED, number)
            assert world.audit(receipt, log=cover).verdict == Verdict.CANNOT_TELL, (SEED, number)
        if b"R" in outcome:
            assert found.doubts == [], (SEED, number)
        stage = "released" if b"R" in outcome else "decrypted" if b"S" in outcome else "early"
        tally[victim, stage] += 1
        tally[victim, "gaps"] += bool(found.doubts)
        shutil.rmtree(cover)

    print(sorted(tally.items()))
    assert all(tally["host", stage] for stage in ("early", "decrypted", "released")), tally
    assert machine.failed_tries() == 0
    assert machine.holdings() == before
    assert world.open(sealed) == SECRET


def test_a_thousand_decryptions_leak_no_handle_and_audit_clean(machine):
    world = machine.world()
    (_, receipt), (sealed, _) = world.seal(), world.seal()
    before, descriptors = machine.holdings(), len(os.listdir("/dev/fd"))
    for _ in range(100):  # the log's own writes are the slow part, so each request serves ten
        asked = world.ask(sealed)
        for message in [asked, *[repeated(asked)] * 9]:
            assert len(machine.device.decrypt(message)) == 112
    assert machine.files.last().counter - machine.inventory.start == 1000
    assert machine.holdings() == before
    assert len(os.listdir("/dev/fd")) <= descriptors + 4  # the log keeps a few files open
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED


def test_hosts_that_race_leave_no_gap(machine):
    world = machine.world()
    (_, receipt), (sealed, _) = world.seal(), world.seal()
    machine.device.decrypt(asked := world.ask(sealed))
    again = repeated(asked)

    def work(number):
        with trustee.open_device(machine.swtpm.device, PATIENT) as device:
            for _ in range(10):
                device.decrypt(again) if number % 2 else device.attest(bytes(32))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert machine.files.last().counter - machine.inventory.start == 21
    assert world.audit(receipt).verdict == Verdict.NOT_REQUESTED
