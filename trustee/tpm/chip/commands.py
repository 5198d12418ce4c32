"""A TPM's commands over ESAPI, with plain bytes and handles on both sides.

tpm2-pytss frees a result as soon as nothing refers to it, even while a field of it is being read.
So each result here is held in a variable and marshalled whole.
"""

import math
import os
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from trustee.formats.binary import Cursor
from trustee.tpm import settings
from trustee.tpm.chip import advice
from trustee.tpm.errors import TpmError
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.structures import Reading, Signed

# The C library would print each error that this module goes on to explain.
os.environ.setdefault("TSS2_LOG", "all+none")
try:
    import tpm2_pytss as tss
    from tpm2_pytss import ESYS_TR, TPM2_ALG, TPM2_CAP
except (ImportError, OSError) as error:
    raise TpmError(
        "using a TPM needs the tpm extra: pip install 'translog[tpm]' (on Debian, first "
        f"apt-get install libtss2-dev pkg-config gcc) ({error})"
    ) from None

__all__ = ["NV_CHUNK", "NV_WRITTEN", "Chip", "Index", "tss"]

_HIERARCHIES = {"owner": ESYS_TR.OWNER, "endorsement": ESYS_TR.ENDORSEMENT}
NV_CHUNK = 512  # the least that the PC Client profile lets one command move
NV_WRITTEN = 1 << 29
_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.25


@dataclass(frozen=True)
class Index:
    """The public area of an NV index."""

    attributes: int
    policy: bytes
    size: int


class _Patient:
    """ESAPI, with each of its calls made through `call`."""

    def __init__(self, esys: Any, call: Callable[..., Any]) -> None:
        self.bare, self._call = esys, call

    def __getattr__(self, name: str) -> Any:
        return partial(self._call, getattr(self.bare, name))


