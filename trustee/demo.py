"""The whole story, told with the real library in a temporary folder."""

import io
import shutil
import tempfile
import textwrap
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from translog import DurableLog
from trustee.errors import Code, InputError, RefusedError, TrusteeError
from trustee.formats.card import Card
from trustee.formats.envelope import Envelope
from trustee.formats.keys import PrivateKey
from trustee.formats.record import Receipt, Request
from trustee.kinds import all_kinds, kind_of, open_device
from trustee.options import Options
from trustee.roles.auditing import audit
from trustee.roles.findings import Verdict
from trustee.roles.owner import init
from trustee.roles.reading import decrypt
from trustee.roles.report import format_audit
from trustee.roles.sealing import encrypt
from trustee.roles.session import prove

_FILES = {
    "location": b"Alice is at the north hut, 46.55 N 7.98 E",
    "diary": b"Dear diary, I trust nobody.",
}


def run_demo(device: str = "sim", say: Callable[[str], None] = print) -> None:
    """Tell the whole story, with one trustee of the kind `device` and two simulators.

    `device` is one of the choices of `trustee demo --device`, and `say` is given each line. Raises
    InputError for an unknown device, and TrusteeError if it cannot start or a step fails.
    """
    start = next((kind.demos()[device] for kind in all_kinds() if device in kind.demos()), None)
    if start is None:
        raise InputError(f"there is no demo for a device called {device}")
    with tempfile.TemporaryDirectory(prefix="trustee-demo-") as name:
        (folder := Path(name, "device")).mkdir()
        with start(folder, say) as (address, options):
            _Story(Path(name), address, options, say).tell()


class _Story:
    def __init__(
        self, folder: Path, address: str, options: Options, say: Callable[[str], None]
    ) -> None:
        self._folder, self._options, self._say = folder, options, say
        self._addresses = [address, f"sim:{folder / 'two'}", f"sim:{folder / 'three'}"]
        self._public = folder / "log"
        self._bob = PrivateKey.generate()
        self._cards: list[Card] = []
        self._steps = 0

    def tell(self) -> None:
        self._say("Transparent decryption: nobody can read Alice's file without her finding out.")
        with DurableLog.create(self._public, "example.org/demo") as log:
            self._set_up(log)
            self._step(
                "Alice encrypts her location so that Bob, a mountain rescuer, can read it with "
                "the help of any 2 of the 3. She keeps a small receipt."
            )
            receipt = self._seal("location")
            self._show(f"sealed as record {receipt.record_id.hex()[:16]}")
            self._step("Alice audits: she asks the trustees what they saw, and reads the log.")
            self._audit("location", receipt, Verdict.NOT_REQUESTED)
            self._step("Bob tries to read it quietly. He signs a request but does not log it.")
            self._ask_unlogged(log)
            self._step("Alice is late home. Bob logs his request, and proves that to the trustees.")
            self._open("location", self._public, "Alice is six hours overdue")
            self._step("Alice audits again, and sees who asked, when and why.")
            self._audit("location", receipt, Verdict.REQUESTED)
            self._fork(log)
        self._say("\nA decryption is either in the log, or leaves evidence that the log has lied.")

    def _step(self, text: str) -> None:
        self._steps += 1
        self._say("\n" + textwrap.fill(f"{self._steps}. {text}", 88, subsequent_indent="   "))

    def _show(self, text: str) -> None:
        self._say(textwrap.indent(text, "      "))

    def _set_up(self, log: DurableLog) -> None:
        self._step(
            "There is a public log, which can only grow, and three trustees. A trustee holds a "
            "key, and uses it only for a request that is provably in the log."
        )
        log.extend([b"someone else's entry", b"and another"])
        owner = PrivateKey.generate().public
        for name, address in zip("ABC", self._addresses, strict=True):
            with open_device(address, self._options) as device:
                card = replace(init(device, log.key, owner=owner), name=name)
            self._cards.append(card)
            self._show(f"trustee {name} ({kind_of(card.kind).name}) follows {card.origin}")

    def _seal(self, name: str) -> Receipt:
        return encrypt(
            io.BytesIO(_FILES[name]),
            self._folder / name,
            trustees=self._cards,
            threshold=2,
            readers=[self._bob.public],
            options=self._options,
        )

    def _audit(self, name: str, receipt: Receipt, expected: Verdict) -> None:
        [result] = audit([receipt], trustees=self._cards, log=self._public, options=self._options)
        self._show(format_audit(result, name, {self._bob.public.id: "Bob"}))
        if result.verdict != expected:
            raise TrusteeError(f"the demo failed: the audit should say {expected.value}")

    def _ask_unlogged(self, log: DurableLog) -> None:
        with open(self._folder / "location", "rb") as file:
            sealed = Envelope.read(file)
        entry = Request.sign(self._bob, sealed.header.record_id, "curious", int(time.time()))
        for card in self._cards:
            with open_device(card.address, self._options) as device:
                try:
                    device.decrypt(prove(log.latest(), device.status(), sealed, entry.encode(), 0))
                except RefusedError as refusal:
                    if refusal.code != Code.NOT_PRESENT:
                        raise
                    self._show(f"{card.label}: {refusal}")
                else:
                    raise TrusteeError(f"the demo failed: {card.label} took an unlogged request")

    def _open(self, name: str, log: Path, purpose: str) -> None:
        plain = io.BytesIO()
        done = decrypt(
            self._folder / name,
            plain,
            trustees=self._cards[:2],
            log=log,
            key=self._bob,
            purpose=purpose,
            options=self._options,
        )
        helpers = " and ".join(card.label for card in done.trustees)
        self._show(f"the request is entry {done.index}; {helpers} give their shares")
        self._show(f'Bob reads: "{plain.getvalue().decode()}"')

    def _fork(self, log: DurableLog) -> None:
        self._step(
            "Alice encrypts her diary too. Now Bob bribes the log's operator, who puts his "
            "request in a secret copy of the log and shows that copy only to the trustees."
        )
        receipt = self._seal("diary")
        secret = Path(shutil.copytree(self._public, self._folder / "secret-log"))
        self._open("diary", secret, "nosiness")
        log.append(b"an innocent entry, in the public log")
        self._step(
            "The public log shows no request for the diary. But the trustees remember the log "
            "that they were shown, so Alice's audit catches the fork."
        )
        self._audit("diary", receipt, Verdict.CANNOT_TELL)
