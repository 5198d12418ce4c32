"""On swtpm: a decryption beside its bare commands, its NV writes, and an audit of many records."""

import argparse
import io
import os
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import trustee
from bench.measure import print_table
from translog import DurableLog
from trustee.core.machine import Trustee
from trustee.formats.card import wrap_label
from trustee.formats.envelope import Envelope
from trustee.formats.record import Request
from trustee.formats.wire import Decrypt
from trustee.roles.session import prove
from trustee.tpm.chip import nv
from trustee.tpm.chip.commands import Chip, Index, tss
from trustee.tpm.host import holdings
from trustee.tpm.host.backend import TpmBackend
from trustee.tpm.host.device import TpmTrustee
from trustee.tpm.settings import STATE_VARIABLE
from trustee.tpm.swtpm import Swtpm

_SCRATCH = 0x01800100
_LOG_SIZE = 100_000


class _CountingChip(Chip):
    """Counts the commands after which swtpm has rewritten its NV file."""

    def __init__(self, tpm: Swtpm) -> None:
        super().__init__(tpm.tcti)
        self._file = tpm.folder / "state/tpm2-00.permall"
        self.writes: Counter[str] = Counter()

    @contextmanager
    def command(self, doing: str, hierarchy: str | None = None) -> Iterator[Any]:
        before = self._file.read_bytes()
        with super().command(doing, hierarchy) as esys:
            yield esys
        self.writes[doing] += self._file.read_bytes() != before


def _requests(log: DurableLog, device: Trustee, count: int) -> tuple[Envelope, list[Decrypt]]:
    """Each under a new root, so that every decryption has to store one."""
    reader, sealed = trustee.PrivateKey.generate(), io.BytesIO()
    cards = [replace(device.card(), address="tpm:")]  # no address: an anchor is not measured here
    trustee.encrypt(io.BytesIO(b"x"), sealed, trustees=cards, readers=[reader.public])
    envelope = Envelope.read(io.BytesIO(sealed.getvalue()))
    entry = Request.sign(reader, envelope.header.record_id, "a benchmark", 0).encode()
    status, requests = device.status(), []
    for _ in range(count):
        index = log.append(entry)
        requests.append(prove(log.latest(), status, envelope, entry, index))
        status = replace(status, size=index + 1)
    return envelope, requests


def _bare(chip: Chip, envelope: Envelope) -> tuple[Callable[[], None], Callable[[], object]]:
    """ESAPI alone: the five commands of a decryption, and RSA_Decrypt by itself."""
    found = holdings.find_index(chip)
    assert found is not None
    inventory = nv.Inventory.decode(chip.read(found, nv.SIZE))
    chip.define(_SCRATCH, Index(nv.ATTRIBUTES, b"", nv.SIZE))
    chip.write(_SCRATCH, bytes(nv.SIZE))
    with chip.command("prepare") as patient:
        esys = patient.bare
        key, signer = chip.resolve(inventory.wrap_handle), chip.resolve(inventory.sign_handle)
        index, label = (
            chip.resolve(_SCRATCH),
            wrap_label(envelope.header.record_id, inventory.suite),
        )
    scheme = tss.TPMT_RSA_DECRYPT(scheme=tss.TPM2_ALG.NULL)
    decrypt = partial(esys.rsa_decrypt, key, envelope.wrapped[0], scheme, label)

    def five() -> None:
        esys.nv_read(index, nv.SIZE)
        esys.nv_write(index, os.urandom(160))
        esys.get_command_audit_digest(signer, b"")
        decrypt()
        esys.get_command_audit_digest(signer, b"")

    return five, decrypt


def _timed(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def _measure(folder: Path, tpm: Swtpm, count: int) -> None:
    backend = TpmBackend(tpm.tcti, folder / "host")
    with DurableLog.create(folder / "log", "bench") as log, TpmTrustee(backend, 60) as device:
        log.extend(b"%d" % number for number in range(_LOG_SIZE))
        trustee.init(device, log.key)
        envelope, requests = _requests(log, device, 2 * count)
        five, alone = _bare(backend.chip, envelope)
        rounds = [
            (_timed(partial(device.decrypt, request)), _timed(five), _timed(alone), _timed(five))
            for request in requests[:count]
        ]
        # The last run of each round only empties the digest that RSA_Decrypt left.
        whole, bare, rsa, _ = map(statistics.median, zip(*rounds, strict=True))
        rows = [("a decryption", whole), ("its five commands, bare", bare), ("RSA_Decrypt", rsa)]
        print_table(
            [f"median of {count}", "ms", "ratio"],
            [(name, f"{1000 * took:.2f}", f"{took / bare:.2f}") for name, took in rows],
        )

        device.close()
        backend.chip = chip = _CountingChip(tpm)
        again = replace(requests[-1], old_size=requests[-1].size, extension=())
        operations: dict[str, list[Callable[[], object]]] = {
            "a decryption under a new root": [partial(device.decrypt, r) for r in requests[count:]],
            "a decryption under the stored root": [partial(device.decrypt, again)] * count,
            "an attestation": [partial(device.attest, bytes(32))] * count,
        }
        table = []
        for name, jobs in operations.items():
            chip.writes.clear()
            for job in jobs:
                job()
            causes = ", ".join(f"{doing} {n / count:.2f}" for doing, n in (+chip.writes).items())
            table.append((name, f"{chip.writes.total() / count:.2f}", causes))
        print_table(["operation", "NV writes", "by command"], table)


def _audits(folder: Path, tpm: Swtpm, records: int) -> None:
    """Each record is sealed after the last was decrypted, so each has an anchor of its own."""
    os.environ[STATE_VARIABLE] = str(folder / "host")
    reader, receipts = trustee.PrivateKey.generate(), []
    with DurableLog.create(folder / "log", "bench") as log:
        with trustee.open_device(tpm.device) as device:
            cards = [trustee.init(device, log.key)]
    for _ in range(records):
        sealed = io.BytesIO()
        receipts.append(trustee.encrypt(io.BytesIO(b"x"), sealed, trustees=cards, anyone=True))
        sealed.seek(0)
        trustee.decrypt(
            sealed, io.BytesIO(), trustees=cards, log=folder / "log", key=reader, purpose="bench"
        )
    audit = partial(trustee.audit, trustees=cards, log=folder / "log")
    rounds = [[_timed(partial(audit, receipts[:n])) for n in (1, records)] for _ in range(5)]
    one, every = map(statistics.median, zip(*rounds, strict=True))
    rows = [("the oldest record", one), (f"all {records} records", every)]
    print_table(
        [f"an audit after {records} uses", "ms", "ratio"],
        [(name, f"{1000 * took:.0f}", f"{took / one:.2f}") for name, took in rows],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--records", type=int, default=120)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Swtpm(Path(name, "swtpm")) as tpm:
        _measure(Path(name), tpm, args.count)
    with tempfile.TemporaryDirectory() as name, Swtpm(Path(name, "swtpm")) as tpm:
        _audits(Path(name), tpm, args.records)


if __name__ == "__main__":
    main()
