"""The host's view of any trustee: one typed call for each message."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol, Self, TypeVar

from trustee.errors import Code, DeviceError, InputError, RefusedError, TrusteeError
from trustee.formats import wire
from trustee.formats.binary import Cursor, prefixed, u8, u64
from trustee.formats.card import MAX_CARD, NO_OWNER, Card, parse_origin
from trustee.formats.keys import PrivateKey
from trustee.formats.wire import Attestation, Condition, Decrypt, Status, Topic, Type

T = TypeVar("T")
_READ_SECONDS = 60.0
_READ_RATE = 500  # bytes a second, below which a trustee is stalling


class Line(Protocol):
    def read(self, size: int, /) -> bytes:
        """Return nothing after a short wait."""

    def write(self, data: bytes, /) -> object: ...


class Device(ABC):
    """A connection to the trustee at `address`. `open_device` makes one; close it after use.

    For a transport of your own, make a subclass that supplies `exchange`. Each call raises
    DeviceError if the trustee does not answer properly, and RefusedError if it says no.
    """

    address: str = ""
    local: bool = False
    """Whether the rules run in this process, which then counts as the owner."""
    _expected: bytes | None = None

    @abstractmethod
    def exchange(self, message: bytes) -> bytes:
        """Send one message and return the answer. Raises DeviceError if there is none."""

    def close(self) -> None:  # noqa: B027
        """Let go of the device."""

    def bare_line(self) -> AbstractContextManager[tuple[Line, float] | None]:
        """Lend the byte stream under the frames, if there is one, with its timeout."""
        return nullcontext()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, type_: int, fields: bytes, read: Callable[[Cursor], T]) -> T:
        reply = self.exchange(wire.message(type_, fields))
        try:
            cursor = Cursor(wire.reply_fields(type_, reply), "the reply")
            result = read(cursor)
            cursor.end()
        except InputError as error:
            raise DeviceError(f"the trustee broke the protocol: {error}") from None
        return result

    def status(self) -> Status:
        """What the device says of itself, unsigned."""
        return self.call(Type.STATUS, b"", Status.read)

    def attest(self, nonce: bytes) -> Attestation:
        """The attestation is as the device gave it: `attest_freshly` also checks it."""
        return self.call(Type.ATTEST, nonce, Attestation.read)

    def decrypt(self, request: Decrypt) -> bytes:
        """Return the share, sealed to the request's reader."""
        return self.call(Type.DECRYPT, request.encode(), lambda c: c.take(112))

    def evidence(self, query: bytes) -> bytes:
        return self.call(Type.EVIDENCE, prefixed(query, 2), lambda c: c.prefixed(2))

    def history(self, offset: int, length: int) -> bytes:
        """Read `length` bytes of the history, or as many as there are."""
        return self._read(Topic.HISTORY, offset, length)

    def card(self) -> Card:
        """The trustee's public card, with this connection's address."""
        try:
            return Card.decode(self._read(Topic.CARD, 0, MAX_CARD), self.address)
        except InputError as error:
            raise DeviceError(f"the trustee gave a bad card: {error}") from None

    def _read(self, topic: Topic, offset: int, length: int) -> bytes:
        data = bytearray()
        began = time.monotonic()
        while len(data) < length:
            if time.monotonic() - began > _READ_SECONDS + len(data) / _READ_RATE:
                raise DeviceError("the trustee sends its pages too slowly")
            at = offset + len(data)
            total, page = self.call(
                Type.READ, u8(topic) + u64(at), lambda c: (c.number(8), c.prefixed(2))
            )
            data += page
            if not page or at + len(page) >= total:
                break
        return bytes(data[:length])

    def provision(self, origin: str, log_key: bytes, owner_key: bytes = NO_OWNER) -> Card:
        """Have a blank device make its keys, and return its card."""
        name = origin.encode(errors="surrogateescape")
        parse_origin(name)
        if (status := self.status()).condition == Condition.READY:
            raise RefusedError(Code.PROVISIONED)
        if status.condition == Condition.DAMAGED:
            raise RefusedError(Code.DAMAGED, status.note)
        fields = prefixed(name, 1) + log_key + owner_key
        try:
            self.call(Type.PROVISION, fields, lambda c: c.take(32))
        except RefusedError as error:
            # It was blank a moment ago, so this may be the answer to a repeated frame.
            if self.local or error.code != Code.PROVISIONED:
                raise
        card = self.card()
        if (card.origin, card.log_key, card.owner_key) != (origin, log_key, owner_key):
            raise DeviceError("the trustee's card names another log or owner than it was given")
        return card

    def expect(self, card_hash: bytes) -> None:
        """Fail unless this is that trustee, and from now on sign as the owner only for it.

        Otherwise a swapped cable or a relay could turn a reset on another of the owner's devices.
        """
        self._expected = card_hash
        self._expected_status()

    def _expected_status(self) -> Status:
        status = self.status()
        if self._expected not in (None, status.card_hash):
            raise TrusteeError(f"the device at {self.address} is not the trustee that was meant")
        return status

    def reset(self, owner: PrivateKey | None = None) -> None:
        """Destroy every key, for ever. A device on a port needs its `owner`'s key."""
        self._as_owner(
            Type.RESET, b"", owner, wire.reset_statement, lambda s: s.condition == Condition.BLANK
        )

    def pin(self, log_key: bytes, owner: PrivateKey | None = None) -> None:
        """Replace the log's key, keeping the size and the root."""
        self._as_owner(
            Type.PIN,
            log_key,
            owner,
            lambda card_hash, nonce: wire.pin_statement(card_hash, nonce, log_key),
            lambda status: status.log_key == log_key,
        )

    def _as_owner(
        self,
        type_: Type,
        fields: bytes,
        owner: PrivateKey | None,
        statement: Callable[[bytes, bytes], bytes],
        done: Callable[[Status], bool],
    ) -> None:
        before = self._expected_status()
        nonce = self.call(Type.CHALLENGE, b"", lambda c: c.take(32))
        if owner is None:
            raise InputError("this trustee needs its owner's private key (--owner)")
        signature = owner.sign(statement(before.card_hash, nonce))
        try:
            self.call(type_, fields + signature, lambda c: None)
        except RefusedError:
            # A repeated frame is refused even though the first one worked.
            if done(before) or not done(self.status()):
                raise


def attest_freshly(device: Device, card: Card) -> tuple[bytes, Attestation]:
    """Return a new nonce and the card's attestation over it. Its evidence is not yet checked."""
    nonce = os.urandom(32)
    given = device.attest(nonce)
    statement = wire.attestation_statement(
        nonce, card.hash, card.origin, given.log_key, given.size, given.root
    )
    if not card.signed(given.signature, statement):
        raise TrusteeError("its attestation is not fresh, or not by the trustee on this card")
    return nonce, given
