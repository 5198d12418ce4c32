"""A relay that makes swtpm as small, slow and fickle as a real chip may be.

swtpm has every algorithm, large buffers and no delays, so code that passes on it may fail on any
chip. The relay refuses what the smallest PC Client TPM would, with the reference code's answers.
It shares no parsing with the product. A command that it does not list is refused, so whoever
sends a new one has to look up that command's limits first.
"""

import os
import random
import socket
import struct
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

from trustee.tpm.swtpm import Swtpm

# The share of a real chip's delays that tests wait for. `make soak-tpm` also runs with 1.
PACE = float(os.environ.get("TPM_PACE", 0.001))
SEED = int(os.environ.get("TPM_SEED", 1))

RSA, SHA1, SHA256, SHA384, SHA512, NULL, ECC = 0x1, 0x4, 0xB, 0xC, 0xD, 0x10, 0x23
DIGESTS = {SHA1: 20, SHA256: 32, SHA384: 48, SHA512: 64}
P256, P384 = 3, 4
YIELDED, TESTING, NV_RATE, RETRY = BUSY = 0x908, 0x90A, 0x920, 0x922
HASH, VALUE, KEY_SIZE, SIZE, CURVE = 0x83, 0x84, 0x87, 0x95, 0xA6
COMMAND_SIZE, COMMAND_CODE, NV_SPACE, SESSION_MEMORY = 0x142, 0x143, 0x14B, 0x903

INPUT_BUFFER, NV_BUFFER, NV_INDEX, NV_TOTAL = 1024, 512, 1600, 3834
MESSAGE = 1280  # a command or a response, as on the chips with the smallest buffers
PERSISTENT, SESSIONS = 7, 3  # swtpm already has only three slots for loaded objects
PAGE = 8  # a TPM may list fewer handles or commands than it was asked for
RSA_KEY_SECONDS = 12.0

# Each command's code, number of handles, and seconds on a slow chip.
COMMANDS = {
    "EvictControl": (0x120, 2, 0.2),
    "HierarchyControl": (0x121, 1, 0.05),
    "NV_UndefineSpace": (0x122, 2, 0.1),
    "Clear": (0x126, 1, 1.0),
    "HierarchyChangeAuth": (0x129, 1, 0.05),
    "NV_DefineSpace": (0x12A, 1, 0.1),
    "CreatePrimary": (0x131, 1, 0.5),
    "GetCommandAuditDigest": (0x133, 2, 0.3),
    "NV_Write": (0x137, 2, 0.1),
    "SetCommandCodeAuditStatus": (0x140, 1, 0.05),
    "Shutdown": (0x145, 0, 0.05),
    "ActivateCredential": (0x147, 2, 1.37),
    "Certify": (0x148, 2, 0.3),
    "NV_Read": (0x14E, 2, 0.03),
    "PolicySecret": (0x151, 2, 0.02),
    "Create": (0x153, 1, 0.5),
    "Load": (0x157, 1, 0.1),
    "RSA_Decrypt": (0x159, 1, 1.37),
    "Sign": (0x15D, 1, 0.3),
    "FlushContext": (0x165, 0, 0.01),
    "NV_ReadPublic": (0x169, 1, 0.01),
    "PolicyOR": (0x171, 1, 0.01),
    "ReadPublic": (0x173, 1, 0.02),
    "StartAuthSession": (0x176, 2, 0.02),
    "GetCapability": (0x17A, 0, 0.01),
    "Hash": (0x17D, 0, 0.02),
    "PolicyGetDigest": (0x189, 1, 0.01),
    "TestParms": (0x18A, 0, 0.01),
}
_NAMES = {code: name for name, (code, _, _) in COMMANDS.items()}


class Refusal(Exception):
    def __init__(self, code, parameter=0):
        self.code = code | (0x40 | parameter << 8 if parameter else 0)


class Fields:
    def __init__(self, data):
        self.data = data

    def take(self, size):
        taken, self.data = self.data[:size], self.data[size:]
        return taken

    def number(self, size=2):
        return int.from_bytes(self.take(size))

    def sized(self, limit=0xFFFF, parameter=0):
        if len(data := self.take(self.number())) > limit:
            raise Refusal(SIZE, parameter)
        return data


def _response(code, body=b""):
    return struct.pack(">HII", 0x8001, 10 + len(body), code) + body


def _receive(connection):
    data = b""
    while len(data) < 10 or len(data) < int.from_bytes(data[2:6]):
        if not (more := connection.recv(4096)):
            raise ConnectionError
        data += more
    return data


