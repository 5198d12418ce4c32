"""A log, a reader and some trustees, for tests of any kind of device."""

import io
import os
import select
import shutil
import threading
import tty
from contextlib import contextmanager
from dataclasses import replace

import pytest

import trustee
from translog import DurableLog
from trustee.formats.envelope import Envelope
from trustee.formats.framing import Deframer
from trustee.formats.record import Request
from trustee.options import DEFAULTS
from trustee.roles.session import prove

ORIGIN = "example.org/test"
SECRET = b"the secret"


def require(program, package):
    """Skip a test whose tool is missing, except in CI, where that is a failure."""
    if shutil.which(program) is None:
        message = f"{program} is missing: apt-get install {package}"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(message)


@contextmanager
def line(respond):
    """A pty whose far end writes `respond(tag, message)` for each frame."""
    master, slave = os.openpty()
    tty.setraw(slave)
    over = threading.Event()

    def run():
        deframer = Deframer()
        while not over.is_set():
            if select.select([master], [], [], 0.02)[0]:
                for tag, message in deframer.feed(os.read(master, 9000)):
                    os.write(master, respond(tag, message))

    (thread := threading.Thread(target=run)).start()
    try:
        yield os.ttyname(slave)
    finally:
        over.set()
        thread.join()
        os.close(master)
        os.close(slave)


class Borrowed(trustee.Device):
    """An open device that outlives this connection. `tamper(message, reply)` may alter replies."""

    def __init__(self, device, tamper=None):
        self.device, self.tamper = device, tamper
        self.address, self.local = device.address, device.local

    def exchange(self, message):
        reply = self.device.exchange(message)
        return self.tamper(message, reply) if self.tamper else reply


class World:
    """Provisions the blank `devices`, then `simulators` more trustees, named t0, t1 and so on.

    Put a trustee's name in `down` to make it unreachable, or in `tamper` to make it lie.
    """

    def __init__(self, folder, simulators=3, devices=(), options=DEFAULTS, owner=None):
        self.folder, self.options = folder, options
        self.log_path = folder / "log"
        self.log = DurableLog.create(self.log_path, ORIGIN)
        self.reader = trustee.PrivateKey.generate()
        self.owner = owner or trustee.PrivateKey.generate()
        self.devices = [*devices]
        self.devices += [trustee.open_device(f"sim:{folder}/sim{i}") for i in range(simulators)]
        self.cards = [
            replace(trustee.init(device, self.log.key, owner=self.owner.public), name=f"t{i}")
            for i, device in enumerate(self.devices)
        ]
        self.down, self.tamper = set(), {}

    def connect(self, card):
        if card.name in self.down:
            raise trustee.DeviceError("it is switched off")
        return Borrowed(self.devices[self.cards.index(card)], self.tamper.get(card.name))

    def _common(self):
        return {"trustees": self.cards, "options": self.options, "connect": self.connect}

    def seal(self, plaintext=SECRET, **changes):
        """Return the sealed bytes and the receipt."""
        sealed = io.BytesIO()
        arguments = self._common() | {"readers": [self.reader.public]} | changes
        receipt = trustee.encrypt(io.BytesIO(plaintext), sealed, **arguments)
        return sealed.getvalue(), receipt

    def open(self, sealed, **changes):
        """Return the plaintext, and keep the report in `last`."""
        plain = io.BytesIO()
        usual = {"log": self.log_path, "key": self.reader, "purpose": "testing"}
        self.last = trustee.decrypt(io.BytesIO(sealed), plain, **self._common() | usual | changes)
        return plain.getvalue()

    def audit(self, receipt, **changes):
        return trustee.audit([receipt], **self._common() | {"log": self.log_path} | changes)[0]

    def ask(self, sealed, number=0, purpose="testing"):
        """Log a request, and return the Decrypt message for one trustee without sending it."""
        envelope = Envelope.read(io.BytesIO(sealed))
        entry = Request.sign(self.reader, envelope.header.record_id, purpose, 0).encode()
        index = self.log.append(entry)
        return prove(self.log.latest(), self.devices[number].status(), envelope, entry, index)

    def fork(self, name="fork"):
        """Copy the log, key and all, and return the copy's path."""
        return shutil.copytree(self.log_path, self.folder / name)

    def group(self, **changes):
        usual = {"log": self.log_path, "readers": {"bob": self.reader.public}}
        return trustee.Group(**self._common() | usual | changes)

    def request(self, receipt, purpose="testing"):
        """Log a request, and ask no trustee."""
        return self.log.append(Request.sign(self.reader, receipt.record_id, purpose, 0).encode())


def plant(folder, files):
    """Write these files, by their paths under `folder`."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