class Chip:
    """One TPM. It connects on first use, and again after the connection has failed.

    A command that the TPM is too busy for is sent again, for up to `patience` seconds.
    """

    def __init__(self, tcti: str) -> None:
        self.tcti = settings.checked_tcti(tcti)
        self.patience = 10.0
        self.busy = ""  # why the command in hand is being sent again
        self._esys: Any = None
        self._objects: dict[int, Any] = {}

    def close(self) -> None:
        esys, self._esys = self._esys, None
        self._objects.clear()
        if esys is not None:
            esys.close()

    @contextmanager
    def command(self, doing: str, hierarchy: str | None = None) -> Iterator[Any]:
        """ESAPI, with the hierarchy's password set and its errors explained."""
        try:
            if self._esys is None:
                self._esys = _Patient(tss.ESAPI(self.tcti), self._call)
            if hierarchy:
                self._esys.tr_set_auth(_HIERARCHIES[hierarchy], settings.password(hierarchy))
            yield self._esys
        except tss.TSS2_Exception as error:
            explained = advice.explain(
                int(error.rc), str(error), tcti=self.tcti, doing=doing, hierarchy=hierarchy
            )
            if not isinstance(explained, advice.Refused):
                self.close()  # ESAPI refuses all work after a broken exchange
            raise explained from None

    def _call(self, method: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        """ESAPI itself tries only five times, with no pause, and not at all for the NV codes."""
        deadline, pause = time.monotonic() + self.patience, _FIRST_PAUSE
        try:
            while True:
                try:
                    return method(*arguments, **named)
                except tss.TSS2_Exception as error:
                    self.busy = advice.busy(int(error.rc))
                    if not self.busy or time.monotonic() >= deadline:
                        raise
                time.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
        finally:
            self.busy = ""

    @contextmanager
    def insisting(self) -> Iterator[None]:
        """Waits for a busy TPM without limit, where giving up would leave a gap in the ledger."""
        usual, self.patience = self.patience, math.inf
        try:
            yield
        finally:
            self.patience = usual

    def resolve(self, handle: int) -> Any:
        """ESAPI's reference to a persistent key or an index. Call it inside `command`."""
        if handle not in self._objects:
            self._objects[handle] = self._esys.tr_from_tpmpublic(handle)
        return self._objects[handle]

    def forget(self, handle: int) -> None:
        if handle in self._objects:
            self._esys.tr_close(self._objects.pop(handle))

    @contextmanager
    def loaded(self, reference: Any) -> Iterator[Any]:
        """Flushes a transient key or a session afterwards: it would outlive the connection."""
        try:
            yield reference
        finally:
            if self._esys is not None:
                with suppress(tss.TSS2_Exception):
                    self._esys.flush_context(reference)

    def _listed(self, capability: int, first: int, mask: int = 0xFFFFFFFF) -> list[int]:
        found: list[int] = []
        more = True
        while more:
            with self.command("list what the TPM holds") as esys:
                more, result = esys.get_capability(capability, first, 128)
                words = result.marshal()[8:]  # after the capability and the count
            if not words:
                break
            found += [word & mask for (word,) in struct.iter_unpack(">I", words)]
            first = found[-1] + 1
        return found

    def handles(self, within: range) -> list[int]:
        return [h for h in self._listed(TPM2_CAP.HANDLES, within.start) if h in within]

    def commands(self) -> list[int]:
        return self._listed(TPM2_CAP.COMMANDS, 0x11F, mask=0x2000FFFF)

    def audited_commands(self) -> list[int]:
        return self._listed(TPM2_CAP.AUDIT_COMMANDS, 0x11F)

    def properties(self) -> dict[int, int]:
        """The fixed and the variable properties. One request stays within one of those groups."""
        found: dict[int, int] = {}
        for first in (0x100, 0x200):
            more = True
            while more:
                with self.command("read the TPM's properties") as esys:
                    more, result = esys.get_capability(TPM2_CAP.TPM_PROPERTIES, first, 64)
                    page = dict(struct.iter_unpack(">II", result.marshal()[8:]))
                if max(page, default=0) < first:
                    break
                found |= page
                first = max(page) + 1
        return found

    def supports(self, template: bytes) -> bool:
        """Whether the TPM has the algorithms and sizes that a public area asks for."""
        parameters, _ = tss.TPMT_PUBLIC_PARMS.unmarshal(template[:2] + template[10:])
        try:
            with self.command("ask about a kind of key") as esys:
                esys.test_parms(parameters)
        except advice.Refused as error:
            if advice.busy(error.whole):
                raise
            return False
        return True

    def try_password(self, hierarchy: str) -> None:
        """Raises unless the hierarchy's password is right. The key made to find out is dropped."""
        with self.command(f"use the {hierarchy} hierarchy", hierarchy) as esys:
            template = _template(tpm.parent_public())
            esys.flush_context(esys.create_primary(None, template, _HIERARCHIES[hierarchy])[0])

    # Keys

    def public(self, handle: int) -> bytes | None:
        """The public area of a persistent key, or None if the handle is free."""
        self.forget(handle)
        if not self.handles(range(handle, handle + 1)):
            return None
        with self.command("read a public key") as esys:
            result = esys.read_public(self.resolve(handle))
            return bytes(result[0].marshal()[2:])

    @contextmanager
    def parent(self, template: bytes) -> Iterator[tuple[Any, bytes]]:
        with self.command("make a storage key", "owner") as esys:
            result = esys.create_primary(None, _template(template), ESYS_TR.OWNER)
        with self.loaded(result[0]) as reference:
            yield reference, result[1].marshal()[2:]

    @contextmanager
    def child(self, parent: Any, template: bytes) -> Iterator[tuple[Any, bytes]]:
        """A new random key. Its wrapped private part is dropped, so the TPM has the only copy."""
        with self.command("make a key") as esys:
            result = esys.create(parent, None, _template(template))
            reference = esys.load(parent, result[0], result[1])
        with self.loaded(reference):
            yield reference, result[1].marshal()[2:]

    def persist(self, reference: Any, handle: int) -> None:
        self.forget(handle)
        with self.command("store a key", "owner") as esys:
            self._objects[handle] = esys.evict_control(ESYS_TR.OWNER, reference, handle)

    def evict(self, handle: int) -> None:
        with self.command("remove a key", "owner") as esys:
            esys.evict_control(ESYS_TR.OWNER, self.resolve(handle), handle)
        with suppress(tss.TSS2_Exception):  # only some versions of ESAPI have closed it already
            self.forget(handle)

    def certify(self, key: int, signer: int) -> Signed:
        with self.command("certify the key") as esys:
            result = esys.certify(self.resolve(key), self.resolve(signer), b"", _own_scheme())
            return _signed(*result)

    def sign(self, signer: int, message: bytes) -> bytes:
        with self.command("sign") as esys:
            digest, ticket = esys.hash(message, TPM2_ALG.SHA256, ESYS_TR.OWNER)
            return _signature(esys.sign(self.resolve(signer), digest, _own_scheme(), ticket))

    def decrypt(self, key: int, wrapped: bytes, label: bytes) -> bytes | None:
        """The plaintext, or None if the ciphertext is bad. Only a success is audited."""
        answer = self.try_decrypt(key, wrapped, label)
        return answer if isinstance(answer, bytes) else None

    def try_decrypt(self, key: int, wrapped: bytes, label: bytes) -> bytes | int:
        """The plaintext, or the whole code with which the TPM refuses a bad ciphertext."""
        try:
            with self.command("decrypt") as esys:
                scheme = tss.TPMT_RSA_DECRYPT(scheme=TPM2_ALG.NULL)
                result = esys.rsa_decrypt(self.resolve(key), wrapped, scheme, label)
                return bytes(result.marshal()[2:])
        except advice.Refused as error:
            if error.code in advice.BAD_CIPHERTEXT:
                return error.whole
            raise

    # Command audit

    def reading(self, signer: int, nonce: bytes = b"") -> Signed:
        """A signed reading. It empties the digest, so losing it can leave a gap."""
        with self.command("read the command audit", "endorsement") as esys:
            return _signed(*esys.get_command_audit_digest(self.resolve(signer), nonce))

    def peek(self) -> Reading:
        """An unsigned reading, which changes nothing."""
        with self.command("read the command audit", "endorsement") as esys:
            result = esys.get_command_audit_digest(ESYS_TR.RH_NULL, b"")
            return tpm.parse_reading(result[0].marshal()[2:])

    def set_audit(
        self, *, algorithm: int = tpm.ALG_NULL, on: Sequence[int] = (), off: Sequence[int] = ()
    ) -> None:
        with self.command("set the command audit", "owner") as esys:
            lists = tss.TPML_CC(list(on)), tss.TPML_CC(list(off))
            esys.set_command_code_audit_status(TPM2_ALG(algorithm), *lists)

    # NV storage

    def index(self, handle: int) -> Index:
        self.forget(handle)
        with self.command("look at an NV index") as esys:
            result = esys.nv_read_public(self.resolve(handle))
            fields = Cursor(result[0].marshal()[8:], "an NV index")  # after size, handle and hash
        return Index(fields.number(4), fields.prefixed(2), fields.number(2))

    def define(self, handle: int, index: Index) -> None:
        area = struct.pack(">IHI", handle, tpm.ALG_SHA256, index.attributes)
        area += tpm.sized(index.policy) + struct.pack(">H", index.size)
        public, _ = tss.TPM2B_NV_PUBLIC.unmarshal(tpm.sized(area))
        self.forget(handle)
        with self.command("make an NV index", "owner") as esys:
            self._objects[handle] = esys.nv_define_space(b"", public)

    def undefine(self, handle: int) -> None:
        with self.command("remove an NV index", "owner") as esys:
            esys.nv_undefine_space(self.resolve(handle))
        del self._objects[handle]

    def read(self, handle: int, size: int) -> bytes:
        data = b""
        with self.command("read NV storage") as esys:
            for at in range(0, size, NV_CHUNK):
                result = esys.nv_read(self.resolve(handle), min(NV_CHUNK, size - at), at)
                data += result.marshal()[2:]
        return data

    def write(self, handle: int, data: bytes, offset: int = 0) -> None:
        with self.command("write NV storage") as esys:
            esys.nv_write(self.resolve(handle), data, offset)


def _template(area: bytes) -> Any:
    return tss.TPM2B_PUBLIC.unmarshal(tpm.sized(area))[0]


def _own_scheme() -> Any:
    return tss.TPMT_SIG_SCHEME(scheme=TPM2_ALG.NULL)


def _signature(signature: Any) -> bytes:
    fields = Cursor(signature.marshal()[4:], "a signature")  # after the scheme and the hash
    return fields.prefixed(2).rjust(32, b"\0") + fields.prefixed(2).rjust(32, b"\0")


def _signed(attest: Any, signature: Any) -> Signed:
    return Signed(attest.marshal()[2:], _signature(signature))
