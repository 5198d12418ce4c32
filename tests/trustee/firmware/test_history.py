"""The audit's check of a history, on evidence that the first release's boot stage signed."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from trustee import Card, InputError, TrusteeError
from trustee.firmware import history

KNOWN = json.loads((Path(__file__).with_name("stored") / "device-v1.json").read_text())
CARD = Card.from_text(KNOWN["card"])
NONCE, EVIDENCE, HISTORY, SECOND = (
    bytes.fromhex(KNOWN["hex"][name]) for name in ("nonce", "evidence", "history", "second_image")
)


def check(card=CARD, nonce=NONCE, evidence=EVIDENCE, given=HISTORY, trusted=(SECOND,)):
    device = SimpleNamespace(history=lambda offset, length: given[offset : offset + length])
    history.check(card, nonce, evidence, device, trusted)


def test_an_image_that_is_not_on_the_card_must_be_trusted_by_name():
    assert history.pinned(CARD).images == [HISTORY[:32]]
    check()
    with pytest.raises(TrusteeError, match=SECOND.hex()):
        check(trusted=())


def test_an_update_after_the_attestation_does_not_spoil_it():
    check(given=HISTORY + bytes(32))


@pytest.mark.parametrize(
    "change",
    [
        {"nonce": bytes(32)},
        {"given": HISTORY[:32]},
        {"given": HISTORY[:32] * 2},
        {"given": HISTORY[32:] + HISTORY[:32]},
        {"evidence": b"\1\1" + EVIDENCE[2:]},
        {"evidence": b"\1\0" + EVIDENCE[2:]},
        {"card": replace(CARD, wrap_key=CARD.sign_key)},
        {"card": replace(CARD, sign_key=CARD.log_key)},
        {"card": replace(CARD, evidence=b"\1" + CARD.sign_key + CARD.evidence[33:])},
    ],
)
def test_the_signature_binds_the_nonce_the_history_and_the_keys(change):
    with pytest.raises(TrusteeError, match="not freshly signed"):
        check(**change)


@pytest.mark.parametrize(
    "change",
    [
        {"evidence": b""},
        {"evidence": b"\2" + EVIDENCE[1:]},
        {"evidence": EVIDENCE + b"\0"},
        {"card": replace(CARD, evidence=b"")},
        {"card": replace(CARD, evidence=CARD.evidence[:33] + b"\0")},
        {"card": replace(CARD, evidence=b"\1" + bytes(32) + CARD.evidence[33:])},
    ],
)
def test_missing_or_unknown_evidence_is_never_accepted(change):
    with pytest.raises(InputError):
        check(**change)
