"""A card, a ledger and receipts that version 1 wrote on swtpm. Never make them again."""

from pathlib import Path

import pytest

import trustee
from tests.trustee.tpm.test_evidence import Shelf
from trustee.tpm import checks

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize(("name", "indices"), [("read", [0, 1]), ("unread", [1])])
def test_version_1_evidence_still_verifies(name, indices):
    [folder] = (STORED / "host").iterdir()
    card = trustee.Card.load(folder / "card.trustee")
    assert "swtpm" in trustee.check_card(card)[0]
    [anchor] = trustee.load_receipt(STORED / f"{name}.receipt").anchors
    last = bytes.fromhex((STORED / "last-reading.hex").read_text())
    ledger = Shelf((folder / "ledger").read_bytes())
    found = checks.examine(card, anchor, bytes(32), last, ledger, trustee.Options())
    assert found.doubts == []
    read = trustee.load_receipt(STORED / "read.receipt").record_id
    assert [(use.record_id, use.index) for use in found.uses] == [(read, i) for i in indices]
