"""The trustee itself: the rules, run over a backend that keeps the keys and the state."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

from trustee.core import rules
from trustee.core.rules import State
from trustee.errors import Code, DamagedError, DeviceError, InputError, RefusedError
from trustee.formats import crypto, wire
from trustee.formats.binary import Cursor, prefixed, u64
from trustee.formats.card import NO_OWNER, Card, parse_origin
from trustee.formats.keys import PrivateKey
from trustee.formats.wire import Attestation, Condition, Decrypt, Status, Topic, Type
from trustee.link.device import Device


class Backend(ABC):
    """Keys and storage. A method that fails raises DeviceError, saying what to do."""

    kind: int
    note: str = ""
    interactive: bool = False
    """Whether `evidence` is implemented."""

    @abstractmethod
    def lock(self, *, creating: bool) -> AbstractContextManager[object]:
        """Exclude every other process. All else but `close` is called under this lock."""

    @abstractmethod
    def load(self) -> State | None:
        """Return None if blank. Raise DamagedError if the state cannot be trusted."""

    @abstractmethod
    def create(self, origin: str, log_key: bytes, owner_key: bytes) -> Card:
        """Make new keys. The trustee is not ready until the `store` that follows."""

    @abstractmethod
    def store(self, state: State) -> None:
        """Replace the state atomically, and return only once it is durable."""

    @abstractmethod
    def card(self) -> Card: ...

    @abstractmethod
    def unwrap(self, record_id: bytes, wrapped: bytes, index: int) -> bytes | None:
        """Use the decryption key for the request at `index` in the log. None if it fails."""

    @abstractmethod
    def attest(self, nonce: bytes, statement: bytes) -> tuple[bytes, bytes]:
        """Return the signature over `statement`, and the evidence."""

    @abstractmethod
    def destroy(self) -> None:
        """Destroy every key, also of a damaged or half-made trustee."""

    def history(self, offset: int, length: int) -> tuple[int, bytes]:
        """Return the history's whole length, and at most `length` bytes from `offset`."""
        return 0, b""

    def evidence(self, query: bytes) -> bytes:
        raise RefusedError(Code.UNKNOWN_TYPE)

    def close(self) -> None:  # noqa: B027
        """Let go of the hardware."""


