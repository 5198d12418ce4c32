"""A card, a ledger and receipts of each suite, written on swtpm. Never make them again."""

from pathlib import Path

import pytest

import trustee
from tests.trustee.tpm.test_evidence import Shelf
from trustee.tpm.evidence import checks


@pytest.mark.parametrize(("name", "indices"), [("read", [0, 1]), ("unread", [1])])
@pytest.mark.parametrize(("kept", "suite"), [("stored", 2), ("stored-suite-3", 3)])
def test_stored_evidence_still_verifies(kept, suite, name, indices):
    stored = Path(__file__).with_name(kept)
    [folder] = (stored / "host").iterdir()
    card = trustee.Card.load(folder / "card.trustee")
    assert card.suite == suite
    assert "swtpm" in trustee.check_card(card)[0]
    [anchor] = trustee.load_receipt(stored / f"{name}.receipt").anchors
    last = bytes.fromhex((stored / "last-reading.hex").read_text())
    ledger = Shelf((folder / "ledger").read_bytes())
    found = checks.examine(card, anchor, bytes(32), last, ledger, trustee.Options())
    assert found.doubts == []
    read = trustee.load_receipt(stored / "read.receipt").record_id
    assert [(use.record_id, use.index) for use in found.uses] == [(read, i) for i in indices]