class StrictTpm(Swtpm):
    """A swtpm whose address is the relay's. Tests may change the public attributes at any time."""

    def __init__(self, folder, hashes=(SHA256,)):
        super().__init__(folder)
        self.hashes = set(hashes)
        self.curves = {P256, P384} if SHA384 in hashes else {P256}
        self.missing = set()  # commands that this chip does not have
        self.pace = PACE
        self.fickleness = 0.03  # the chance that a command meets a run of "try again"
        self.intercept = lambda name: None  # a code to answer in the chip's place
        self.ran = Counter()  # the commands that reached the chip
        self._rng = random.Random(SEED)
        self._busy = []
        self._listener = self._thread = None

    @property
    def tcti(self):
        return f"swtpm:path={self._front}"

    @property
    def _front(self):
        return self._socket().with_name("strict")

    def __enter__(self):
        super().__enter__()
        Path(f"{self._front}.ctrl").symlink_to(self._socket().with_suffix(".ctrl"))
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(self._front))
        self._listener.listen(64)
        self._thread = threading.Thread(target=self._serve, args=(self._listener,), daemon=True)
        self._thread.start()
        return self

    def close(self):
        self.kill()
        if listener := self._listener:
            self._listener = None
            with socket.socket(socket.AF_UNIX) as waker:
                waker.connect_ex(str(self._front))
            self._thread.join()
            listener.close()
        super().close()

    @contextmanager
    def calm(self):
        """For tpm2-tools, which give up on a busy chip."""
        usual, self.fickleness, self._busy = self.fickleness, 0, []
        try:
            yield
        finally:
            self.fickleness = usual

    def _serve(self, listener):
        while self._listener:
            with listener.accept()[0] as client, suppress(OSError):
                try:
                    client.sendall(self._answer(_receive(client)))
                finally:
                    client.shutdown(socket.SHUT_RDWR)  # a forked test may hold a copy

    def _chip(self, command):
        with socket.socket(socket.AF_UNIX) as chip:
            chip.connect(str(self._socket()))
            chip.sendall(command)
            return _receive(chip)

    def _answer(self, command):
        name = _NAMES.get(int.from_bytes(command[6:10]))
        if name is None or name in self.missing:
            return _response(COMMAND_CODE)
        if not self._busy and self._rng.random() < self.fickleness:
            self._busy = [self._rng.choice(BUSY)] * self._rng.choice([1, 1, 1, 2, 7])
        if code := self._busy.pop() if self._busy else self.intercept(name):
            return _response(code)
        try:
            seconds = self._check(name, command)
        except Refusal as refusal:
            return _response(refusal.code)
        self.ran[name] += 1
        time.sleep(seconds * self.pace)
        response = self._chip(command)
        if name == "GetCapability" and response[6:10] == bytes(4):
            return self._capabilities(response)
        return response if len(response) <= MESSAGE else _response(COMMAND_SIZE)

    @property
    def _digest(self):
        return max(DIGESTS[each] for each in self.hashes)

    def _check(self, name, command):
        """Raises what a small chip would answer. Otherwise gives the time that it would take."""
        if len(command) > MESSAGE:
            raise Refusal(COMMAND_SIZE)
        _, count, seconds = COMMANDS[name]
        f, digest = Fields(command[10:]), self._digest
        data = digest + 2  # a TPM2B_DATA holds a hash and the number of its algorithm
        handles = [f.number(4) for _ in range(count)]
        sessions, number = Fields(f.take(f.number(4)) if command[:2] == b"\x80\x02" else b""), 0
        while sessions.data:
            _, nonce, _, auth = (
                sessions.take(4),
                sessions.sized(),
                sessions.take(1),
                sessions.sized(),
            )
            number += 1
            if max(len(nonce), len(auth)) > digest:
                raise Refusal(SIZE | 0x800 | number << 8)

        match name:
            case "RSA_Decrypt":
                f.sized(256, 1)
                self._scheme(f, 2)
                f.sized(data, 3)
            case "GetCommandAuditDigest" | "Certify":
                f.sized(data, 1)
                self._scheme(f, 2)
            case "Sign":
                f.sized(digest, 1)
                self._scheme(f, 2)
            case "Hash":
                f.sized(INPUT_BUFFER, 1)
                self._hash(f.number(), 2)
            case "SetCommandCodeAuditStatus":
                self._hash(f.number(), 1)
            case "HierarchyChangeAuth":
                f.sized(digest, 1)
            case "Create" | "CreatePrimary":
                Fields(f.sized()).sized(digest, 1)
                seconds = RSA_KEY_SECONDS if self._public(Fields(f.sized())) == RSA else seconds
                f.sized(data, 3)
            case "Load":
                f.sized()
                self._public(Fields(f.sized()))
            case "TestParms":
                self._parameters(f.number(), f, 1)
            case "ActivateCredential":
                f.sized(2 * (digest + 2), 1)
                f.sized(256, 2)
            case "PolicySecret":
                for parameter in (1, 2, 3):
                    f.sized(digest, parameter)
            case "PolicyOR":
                for _ in range(f.number(4)):
                    f.sized(digest, 1)
            case "StartAuthSession":
                f.sized(digest, 1)
                self._hash(int.from_bytes(command[-2:]), 5)
                if len(self._held(0x02000000)) >= SESSIONS:
                    raise Refusal(SESSION_MEMORY)
            case "NV_Write":
                f.sized(NV_BUFFER, 1)
            case "NV_Read" if f.number() > NV_BUFFER:
                raise Refusal(VALUE, 1)
            case "NV_DefineSpace":
                f.sized(digest, 1)
                self._index(Fields(f.sized()))
            case "EvictControl" if handles[1] >> 24 == 0x80:
                if len(self._held(0x81000000)) >= PERSISTENT:
                    raise Refusal(NV_SPACE)
        return seconds

    def _hash(self, algorithm, parameter):
        if algorithm not in (NULL, *self.hashes):
            raise Refusal(HASH, parameter)

    def _scheme(self, f, parameter):
        if f.number() not in (NULL, 0x15):  # RSAES is the one scheme without a hash
            self._hash(f.number(), parameter)

    def _public(self, f):
        kind = f.number()
        self._hash(f.number(), 2)
        f.take(4)
        f.sized(self._digest, 2)
        self._parameters(kind, f, 2)
        return kind

    def _parameters(self, kind, f, parameter):
        if (cipher := f.number()) != NULL:
            sizes = (128, 256) if SHA384 in self.hashes else (128,)
            if cipher != 0x6 or f.number() not in sizes or f.number() != 0x43:  # AES in CFB mode
                raise Refusal(VALUE, parameter)
        self._scheme(f, parameter)
        if kind == RSA and (f.number(), f.number(4)) != (2048, 0):
            raise Refusal(KEY_SIZE, parameter)
        if kind == ECC and f.number() not in self.curves:
            raise Refusal(CURVE, parameter)

    def _index(self, f):
        f.take(4)
        self._hash(f.number(), 2)
        f.take(4)
        f.sized(self._digest, 2)
        if (size := f.number()) > NV_INDEX:
            raise Refusal(SIZE, 2)
        for handle in self._held(0x01000000):
            if handle < 0x01C00000:  # the maker's certificates have their own room
                area = Fields(self._ask("NV_ReadPublic", handle)).sized()
                size += int.from_bytes(area[-2:])
        if size > NV_TOTAL:
            raise Refusal(NV_SPACE)

    def _ask(self, name, *words):
        body = struct.pack(f">{len(words)}I", *words)
        return self._chip(struct.pack(">HII", 0x8001, 10 + len(body), COMMANDS[name][0]) + body)[
            10:
        ]

    def _held(self, first):
        listed = self._ask("GetCapability", 1, first, 200)[9:]
        return [handle for (handle,) in struct.iter_unpack(">I", listed)]

    def _capabilities(self, response):
        """Makes the chip's account of itself agree with what the relay lets through."""
        more, capability = struct.unpack(">?I", response[10:15])
        layout = {0: ">HI", 1: ">I", 2: ">I", 4: ">I", 6: ">II", 8: ">H"}.get(capability)
        if layout is None:
            return response
        items = list(struct.iter_unpack(layout, response[19:]))
        if capability == 0:
            items = [item for item in items if item[0] in self.hashes or item[0] not in DIGESTS]
        elif capability == 2:
            had = {code for code, name in _NAMES.items() if name not in self.missing}
            items = [item for item in items if item[0] & 0x2000FFFF in had]
        elif capability == 8:
            items = [item for item in items if item[0] in self.curves]
        elif capability == 6:
            told = {0x10D: INPUT_BUFFER, 0x10F: PERSISTENT, 0x117: NV_INDEX, 0x120: self._digest}
            told |= {0x11E: MESSAGE, 0x11F: MESSAGE, 0x12C: NV_BUFFER}
            told[0x209] = PERSISTENT - len(self._held(0x81000000))
            items = [(tag, told.get(tag, value)) for tag, value in items]
        if capability in (1, 2, 4) and len(items) > PAGE:
            more, items = True, items[:PAGE]
        body = b"".join(struct.pack(layout, *item) for item in items)
        return _response(0, struct.pack(">?II", more, capability, len(items)) + body)