class Trustee(Device):
    """A trustee in this process. It reloads its state for each message, under the lock."""

    local = True

    def __init__(self, backend: Backend, address: str) -> None:
        self.backend = backend
        self.address = address
        self._challenge: bytes | None = None
        self._mutex = threading.Lock()
        self._handlers: dict[int, Callable[[State, Cursor], bytes]] = {
            Type.ATTEST: self._attest,
            Type.DECRYPT: self._decrypt,
            Type.READ: self._page,
            Type.CHALLENGE: self._new_challenge,
            Type.RESET: self._signed_reset,
            Type.PIN: self._signed_pin,
        }
        if backend.interactive:
            self._handlers[Type.EVIDENCE] = self._evidence

    def close(self) -> None:
        with self._mutex:
            self.backend.close()

    def exchange(self, message: bytes) -> bytes:
        try:
            if not 2 <= len(message) <= wire.MAX_MESSAGE:
                raise RefusedError(Code.MALFORMED)
            if message[0] != wire.VERSION:
                raise RefusedError(Code.VERSION)
            fields = self._answer(message[1], Cursor(message[2:], "the message"))
        except RefusedError as refusal:
            return wire.refusal(refusal.code, refusal.detail)
        except DamagedError as error:
            return wire.refusal(Code.DAMAGED, str(error))
        except InputError as error:
            return wire.refusal(Code.MALFORMED, str(error))
        return wire.message(message[1] + wire.REPLY, fields)

    def reset(self, owner: PrivateKey | None = None) -> None:
        with self._locked():
            self._destroy()

    def pin(self, log_key: bytes, owner: PrivateKey | None = None) -> None:
        with self._locked():
            self._store(rules.repin(self._ready(), log_key))

    def restart(self) -> None:
        """Forget what a power cut would."""
        self._challenge = None

    @contextmanager
    def _locked(self, *, creating: bool = False) -> Iterator[None]:
        with self._mutex, self.backend.lock(creating=creating):
            yield

    def _answer(self, type_: int, c: Cursor) -> bytes:
        if type_ not in (Type.STATUS, Type.PROVISION, *self._handlers):
            raise RefusedError(Code.UNKNOWN_TYPE)
        with self._locked(creating=type_ == Type.PROVISION):
            if type_ == Type.STATUS:
                c.end()
                return self._status().encode()
            if type_ == Type.PROVISION:
                return self._provision(c)
            return self._handlers[type_](self._ready(), c)

    def _ready(self) -> State:
        if (state := self.backend.load()) is None:
            raise RefusedError(Code.BLANK, self.backend.note)
        return state

    def _store(self, state: State) -> None:
        try:
            self.backend.store(state)
        except DeviceError as error:
            raise RefusedError(Code.STORAGE, str(error)) from None

    def _destroy(self) -> None:
        self._challenge = None
        self.backend.destroy()

    def _status(self) -> Status:
        try:
            s = self.backend.load()
        except DamagedError as error:
            return Status(self.backend.kind, Condition.DAMAGED, str(error))
        kind, note = self.backend.kind, self.backend.note
        if s is None:
            return Status(kind, Condition.BLANK, note)
        return Status(kind, Condition.READY, note, s.card_hash, s.origin, s.log_key, s.size, s.root)

    def _provision(self, c: Cursor) -> bytes:
        if self.backend.load() is not None:
            raise RefusedError(Code.PROVISIONED)
        origin, log_key, owner_key = parse_origin(c.prefixed(1)), c.take(32), c.take(32)
        c.end()
        if crypto.is_weak(log_key) or (owner_key != NO_OWNER and crypto.is_weak(owner_key)):
            raise RefusedError(Code.BAD_KEY)
        card = self.backend.create(origin, log_key, owner_key)
        self._store(State(card.hash, origin, log_key, owner_key, 0, crypto.sha256()))
        return card.hash

    def _attest(self, state: State, c: Cursor) -> bytes:
        nonce = c.take(32)
        c.end()
        statement = wire.attestation_statement(
            nonce, state.card_hash, state.origin, state.log_key, state.size, state.root
        )
        signature, evidence = self.backend.attest(nonce, statement)
        return Attestation(state.log_key, state.size, state.root, signature, evidence).encode()

    def _decrypt(self, state: State, c: Cursor) -> bytes:
        asked = Decrypt.read(c)
        c.end()
        header, request = rules.check_decrypt(state, asked)
        if asked.size != state.size:
            self._store(replace(state, size=asked.size, root=asked.root))
        share = self.backend.unwrap(request.record_id, asked.wrapped, asked.index)
        return rules.release(state, header, request, share)

    def _page(self, state: State, c: Cursor) -> bytes:
        topic, offset = c.number(1, max(Topic)), c.number(8)
        c.end()
        if topic == Topic.CARD:
            card = self.backend.card().encode()
            total, page = len(card), card[offset : offset + wire.MAX_PAGE]
        else:
            total, page = self.backend.history(offset, wire.MAX_PAGE)
        return u64(total) + prefixed(page, 2)

    def _evidence(self, state: State, c: Cursor) -> bytes:
        query = c.prefixed(2, wire.MAX_QUERY)
        c.end()
        return prefixed(self.backend.evidence(query), 2)

    def _new_challenge(self, state: State, c: Cursor) -> bytes:
        c.end()
        self._challenge = os.urandom(32)
        return self._challenge

    def _use_challenge(self) -> bytes:
        nonce, self._challenge = self._challenge, None
        if nonce is None:
            raise RefusedError(Code.NOT_OWNER)
        return nonce

    def _signed_reset(self, state: State, c: Cursor) -> bytes:
        signature = c.take(64)
        c.end()
        statement = wire.reset_statement(state.card_hash, self._use_challenge())
        rules.check_owner(state, signature, statement)
        self._destroy()
        return b""

    def _signed_pin(self, state: State, c: Cursor) -> bytes:
        log_key, signature = c.take(32), c.take(64)
        c.end()
        statement = wire.pin_statement(state.card_hash, self._use_challenge(), log_key)
        rules.check_owner(state, signature, statement)
        self._store(rules.repin(state, log_key))
        return b""
