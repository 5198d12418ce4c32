"""Send each scenario to the device and to the model, and stop where they differ."""

import contextlib
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

from trustee.conformance import scenarios
from trustee.conformance.model import Answer, Model
from trustee.conformance.scenarios import Control
from trustee.conformance.stage import ORIGIN, OWNER, Stage
from trustee.core.machine import Backend, Trustee
from trustee.core.rules import State
from trustee.errors import Code, DeviceError, InputError, RefusedError, TrusteeError
from trustee.formats import crypto, wire
from trustee.formats.binary import Cursor
from trustee.formats.wire import Attestation, Condition, Status, Type
from trustee.link.device import Device


class ConformanceError(TrusteeError):
    """The device did something that the model does not."""


@dataclass
class Report:
    """What a run of `conform` has done."""

    decisions: list[tuple[str, Code | None]] = field(default_factory=list)
    """What each message was, and the refusal that both gave, if any."""

    unchecked: list[str] = field(default_factory=list)
    """What this device gave no way to test."""

    seconds: dict[str, list[float]] = field(default_factory=dict)
    """How long the answer to each message that should be accepted took, by the message's type."""


class _Watch:
    """Stands before a local trustee's backend, to fail its writes and to see their order."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.failing = False
        self.stored: tuple[int, bytes] | None = None
        self.stored_at_use: list[tuple[int, bytes] | None] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.backend, name)

    def fail_writes(self, on: bool) -> None:
        self.failing = on

    def store(self, state: State) -> None:
        if self.failing:
            raise DeviceError("the test makes writes fail")
        self.backend.store(state)
        self.stored = state.size, state.root

    def unwrap(self, record_id: bytes, wrapped: bytes, index: int) -> bytes | None:
        self.stored_at_use.append(self.stored)
        return self.backend.unwrap(record_id, wrapped, index)


def conform(
    device: Device,
    *,
    seed: int = 0,
    rounds: int = 1,
    corruptions: int = 4,
    progress: Callable[[int, int], None] | None = None,
    report: Report | None = None,
) -> Report:
    """Test a blank device, and leave it blank. Raises ConformanceError at the first difference.

    Each round provisions the device, runs every scenario and `corruptions` randomly damaged
    requests in a seeded order, and resets it. If the device has the methods `restart()` and
    `fail_writes(on)`, they are used to check that a root is durable before a share leaves.

    `progress` is given the scenarios done and their total. A `report` that is passed in is filled
    and returned, and so shows how far a failed run got. Raises InputError for a trustee in service.
    """
    if rounds < 1:
        raise InputError("the test needs at least one round")
    _claim(device)
    run = _Run(device, report or Report())
    rng = random.Random(seed)
    if isinstance(device, Trustee):
        device.backend = cast(Backend, run.watch)
    try:
        for number in range(rounds):
            stage = Stage(rng, run.model, 2 ** (rng.randint(1, 40) if number % 2 else 2))
            middle = [*scenarios.ANY_ORDER, *[scenarios.corruption] * corruptions]
            rng.shuffle(middle)
            plan = [scenarios.birth, *middle, scenarios.death]
            for done, scenario in enumerate(plan, 1):
                run.play(stage, scenario)
                if progress:
                    progress(number * len(plan) + done, rounds * len(plan))
    finally:
        with contextlib.suppress(TrusteeError):
            if run.model.writes_fail and run.fail_writes:
                run.fail_writes(False)
        if isinstance(device, Trustee) and run.watch:
            device.backend = run.watch.backend
        with contextlib.suppress(TrusteeError):
            _claim(device)
    return run.report


def _claim(device: Device) -> None:
    """Go on only with a blank device, or one that an earlier test left behind."""
    status = device.status()
    if status.condition == Condition.BLANK:
        return
    ours = status.origin == ORIGIN and device.card().owner_key == OWNER.public.sign_key
    if not ours:
        raise InputError(
            "this trustee is in service, and the test would destroy its keys: use a blank device"
        )
    device.reset(OWNER)


def _name(code: int | None) -> str:
    return "accepts it" if code is None else f"refuses with {getattr(code, 'name', code)}"


class _Run:
    def __init__(self, device: Device, report: Report) -> None:
        self.device, self.model, self.report = device, Model(), report
        self.watch = _Watch(device.backend) if isinstance(device, Trustee) else None
        self.restart: Callable[[], None] | None = getattr(device, "restart", None)
        self.fail_writes: Callable[[bool], None] | None = getattr(
            self.watch or device, "fail_writes", None
        )
        if not self.restart:
            self.report.unchecked.append("that the root survives a power cut")
        if not self.fail_writes:
            self.report.unchecked.append("that no share leaves when the root cannot be stored")
        self._seen: set[bytes] = set()
        self._last = "the start"

    def play(self, stage: Stage, scenario: scenarios.Scenario) -> None:
        if scenario is scenarios.storage and not self.fail_writes:
            return
        for step in scenario(stage):
            if step is Control.RESTART:
                self._restart()
            elif isinstance(step, Control):
                self._set_storage(stage, broken=step is Control.BREAK_STORAGE)
            else:
                # Not straight after a message: a restart must come before any chance to catch up.
                if not self.model.writes_fail:
                    self._check_status(self.device.status())
                self._last = step[0]
                self._send(stage, scenarios.encode(step[1]))
        self._check_status(self.device.status())

    def _require(self, condition: object, problem: str) -> None:
        if not condition:
            count = len(self.report.decisions)
            raise ConformanceError(f"message {count}, {self._last}: {problem}")

    def _restart(self) -> None:
        if self.restart:
            self.restart()
            self.model.challenge = None
            self._last += ", then a restart"

    def _set_storage(self, stage: Stage, *, broken: bool) -> None:
        assert self.fail_writes
        self.fail_writes(broken)
        self.model.writes_fail = broken
        if not broken:
            self._restart()
            # A failed write may or may not have landed.
            status = self.device.status()
            if (status.size, status.root) == (stage.log.size, stage.log.hash(0, stage.log.size)):
                self.model.size, self.model.root = status.size, status.root

    def _send(self, stage: Stage, message: bytes) -> None:
        before = self.model.size
        expected = self.model.answer(message)
        self.report.decisions.append((self._last, expected.code))
        start = time.monotonic()
        reply = self.device.exchange(message)
        if expected.code is None:
            times = self.report.seconds.setdefault(Type(message[1]).name.lower(), [])
            times.append(time.monotonic() - start)
        code: int | None = None
        try:
            fields = Cursor(wire.reply_fields(message[1] % wire.REPLY, reply), "the reply")
            if expected.code is None:
                self._check_reply(stage, message[1], expected, fields)
                fields.end()
        except RefusedError as refusal:
            code = refusal.code
        except InputError as error:
            self._require(False, str(error))
        if code == Code.STALE and self.model.size != before and not self.device.local:
            # The reply was lost and the frame sent again; the next status shows if it worked.
            code = expected.code
        self._require(
            code == expected.code, f"the model {_name(expected.code)}; the device {_name(code)}"
        )
        if self.watch and self.watch.stored_at_use:
            allowed = expected.code in (None, Code.BAD_SHARE, Code.BAD_KEY)
            self._require(allowed, "the decryption key was used for a refused request")
            stored = set(self.watch.stored_at_use) == {(self.model.size, self.model.root)}
            self._require(stored, "the decryption key was used before the root was stored")
            self.watch.stored_at_use.clear()

    def _fresh(self, value: bytes, what: str) -> bytes:
        self._require(value not in self._seen, f"the device used {what} twice")
        self._seen.add(value)
        return value

    def _check_reply(self, stage: Stage, type_: int, expected: Answer, c: Cursor) -> None:
        model = self.model
        if type_ == Type.DECRYPT:
            sealed = c.take(112)
            self._fresh(sealed[:32], "an ephemeral key")
            mine = expected.reader == stage.reader.public.wrap_key
            secret = (stage.reader if mine else stage.stranger).wrap_secret
            share = crypto.hpke_open(secret, expected.info, sealed)
            self._require(share == expected.share, "the reply is not the share, for its reader")
        elif type_ == Type.ATTEST:
            given = Attestation.read(c)
            state = given.log_key, given.size, given.root
            self._require(state == (model.log_key, model.size, model.root), "it attests wrongly")
            signed = stage.card.signed(given.signature, expected.signed)
            self._require(signed, "the signature is not over the nonce, the card and the root")
        elif type_ == Type.PROVISION:
            model.card_hash = c.take(32)
            card = stage.card = self.device.card()
            named = card.hash, card.origin.encode(), card.log_key, card.owner_key
            asked = model.card_hash, model.origin, model.log_key, model.owner_key
            self._require(named == asked, "the card is not the one that was asked for")
            self._fresh(card.wrap_key, "a decryption key")
            self._fresh(card.sign_key, "a signing key")
        elif type_ == Type.CHALLENGE:
            model.challenge = self._fresh(c.take(32), "a nonce")
        elif type_ == Type.READ:
            page = c.number(8), c.prefixed(2)
            self._require(page == (len(stage.card.encode()), b""), "it reads past the card's end")

    def _check_status(self, s: Status) -> None:
        m = self.model
        condition = Condition.READY if m.ready else Condition.BLANK
        self._require(s.condition == condition, f"afterwards it is {s.condition.name.lower()}")
        if m.ready:
            head = (s.size, s.root) == (m.size, m.root)
            self._require(
                head, f"afterwards its root (size {s.size}) is not the model's ({m.size})"
            )
            keys = (s.card_hash, s.origin.encode(), s.log_key) == (m.card_hash, m.origin, m.log_key)
            self._require(keys, "afterwards its card or its log is not the model's")
