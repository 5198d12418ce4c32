"""The C core and the Python trustee, given the same keys and the same bytes."""

from collections import Counter
from contextlib import nullcontext

from trustee import Device, DeviceError
from trustee.core.machine import Backend, Trustee
from trustee.formats import crypto
from trustee.formats.card import KindId, wrap_info
from trustee.formats.wire import REFUSAL, REPLY, VERSION, Topic, Type


class _CopiedKeys(Backend):
    kind = KindId.FIRMWARE

    def __init__(self, board):
        self.board, self.state, self.failing = board, None, False

    def lock(self, *, creating):
        return nullcontext()

    def load(self):
        return self.state

    def create(self, origin, log_key, owner_key):
        vault = self.board.flash_file.read_bytes()
        self.sign_seed, self.wrap_secret = vault[32:64], vault[64:96]
        self._card = self.board.card()
        return self._card

    def store(self, state):
        if self.failing:
            raise DeviceError("writes fail")
        self.state = state

    def card(self):
        return self._card

    def unwrap(self, record_id, wrapped, index):
        return crypto.hpke_open(self.wrap_secret, wrap_info(record_id), wrapped)

    def attest(self, nonce, statement):
        return crypto.ed25519_sign(self.sign_seed, statement), b""

    def destroy(self):
        self.state = None


def _comparable(message, reply):
    """A reply, less what is random, for people, or the kind's own."""
    if reply[1] == REFUSAL:
        return reply[:3]
    if message[1] == Type.STATUS:
        return reply[:4] + reply[5 + reply[4] :]
    if message[1] == Type.ATTEST:
        return reply[:138]
    if message[1] in (Type.DECRYPT, Type.CHALLENGE):
        return reply[:2], len(reply)
    return reply[:2] if message[1:3] == bytes([Type.READ, Topic.HISTORY]) else reply


class Twins(Device):
    """Answers as the C core does, and fails where the Python trustee would not."""

    def __init__(self, board):
        self.board, self.python = board, Trustee(_CopiedKeys(board), "twin")
        self.decisions = Counter()

    def exchange(self, message):
        reply = self.board.exchange(message)
        assert _comparable(message, reply) == _comparable(message, self.python.exchange(message))
        if reply[1] == Type.CHALLENGE + REPLY:
            self.python._challenge = reply[2:]
        if message != bytes([VERSION, Type.STATUS]):
            self.decisions[reply[2] if reply[1] == REFUSAL else None] += 1
        return reply

    def restart(self):
        self.board.restart()
        self.python.restart()

    def fail_writes(self, on):
        self.board.fail_writes(on)
        self.python.backend.failing = on
